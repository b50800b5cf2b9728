"""A table laid on a network: rows resolved to buses and branches, in per unit and radians."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Floats, Ints
from gridlane._core import estimation as kernels
from gridlane._errors import InputError, listed, warn
from gridlane._estimation.measurements import DVA, HAS_TO_BUS, PF, Measurements
from gridlane._grid.network import ISOLATED, SLACK, Network

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# In pu or radians. Beyond these a row is exact, or says nothing, and its weight would overflow.
_SIGMA_RANGE = (1e-15, 1e50)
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


class Problem:
    """The analysis that all estimates of one table on one network share."""

    def __init__(self, network: Network, table: Measurements) -> None:
        self.network, self.table = network, table
        self.bus, self.far = _resolve(network, table)
        try:
            self.model = kernels.Model(*_grid_arrays(network), table._kind, self.bus, self.far)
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
        sigma = np.minimum(np.maximum(table.sigma * self.scale, _SIGMA_RANGE[0]), _SIGMA_RANGE[1])
        self.weight: Floats = 1 / (sigma * sigma)
        self.weight[self.ignored] = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.network, self.table)

    def flat(self, values: Floats | None = None) -> Point:
        """The table, or other `values` in its units, at 1 pu and the slacks' angles."""
        origin = self.network.va_deg[self.reference] * _DEGREE
        return Point(
            (self.table.value if values is None else values) * self.scale,
            self.weight,
            self.clock == Clock.SLACK.value,
            np.ones(self.part.size),
            origin.take(self.part) + self.model.shift(),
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
        unknowns = 2 * np.count_nonzero(self.part >= 0) - np.count_nonzero(point.pinned)
        return int(np.count_nonzero(point.weight) - unknowns)

    def angles_deg(self, point: Point) -> Floats:
        """Angles on a PMU's time base come within half a turn of zero; others follow the slack."""
        degrees = point.va / _DEGREE
        if point.pinned.all():
            return degrees
        return np.where(point.pinned[self.part], degrees, degrees - 360 * np.round(degrees / 360))

    def warn_of_ignored_rows(self) -> None:
        if self.ignored.size:
            warn(
                f"{self.name_rows(self.ignored)}: ignored, as the branch or bus is out of service."
            )

    def name_rows(self, rows: NDArray[np.integer]) -> str:
        """``meters.csv, line 7 (pf 4→5), and also qf 4→5, im 4→5``."""
        first, others = int(rows[0]), listed((self.table._meter(row) for row in rows[1:]), 5)
        place = f"{self.table._origin.place(first)} ({self.table._meter(first)})"
        return f"{place}, and also {others}" if others else place


def _grid_arrays(net: Network) -> tuple[Any, Any, Any, Any, Any, Any, Any]:
    role = np.ones(net.bus.size, np.uint8)  # see Role in model.hpp
    role[net.gen_index[net.gen_in_service]] = 2
    role[net.bus_type == SLACK] = 3
    role[net.bus_type == ISOLATED] = 0
    shunt = (net.g_shunt + 1j * net.b_shunt) / net.base_mva
    branches = net.from_index, net.to_index, net._closed_branches(), net.shift_deg * _DEGREE
    return role, shunt, *branches, np.array(net.branch_admittances())


def _resolve(net: Network, table: Measurements) -> tuple[Ints, Ints]:
    """Each row's bus position, and its branch or, for ``dva``, its other bus."""
    rows = np.flatnonzero(HAS_TO_BUS.take(table._kind))
    bus, other = net._find_buses(table.bus), net._find_buses(table.to_bus[rows])
    if (bus < 0).any():
        row = int(bus.argmin())
        table._refuse(row, f"{net._title} has no bus {table.bus[row]}.")
    if (other < 0).any():
        row = int(rows[other.argmin()])
        table._refuse(row, f"{net._title} has no bus {table.to_bus[row]}.")
    branch, circuits = net._find_branches(bus[rows], other, table.circuit[rows])
    found = np.where(table._kind[rows] == DVA, other, branch)
    if (found < 0).any():
        row, count = int(rows[found.argmin()]), circuits[found.argmin()]
        between = f"between buses {table.bus[row]} and {table.to_bus[row]}"
        lack = f"circuit {table.circuit[row]} {between}, only {count}"
        table._refuse(row, f"{net._title} has no {lack if count else f'branch {between}'}.")
    if not table._origin.names_circuits:
        for row in rows[(circuits > 1) & (table._kind[rows] >= PF)][:1]:
            warn(
                f"{table._origin.place(row)}: several branches join buses {table.bus[row]} and "
                f'{table.to_bus[row]}, and the table has no column "circuit". The first is taken.'
            )
    far = np.zeros(len(table), np.int64)
    far[rows] = found
    return bus, far
