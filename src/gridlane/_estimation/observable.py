"""Whether a table determines the state, and where it does not."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Ints, read_only
from gridlane._errors import UnobservableError, listed, warn
from gridlane._estimation.arguments import as_network
from gridlane._estimation.descent import row_lengths
from gridlane._estimation.measurements import VM
from gridlane._estimation.problem import Clock, Point, Problem, Start
from gridlane._estimation.reading import MeasurementsLike, as_measurements
from gridlane._estimation.starts import turned_flat
from gridlane._grid.network import Network

# With rows of unit length, a pivot of H'H this far below its diagonal is rounding.
_ZERO_PIVOT = 1e-10
_ISLANDS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Observability:
    """What a table determines, on the decoupled models of angles and of magnitudes.

    Attributes
    ----------
    observable
        Whether every angle and magnitude is determined.
    islands
        Lists of bus numbers, the largest first. Within one, all angle differences are determined;
        if the angles are complete, these are the islands of the magnitudes.
    unknown_angles, unknown_magnitudes
        The numbers of the buses whose angle against the slack, or magnitude, is not determined.
    critical_angle_rows, critical_magnitude_rows
        0-based rows without which less would be determined. An error in one cannot be found.
    """

    observable: bool
    islands: list[list[int]]
    unknown_angles: Ints
    unknown_magnitudes: Ints
    critical_angle_rows: Ints
    critical_magnitude_rows: Ints

    def __repr__(self) -> str:
        critical = np.union1d(self.critical_angle_rows, self.critical_magnitude_rows).size
        verdict = (
            "observable" if self.observable else f"unobservable, {len(self.islands)} island(s)"
        )
        return f"Observability({verdict}, {critical} critical row(s))"


def observability(net: Network, measurements: MeasurementsLike) -> Observability:
    """Find the observable islands and the critical rows of a table.

    The analysis is exact, and reads neither values nor sigmas. It takes active power to tell
    angles and reactive power to tell magnitudes; a current needs both ``im`` and ``ia``.

    Parameters
    ----------
    net
        The network.
    measurements
        `Measurements`, a data frame or a path.
    """
    problem = Problem(as_network(net), as_measurements(measurements))
    problem.give_warnings()
    return _analyse(problem)


def require_observable(problem: Problem, flat: Point) -> None:
    """Raise `UnobservableError` unless the rows determine all but the PMUs' time base."""
    if problem.model.is_observable():
        return
    found = _analyse(problem)
    # A q row on a resistive branch can stand in for a missing p, so the full model has a say.
    start = replace(turned_flat(problem, flat), start=Start.WARM)
    if not _is_regular(problem, replace(start, pinned=problem.clock != Clock.VOLTAGES)):
        raise UnobservableError(_describe(problem, found), found.islands)
    weak = listed(np.union1d(found.unknown_angles, found.unknown_magnitudes))
    warn(
        f"bus(es) {weak} are observable only through the coupling of active and reactive power. "
        "Their estimates may be poor: see their standard deviations."
    )


def require_time_base(problem: Problem, solution: Point | None) -> None:
    """Where ia rows alone set the time base, it takes a spare reading to tie it to the voltages.

    That shows only at a state in which currents flow: the `solution`, or any other.
    """
    if Clock.CURRENTS.value not in problem.clock.tolist():
        return
    if solution is None:
        flat, noise = (
            problem.flat(),
            np.random.default_rng(0).normal(0, 0.05, (2, problem.part.size)),
        )
        solution = replace(flat, vm=flat.vm + noise[0], va=flat.va + noise[1], start=Start.NEAR)
    pinned = problem.clock != Clock.VOLTAGES
    if not _is_regular(problem, solution) and _is_regular(
        problem, replace(solution, pinned=pinned)
    ):
        raise UnobservableError(
            "the ia rows are on a time base that nothing ties to the voltages. Add a va row.",
            _analyse(problem).islands,
        )


def _analyse(problem: Problem) -> Observability:
    bus = problem.network.bus
    angle_labels, angles, angle_rows = problem.model.analyse(True)
    magnitude_labels, magnitudes, magnitude_rows = problem.model.analyse(False)
    return Observability(
        not angles.size and not magnitudes.size,
        _islands(bus, angle_labels if angles.size else magnitude_labels),
        read_only(bus[angles]),
        read_only(bus[magnitudes]),
        read_only(angle_rows.astype(np.int64)),
        read_only(magnitude_rows.astype(np.int64)),
    )


def _islands(bus: Ints, labels: NDArray[np.int32]) -> list[list[int]]:
    members: dict[int, list[int]] = {}
    for number, label in sorted(zip(bus.tolist(), labels.tolist(), strict=True)):
        if label >= 0:
            members.setdefault(label, []).append(number)
    return sorted(members.values(), key=len, reverse=True)


def _is_regular(problem: Problem, point: Point) -> bool:
    if problem.degrees_of_freedom(point) < 0:
        return False
    jacobian = problem.jacobian(point)
    square = row_lengths(jacobian) ** 2
    unit = np.divide(1, square, out=np.zeros_like(square), where=(square > 0) & (point.weight > 0))
    # A column that holds nothing but rounding would pass the test of its pivot against itself.
    diagonal = (unit @ jacobian.power(2))[problem.states(point)]
    return bool(diagonal.min() > _ZERO_PIVOT and problem.least_pivot(point, unit) > _ZERO_PIVOT)


def _describe(problem: Problem, found: Observability) -> str:
    if found.unknown_angles.size:
        lack = f"angles at bus(es) {listed(found.unknown_angles)}"
        advice = "Add a p or pf reading on a branch between two islands, or a PMU in each."
    else:
        lack = f"voltage magnitudes at bus(es) {listed(found.unknown_magnitudes)}"
        advice = "Add a q or qf reading on a branch between two islands, or a vm reading in each."
    if VM not in problem.table._kind:
        advice += " The table has no vm row at all."
    lines = [f"  {listed(island, 20)}" for island in found.islands[:_ISLANDS_SHOWN]]
    if len(found.islands) > _ISLANDS_SHOWN:
        lines.append(f"  and {len(found.islands) - _ISLANDS_SHOWN} more")
    heading = f"the measurements do not determine the {lack}. The observable islands are:"
    return "\n".join([heading, *lines, advice])
