"""Every plan that a search has scored, so that none is scored twice."""

import time
from collections.abc import Callable
from itertools import repeat

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._planning.chromosome import Chromosome, Genes
from gridlane._planning.scoring import Scores, rough_seconds

STABILITY, PROFILE, COST = range(3)  # the columns of `Archive.values`

# Differences below the solver's accuracy must not buy equipment: they tie, and cost decides.
_MARGIN_DECIMALS, _PROFILE_DECIMALS = 7, 10
# A long batch is scored in slices, so that Ctrl-C and checkpoints lose little of it.
_SLICE_SECONDS = 10.0
_LEAST_SLICE = 8  # plans; they fill the lanes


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
        self._slice = max(
            int(_SLICE_SECONDS / rough_seconds(study) / len(study.states)), _LEAST_SLICE
        )

    @property
    def breach(self) -> Floats:
        return self.scores[:, 0]

    def holds(self, genes: Genes, *, with_margin: bool) -> Bools:
        """Which plans have been scored; `with_margin`, only if nothing is left to compute."""
        keys = self.chromosome.keys(genes)
        rows = np.fromiter(map(self._rows.get, keys, repeat(-1)), np.int64, len(keys))
        return (rows >= 0) & self.complete[rows] if with_margin else rows >= 0

    def score(self, genes: Genes, margin: Bools | bool) -> Ints:
        """The rows of these plans, after scoring what is missing, with margins where asked."""
        rows = self._enter(genes)
        lacks_margin = np.zeros(len(self._rows), bool)
        lacks_margin[rows[margin & ~self.complete[rows]]] = True
        old = np.flatnonzero(lacks_margin[: self.count])
        pending = np.concatenate([old, np.arange(self.count, len(self._rows))])
        wanted = lacks_margin[pending]
        while pending.size:
            size, started = self._slice, time.perf_counter()
            part, flags = pending[:size], wanted[:size]
            self._record(part, self.source(self.genes[part], flags), flags)
            rate = part.size / max(time.perf_counter() - started, 1e-6)
            self._slice = max(
                min(int(rate * _SLICE_SECONDS), max(size, 8 * part.size)), _LEAST_SLICE
            )
            pending, wanted = pending[size:], wanted[size:]
            self.after_slice()
        return rows

    def restore(self, genes: Genes, scores: Floats, complete: Bools) -> None:
        """Take over the rows of a checkpoint."""
        self._record(self._enter(genes), Scores(*scores.T), complete)

    def _enter(self, genes: Genes) -> Ints:
        """The rows of these plans. New ones get the next rows, which have no scores yet."""
        known = self._rows
        rows = np.array([known.setdefault(k, len(known)) for k in self.chromosome.keys(genes)], int)
        if len(known) > len(self.cost):
            for name in ("genes", "scores", "cost", "complete", "values"):
                old = getattr(self, name)
                grown = np.zeros((2 * len(known), *old.shape[1:]), old.dtype)
                grown[: self.count] = old[: self.count]
                setattr(self, name, grown)
        new = slice(self.count, len(known))
        self.genes[rows] = genes
        self.cost[new] = self.chromosome.cost(self.genes[new])
        return rows

    def _record(self, rows: Ints, scores: Scores, margin: Bools) -> None:
        """`count` moves last, so that Ctrl-C never finds half a row below it."""
        feasible = scores.breach == 0
        stability = (1 - scores.lambda_max).round(_MARGIN_DECIMALS)
        values = np.array([stability, scores.profile.round(_PROFILE_DECIMALS), self.cost[rows]])
        values = np.where(feasible, np.fmin(values, np.inf), np.inf)
        self.scores[rows] = np.array(scores).T
        self.values[rows] = values.T
        self.complete[rows] = margin | ~feasible
        self.ideal = np.minimum(self.ideal, values.min(axis=1, initial=np.inf))
        self.count = max(self.count, int(rows.max(initial=-1)) + 1)
