"""The plans next to a given one. Some are out of range, and the caller drops those."""

import math
from collections.abc import Callable

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._planning.chromosome import Chromosome, Genes

_PARTNERS = 2  # per bus
_LEAST_LIKENESS = 0.2  # the cosine between two buses' effects on the voltages
_VOLTAGE_DECIMALS = 6  # well above the power flow's own error
_FARTHEST = 10_000  # out of any range, and within 16 bits


def _whole(banks: Floats) -> Genes:
    whole: Genes = np.rint(banks).clip(-_FARTHEST, _FARTHEST).astype(np.int16)
    return whole


class Neighbours:
    """Of a neighbourhood with more than `most` plans, a random `most` are given."""

    def __init__(self, chromosome: Chromosome, most: int, rng: np.random.Generator) -> None:
        self.chromosome, self.most, self.rng = chromosome, most, rng
        self.bits = len(chromosome.study.ultcs)
        #: From the narrowest to the widest.
        self.kinds: list[Callable[[Genes], Genes]] = [self._steps, self._values]
        self.kinds += [self._flips] if self.bits else []
        self.kinds += [self._trades, self._transfers] if chromosome.study.buses.size > 1 else []

    def _sample(self, count: int) -> Ints:
        if count <= self.most:
            return np.arange(count)
        return np.sort(self.rng.choice(count, self.most, replace=False))

    def _steps(self, plan: Genes) -> Genes:
        """One gene up or down by one."""
        gene, up = np.divmod(self._sample(2 * plan.size), 2)
        plans = np.tile(plan, (gene.size, 1))
        plans[np.arange(gene.size), gene] += (2 * up - 1).astype(np.int16)
        return plans

    def _values(self, plan: Genes) -> Genes:
        """One gene at any value; with several levels also a bus capped at any count."""
        low, high = self.chromosome.low, self.chromosome.high
        ends = np.cumsum(high - low + 1)
        choice = self._sample(ends[-1])
        gene = np.searchsorted(ends, choice, side="right")
        value = high[gene] + 1 + choice - ends[gene]
        plans = np.tile(plan, (gene.size, 1))
        plans[np.arange(gene.size), gene] = value
        study = self.chromosome.study
        if len(study.levels) == 1:
            return plans
        bus = gene - self.bits
        chosen = (bus >= 0) & (bus < study.buses.size)
        capped, limit = np.tile(plan, (chosen.sum(), 1)), value[chosen, None]
        schedule, at = self.chromosome.schedule(capped), (np.arange(len(capped)), ..., bus[chosen])
        schedule[at] = np.where(
            limit < 0, np.maximum(schedule[at], limit), np.minimum(schedule[at], limit)
        )
        return np.vstack([plans, capped, self.without_each(plan)])

    def _flips(self, plan: Genes) -> Genes:
        """A ULTC added or removed, with one other gene up or down by one."""
        shape = (self.bits, plan.size, 2)
        bit, gene, up = np.unravel_index(self._sample(math.prod(shape)), shape)
        plans, each = np.tile(plan, (gene.size, 1)), np.arange(gene.size)
        plans[each, bit] ^= 1
        plans[each, gene] += (2 * up - 1).astype(np.int16)
        return plans

    def _trades(self, plan: Genes) -> Genes:
        """Any count at one bus, with the change at a coupled bus that undoes it in the voltages.

        Good plans press against a voltage limit, and can only move along it.
        """
        chromosome, study = self.chromosome, self.chromosome.study
        one, other, ratio = self._coupled_buses(plan)
        levels, values = len(study.levels), int((chromosome.high - chromosome.low).max()) + 1
        shape = (one.size, values, 3, levels + (levels > 1))  # each level, and all of them
        pair, value, offset, level = np.unravel_index(self._sample(math.prod(shape)), shape)
        plans, each = np.tile(plan, (pair.size, 1)), np.arange(pair.size)
        schedule, one, other = chromosome.schedule(plans), one[pair], other[pair]
        change = (value - study.max_reactors[one])[:, None] - schedule[each, :, one]
        change *= (level[:, None] == np.arange(levels)) | (level[:, None] == levels)
        answer = (offset[:, None] - 1 - ratio[pair, None] * change) * (change != 0)
        schedule[each, :, one] += change.astype(np.int16)
        schedule[each, :, other] += _whole(answer)
        return plans

    def _coupled_buses(self, plan: Genes) -> tuple[Ints, Ints, Floats]:
        """Pairs of buses that move the voltages alike, and the first's worth in the second."""
        chromosome, study = self.chromosome, self.chromosome.study
        buses, peak = study.buses.size, int(study._level_scales.argmax())
        counts = chromosome.schedule(plan[None])[0, peak] - np.eye(buses + 1, buses)
        ultc_on = chromosome.ultcs(plan[None]).repeat(buses + 1, axis=0)
        vm = study._solver.solve(
            counts * study.size_mvar,
            ultc_on,
            study._level_scales[peak],
            margin=False,
            voltages=True,
            threads=1,
        ).vm
        assert vm is not None
        effects = np.nan_to_num(vm[-1] - vm[:-1]).round(_VOLTAGE_DECIMALS)
        products = np.einsum("ib,jb->ij", effects, effects)  # without BLAS and its threads
        squares = np.maximum(products.diagonal(), 1e-30)
        likeness = products / np.sqrt(np.outer(squares, squares)) - np.eye(buses)
        one = np.arange(buses).repeat(min(_PARTNERS, buses))
        other = np.argsort(-likeness, axis=1, kind="stable")[:, :_PARTNERS].ravel()
        alike = likeness[one, other] > _LEAST_LIKENESS
        one, other = one[alike], other[alike]
        return one, other, products[one, other] / squares[other]

    def _transfers(self, plan: Genes) -> Genes:
        """One bank of a site moves to another bus; or all do; or all, and a coupled site grows."""
        chromosome = self.chromosome
        counts = chromosome.schedule(plan[None])[0].T
        is_site = counts.any(axis=1)
        if not (sites := np.flatnonzero(is_site)).size:
            return plan[None]
        one, other, ratio = self._coupled_buses(plan)
        partner, worth = np.arange(len(counts)), np.zeros(len(counts))
        pairs = np.flatnonzero(is_site[other])
        pairs = pairs[np.unique(one[pairs], return_index=True)[1]]
        partner[one[pairs]], worth[one[pairs]] = other[pairs], ratio[pairs]
        shape = (sites.size, len(counts), 3)
        site, target, kind = np.unravel_index(self._sample(math.prod(shape)), shape)
        source = sites[site]
        moved = np.where(kind[:, None] > 0, counts[source], np.sign(counts[source]))
        plans, each = np.tile(plan, (source.size, 1)), np.arange(source.size)
        schedule = chromosome.schedule(plans)
        schedule[each, :, source] -= moved
        schedule[each, :, target] += moved
        schedule[each, :, partner[source]] += _whole(moved * (worth[source] * (kind == 2))[:, None])
        return np.clip(plans, chromosome.low, chromosome.high)

    def without_each(self, plan: Genes) -> Genes:
        """The plan without each of its ULTCs and sites in turn."""
        ultcs = np.flatnonzero(plan[: self.bits])
        sites = np.flatnonzero(self.chromosome.schedule(plan[None])[0].any(axis=0))
        plans = np.tile(plan, (ultcs.size + sites.size, 1))
        plans[np.arange(ultcs.size), ultcs] = 0
        self.chromosome.schedule(plans)[ultcs.size + np.arange(sites.size), :, sites] = 0
        return plans
