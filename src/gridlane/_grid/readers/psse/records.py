"""Splits a RAW file into its sections, and their records into columns of numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter

import numpy as np

from gridlane._arrays import Floats
from gridlane._grid.readers.draft import Draft

REVISIONS = range(32, 36)
#: A 100,000-bus case has about 700,000 lines.
MOST_LINES = 5_000_000

_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"),
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "transfer", "owner", "FACTS", "switched shunt", "GNE"),
    "induction machine",
)
#: Stands for a field that is left out: a number that no file holds, so that one pass converts all.
_OMITTED = "-4.9e-324"
_TEXT = "<text>"
# A quote closes only before a separator, which lets a name such as 'O'HARE' through.
_TEXT_OR_COMMENT = re.compile(
    r"""'[^'\n]*(?:'(?![\s,;/]|$)[^'\n]*){0,3}'|"[^"\n]*"|/.*|@!.*""", re.MULTILINE
)
_EMPTY_FIELD = re.compile(r",(?=[^\S\n]*,)")
_SECTION_END = re.compile(r"0(?:[\s,]*$|\s+END\b)", re.IGNORECASE)
_FILE_END = re.compile(r"Q[\s,]*$|\x1a", re.IGNORECASE)
_HEADER = re.compile(rf"(?:[01]|{_OMITTED})(?:[\s,]+[-\d.]|$)")
_BUS_RECORD = re.compile(rf"\d+[\s,]+{_TEXT}[\s,]+[-\d.eE+]+[\s,]+[1-4](?:[\s,]|$)")
_NAME = re.compile(r"""\s*\d+\s*[,;]?\s*(?:'(.*?)'(?=[\s,;/]|$)|"([^"]*)"|([^\s,;/]*))""")
_MOST_LINES_ABOVE_HEADER = 20
_ROWS_AT_ONCE = 10_000

#: A field's position from 0 and its default, or None if the field is required.
Field = tuple[int, float | None]


@dataclass(frozen=True)
class Records:
    """Columns of some lines of the file, by PSS/E's names for the fields."""

    lines: list[int]
    columns: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def place(self, row: int) -> str:
        return _place(self.lines[row])


