"""The element tables of a pandapower net, alike for a live net and a saved one."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Complexes, Floats, Ints
from gridlane._errors import quoted
from gridlane._grid.network_columns import LARGEST_WHOLE
from gridlane._grid.readers.draft import BusLookup, Draft


class Elements:
    """One table. An empty cell is None or NaN."""

    def __init__(
        self, draft: Draft, name: str, index: Sequence[Any], columns: Mapping[str, Sequence[Any]]
    ) -> None:
        self.draft = draft
        self.name = name
        self._index = index
        self._columns = columns

    def __len__(self) -> int:
        return len(self._index)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def place(self, row: int) -> str:
        return f"{self.name} {str(self._index[row])[:40]}"

    def index(self) -> Ints:
        index = self._floats("index", self._index)
        whole = (index == np.rint(index)) & (np.abs(index) < LARGEST_WHOLE)
        self.draft.require(whole, self.place, "its index must be a whole number.")
        return index.astype(np.int64)

    def numbers(self, column: str, default: float | Floats | None = None) -> Floats:
        """Without a `default`, an element in service must have a value; others get 1."""
        values = np.full(len(self), np.nan)
        if column in self:
            values = self._floats(column, self._columns[column])
        if default is None:
            known = np.isfinite(values)
            self.draft.require(known | ~self.in_service(), self.place, f"{column} is missing.")
            return np.where(known, values, 1.0)
        return np.where(np.isnan(values), default, values)

    def positive(self, column: str, default: float | Floats | None = None) -> Floats:
        values = self.numbers(column, default)
        self.draft.require(values > 0, self.place, f"{column} must be positive.")
        return values

    def complexes(self, real: str, imaginary: str, default: float | None = None) -> Complexes:
        values = self.numbers(real, default) + 1j * self.numbers(imaginary, default)
        return np.asarray(values, complex)

    def flags(self, column: str, default: bool = False) -> Bools:
        flags: Bools = self.numbers(column, float(default)) != 0
        return flags

    def in_service(self) -> Bools:
        return self.flags("in_service", default=True)

    def texts(self, column: str, default: str = "") -> NDArray[np.object_]:
        cells = self._columns.get(column, [None] * len(self))
        texts = [default if cell is None or cell != cell else str(cell) for cell in cells]
        return np.array(texts, dtype=object)

    def buses(self, column: str, buses: BusLookup) -> Ints:
        """The positions of the buses that a column names."""
        return buses.find(self.numbers(column, np.nan), self.place)

    def _floats(self, column: str, cells: Sequence[Any]) -> Floats:
        try:
            values = np.array(cells, dtype=np.float64)
            if values.ndim == 1:
                return values
        except (TypeError, ValueError, OverflowError):
            pass
        row = next(row for row, cell in enumerate(cells) if not _is_number(cell))
        raise self.draft.error(f"{column} is {quoted(cells[row])}, not a number.", self.place(row))


def _is_number(cell: Any) -> bool:
    try:
        return np.array(cell, dtype=np.float64).ndim == 0
    except (TypeError, ValueError, OverflowError):
        return False


class Net:
    """The entries of a pandapower net: data frames, their saved form, and plain values."""

    def __init__(self, entries: Mapping[str, Any], draft: Draft) -> None:
        self.draft = draft
        self._entries = entries
        self._tables: dict[str, Elements] = {}

    def __getitem__(self, name: str) -> Elements:
        """A table; an empty one if the net has none of that name."""
        if name not in self._tables:
            entry = self._entries.get(name)
            try:
                index, columns = ([], {}) if entry is None else _cells(entry)
            except (LookupError, TypeError, ValueError, RecursionError):
                raise self.draft.error("this is not a readable table.", name) from None
            self._tables[name] = Elements(self.draft, name, index, columns)
        return self._tables[name]

    def value(self, name: str) -> Any:
        entry = self._entries.get(name)
        return entry["_object"] if isinstance(entry, Mapping) and "_object" in entry else entry

    def frequency(self) -> float:
        try:
            if 0 < (hertz := float(self.value("f_hz"))) < np.inf:
                return hertz
        except (TypeError, ValueError, OverflowError):
            pass
        raise self.draft.error("the frequency must be a positive number.", "f_hz")


def _cells(entry: Any) -> tuple[Sequence[Any], dict[str, Sequence[Any]]]:
    if hasattr(entry, "to_numpy"):
        cells = entry.astype(object).where(entry.notna(), None).to_numpy()
        return list(entry.index), dict(zip(entry.columns, cells.T, strict=True))
    saved = json.loads(entry["_object"])
    index, names, rows = (list(saved[key]) for key in ("index", "columns", "data"))
    if len(rows) != len(index):
        raise ValueError
    return index, dict(zip(names, zip(*rows, strict=True), strict=True)) if rows else {}


def characteristic(
    net: Net, table: str, elements: Elements, used: Bools, step: str, column: str, default: Floats
) -> Floats:
    """`default`, but for the `used` elements the `column` of their present step in `table`."""
    values = default.copy()
    if used.any():
        steps = net[table]
        keys = zip(steps.numbers("id_characteristic"), steps.numbers("step"), strict=True)
        known = dict(zip(keys, steps.numbers(column, np.nan), strict=True))
        curve = elements.numbers("id_characteristic_table", np.nan)[used]
        wanted = zip(curve, elements.numbers(step, np.nan)[used], strict=True)
        values[used] = [known.get(key, np.nan) for key in wanted]
        cause = f"{table} has no {column} for its {step}."
        net.draft.require(~used | ~np.isnan(values), elements.place, cause)
    return values
