"""The order of plans: by one objective, or by the global criterion of several."""

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._planning.archive import COST, STABILITY, Archive
from gridlane._planning.study import OBJECTIVES

Rows = Ints | slice

_LEAST_SCALE = 1e-9


class Goal:
    """Feasible plans by their `value` and then by cost; after them the others, by their breach."""

    def __init__(self, archive: Archive, objectives: tuple[str, ...]) -> None:
        self.archive = archive
        self.columns = [OBJECTIVES.index(name) for name in objectives]
        self.needs_margin = STABILITY in self.columns
        self._cost_scale = archive.chromosome.dearest_cost() or 1.0

    def value(self, rows: Rows) -> Floats:
        """The one objective, or F = Σ ((f − f*)/s)², with the best f* seen so far.

        The paper has s = f*. The least cost can be 0, so its s is the dearest plan's cost.
        """
        values: list[Floats] = [self.archive.values[rows, column] for column in self.columns]
        if len(values) == 1:
            return values[0]
        criterion = np.zeros(len(values[0]))
        for column, value in zip(self.columns, values, strict=True):
            ideal = self.archive.ideal[column] if self.archive.ideal[column] < np.inf else 0.0
            scale = self._cost_scale if column == COST else max(abs(ideal), _LEAST_SCALE)
            criterion += ((value - ideal) / scale) ** 2
        return criterion

    def keys(self, rows: Rows) -> list[Floats]:
        """For `numpy.lexsort`: the last decides first."""
        return [self.archive.cost[rows], self.value(rows), self.archive.breach[rows]]

    def ceiling(self, row: int) -> float:
        """A plan of at least this cost cannot beat `row`, so it need not be scored."""
        return float(self.archive.values[row, COST]) if self.columns == [COST] else np.inf

    def ranked(self, rows: Ints) -> Ints:
        """The rows from the best down; of equal ones the first stays first."""
        return rows[np.lexsort(self.keys(rows))]

    def best(self) -> int:
        """The best row of the whole archive."""
        *others, first = self.keys(slice(self.archive.count))
        rows = np.flatnonzero(first == first.min())
        for key in reversed(others):
            rows = rows[key[rows] == key[rows].min()]
        return int(rows[0])


class Undercut(Goal):
    """Among plans cheaper than the cheapest feasible one, the nearest to being feasible.

    A site costs far more than a bank, so cheaper plans lie beyond infeasible ones that have lost a
    site. An order that puts feasibility first never goes there.
    """

    def __init__(self, archive: Archive) -> None:
        super().__init__(archive, ("cost",))

    def keys(self, rows: Rows) -> list[Floats]:
        cost = self.archive.cost[rows]
        too_dear = np.where(cost < self.archive.ideal[COST], -1.0, cost)
        return [cost, self.archive.breach[rows], too_dear]

    def ceiling(self, row: int) -> float:
        return float(self.archive.ideal[COST])
