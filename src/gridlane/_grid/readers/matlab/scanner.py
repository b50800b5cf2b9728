"""Splits MATLAB text into tokens, and reads runs of plain table rows in one step."""

from __future__ import annotations

import re

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import InputError
from gridlane._grid.readers.draft import Draft

#: Tokens outside rows of plain numbers: this many take some seconds.
MOST_TOKENS = 500_000
#: Plain rows are read in blocks of up to about this many characters.
_BLOCK = 1 << 16
_LONGEST_ROW = 1000
_CHARACTERS_PER_TOKEN = 2000

_STRING = r"""'[^'\n]*(?:''[^'\n]*){0,99}'|"[^"\n]*(?:""[^"\n]*){0,99}\""""
_TOKEN = re.compile(
    r"""(?P<gap>[^\S\n]*)(?:
      (?P<skip>[%\#].*|\.\.\..*\n?)
    | (?P<number>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
    | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*){0,20})
    | (?P<symbol>\.[*/^']|[=~!<>]=|.|\n)
    | (?P<end>\Z))""",
    re.VERBOSE,
)
_QUOTED = re.compile(_STRING)
_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)
_COMMENT = re.compile(r"%.*")
_CLOSE = re.compile(r"%.*|\]")
_PLAIN_CHARACTERS = b"0123456789.+-eEdDIinfNa,; \t\n"
_PLAIN_TEXTS = re.compile(r"(?:[\s;,]{0,40}'[^'\n]*'(?=[;,\n])){1,1000}")
_EMPTY_CELL = re.compile(r",[ \t]*,")
_TIGHT_COMMA = re.compile(r",(?<=\d,)\d")
_BLANK_BETWEEN = re.compile(r"\d[ \t]+[-\d]")


class Scanner:
    """One token at a time. `kind` is "number", "name", "string", "symbol" or "end"."""

    def __init__(self, source: str, draft: Draft) -> None:
        self.draft = draft
        self.source = source
        self.kind, self.text = "symbol", "\n"
        self.start = self.stop = 0
        #: Whether blanks come before the token: inside brackets they can part two cells.
        self.spaced = False
        self._count = 0
        self._reach = _BLOCK
        if openings := source.count("%{") + source.count("#{"):
            self.count(openings + source.count("%}") + source.count("#}"))
            self.source = _without_block_comments(source)
        self.advance()

    def advance(self) -> str:
        """Move on, and return the text of the token left behind."""
        previous = self.text
        after_value = self.kind != "symbol" or previous in (")", "]", "}", "'")
        self.spaced = False
        while True:
            match = _TOKEN.match(self.source, self.stop)
            assert match and match.lastgroup  # its last two branches match anything
            self.kind = match.lastgroup
            self.start, self.stop = match.span(self.kind)
            self.spaced = self.spaced or self.start > match.start() or self.kind == "skip"
            self.count(1)
            if self.kind != "skip":
                break
        self.text = match[self.kind]
        if self.text == '"' or (self.text == "'" and (self.spaced or not after_value)):
            self._read_string()
        return previous

    def take(self, text: str) -> bool:
        """Move on if the token is `text`."""
        if self.text != text:
            return False
        self.advance()
        return True

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self.unexpected(f'"{text}"')

    def blank_follows(self) -> bool:
        return self.source[self.stop : self.stop + 1].isspace()

    def line(self, position: int) -> int:
        return self.source.count("\n", 0, position) + 1

    def error(self, cause: str, position: int | None = None) -> InputError:
        line = self.line(self.start if position is None else position)
        return self.draft.error(cause, f"line {line}")

    def unexpected(self, wanted: str) -> InputError:
        found = {"": "the end of the file", "\n": "the end of the line"}
        return self.error(f"expected {wanted}, not {found.get(self.text, repr(self.text[:40]))}.")

    def count(self, tokens: int) -> None:
        """Account for work that takes about as long as this many tokens."""
        self._count += tokens
        if self._count > MOST_TOKENS:
            raise self.error(
                f"the file has more than {MOST_TOKENS:,} words and signs outside rows of plain "
                "numbers."
            )

    def plain_rows(self) -> Floats | None:
        """The whole rows of plain numbers after this token, if any. Moves to their end.

        Nearly all of a large case is such rows, and NumPy reads them some fifty times faster
        than the expression parser does. The block shrinks around a row that is not plain.
        """
        while block := self._whole_rows():
            self.count(2 + len(block) // _CHARACTERS_PER_TOKEN)
            if (rows := _as_numbers(block)) is not None:
                self._reach = min(max(2 * len(block), self._reach), _BLOCK)
                self.stop += len(block)
                self.kind, self.text = "symbol", "\n"
                return rows
            if not self._reach:
                break
            self._reach = min(self._reach, len(block)) // 8
        return None

    def _whole_rows(self) -> str:
        """From here to the end of the row in which the reach ends, or to the table's bracket."""
        block = self.source[self.stop : self.stop + self._reach + _LONGEST_ROW]
        if "]" in block:
            close = next((m.start() for m in _CLOSE.finditer(block) if m[0] == "]"), len(block))
            if close < len(block) and block.find("\n", self._reach, close) < 0:
                return block[:close]
        end = block.find("\n", self._reach)
        if end < 0 and "%" not in block[block.rfind("\n") + 1 :]:
            end = block.find(";", self._reach)
        return block[: (end if end >= 0 else block.rfind("\n")) + 1]

    def plain_texts(self) -> list[str]:
        """As `plain_rows`, for a run of quoted texts, such as the names of the buses."""
        match = _PLAIN_TEXTS.match(self.source, self.stop, self.stop + _BLOCK)
        if not match:
            return []
        self.stop = match.end()
        return match[0].split("'")[1::2]

    def line_of_plain_row(self, position: int, row: int) -> int:
        """The line of a `row` of the block that `plain_rows` read from `position`."""
        line = self.line(position)
        for text in self.source[position : position + _BLOCK + _LONGEST_ROW].split("\n"):
            row -= sum(bool(cells.strip(" \t,")) for cells in text.partition("%")[0].split(";"))
            if row < 0:
                break
            line += 1
        return line

    def has_decimal_comma(self, start: int) -> bool:
        """Whether the row from `start` to here looks like ``1  0,5``: two cells, or three?"""
        row = _COMMENT.sub("", self.source[start : self.start])
        return bool(_TIGHT_COMMA.search(row) and _BLANK_BETWEEN.search(row))

    def _read_string(self) -> None:
        match = _QUOTED.match(self.source, self.start)
        if not match:
            raise self.error("a quote is opened and not closed.")
        self.kind, self.text, self.stop = "string", match[0], match.end()


def _as_numbers(block: str) -> Floats | None:
    text = _COMMENT.sub("", block)
    if not text.isascii() or text.encode().translate(None, _PLAIN_CHARACTERS):
        return None
    if _EMPTY_CELL.search(text) or (_TIGHT_COMMA.search(text) and _BLANK_BETWEEN.search(text)):
        return None
    text = text.replace(",", " ").replace(";", "\n").replace("D", "e").replace("d", "e")
    if not text.strip():
        return np.zeros((0, 0))
    try:
        return np.loadtxt(text.split("\n"), ndmin=2, comments=None)
    except ValueError:
        return None


def _without_block_comments(source: str) -> str:
    """Blank whatever stands between lines of ``%{`` and ``%}``, keeping the line numbers."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(source):
        if mark[1] == "{":
            depth += 1
            if depth == 1:
                kept.append(source[start : mark.start()])
                start = mark.start()
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * source.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(kept) + ("" if depth else source[start:])
