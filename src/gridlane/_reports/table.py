"""A table of formatted cells, which the terminal and the pages both show."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gridlane._errors import printable


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]  #: with their units, as in "voltage (pu)"; empty for a list of facts
    rows: Sequence[Sequence[str]]
    note: str = ""

    def cells(self) -> list[list[str]]:
        return [[printable(cell) for cell in row] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Such a column is aligned to the right."""
        return bool(self.columns) and all(
            row[column].lstrip("+-")[:1] in "0123456789–" for row in self.rows
        )

    def head(self, count: int) -> "Table":
        """The first rows, with a note of how many more there are."""
        if len(self.rows) <= count:
            return self
        note = f"{count:,} of {len(self.rows):,} rows; --out saves all. {self.note}".rstrip()
        return Table(self.title, self.columns, self.rows[:count], note)


def facts(title: str, pairs: Iterable[tuple[str, str]], note: str = "") -> Table:
    """Labels with their values: the summary that opens a command's output and its page."""
    return Table(title, (), list(pairs), note)


def number(value: float | None, spec: str = ".4g") -> str:
    """A formatted number; a dash for None and NaN."""
    return "–" if value is None or math.isnan(value) else format(value, spec)