class RawFile:
    """`sections` gives the lines of each section, counted from 0."""

    def __init__(self, text: str, draft: Draft) -> None:
        self.draft = draft
        if text.count("\n") > MOST_LINES:
            raise draft.error(f"the file has more than {MOST_LINES:,} lines.")
        self._written = text.split("\n")
        self._lines = _plain_lines(text)
        header = self._find_header()
        self.revision, self.base_mva = self._read_header(header)
        self.sections = self._split(self._after_titles(header))

    def read(self, lines: list[int], **fields: Field) -> Records:
        """The given fields of `lines`."""
        table = np.empty((len(lines), len(fields)))
        for start in range(0, len(lines), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            table[rows] = self._numbers(lines[rows], fields)
        records = Records(lines, dict(zip(fields, table.T, strict=True)))
        for name, (position, default) in fields.items():
            column = records[name]
            field = f"{name} (field {position + 1})"
            limit = name in ("QT", "QB", "PT", "PB")
            usable = ~np.isnan(column) if limit else np.isfinite(column)
            self.draft.require(usable, records.place, f"{field} is not a finite number.")
            given = column != float(_OMITTED)
            if default is None:
                self.draft.require(given, records.place, f"{field} is missing.")
            else:
                column[~given] = default
        return records

    def fields(self, line: int, count: int) -> list[str]:
        """The first `count` fields of a line, with "" for those left out."""
        found = self._lines[line].replace(",", " ").split(None, count)[:count]
        return ["" if text == _OMITTED else text for text in found] + [""] * (count - len(found))

    def bus_names(self) -> list[str]:
        matches = (_NAME.match(self._written[line][:200]) for line in self.sections["bus"])
        return [match[match.lastindex or 0].strip() if match else "" for match in matches]

    def _numbers(self, lines: list[int], fields: Mapping[str, Field]) -> Floats:
        positions = [position for position, _ in fields.values()]
        width = max(positions) + 1
        pick, padding = itemgetter(*positions), [_OMITTED] * width
        texts = [self._lines[line] for line in lines]
        for line, text in zip(lines, texts, strict=True):
            if "'" in text or '"' in text:
                raise self.draft.error("a quote is opened and not closed.", _place(line))
        rows = [pick(text.replace(",", " ").split(None, width) + padding) for text in texts]
        cells = list(chain.from_iterable(rows))
        try:
            if "_" in "".join(cells):  # Python alone reads 1_2 as 12
                raise ValueError
            numbers = np.fromiter(map(float, cells), float)
        except ValueError:
            numbers = np.array(
                [self._row(row, line, fields) for row, line in zip(rows, lines, strict=True)]
            )
        return numbers.reshape(len(lines), len(fields))

    def _row(self, texts: Iterable[str], line: int, fields: Mapping[str, Field]) -> list[float]:
        """The slow way: Fortran's exponents, or the exact complaint."""
        numbers = []
        for text, (name, (position, _)) in zip(texts, fields.items(), strict=True):
            try:
                numbers.append(float(text.lower().replace("d", "e").replace("_", "?")))
            except ValueError:
                found = "quoted text" if text == _TEXT else repr(text[:40])
                cause = f"{name} (field {position + 1}) must be a number, not {found}."
                raise self.draft.error(cause, _place(line)) from None
        return numbers

    def _find_header(self) -> int:
        filled = (line for line, text in enumerate(self._lines) if text)
        for _, line in zip(range(_MOST_LINES_ABOVE_HEADER), filled, strict=False):
            if _HEADER.match(self._lines[line][:200]):
                return line
        raise self.draft.error(
            'this is not a RAW file: it does not start with a line such as "0, 100.0, 33".'
        )

    def _read_header(self, line: int) -> tuple[int, float]:
        header = self.read([line], IC=(0, 0), SBASE=(1, 100), REV=(2, 0))
        revision = header["REV"][0]
        if revision not in REVISIONS:
            found = f"is of revision {revision:g}" if revision else "states no revision"
            if not revision and (named := re.search(r"PSS\D{1,12}(\d\d)", self._written[line])):
                found = f"states no revision, and its comment names {named[1]}"
            raise self.draft.error(
                f"the file {found}; revisions {REVISIONS[0]} to {REVISIONS[-1]} can be read.",
                _place(line),
            )
        if header["IC"][0] != 0:
            cause = "IC = 1 marks changes to another case. Save the whole case instead."
            raise self.draft.error(cause, _place(line))
        return int(revision), self.draft.base_mva(header["SBASE"][0], _place(line))

    def _after_titles(self, header: int) -> int:
        """The first line of data. Editors add and drop blank lines, and titles are often blank."""
        titles = 0
        for line in range(header + 1, len(self._lines)):
            text = self._lines[line][:200]
            if titles == 2 or _BUS_RECORD.match(text):
                return line
            if line > header + 2 and (_SECTION_END.match(text) or _is_numeric_record(text)):
                return line
            written = self._written[line].strip(" \t,;")
            titles += bool(written) and not written.startswith("@!")
        return len(self._lines)

    def _split(self, start: int) -> dict[str, list[int]]:
        names = [name for name in _SECTIONS if self.revision >= 34 or name != "switching device"]
        first = next((text for text in self._lines[start:] if text), "")
        if self.revision >= 34 and (first[:1].isalpha() or _SECTION_END.match(first)):
            names.insert(0, "system-wide")
        sections: dict[str, list[int]] = {name: [] for name in ("system-wide", *_SECTIONS)}
        for line in range(start, len(self._lines)):
            text = self._lines[line]
            if not text:
                continue
            if text[0] in "Qq\x1a" and _FILE_END.match(text):
                return sections
            if text[0] == "0" and _SECTION_END.match(text):
                del names[0]
                if not names:
                    return sections
            else:
                sections[names[0]].append(line)
        self._check_ending(names, sections[names[0]])
        return sections

    def _check_ending(self, unfinished: list[str], begun: list[int]) -> None:
        """The file has no "Q" at its end: is anything lost?"""
        if "switched shunt" not in unfinished:
            return
        cause = f'the file ends in its {unfinished[0]} data, without "Q". Is it cut short?'
        if begun or "transformer" in unfinished:
            raise self.draft.error(cause, _place(begun[-1] if begun else len(self._lines) - 1))
        self.draft.warn(cause)


def _place(line: int) -> str:
    return f"line {line + 1}"


def _is_numeric_record(text: str) -> bool:
    fields = text.replace(",", " ").split()
    return (len(fields) == 1 and text.isdigit()) or (len(fields) > 2 and fields[0].isdigit())


def _plain_lines(text: str) -> list[str]:
    """The lines without comments, with a mark for each quoted text and each field left out."""
    text = _TEXT_OR_COMMENT.sub(lambda match: f" {_TEXT} " if match[0][0] in "'\"" else "", text)
    # A spreadsheet may have saved the file with semicolons or tabs, and decimal commas.
    if re.search(r"^ *0 *;[ \d,.]*;", text[:4000], re.MULTILINE):
        text = text.replace(",", ".").replace(";", ",")
    elif re.search(r"^ *0 *\t *\d+,\d+ *\t", text[:4000], re.MULTILINE):
        text = text.replace(",", ".")
    lines = [line.strip().rstrip(", \t") for line in text.split("\n")]
    return [
        _EMPTY_FIELD.sub(f",{_OMITTED}", _OMITTED + line if line[:1] == "," else line)
        for line in lines
    ]
