"""The Pareto front of cost, margin and profile among the plans of an archive."""

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._planning.archive import COST, PROFILE, STABILITY, Archive

_BLOCK = 256  # points compared with the front at once
_CELLS = 20  # per objective, of the grid that measures crowding


def _covered(points: Floats, by: Floats) -> Bools:
    """(points, by): the second is nowhere worse than the first."""
    columns = np.ascontiguousarray(by.T)
    covered: Bools = columns[0] <= points[:, :1]
    for column in range(1, len(columns)):
        covered &= columns[column] <= points[:, column, None]
    return covered


def non_dominated(points: Floats) -> Ints:
    """Positions of the points that no other equals or beats everywhere; of equal ones the first.

    They are sorted by the last column. In that order only an earlier point can cover a later one.
    """
    order = np.lexsort(points.T)
    others = points[:, :-1]
    kept = order[:0]
    for start in range(0, order.size, _BLOCK):
        block = order[start : start + _BLOCK]
        block = block[~_covered(others[block], others[kept]).any(axis=1)]
        within = np.tril(_covered(others[block], others[block]), -1)
        kept = np.r_[kept, block[~within.any(axis=1)]]
    return kept


def front_rows(archive: Archive) -> Ints:
    """The front of all feasible plans that have a margin, cheapest first."""
    rows = np.flatnonzero(np.isfinite(archive.values[: archive.count, STABILITY]))
    return rows[non_dominated(archive.values[rows])]


def add_margins(archive: Archive) -> None:
    """Plans that are best in cost and profile belong to the front whatever their margin."""
    rows = np.flatnonzero(archive.breach[: archive.count] == 0)
    rows = rows[non_dominated(archive.values[rows][:, [PROFILE, COST]])]
    archive.score(archive.genes[rows], True)


def merged(archive: Archive, front: Ints, new: Ints) -> Ints:
    """The front after `new` rows have been scored, cheapest first."""
    values = archive.values
    new = new[np.isfinite(values[new, STABILITY])]
    new = new[~_covered(values[new], values[front]).any(axis=1)]
    new = new[non_dominated(values[new])]
    rows = np.r_[front[~_covered(values[front], values[new]).any(axis=1)], new]
    return rows[np.argsort(values[rows, COST], kind="stable")]


def sparseness(points: Floats) -> Floats:
    """Chances that favour the points with few neighbours."""
    span = np.ptp(points, axis=0)
    cells = ((points - points.min(axis=0)) / np.where(span > 0, span, 1) * _CELLS).astype(np.int64)
    cell = cells @ (_CELLS + 1) ** np.arange(points.shape[1])
    weights = 1 / np.bincount(cell)[cell]
    chances: Floats = weights / weights.sum()
    return chances
