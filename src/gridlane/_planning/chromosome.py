"""A plan as genes: one bit per tap changer, then the bank counts of each load level in turn."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Floats, Ints
from gridlane._planning.study import Study

Genes = NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class Chromosome:
    """The search space of a study. Methods take (N, genes) arrays."""

    study: Study
    low: Genes
    high: Genes
    _multipliers: NDArray[np.int64]

    @classmethod
    def of(cls, study: Study) -> "Chromosome":
        bits, levels = np.ones(len(study.ultcs)), len(study.levels)
        low = np.r_[0 * bits, np.tile(-study.max_reactors, levels)].astype(np.int16)
        high = np.r_[bits, np.tile(study.max_capacitors, levels)].astype(np.int16)
        multipliers = np.random.default_rng(0).integers(-(2**63), 2**63, low.size) | 1
        return cls(study, low, high, multipliers)

    @property
    def plan_count(self) -> int:
        return math.prod((self.high - self.low + 1).tolist())

    def ultcs(self, genes: Genes) -> Bools:
        """(N, U)."""
        return genes[:, : len(self.study.ultcs)].astype(bool)

    def schedule(self, genes: Genes) -> Genes:
        """(N, L, C): the banks in service at each level, as a view."""
        study = self.study
        return genes[:, len(study.ultcs) :].reshape(len(genes), len(study.levels), study.buses.size)

    def join(self, ultcs: Bools, schedule: NDArray[np.generic]) -> Genes:
        counts = schedule.reshape(len(schedule), self.low.size - ultcs.shape[1])
        return np.hstack([ultcs, counts]).astype(np.int16)

    def empty(self) -> Genes:
        """The plan that installs nothing, (1, genes)."""
        return np.zeros((1, self.low.size), np.int16)

    def keys(self, genes: Genes) -> list[int]:
        """64-bit hashes. Among a million plans, two share one with a chance near 1e-7."""
        keys: list[int] = (genes @ self._multipliers).tolist()
        return keys

    def cost(self, genes: Genes) -> Floats:
        schedule = self.schedule(genes)
        banks = np.abs(schedule[:, 0]) if schedule.shape[1] == 1 else np.add(*installed(schedule))
        # Sums along rows, unlike a matrix product, round alike in a batch of any size.
        sites = self.site_cost(banks).sum(axis=1)
        cost: Floats = sites + (self.ultcs(genes) * self.study.ultc_cost).sum(axis=1)
        return cost

    def site_cost(self, banks: Ints) -> Floats:
        """The cost at each bus of (..., C) installed banks."""
        return (banks > 0) * self.study.fixed_cost + banks * self.study.cost_per_bank

    def dearest_cost(self) -> float:
        """With several levels, one bus can have both capacitors and reactors."""
        study = self.study
        combine = np.add if len(study.levels) > 1 else np.maximum
        sites = self.site_cost(combine(study.max_capacitors, study.max_reactors))
        return float(sites.sum() + study.ultc_cost.sum())


def installed(schedule: NDArray[np.signedinteger]) -> tuple[Ints, Ints]:
    """The capacitors and the reactors, each (..., C), that a (..., L, C) schedule needs."""
    return schedule.max(axis=-2, initial=0), -schedule.min(axis=-2, initial=0)


def net_banks(schedule: NDArray[np.signedinteger]) -> Ints:
    """One signed count per bus: of the kind that it has more of."""
    capacitors, reactors = installed(schedule)
    return np.where(capacitors >= reactors, capacitors, -reactors).astype(np.int64)
