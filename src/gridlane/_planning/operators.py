"""Crossover and mutation of plans."""

from functools import partial

import numpy as np

from gridlane._arrays import Bools, Floats
from gridlane._genetic import Breeding
from gridlane._planning.archive import Archive
from gridlane._planning.chromosome import Chromosome, Genes

Rng = np.random.Generator

_MUTANTS, _ROUNDS = 3, 4  # tries to make a child new: side by side, and one upon another
_GRAFTED_GENES = 1.5  # on average
_REPEATS_LET_PASS = 0.1  # a repeat is looked up for less than another round would cost


class PublishedOperators:
    """The operators of Sepasian et al. A bus keeps its counts at all levels together."""

    def __init__(self, chromosome: Chromosome) -> None:
        study = chromosome.study
        self.chromosome = chromosome
        self.bits, self.buses, self.levels = len(study.ultcs), study.buses.size, len(study.levels)
        #: For each gene, its place within its part, and which part: 0 for ULTCs and 1 for banks.
        self._place = np.r_[np.arange(self.bits), np.tile(np.arange(self.buses), self.levels)]
        self._part = (np.arange(self._place.size) >= self.bits).astype(np.int64)

    def breeding(self) -> Breeding:
        chance = self.chromosome.study.crossover
        return Breeding(
            self.one_point, self.mutate, chance, twins=True, late_crossover=self.arithmetic
        )

    def random_plans(self, rng: Rng, count: int) -> Genes:
        low, high = self.chromosome.low, self.chromosome.high
        return rng.integers(low, high, (count, low.size), np.int16, endpoint=True)

    def one_point(self, rng: Rng, mothers: Genes, fathers: Genes) -> Genes:
        """A separate cut in each of the two parts."""
        gaps = np.maximum([self.bits - 1, self.buses - 1], 0)
        cuts = 1 + rng.random((len(mothers), 2)) * gaps // 1
        return np.where(self._place < cuts[:, self._part], mothers, fathers)

    def arithmetic(self, rng: Rng, mothers: Genes, fathers: Genes) -> Genes:
        """c·a + (1 − c)·b with a random c per gene. Rounding makes c 0 or 1 for a ULTC."""
        shares = rng.random(mothers.shape)
        children: Genes = fathers + np.rint(shares * (mothers - fathers)).astype(np.int16)
        return children

    def mutate(self, rng: Rng, children: Genes) -> Genes:
        chosen = rng.random(len(children)) < self.chromosome.study.mutation
        children[chosen] = self.changed(rng, children[chosen])
        return children

    def changed(self, rng: Rng, plans: Genes) -> Genes:
        """One gene of each plan takes a uniform value in its range."""
        low, high = self.chromosome.low, self.chromosome.high
        gene = rng.integers(low.size, size=len(plans))
        plans[np.arange(len(plans)), gene] = rng.integers(low[gene], high[gene], endpoint=True)
        return plans


class ImprovedOperators(PublishedOperators):
    """Mutations that know of sites, and that are repeated until a child is new."""

    def __init__(self, archive: Archive, *, with_margin: bool = False) -> None:
        super().__init__(archive.chromosome)
        self._is_known = partial(archive.holds, with_margin=with_margin)

    def random_plans(self, rng: Rng, count: int) -> Genes:
        """From nearly empty to full, and half of them with capacitors alone; the first is empty."""
        plans = super().random_plans(rng, count)
        schedule = self.chromosome.schedule(plans)
        schedule[::2] = np.minimum(np.abs(schedule[::2]), self.chromosome.study.max_capacitors)
        kept = rng.random((count, self.bits + self.buses)) < np.linspace(0, 1, count)[:, None]
        plans *= kept[:, self._place + self._part * self.bits]
        return plans

    def mutate(self, rng: Rng, children: Genes) -> Genes:
        """Mutate by chance, and whatever has been scored before. The first new mutant is kept."""
        by_chance = rng.random(len(children)) < self.chromosome.study.mutation
        stale = np.flatnonzero(by_chance | self._is_known(children))
        for _ in range(_ROUNDS):
            mutants = self.changed(rng, children[stale].repeat(_MUTANTS, axis=0))
            children[stale], seen = self._first_new(mutants)
            stale = stale[seen]
            if stale.size <= _REPEATS_LET_PASS * len(children):
                break
        return children

    def grafted(self, rng: Rng, mothers: Genes, donors: Genes) -> Genes:
        """Each mother with one or two genes of a random donor: values that have proved useful."""
        own = mothers.repeat(_MUTANTS, axis=0)
        other = donors[rng.integers(len(donors), size=len(own))]
        differing = (own != other).sum(axis=1, keepdims=True)
        taken = rng.random(own.shape, np.float32) * differing < _GRAFTED_GENES
        return self.mutate(rng, self._first_new(np.where(taken, other, own))[0])

    def _first_new(self, tries: Genes) -> tuple[Genes, Bools]:
        """Of each child's tries the first that has not been scored, and whether all have been."""
        seen = self._is_known(tries).reshape(-1, _MUTANTS)
        first = _MUTANTS * np.arange(len(seen)) + seen.argmin(axis=1)
        return tries[first], seen.ravel()[first]

    def changed(self, rng: Rng, plans: Genes) -> Genes:
        """One change each: a new count or one bank more or less; a site closed or moved; a ULTC."""
        count, low, high = len(plans), self.chromosome.low, self.chromosome.high
        each = np.arange(count)
        kind, where, amount, reach = rng.random((4, count))
        unit = (where * (self.bits + self.buses)).astype(np.int64)
        flipped = unit < self.bits
        plans[each[flipped], unit[flipped]] ^= 1
        if not self.buses:
            return plans
        schedule = self.chromosome.schedule(plans)
        bus = np.maximum(unit - self.bits, 0)
        site = (rng.random((count, self.buses)) + schedule.any(axis=1)).argmax(axis=1)
        uniform, step, close = kind < 0.25, (kind >= 0.25) & (kind < 0.6), kind >= 0.85
        emptied = (kind >= 0.6) & ~flipped
        bus = np.where(close | step & (kind < 0.45), site, bus)
        first = self.bits + bus
        drawn = low[first] + (amount * (high[first] - low[first] + 1)).astype(np.int16)
        old, moved = schedule[each, :, bus], schedule[each, :, site]
        new = np.where(step[:, None], old + np.where(amount < 0.5, -1, 1)[:, None], moved)
        new = np.where(uniform[:, None], drawn[:, None], new)
        touched = (self._levels_touched(reach) | emptied[:, None]) & ~flipped[:, None]
        schedule[each, :, bus] = np.where(touched, new, old)
        schedule[each[emptied], :, site[emptied]] = 0
        return np.minimum(np.maximum(plans, low), high)

    def _levels_touched(self, reach: Floats) -> Bools:
        """All levels in half of the plans, and one level in the others."""
        level = (2 * self.levels * reach[:, None]).astype(np.int64)
        touched: Bools = (level == np.arange(self.levels)) | (level >= self.levels)
        return touched
