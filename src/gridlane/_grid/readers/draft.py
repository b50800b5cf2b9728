"""A network as a reader gathers it: rows that remember their place in the file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import Bools, Ints
from gridlane._errors import InputError, printable
from gridlane._grid import network_columns
from gridlane._grid.network import DEFAULTS, Network

#: Names the place of a row in the file, such as "line 57".
Place = Callable[[int], str]


class Draft:
    """Collects the tables of one file, and words its errors and warnings."""

    def __init__(self, file: str, name: str) -> None:
        self.file = file
        self.name = name
        self.warnings: list[str] = []
        self._parts: dict[str, list[tuple[int, Place, dict[str, Any]]]] = {
            table: [] for table in network_columns.TABLES
        }

    def error(self, cause: str, place: str = "") -> InputError:
        return InputError(printable(f"{self.file}{', ' if place else ''}{place}: {cause}"))

    def warn(self, cause: str) -> None:
        self.warnings.append(printable(f"{self.file}: {cause}"))

    def require(self, good: Bools, place: Place, cause: str | Callable[[int], str]) -> None:
        """Raise for the first row that is not `good`."""
        if not good.all():
            row = int(np.argmin(good))
            raise self.error(cause if isinstance(cause, str) else cause(row), place(row))

    def base_mva(self, value: Any, place: str) -> float:
        try:
            return network_columns.checked_base(value)
        except InputError as error:
            raise self.error(str(error), place) from None

    def add(self, table: str, place: Place, /, **columns: Any) -> None:
        """Append rows. The table's first column must be given; others have `Network`'s defaults."""
        rows = np.size(columns[next(iter(network_columns.TABLES[table]))])
        self._parts[table].append((rows, place, columns))

    def column(self, table: str, name: str) -> NDArray[Any]:
        """One column of all the rows added so far."""
        default: Any = DEFAULTS.get(name)
        parts = [
            np.broadcast_to(columns.get(name, default), rows)
            for rows, _, columns in self._parts[table]
        ]
        return np.concatenate(parts) if parts else np.zeros(0)

    def network(self, base_mva: float) -> Network:
        columns: dict[str, Any] = {
            name: self.column(table, name)
            for table, names in network_columns.TABLES.items()
            for name in names
        }
        try:
            return Network(**columns, base_mva=base_mva, name=self.name)
        except network_columns.RowError as error:
            raise self.error(error.cause, self._place(error.table, error.row)) from None
        except InputError as error:
            raise self.error(str(error)) from None

    def _place(self, table: str, row: int) -> str:
        for rows, place, _ in self._parts[table]:
            if row < rows:
                return place(row)
            row -= rows
        return ""


class BusLookup:
    """Finds the buses that the rows of a file name."""

    def __init__(self, draft: Draft, numbers: Ints) -> None:
        if numbers.size == 0:
            raise draft.error("the network has no buses.")
        self.numbers = numbers
        self._draft = draft
        self._order = np.argsort(numbers, kind="stable")
        self._next_free = int(numbers.max()) + 1

    def find(self, wanted: NDArray[Any], place: Place) -> Ints:
        """The positions of the bus numbers `wanted`, which must all exist."""
        index = network_columns.positions(self.numbers, self._order, wanted)
        self._draft.require(
            index >= 0, place, lambda k: f"the bus table lacks bus {wanted[k]:.15g}."
        )
        return index

    def total(self, index: Ints, values: ArrayLike) -> NDArray[np.float64]:
        """Per bus, the sum of the `values` at positions `index`."""
        return np.bincount(index, values, self.numbers.size).astype(np.float64)

    def unused_numbers(self, count: int) -> Ints:
        """Numbers for auxiliary buses, past all of the file's."""
        self._next_free += count
        return np.arange(self._next_free - count, self._next_free)


def subset(place: Place, rows: Ints) -> Place:
    """The places of the chosen `rows`."""
    return lambda k: place(int(rows[k]))
