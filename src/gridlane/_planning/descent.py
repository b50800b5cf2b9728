"""Local search from one plan, until no neighbour is better."""

import numpy as np

from gridlane._arrays import Ints
from gridlane._planning.archive import COST
from gridlane._planning.chromosome import Genes
from gridlane._planning.goals import Goal, Undercut
from gridlane._planning.neighbours import Neighbours

_REPAIRS = 3  # plans that have lost a site, and are tried for feasibility again


class Descent:
    """Steepest descent through ever wider neighbourhoods, until the archive has `limit` plans."""

    def __init__(self, neighbours: Neighbours, limit: int) -> None:
        self.neighbours, self.chromosome, self.limit = neighbours, neighbours.chromosome, limit

    def run(self, goal: Goal, row: int) -> None:
        """Descend from `row`. What is found stays in the archive."""
        archive, width = goal.archive, 0
        while width < len(self.neighbours.kinds) and archive.count < self.limit:
            plan = archive.genes[row].copy()
            rows = self._ranked(goal, row, self.neighbours.kinds[width](plan))
            better = rows[: np.flatnonzero(rows == row)[0]]
            if better.size > 1:
                rows = self._ranked(goal, rows[0], self._combined(plan, archive.genes[better]))
            row, width = int(rows[0]), 0 if better.size else width + 1
            if isinstance(goal, Undercut) and archive.breach[row] == 0:
                break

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
        if (ceiling := goal.ceiling(row)) < np.inf:
            plans = plans[chromosome.cost(plans) < ceiling]
        return goal.ranked(np.append(row, goal.archive.score(plans, goal.needs_margin)))

    def _combined(self, plan: Genes, better: Genes) -> Genes:
        """The best change, the best two, and so on: those of different genes mostly add up."""
        better = better[: self.neighbours.most // 8]
        changed = better != plan
        first = changed & (changed.cumsum(axis=0) == 1)
        whole = (first == changed).all(axis=1)
        combined: Genes = plan + (better - plan)[whole].cumsum(axis=0, dtype=np.int16)
        return combined
