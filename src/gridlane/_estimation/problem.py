"""A table laid on a network: rows resolved to buses and branches, in per unit and radians."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Floats
from gridlane._core import estimation as kernels
from gridlane._errors import InputError, listed, warn
from gridlane._estimation.measurements import PF, Measurements
from gridlane._grid.network import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_DEGREE = np.pi / 180


class Start(IntEnum):
    """How far a state may be from the solution. The kernels linearise more cautiously when far."""

    FLAT = 0
    WARM = 1
    NEAR = 2


class Clock(IntEnum):
    """What gives the angles of a part their origin."""

    SLACK = 0
    CURRENTS = 1
    VOLTAGES = 2


@dataclass(frozen=True)
class Point:
    """Readings, their weights and a state, all in per unit and radians."""

    value: Floats  #: (M,)
    weight: Floats  #: (M,) 1/σ², or 0 for a row that is left out
    pinned: Bools  #: per part: whether its reference bus keeps its angle
    vm: Floats  #: (B,)
    va: Floats
    start: Start = Start.NEAR
    faint: bool = False  #: whether currents near zero are made linear about their readings

    @property
    def is_untimed(self) -> bool:
        """Whether no part has a PMU's time base."""
        return all(self.pinned.tolist())


class Problem:
    """The analysis that all estimates of one table on one network share."""

    def __init__(self, network: Network, table: Measurements) -> None:
        self.network, self.table = network, table
        try:
            self.model = kernels.Model(network, table)
        except LookupError as error:
            lack = _what_is_missing(network, table, row := error.args[0])
            raise InputError(
                f"{table._origin.place(row)}: {network._title} has no {lack}."
            ) from None
        except ValueError as error:
            raise InputError(f"{network._title} is too densely connected: {error}.") from None
        self.part = self.model.part()  #: (B,), -1 for a dead bus
        self.reference = self.model.reference()  #: per part, a bus
        self.clock = self.model.clock()
        self.ignored = self.model.ignored_rows()
        if not self.reference.size:
            raise InputError(f"{network._title} has no slack bus, and no metered generator.")
        power = 1 / network.base_mva
        to_pu = np.array([1, _DEGREE, _DEGREE, power, power, power, power, 1, _DEGREE])
        self.scale: Floats = to_pu.take(table._kind)
        self.weight = self.model.weights(table.sigma * self.scale)

    @cached_property
    def bus(self) -> NDArray[np.int32]:
        """(M,) the position of each row's bus."""
        return self.model.bus_of_row()

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.network, self.table)

    def flat(self, values: Floats | None = None) -> Point:
        """The table, or other `values` in its units, at 1 pu and the slacks' angles."""
        return Point(
            (self.table.value if values is None else values) * self.scale,
            self.weight,
            *self.model.flat_start(self.network.va_deg),
            Start.FLAT,
        )

    def at_state(self, vm: Floats, va_deg: Floats) -> Point:
        return replace(self.flat(), vm=vm, va=va_deg * _DEGREE, start=Start.NEAR)

    def kernels_at(self, point: Point) -> kernels.ModelAt:
        state = point.pinned, point.vm, point.va, point.start, point.faint
        return kernels.ModelAt(self.model, point.value, point.weight, *state)

    def residuals(self, point: Point) -> Floats:
        """z - h, and 0 for an ignored row."""
        residual = self.kernels_at(point).residuals()
        residual[self.ignored] = 0
        return residual

    def readings(self, point: Point) -> Floats:
        """h in the table's units: what exact meters would show. NaN for an ignored row."""
        blank = replace(point, value=np.zeros(len(self.table)), start=Start.NEAR, faint=False)
        return 0.0 - self.kernels_at(blank).residuals() / self.scale

    def jacobian(self, point: Point) -> csr_matrix:
        """(M, 2B). Column 2k is by dv/v at bus k, and column 2k + 1 by its angle."""
        from scipy.sparse import csr_matrix

        entry, row, column = self.kernels_at(point).jacobian()
        rows = len(self.table)
        return csr_matrix((entry, (row, column)), shape=(rows + 1, 2 * self.part.size))[:rows]

    def least_pivot(self, point: Point, weight: Floats) -> float:
        """The least ratio of a pivot of H'WH to its diagonal; 0 if the factorisation fails."""
        return self.kernels_at(point).solve_gain(weight, np.zeros(2 * self.part.size))[1]

    def states(self, point: Point) -> Bools:
        """(2B,) which columns of the Jacobian are unknowns."""
        free = np.repeat(self.part >= 0, 2)
        free[2 * self.reference[point.pinned] + 1] = False
        return free

    def degrees_of_freedom(self, point: Point) -> int:
        return self.model.spare_rows(point.weight) + sum(point.pinned.tolist())

    def angles_deg(self, point: Point) -> Floats:
        """Angles on a PMU's time base come within half a turn of zero; others follow the slack."""
        degrees = point.va / _DEGREE
        if point.is_untimed:
            return degrees
        return np.where(point.pinned[self.part], degrees, degrees - 360 * np.round(degrees / 360))

    def give_warnings(self) -> None:
        if not self.table._origin.names_circuits:
            _warn_of_parallel_branches(self.network, self.table)
        if self.ignored.size:
            warn(
                f"{self.name_rows(self.ignored)}: ignored, as the branch or bus is out of service."
            )

    def name_rows(self, rows: NDArray[np.integer]) -> str:
        """``meters.csv, line 7 (pf 4→5), and also qf 4→5, im 4→5``."""
        first, others = int(rows[0]), listed((self.table._meter(row) for row in rows[1:]), 5)
        place = f"{self.table._origin.place(first)} ({self.table._meter(first)})"
        return f"{place}, and also {others}" if others else place


def _warn_of_parallel_branches(net: Network, table: Measurements) -> None:
    rows = np.flatnonzero(table._kind >= PF)
    ends = net.bus_index(table.bus[rows]), net.bus_index(table.to_bus[rows])
    for row in rows[net._find_branches(*ends, 1)[1] > 1][:1]:
        warn(
            f"{table._origin.place(row)}: several branches join buses {table.bus[row]} and "
            f'{table.to_bus[row]}, and the table has no column "circuit". The first is taken.'
        )


def _what_is_missing(net: Network, table: Measurements, row: int) -> str:
    numbers = [table.bus[row], table.to_bus[row]]
    ends = net._find_buses(numbers)
    if ends.min() < 0:
        return f"bus {numbers[ends.argmin()]}"
    count, between = (
        net._find_branches(ends[0], ends[1], 1)[1],
        f"between buses {numbers[0]} and {numbers[1]}",
    )
    return f"circuit {table.circuit[row]} {between}, only {count}" if count else f"branch {between}"
