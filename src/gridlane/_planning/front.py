"""The Pareto front of cost, margin and profile among the plans of an archive."""

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._planning.archive import COST, PROFILE, STABILITY, Archive

_BLOCK = 128  # points compared with the front at once
_CELLS = 20  # per objective, of the grid that measures crowding


def non_dominated(points: Floats) -> Ints:
    """Positions of the (N, 3) points that no other equals or beats everywhere; of twins the first.

    They are sorted by the last column, so only an earlier point can cover a later one. Of the
    earlier ones, the staircase that is best in the other two columns is enough to tell.
    """
    order = np.lexsort(points.T)
    x, y = points.T[:2]
    kept, stairs = [order[:0]], order[:0]
    step = max(_BLOCK, int(3 * order.size**0.5))  # of many points, few pass the staircase
    for start in range(0, order.size, step):
        block = order[start : start + step]
        lowest = np.append(np.inf, y[stairs])[np.searchsorted(x[stairs], x[block], side="right")]
        block = block[y[block] < lowest]
        covers = (x[block] <= x[block, None]) & (y[block] <= y[block, None])
        kept.append(block[covers.argmax(axis=1) == np.arange(block.size)] if block.size else block)
        stairs = _staircase(np.append(stairs, kept[-1]), x, y)
    return np.concatenate(kept)


def _staircase(rows: Ints, x: Floats, y: Floats) -> Ints:
    """Those of `rows` that are non-dominated in two columns, by rising x."""
    rows = rows[np.lexsort([y[rows], x[rows]])]
    stairs: Ints = rows[y[rows] < np.minimum.accumulate(np.append(np.inf, y[rows]))[:-1]]
    return stairs


def front_rows(archive: Archive, among: Ints | None = None) -> Ints:
    """The front of the feasible plans that have a margin, cheapest first."""
    rows = np.arange(archive.count) if among is None else among
    known: Ints = rows[np.isfinite(archive.values[rows, STABILITY])]
    return known[non_dominated(archive.values[known])]


def add_margins(archive: Archive) -> None:
    """Plans that are best in cost and profile belong to the front whatever their margin."""
    feasible = np.flatnonzero(archive.breach[: archive.count] == 0)
    rows = _staircase(feasible, archive.values[:, COST], archive.values[:, PROFILE])
    archive.score(archive.genes[rows], True)


def sparseness(points: Floats) -> Floats:
    """Chances that favour the points with few neighbours."""
    span = np.ptp(points, axis=0)
    cells = ((points - points.min(axis=0)) / np.where(span > 0, span, 1) * _CELLS).astype(np.int64)
    cell = cells @ (_CELLS + 1) ** np.arange(points.shape[1])
    weights = 1 / np.bincount(cell)[cell]
    chances: Floats = weights / weights.sum()
    return chances
