"""Scores of plans over all operating states, from the power-flow kernel here or on an executor."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._grid.variants import VariantSolver
from gridlane._jobs import thread_count
from gridlane._planning.chromosome import Chromosome, Genes
from gridlane._planning.study import Study
from gridlane._scale import run_pieces, worker_count

#: What a state without a power flow adds to a plan's breach: more than any sum of voltages.
NO_FLOW = 1e9

_TASK_SECONDS = 0.5, 10.0  # the least hides a scheduler's overhead
_TASKS_PER_WORKER = 2  # more balance the load better, but each ends with its lanes running empty
_TASKS_WORTH_SENDING = 512  # a scheduler takes longer over more than the workers would gain
_LANES = 8
# Bounds on the memory for the kernel's input, and for the results of all states.
_NUMBERS_PER_CALL = 2**21
_PROBLEMS_PER_BLOCK = 2**20


class Scores(NamedTuple):
    """One entry per plan."""

    breach: Floats  #: pu beyond the limits over all buses and states, and NO_FLOW per failed state
    profile: Floats
    lambda_max: Floats  #: NaN where it failed or was not asked for
    binding: Floats  #: the first state without a margin, or else that of the least


class Problems(NamedTuple):
    """The input of one call of the kernel."""

    shunt_mvar: Floats
    ultc_on: Bools
    load_scale: Floats
    outage: Ints | None
    margin: Bools | bool
    skip_violating: bool = False


def rough_seconds(study: Study, margin_share: float = 1.0) -> float:
    """One problem on one core, to size pieces of work. A larger network meets more limits."""
    buses = study.network.bus.size
    return 5e-7 * buses + margin_share * 1.5e-7 * math.pow(buses, 1.55)


def solve_problems(shared: tuple[VariantSolver, int | None], problems: Problems) -> Floats:
    """(3, problems): breach, profile and lambda_max."""
    solver, threads = shared
    solved = solver.solve(*problems, threads=threads)
    breach = np.where(solved.converged, solved.violation, NO_FLOW)
    return np.array([breach, solved.profile, solved.lambda_max])


@dataclass(frozen=True)
class Scorer:
    chromosome: Chromosome
    threads: int | None
    executor: Executor | None

    def for_search(self, genes: Genes, margin: Bools) -> Scores:
        """Scores with a margin only where `margin` asks for one and the plan is feasible."""
        if len(self.chromosome.study.states) == 1:
            return self._in_the_only_state(genes, margin)
        # One state can rule a plan out, so all its power flows come before any of its margins.
        scores = np.array(self.over_states(genes, margin=False))
        if (wanted := margin & (scores[0] == 0)).any():
            scores[:, wanted] = self.over_states(genes[wanted], margin=True)
        return Scores(*scores)

    def over_states(self, genes: Genes, *, margin: bool) -> Scores:
        """The scores of any number of plans, feasible or not."""
        scores = np.empty((len(Scores._fields), len(genes)))
        step = max(_PROBLEMS_PER_BLOCK // len(self.chromosome.study.states), 1)
        for start in range(0, len(genes), step):
            block = slice(start, start + step)
            scores[:, block] = self.combined(self.by_state(genes[block], margin=margin))
        return Scores(*scores)

    def combined(self, by_state: Floats) -> Scores:
        """The profile is that of the intact network, averaged over the levels."""
        study = self.chromosome.study
        breach, profile, lambda_max = by_state
        weighted = profile[:, :: study._branches_out.size] * [each.weight for each in study.levels]
        binding = lambda_max.argmin(axis=1).astype(float)
        return Scores(breach.sum(axis=1), weighted.sum(axis=1), lambda_max.min(axis=1), binding)

    def _in_the_only_state(self, genes: Genes, margin: Bools) -> Scores:
        """The kernel itself skips the margin of a plan that breaks a limit."""
        study = self.chromosome.study
        shunt_mvar = self.chromosome.schedule(genes)[:, 0] * study.size_mvar
        ultc_on, scale = self.chromosome.ultcs(genes), study._level_scales
        breach, profile, lambda_max = self._solve(
            Problems(shunt_mvar[part], ultc_on[part], scale, None, margin[part], True)
            for part in self._cut(len(genes), margin)
        )
        return Scores(breach, profile, lambda_max, np.zeros(len(genes)))

    def _solve(self, calls: Iterable[Problems]) -> Floats:
        shared = self.chromosome.study._solver, thread_count(self.threads, self.executor)
        return np.concatenate(
            list(run_pieces(solve_problems, shared, calls, self.executor)), axis=1
        )

    def by_state(self, genes: Genes, *, margin: bool) -> Floats:
        """(3, plans, states): breach, profile and lambda_max in each state."""
        study = self.chromosome.study
        plan, level, setting = self._distinct_settings(genes)
        ultc_on = self.chromosome.ultcs(genes)[plan]
        shunt_mvar = self.chromosome.schedule(genes)[plan, level] * study.size_mvar
        outages = study._branches_out

        def calls() -> Iterator[Problems]:
            # State by state, so that a worker needs the warm starts of few states.
            for part in self._cut(outages.size * plan.size, margin):
                outage, which = np.divmod(np.arange(part.start, part.stop), plan.size)
                scale = study._level_scales[level[which]]
                yield Problems(shunt_mvar[which], ultc_on[which], scale, outages[outage], margin)

        solved = self._solve(calls())
        by_setting = solved.reshape(3, outages.size, plan.size).transpose(0, 2, 1)
        return np.ascontiguousarray(by_setting[:, setting]).reshape(3, len(genes), -1)

    def _distinct_settings(self, genes: Genes) -> tuple[Ints, Ints, Ints]:
        """Plans that differ at one level share the work at the others.

        Returns a plan and a level for each distinct setting, and (plans, L) positions among them.
        """
        chromosome = self.chromosome
        count, levels = len(genes), len(chromosome.study.levels)
        if levels == 1:
            return np.arange(count), np.zeros(count, np.int64), np.arange(count)[:, None]
        level, plan = np.divmod(np.arange(levels * count), count)
        settings = np.column_stack(
            [level, chromosome.ultcs(genes)[plan], chromosome.schedule(genes)[plan, level]]
        ).astype(np.int16)
        whole_rows = settings.view(f"V{settings.strides[0]}").ravel()
        _, first, position = np.unique(whole_rows, return_index=True, return_inverse=True)
        return plan[first], level[first], position.reshape(levels, count).T

    def _cut(self, problems: int, margin: Bools | bool) -> Iterator[slice]:
        """The problems of each call."""
        study = self.chromosome.study
        step = _NUMBERS_PER_CALL // (study.buses.size + len(study.ultcs) + 8)
        if self.executor is not None:
            each = rough_seconds(study, float(np.mean(margin)))
            wanted = min(_TASKS_PER_WORKER * worker_count(self.executor), _TASKS_WORTH_SENDING)
            task = np.clip(problems * each / wanted, *_TASK_SECONDS)
            # Tasks of one size, in a number that a few workers can share evenly.
            tasks = 2 ** max(round(math.log2(problems * each / task)), 0)
            step = min(step, _LANES * math.ceil(problems / tasks / _LANES))
        for start in range(0, problems, step):
            yield slice(start, min(start + step, problems))
