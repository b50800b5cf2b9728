"""All the meters and PMUs that a design may choose from, and the variance of any choice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridlane._arrays import Bools, Floats
from gridlane._estimation.descent import row_lengths
from gridlane._estimation.generation import Meters
from gridlane._estimation.measurements import IA, PF, QF, VA, VM, Measurements, P, Q
from gridlane._estimation.problem import Problem
from gridlane._estimation.topology import neighbours

# Added to G while searching: a design then pays 1/ridge for each state that it leaves open, which
# leads towards observable ones. It is raised where it would drown in the rounding of G.
_RIDGE_RANGE = (0.01, 100.0)
_RIDGE_SHARE = 1e-14
_PINNING_WEIGHT = 1e60  # as in gain.hpp


class DesignSpace:
    """A design is a row of flags: one for each of `meters` candidates, then one for each PMU."""

    def __init__(
        self,
        instruments: Meters,
        existing: Measurements,
        allowed: Bools,
        sigmas: tuple[dict[int, float], dict[int, float]],
        threads: int,
    ) -> None:
        net = instruments.net
        self._threads = threads
        meters = instruments.at_buses(instruments.live, sigmas[0], [VM, P, Q])
        meters += instruments.at_ends(sigmas[0], [PF, QF], both=True)
        taken = set(meter_names(existing))
        fresh = np.array([name not in taken for name in meter_names(meters)])
        meters = meters[fresh & allowed[net.bus_index(meters.bus)]]
        sites = allowed & instruments.live & ~np.isin(net.bus, existing.bus[existing._kind == VA])
        pmus = instruments.pmus(sites, sigmas[1])
        self.meters, self.pmu_buses = len(meters), np.sort(net.bus[sites])
        position = net.bus_index(self.pmu_buses)
        self.adjacent_sites = neighbours(net)[position][:, position]
        self.genes = self.meters + self.pmu_buses.size
        self.table = instruments.read(existing + meters + pmus)
        #: Per row of `table`, the gene that switches it on; `genes` for an existing row.
        self._gene = np.concatenate(
            [
                np.full(len(existing), self.genes),
                np.arange(self.meters),
                self.meters + np.searchsorted(self.pmu_buses, pmus.bus),
            ]
        )
        self._prepare_kernel(instruments)

    def variance(self, designs: Bools) -> Floats:
        """trace(G⁻¹) of each design, with the ridge."""
        return self._rate(designs, exchange=False)[1]

    def exchanged(self, designs: Bools) -> tuple[Bools, Floats]:
        """The designs after each of their meters was offered its best replacement."""
        return self._rate(designs, exchange=True)

    def rows(self, design: Bools) -> Measurements:
        return self.table[np.append(design, True)[self._gene]]

    def fullest(self, meters: int, pmus: int) -> Bools:
        """A design with as many rows as any."""
        rows = np.bincount(self._gene, minlength=self.genes + 1)[self.meters : self.genes]
        design = np.arange(self.genes) < meters
        design[self.meters + np.argsort(-rows, kind="stable")[:pmus]] = True
        return design

    def new_meters(self, design: Bools) -> Measurements:
        return self.table[np.append(design, False)[self._gene] & (self._gene < self.meters)]

    def _prepare_kernel(self, instruments: Meters) -> None:
        """A part keeps its slack's angle only in designs that give it no time base. So each part
        gets a va row of overwhelming weight, switched by one more gene."""
        net, rows = instruments.net, len(self.table)
        plain = Problem(net, self.table)
        parts = plain.reference.size
        self.least_rows = 2 * np.count_nonzero(plain.part >= 0) - parts
        pins = Measurements(type="va", bus=net.bus[plain.reference], value=0.0, sigma=1.0)
        problem = Problem(net, self.table + pins)
        point = problem.at_state(instruments.vm, instruments.va_deg)
        stiffest = (point.weight * row_lengths(problem.jacobian(point)) ** 2).max()
        self._ridge = float(np.clip(_RIDGE_SHARE * stiffest, *_RIDGE_RANGE))
        weight = np.append(point.weight[:rows], np.full(parts, _PINNING_WEIGHT))
        self._kernels = problem.kernels_at(replace(point, weight=weight))
        switch = np.where(self._gene == self.genes, self.genes + parts, self._gene)
        self._switch = np.append(switch, self.genes + np.arange(parts)).astype(np.int32)
        timing = np.isin(self.table._kind, (VA, IA)) & (plain.weight > 0)
        #: (PMUs + 1, parts): where each PMU, and last the existing rows, give a time base.
        self._times = np.zeros((self.pmu_buses.size + 1, parts), bool)
        self._times[self._gene[timing] - self.meters, plain.part[plain.bus[timing]]] = True

    def _rate(self, designs: Bools, *, exchange: bool) -> tuple[Bools, Floats]:
        timed = designs[:, self.meters :] @ self._times[:-1] | self._times[-1]
        rated, variance = self._kernels.rate_designs(
            np.hstack([designs, ~timed]),
            self._switch,
            self.meters,
            self._ridge,
            exchange,
            self._threads,
        )
        return rated[:, : self.genes], variance


def meter_names(table: Measurements) -> list[tuple[str, int, int | None, int | None]]:
    """``(type, bus, to_bus, circuit)`` of each row, with None for what its type lacks."""
    cells = table._cells()
    return list(
        zip(*(cells[n].tolist() for n in ("type", "bus", "to_bus", "circuit")), strict=True)
    )
