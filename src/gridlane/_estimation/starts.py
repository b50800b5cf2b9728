"""States to start from. PMUs keep their own time base, which may be turned by any angle."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gridlane._arrays import Floats
from gridlane._estimation.measurements import IA, IM, VA
from gridlane._estimation.problem import Clock, Point, Problem, Start


def starts(
    problem: Problem, flat: Point, solve: Callable[[Point], Point | None]
) -> Iterator[Point]:
    """The starts worth trying, the likeliest first. `solve` gives the optimum, or None."""
    if flat.is_untimed:
        yield from _flat_starts(problem, flat)
        return
    only_currents = problem.clock == Clock.CURRENTS
    turned = turned_flat(problem, flat)
    if not only_currents.any():
        yield from _flat_starts(problem, turned)
    phasors = np.isin(problem.table._kind, (VA, IM, IA))
    everywhere = np.ones_like(flat.pinned)
    without = replace(flat, weight=np.where(phasors, 0, flat.weight), pinned=everywhere)
    if scada := next(filter(None, map(solve, _flat_starts(problem, without))), None):
        warm = replace(flat, vm=scada.vm, va=scada.va, start=Start.WARM)
        yield _turned(problem, warm, problem.residuals(scada))
    if not only_currents.any():
        yield _at_nearest_pmu(problem, turned)
        return
    # Currents flow both ways, so their mean angle says little about that of the voltages.
    for quarters in (0, 2, 1, 3):
        yield replace(turned, va=turned.va + only_currents[problem.part] * quarters * np.pi / 2)


def _flat_starts(problem: Problem, flat: Point) -> Iterator[Point]:
    """Flat, and then with the angles of a first step: the false flows through large phase shifters
    can drag the magnitudes too far down."""
    yield flat
    if problem.network.shift_deg.any():
        gradient = problem.jacobian(flat).T @ (flat.weight * problem.residuals(flat))
        step, pivot = problem.kernels_at(flat).solve_gain(flat.weight, gradient)
        if pivot > 0:
            yield replace(flat, va=flat.va + step[1::2])


def turned_flat(problem: Problem, flat: Point) -> Point:
    """The flat start on the time base of the PMUs."""
    return _turned(problem, flat, flat.value - flat.va[problem.bus])


def _turned(problem: Problem, point: Point, gaps: Floats) -> Point:
    """Each part turned by the circular mean of the `gaps` of its va rows, or else its ia rows."""
    part = problem.part[problem.bus]
    telling = np.where(problem.clock == Clock.VOLTAGES, VA, IA)[part]
    rows = (problem.table._kind == telling) & (point.weight > 0)
    sine, cosine = (
        np.bincount(part[rows], f(gaps[rows]), problem.clock.size) for f in (np.sin, np.cos)
    )
    return replace(point, va=point.va + np.arctan2(sine, cosine)[problem.part])


def _at_nearest_pmu(problem: Problem, point: Point) -> Point:
    """Each bus at the angle of its nearest va row: for angles that spread too far for one mean."""
    from scipy.sparse.csgraph import dijkstra

    from gridlane._estimation.topology import neighbours

    rows = (problem.table._kind == VA) & (point.weight > 0)
    metered = problem.bus[rows]
    gap = np.zeros(point.va.size + 1)
    gap[metered] = point.value[rows] - point.va[metered]
    graph = neighbours(problem.network)
    nearest = dijkstra(graph, indices=metered, min_only=True, return_predecessors=True)[2]
    return replace(point, va=point.va + gap[np.maximum(nearest, -1)])
