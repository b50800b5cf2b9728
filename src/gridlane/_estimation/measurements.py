"""The table of readings, and its checks."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import Bools, Floats, Ints, as_floats, read_only
from gridlane._errors import InputError, quoted, suggestion
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import output_path, write_csv

if TYPE_CHECKING:
    import pandas as pd

TYPES = ("vm", "va", "dva", "p", "q", "pf", "qf", "im", "ia")
UNITS = ("pu", "°", "°", "MW", "Mvar", "MW", "Mvar", "pu", "°")
VM, VA, DVA, P, Q, PF, QF, IM, IA = range(len(TYPES))
COLUMNS = ("type", "bus", "to_bus", "circuit", "value", "sigma")
NO_BUS = -1
HAS_TO_BUS = np.isin(np.arange(len(TYPES)), (DVA, PF, QF, IM, IA))

_LARGEST_WHOLE = 2.0**53


@dataclass(frozen=True)
class Origin:
    """Where rows came from, for messages."""

    name: str = "measurements"
    lines: Ints | None = None
    names_circuits: bool = True  #: False if the table had no such column

    @property
    def short_name(self) -> str:
        return Path(self.name).name

    def place(self, row: int) -> str:
        if self.lines is None or row >= len(self.lines):
            return f"{self.name}, row {row}"
        return f"{self.name}, line {self.lines[row]}"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Measurements:
    """A table of M readings. Read one with `read_measurements`, or build one from columns.

    Every argument becomes a read-only attribute, and one value stands for a whole column.
    ``table[rows]`` selects rows, and ``table + other`` joins two tables.

    Parameters
    ----------
    type : (M,) str
        ``vm`` (pu) and ``va`` (degrees): the voltage at `bus`. ``dva``: its angle minus that at
        `to_bus`. ``p`` and ``q`` (MW, Mvar): generation minus load at `bus`. ``pf`` and ``qf``:
        the flow, and ``im`` (pu) and ``ia``: the current, leaving `bus` towards `to_bus`.
    bus, to_bus : (M,) int
        Bus numbers. `to_bus` is -1 for a reading at one bus; None and NaN mean the same.
    circuit : (M,) int
        Which of the branches between the two buses, from 1 in file order, in service or not.
    value, sigma : (M,) float
        The reading and its standard deviation, both in the unit of the type.

    Raises
    ------
    InputError
        For an unknown type, a value that is not finite, or a sigma that is not positive.

    Examples
    --------
    >>> Measurements(type=["vm", "pf"], bus=1, to_bus=[None, 2], value=[1.02, 50], sigma=[0.004, 1])
    Measurements(2 rows: 1 vm, 1 pf)
    """

    type: NDArray[np.str_]
    bus: Ints
    to_bus: Ints
    circuit: Ints
    value: Floats
    sigma: Floats

    if TYPE_CHECKING:

        @property
        def _kind(self) -> NDArray[np.uint8]: ...
        @property
        def _origin(self) -> Origin: ...

    def __init__(
        self,
        *,
        type: ArrayLike,
        bus: ArrayLike,
        to_bus: ArrayLike = NO_BUS,
        circuit: ArrayLike = 1,
        value: ArrayLike,
        sigma: ArrayLike,
    ) -> None:
        columns = dict(zip(COLUMNS, (type, bus, to_bus, circuit, value, sigma), strict=True))
        self.__dict__.update(_validated(columns, Origin()))

    @classmethod
    def _of(cls, columns: dict[str, Any], origin: Origin) -> Measurements:
        table = object.__new__(cls)
        table.__dict__.update(_validated(columns, origin))
        return table

    def replace(self, **changes: ArrayLike) -> Measurements:
        """A copy with the given columns changed, as in ``table.replace(value=readings)``."""
        for name in changes.keys() - COLUMNS:
            raise InputError(f"unknown column {quoted(name)}. {suggestion(name, COLUMNS)}")
        return self._of(self._columns() | changes, Origin())

    def to_pandas(self) -> pd.DataFrame:
        """The table as a data frame, with empty cells where a type has no `to_bus` or `circuit`."""
        return data_frame(self._cells()).astype({"to_bus": "Int64", "circuit": "Int64"})

    def save(self, path: PathLike) -> None:
        """Write a ``.csv`` file that `read_measurements` reads back exactly."""
        write_csv(output_path(path, (".csv",)), self._cells())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for name in (*COLUMNS, "_kind"):
            read_only(state[name])

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: ArrayLike | slice) -> Measurements:
        index = np.atleast_1d(np.arange(len(self))[rows])  # type: ignore[index]
        return self._of({name: column[index] for name, column in self._columns().items()}, Origin())

    def __add__(self, other: Measurements) -> Measurements:
        if not isinstance(other, Measurements):
            return NotImplemented
        both = {n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in COLUMNS}
        return self._of(both, self._origin)

    def __repr__(self) -> str:
        counts = np.bincount(self._kind, minlength=len(TYPES))
        types = ", ".join(f"{n} {name}" for n, name in zip(counts, TYPES, strict=True) if n)
        return f"Measurements({len(self)} rows{': ' if types else ''}{types})"

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in COLUMNS}

    def _cells(self) -> dict[str, Any]:
        return self._columns() | {
            "to_bus": np.where(HAS_TO_BUS[self._kind], self.to_bus.astype(object), np.array(None)),
            "circuit": np.where(self._kind >= PF, self.circuit.astype(object), np.array(None)),
        }

    def _meter(self, row: int) -> str:
        """``pf 4→5``, or ``pf 4→5 (2)`` on a second circuit."""
        far = f"→{self.to_bus[row]}" if HAS_TO_BUS[self._kind[row]] else ""
        circuit = f" ({self.circuit[row]})" if self.circuit[row] > 1 else ""
        return f"{self.type[row]} {self.bus[row]}{far}{circuit}"


def _validated(columns: dict[str, Any], origin: Origin) -> dict[str, Any]:
    def require(good: Bools, column: NDArray[Any], message: str) -> None:
        if not good.all():
            row = int(good.argmin())
            shown = "empty" if np.isnan(column[row]) else f"{column[row]:.12g}"
            raise InputError(f"{origin.place(row)}: {message.format(shown, TYPES[kind[row]])}")

    def whole(column: Floats) -> Bools:
        result: Bools = (np.abs(column) < _LARGEST_WHOLE) & (column == np.round(column))
        return result

    names, bus, to_bus, circuit, value, sigma = _of_one_length(columns)
    kind = _kinds(names, origin)
    far = HAS_TO_BUS[kind]
    require(whole(bus), bus, "bus is {}; it must be a bus number.")
    given = whole(to_bus) & (to_bus != NO_BUS)
    require(~far | given, to_bus, "to_bus is {}; a {} row needs the bus at the other end.")
    require(~far | (to_bus != bus), to_bus, "bus and to_bus are both {}.")
    require(
        far | ~(to_bus > 0) | (to_bus == bus),
        to_bus,
        "to_bus is {}, but a {} row belongs to one bus. Flows are of type pf and qf.",
    )
    circuit = np.where((kind < PF) | np.isnan(circuit), 1.0, circuit)
    require(whole(circuit) & (circuit >= 1), circuit, "circuit is {}; circuits count from 1.")
    require(np.isfinite(value), value, "value is {}; it must be a finite number.")
    require(np.isfinite(sigma) & (sigma > 0), sigma, "sigma is {}; it must be positive and finite.")
    arrays = {
        "type": np.array(TYPES)[kind],
        "bus": bus.astype(np.int64),
        "to_bus": np.where(far, to_bus, NO_BUS).astype(np.int64),
        "circuit": circuit.astype(np.int64),
        "value": value.copy(),
        "sigma": sigma.copy(),
        "_kind": kind,
    }
    return {name: read_only(array) for name, array in arrays.items()} | {"_origin": origin}


def _of_one_length(columns: dict[str, Any]) -> list[NDArray[Any]]:
    arrays = [np.asarray(columns["type"], dtype=object)]
    arrays += [as_floats(name, columns[name]) for name in COLUMNS[1:]]
    if any(a.ndim > 1 for a in arrays) or len({a.size for a in arrays if a.ndim}) > 1:
        shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(COLUMNS, arrays, strict=True) if a.ndim)
        raise InputError(f"the columns of measurements must be of one length, not {shapes}.")
    return [np.atleast_1d(array) for array in np.broadcast_arrays(*arrays)]


def _kinds(names: NDArray[Any], origin: Origin) -> NDArray[np.uint8]:
    spellings = list(map(str, names.tolist()))
    codes = {}
    for spelling in dict.fromkeys(spellings):
        if (name := spelling.strip().lower()) not in TYPES:
            place = origin.place(spellings.index(spelling))
            raise InputError(f"{place}: unknown type {quoted(spelling)}. {suggestion(name, TYPES)}")
        codes[spelling] = TYPES.index(name)
    return np.array([codes[spelling] for spelling in spellings], np.uint8)
