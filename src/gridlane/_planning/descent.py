"""Local search from one plan, until no neighbour is better."""

import numpy as np

from gridlane._arrays import Ints
from gridlane._planning.archive import COST
from gridlane._planning.chromosome import Genes
from gridlane._planning.goals import Goal, Undercut
from gridlane._planning.neighbours import Neighbours

_OTHER_SITES = 4
_REPAIRS = 3  # plans that have lost a site, and are tried for feasibility again


class Descent:
    """Steepest descent through ever wider neighbourhoods."""

    def __init__(self, neighbours: Neighbours) -> None:
        self.neighbours, self.chromosome = neighbours, neighbours.chromosome

    def run(self, goal: Goal, row: int, *, steps_only: bool = False) -> int:
        """The row at which the descent from `row` ends."""
        archive, width = goal.archive, 0
        while width < (1 if steps_only else len(self.neighbours.kinds)):
            plan = archive.genes[row].copy()
            rows = self._ranked(goal, row, self.neighbours.kinds[width](plan))
            better = rows[: np.flatnonzero(rows == row)[0]]
            if better.size > 1:
                rows = self._ranked(goal, rows[0], self._combined(plan, archive.genes[better]))
            row, width = int(rows[0]), 0 if better.size else width + 1
            if isinstance(goal, Undercut) and archive.breach[row] == 0:
                break
        return row

    def try_other_sites(self, goal: Goal) -> None:
        """Tune the counts of the next best sets of sites, which may lose only for want of that."""
        archive, best = goal.archive, -1
        while best != (best := goal.best()):
            values = goal.value(slice(archive.count))
            rows = np.flatnonzero(values <= np.sort(values)[: self.neighbours.most][-1])
            rows = goal.ranked(rows[np.isfinite(values[rows])])
            _, first = np.unique(
                self.chromosome.keys(np.sign(archive.genes[rows])), return_index=True
            )
            for row in rows[np.sort(first)[1 : 1 + _OTHER_SITES]]:
                self.run(goal, row, steps_only=True)
            if goal.best() != best:
                self.run(goal, goal.best())

    def shed_sites(self, goal: Goal) -> None:
        """Lower the cost by giving up a site or a ULTC, and mending the voltages with the rest."""
        archive, undercut = goal.archive, Undercut(goal.archive)
        before = np.inf
        while 0 < archive.ideal[COST] < before:
            before = archive.ideal[COST]
            reduced = archive.score(self.neighbours.without_each(archive.genes[goal.best()]), False)
            for row in dict.fromkeys([undercut.best(), *undercut.ranked(reduced)[:_REPAIRS]]):
                if archive.ideal[COST] == before:
                    self.run(undercut, row)
            self.run(goal, goal.best())

    def _ranked(self, goal: Goal, row: int, plans: Genes) -> Ints:
        """`row` and those of `plans` that might beat it, scored and sorted."""
        chromosome = self.chromosome
        plans = plans[((plans >= chromosome.low) & (plans <= chromosome.high)).all(axis=1)]
        plans = plans[chromosome.cost(plans) < goal.ceiling(row)]
        return goal.ranked(np.r_[row, goal.archive.score(plans, goal.needs_margin)])

    def _combined(self, plan: Genes, better: Genes) -> Genes:
        """The best change, the best two, and so on: those of different genes mostly add up."""
        better = better[: self.neighbours.most // 8]
        changed = better != plan
        first = changed & (changed.cumsum(axis=0) == 1)
        whole = (first == changed).all(axis=1)
        combined: Genes = plan + (better - plan)[whole].cumsum(axis=0, dtype=np.int16)
        return combined
