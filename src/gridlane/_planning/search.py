"""The two searches. Each is a function of the seed and the scores alone, and fills an archive."""

from collections.abc import Callable

import numpy as np

from gridlane._arrays import Ints
from gridlane._genetic import evolve
from gridlane._planning import front
from gridlane._planning.archive import COST, Archive
from gridlane._planning.descent import Descent
from gridlane._planning.goals import Goal, Undercut
from gridlane._planning.neighbours import Neighbours
from gridlane._planning.operators import ImprovedOperators, PublishedOperators
from gridlane._planning.scoring import rough_seconds

# Generations are cut short where they would score more than this share of all plans, unless the
# plans are so few that scoring them all costs nothing.
_SHARE_OF_ALL_PLANS = 6  # one in
_FEW_PLANS = 5000
_FRONT_BATCH = 256, 640  # plans: the fewest and the most; between them, 16 batches
_FRONT_EFFORT = 2  # as many plans as so many islands score
_LEAST_NEIGHBOURS = 700
# A descent may score twice the plans of an island, or more if that takes little time. The time is
# from a formula and never from a clock, or results would vary.
_DESCENT_SECONDS, _LEAST_DESCENT = 4.0, 64


class PublishedSearch:
    """As Sepasian et al. give it: a run for each objective alone, then one for their criterion."""

    def __init__(self, archive: Archive, objectives: tuple[str, ...]) -> None:
        self.archive, self.study = archive, archive.chromosome.study
        self.goal = Goal(archive, objectives)
        singles = [Goal(archive, (name,)) for name in objectives] if len(objectives) > 1 else []
        self.goals = [*singles, self.goal]
        #: How often `run` calls `advance`.
        self.steps = len(self.goals) * (self.study.generations + 1)
        self.plans_expected = min(self.steps * self.study.population, archive.chromosome.plan_count)

    def run(self, rng: np.random.Generator, advance: Callable[[], object]) -> int:
        """The row of the chosen plan."""
        return [self._run(goal, rng, advance) for goal in self.goals][-1]

    def _run(self, goal: Goal, rng: np.random.Generator, advance: Callable[[], object]) -> int:
        operators = PublishedOperators(self.archive.chromosome)
        evolution = evolve(
            operators.random_plans(rng, self.study.population),
            lambda genes: self.archive.score(genes, goal.needs_margin),
            operators.breeding(),
            self.study.generations,
            rng,
            # All infeasible plans have the same, infinite value.
            order=lambda rows: np.argsort(goal.value(rows[0]), kind="stable")[None],
            after_generation=advance,
        )
        row = int(evolution.scores[0, 0])
        return row if self.archive.breach[row] == 0 else goal.best()


class ImprovedSearch:
    """One island per goal, all in step; then descents, and a search along the Pareto front."""

    def __init__(self, archive: Archive, objectives: tuple[str, ...]) -> None:
        self.archive, self.study = archive, archive.chromosome.study
        self.operators = ImprovedOperators(archive)
        self.goal = Goal(archive, objectives)
        joint = len(objectives) > 1
        self.goals = [*(Goal(archive, (name,)) for name in objectives if joint), self.goal]
        self.islands = [Undercut(archive) if g.columns == [COST] else g for g in self.goals]
        # The long problems go first, so that lanes and threads end a batch together.
        self.islands.sort(key=lambda goal: not goal.needs_margin)
        allowed = max(archive.chromosome.plan_count // _SHARE_OF_ALL_PLANS, _FEW_PLANS)
        per_generation = (len(self.islands) + joint * _FRONT_EFFORT) * self.study.population
        self.generations = min(self.study.generations, allowed // per_generation)
        self.effort = self.generations * self.study.population
        front_plans = joint * _FRONT_EFFORT * self.effort
        self.front_batch = int(np.clip(front_plans // 16, *_FRONT_BATCH))
        self.front_batches = -(-front_plans // self.front_batch)
        self.steps = self.generations + 1 + self.front_batches + 2 * len(self.goals)
        self.plans_expected = per_generation * (self.generations + 1)

    def run(self, rng: np.random.Generator, advance: Callable[[], object]) -> int:
        """The row of the chosen plan."""
        self._evolve(rng, advance)
        ends = [self._descend(goal, None, rng, advance) for goal in self.goals]
        front.add_margins(self.archive)
        self._fill_front(rng, advance)
        for goal, end in zip(self.goals, ends, strict=True):
            self._descend(goal, end, rng, advance)
        return self.goal.best()

    def _evolve(self, rng: np.random.Generator, advance: Callable[[], object]) -> None:
        archive, size = self.archive, self.study.population
        margin = np.repeat([goal.needs_margin for goal in self.islands], size)
        rows = archive.score(self.operators.random_plans(rng, margin.size), self.goal.needs_margin)
        evolve(
            archive.genes[np.array([goal.ranked(rows)[:size] for goal in self.islands])],
            lambda genes: archive.score(genes, margin),
            self.operators.breeding(),
            self.generations,
            rng,
            order=self._distinct_first,
            after_generation=advance,
        )

    def _distinct_first(self, rows: Ints) -> Ints:
        """Each island in the order of its goal, with repeated plans last."""
        keys = [goal.keys(members) for goal, members in zip(self.islands, rows, strict=True)]
        order = np.lexsort([rows, *np.array(keys).transpose(1, 0, 2)])
        island = np.arange(len(rows))[:, None]
        repeated = np.zeros(rows.shape, bool)
        ranked = rows[island, order]
        repeated[:, 1:] = ranked[:, 1:] == ranked[:, :-1]
        distinct: Ints = order[island, np.argsort(repeated, axis=1, kind="stable")]
        return distinct

    def _descend(
        self,
        goal: Goal,
        last_end: int | None,
        rng: np.random.Generator,
        advance: Callable[[], object],
    ) -> int:
        """The goal's best row after a descent, unless the last one ended there."""
        if (start := goal.best()) != last_end:
            each = rough_seconds(self.study, goal.needs_margin) * len(self.study.states)
            allowed = max(2 * self.effort, int(_DESCENT_SECONDS / each), _LEAST_DESCENT)
            most = min(max(self.effort // 3, _LEAST_NEIGHBOURS), allowed // 2)
            neighbours = Neighbours(self.archive.chromosome, most, rng)
            descent = Descent(neighbours, self.archive.count + allowed)
            descent.run(goal, start)
            if goal.columns == [COST]:
                descent.shed_sites(goal)
        advance()
        return goal.best()

    def _fill_front(self, rng: np.random.Generator, advance: Callable[[], object]) -> None:
        """Breed from the front where it is thin."""
        archive, operators = self.archive, ImprovedOperators(self.archive, with_margin=True)
        rows = front.front_rows(archive)
        for _ in range(self.front_batches):
            if rows.size:
                chances = front.sparseness(archive.values[rows])
                mothers = archive.genes[rng.choice(rows, self.front_batch, p=chances)]
                children = operators.grafted(rng, mothers, archive.genes[rows])
                rows = front.front_rows(archive, np.append(rows, archive.score(children, True)))
            advance()


SEARCHES: dict[str, type[ImprovedSearch | PublishedSearch]] = {
    "improved": ImprovedSearch,
    "published": PublishedSearch,
}
