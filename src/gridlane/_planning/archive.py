"""Every plan that a search has scored, so that none is scored twice."""

import time
from collections.abc import Callable
from itertools import repeat

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._planning.chromosome import Chromosome, Genes
from gridlane._planning.scoring import Scores

STABILITY, PROFILE, COST = range(3)  # the columns of `Archive.values`

# Differences below the solver's accuracy must not buy equipment: they tie, and cost decides.
_MARGIN_DECIMALS, _PROFILE_DECIMALS = 7, 10
# A long batch is scored in slices, so that Ctrl-C and checkpoints lose little of it.
_SLICE_SECONDS = 10.0
_FIRST_SLICE_WORK = 2_000_000  # buses times states times plans


class Archive:
    """Rows of plans in the order in which they were first scored. Arrays are longer than `count`.

    `source(genes, margin)` gives the scores that are not known yet.
    """

    def __init__(self, chromosome: Chromosome, source: Callable[[Genes, Bools], Scores]) -> None:
        self.chromosome = chromosome
        self.source = source
        self.after_slice: Callable[[], object] = lambda: None
        self.count = 0
        self.genes: Genes = np.empty((0, chromosome.low.size), np.int16)
        self.scores: Floats = np.empty((0, len(Scores._fields)))
        self.cost: Floats = np.empty(0)
        #: The margin has been sought, or the plan is infeasible and needs none.
        self.complete: Bools = np.empty(0, bool)
        #: The objectives, lower being better; infinite if infeasible or unknown.
        self.values: Floats = np.empty((0, 3))
        #: The least of each column of `values`.
        self.ideal: Floats = np.full(3, np.inf)
        self._rows: dict[int, int] = {}
        study = chromosome.study
        self._slice = max(_FIRST_SLICE_WORK // (study.network.bus.size * len(study.states)), 8)

    @property
    def breach(self) -> Floats:
        return self.scores[:, 0]

    def unseen(self, keys: list[int], taken: set[int]) -> Bools:
        """Which keys are neither scored nor in `taken`, which gains them."""
        rows, fresh = self._rows, np.zeros(len(keys), bool)
        first = dict(zip(reversed(keys), range(len(keys) - 1, -1, -1), strict=True))
        new = set(first).difference(rows, taken)
        fresh[list(map(first.__getitem__, new))] = True
        taken |= new
        return fresh

    def score(self, genes: Genes, margin: Bools | bool) -> Ints:
        """The rows of these plans, after scoring what is missing, with margins where asked."""
        keys = self.chromosome.keys(genes)
        new = np.flatnonzero(self.unseen(keys, set()))
        self._append(genes[new], list(map(keys.__getitem__, new.tolist())))
        rows = np.fromiter(map(self._rows.get, keys, repeat(-1)), np.int64, len(keys))
        with_margin = np.unique(rows[margin & ~self.complete[rows]])
        pending = np.union1d(with_margin, rows[new])
        wanted = np.isin(pending, with_margin, kind="table")
        while pending.size:
            size, started = self._slice, time.perf_counter()
            part, flags = pending[:size], wanted[:size]
            self._record(part, self.source(self.genes[part], flags), flags)
            rate = part.size / max(time.perf_counter() - started, 1e-6)
            self._slice = int(np.clip(rate * _SLICE_SECONDS, 8, max(size, 8 * part.size)))
            pending, wanted = pending[size:], wanted[size:]
            self.after_slice()
        return rows

    def restore(self, genes: Genes, scores: Floats, complete: Bools) -> None:
        """Take over the rows of a checkpoint."""
        self._append(genes, self.chromosome.keys(genes))
        self._record(np.arange(len(genes)), Scores(*scores.T), complete)

    def _append(self, genes: Genes, keys: list[int]) -> None:
        start, end = self.count, self.count + len(genes)
        if end > len(self.cost):
            for name in ("genes", "scores", "cost", "complete", "values"):
                old = getattr(self, name)
                grown = np.zeros((2 * end, *old.shape[1:]), old.dtype)
                grown[:start] = old[:start]
                setattr(self, name, grown)
        self.genes[start:end] = genes
        self.cost[start:end] = self.chromosome.cost(genes)
        self._rows.update(zip(keys, range(start, end), strict=True))

    def _record(self, rows: Ints, scores: Scores, margin: Bools) -> None:
        """`count` moves last, so that Ctrl-C never finds half a row below it."""
        feasible = scores.breach == 0
        values = np.column_stack(
            [
                (1 - scores.lambda_max).round(_MARGIN_DECIMALS),
                scores.profile.round(_PROFILE_DECIMALS),
                self.cost[rows],
            ]
        )
        values[np.isnan(values) | ~feasible[:, None]] = np.inf
        self.scores[rows] = np.column_stack(scores)
        self.values[rows] = values
        self.complete[rows] = margin | ~feasible
        self.ideal = np.minimum(self.ideal, values.min(axis=0, initial=np.inf))
        self.count = max(self.count, int(rows.max(initial=-1)) + 1)
