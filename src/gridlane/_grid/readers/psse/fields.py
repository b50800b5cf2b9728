"""How the lines of a RAW file fall into fields."""

from __future__ import annotations

import re

import numpy as np

from gridlane._arrays import Floats

#: Stands for a field that is left out: a number that no file holds.
OMITTED = "-4.9e-324"
#: Stands for a quoted text.
TEXT = "<text>"

# A quote before a letter does not close a text, which lets a name such as 'O'HARE' through.
_TEXT_OR_COMMENT = re.compile(r"""'[^'\n]*(?:'[^\W\d][^'\n,;]*){0,3}'|"[^"\n]*"|/.*|@!.*""")
_EMPTY_FIELD = re.compile(r",(?=[^\S\n]*,)")
_EMPTY_FIRST_FIELD = re.compile(r"\n[^\S\n]*,")
_BLANKS = b" \t\v\f\x1c\x1d\x1e\x1f"
_HEADER_WITHIN = 4000  # characters


class Dialect:
    """The separators of one file, which its header reveals.

    PSS/E parts fields by commas or blanks; a spreadsheet by semicolons or tabs, with commas as
    decimal marks.
    """

    def __init__(self, text: str) -> None:
        head = text[:_HEADER_WITHIN]
        self._semicolons = bool(re.search(r"^ *0 *;[ \d,.]*;", head, re.MULTILINE))
        tabs = bool(re.search(r"^ *0 *\t *\d+,\d+ *\t", head, re.MULTILINE))
        self._decimal_commas = self._semicolons or tabs

    def plain(self, text: str) -> str:
        """Fields parted by blanks, with `TEXT` and `OMITTED` in their places and no comments."""
        text = _TEXT_OR_COMMENT.sub(lambda m: f" {TEXT} " if m[0][0] in "'\"" else "", text)
        if self._decimal_commas:
            text = text.replace(",", ".")
        if self._semicolons:
            text = text.replace(";", ",")
        text = _EMPTY_FIRST_FIELD.sub(f"\n{OMITTED},", f"\n{text}")[1:]
        return _EMPTY_FIELD.sub(f",{OMITTED}", text).replace(",", " ")

    def regular_columns(self, text: str, positions: list[int]) -> Floats | None:
        """The numbers at `positions`, if the lines are as regular as programs write them.

        This is several times faster than `plain`, which must decide everything else.
        """
        parts = text.split("'")
        bare = "\n" + " nan ".join(parts[::2])
        if (
            self._decimal_commas
            or len(parts) % 2 == 0
            or "\n" in "".join(parts[1::2])
            or any(mark in bare for mark in '"/@')
            or not bare.isascii()
            or b",," in (packed := bare.encode().translate(None, _BLANKS))
            or b"\n," in packed
        ):
            return None
        lines = bare[1:].replace(",", " ").split("\n")
        width = len(lines[0].split(None, max(positions) + 1))
        given = [position for position in positions if position < width]
        if not given:
            return None
        # Where the first line stops short, all columns are read: NumPy then checks that all do.
        short = len(given) < len(positions)
        numbers = np.full((len(lines), len(positions)), float(OMITTED))
        try:
            table = np.loadtxt(lines, ndmin=2, comments=None, usecols=None if short else given)
            numbers[:, np.isin(positions, given)] = table[:, given] if short else table
        except ValueError:
            return None
        return None if np.isnan(numbers).any() or len(table) != len(lines) else numbers
