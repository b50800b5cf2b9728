"""Tables of readings made from a power flow, with seeded noise."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gridlane._arrays import Bools, Floats, Ints
from gridlane._errors import InputError
from gridlane._estimation.arguments import as_network, bus_flags, positive
from gridlane._estimation.measurements import (
    IA,
    IM,
    NO_BUS,
    PF,
    QF,
    TYPES,
    VA,
    VM,
    Measurements,
    P,
    Q,
)
from gridlane._estimation.problem import Problem
from gridlane._estimation.reading import MeasurementsLike, as_measurements
from gridlane._estimation.topology import circuit_numbers, energised, zero_injection_buses
from gridlane._grid.flow import PowerFlow, power_flow
from gridlane._grid.network import Network
from gridlane._grid.network_columns import LOADS
from gridlane._jobs import whole_number

#: Sigmas in the unit of each type, for instruments of the usual classes.
METER_SIGMAS = {VM: 0.004, P: 1.0, Q: 1.0, PF: 0.8, QF: 0.8}
PMU_SIGMAS = {VM: 0.001, VA: 0.02, IM: 0.002, IA: 0.1}
#: In pu: a PMU's angle of a smaller current is not to be trusted.
LEAST_PMU_CURRENT = 0.02
_ZERO_INJECTION_SIGMA = 0.02  # MW; far smaller ones only spoil the gain matrix
_LEAST_MEAN_LOAD = 5.0  # MW; where loads are smaller, so are the sigmas of powers
_GROSS_ERROR = 20.0  # sigmas


def generate_measurements(
    net: Network,
    *,
    pmus: Iterable[int] = (),
    like: MeasurementsLike | None = None,
    noise: float = 1.0,
    gross_errors: Iterable[int] = (),
    seed: int = 0,
    flow: PowerFlow | None = None,
) -> Measurements:
    """Make a table of readings from a power flow, with Gaussian noise.

    Parameters
    ----------
    net
        The network.
    pmus
        Bus numbers. Each adds ``vm`` (σ 0.001 pu), ``va`` (0.02°), and ``im`` (0.002 pu) and ``ia``
        (0.1°) for each branch there that carries at least 0.02 pu.
    like
        A table whose meters and sigmas to use. By default there are ``vm`` (σ 0.004 pu), ``p`` and
        ``q`` (1 MW) at every bus, and ``pf`` and ``qf`` (0.8 MW) at the *from* end of every
        branch; zero injections get 0.02 MW and no noise. Where the mean load is below 5 MW, these
        sigmas of powers shrink in proportion.
    noise
        The size of the noise in sigmas; 0 gives exact readings.
    gross_errors
        0-based rows that are to read 20 sigmas too high.
    seed
        Seed of the noise.
    flow
        The state to measure, a result of `power_flow`; by default, that of `net` as it is.

    Examples
    --------
    >>> generate_measurements(read_network("case14"), pmus=[2])
    Measurements(92 rows: 15 vm, 1 va, 14 p, 14 q, 20 pf, 20 qf, 4 im, 4 ia)
    """
    net, noise = as_network(net), positive("noise", noise, or_zero=True)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    meters = Meters(net, flow)
    if like is None:
        table, exact = meters.scada()
    else:
        table = meters.read(as_measurements(like))
        exact = np.zeros(len(table), bool)
    table += meters.pmus(bus_flags(net, "pmus", pmus))
    errors = noise * rng.standard_normal(len(table))
    errors[np.flatnonzero(exact)] = 0
    for row in gross_errors if isinstance(gross_errors, Iterable) else (None,):
        errors[whole_number("a row of gross_errors", row, 0, len(table) - 1)] += _GROSS_ERROR
    return table.replace(value=table.value + errors * table.sigma)


def with_zero_injections(net: Network, table: Measurements) -> Measurements:
    """`table`, and rows of zero where a bus has neither load nor generator nor such a row."""
    empty = zero_injection_buses(net) & energised(net)
    for kind in (P, Q):
        buses = net.bus[empty & ~np.isin(net.bus, table.bus[table._kind == kind])]
        sigma = _ZERO_INJECTION_SIGMA * _power_scale(net)
        table += Measurements(type=TYPES[kind], bus=buses, value=0.0, sigma=sigma)
    return table


class Meters:
    """The exact readings of instruments at one operating point."""

    def __init__(self, net: Network, flow: PowerFlow | None = None) -> None:
        flow = power_flow(net) if flow is None else flow
        if not isinstance(flow, PowerFlow) or not np.array_equal(flow.bus, net.bus):
            raise InputError(f"flow must be one power flow of {net._title}.")
        self.net, self.vm, self.va_deg = net, flow.vm, flow.va_deg
        self.live: Bools = ~np.isnan(flow.vm)
        self.branches = np.flatnonzero(net._closed_branches() & self.live[net.from_index])
        self._circuit = circuit_numbers(net)

    def read(self, table: Measurements) -> Measurements:
        """`table` with exact values; 0 for a row that the estimator would ignore."""
        if not len(table):
            return table
        problem = Problem(self.net, table)
        values = problem.readings(problem.at_state(self.vm, self.va_deg))
        return table.replace(value=np.nan_to_num(values))

    def at_buses(self, buses: Bools, sigmas: dict[int, float], kinds: list[int]) -> Measurements:
        bus = self.net.bus[buses & self.live]
        return _rows(kinds, sigmas, bus, np.full(bus.size, NO_BUS), np.ones_like(bus))

    def at_ends(self, sigmas: dict[int, float], kinds: list[int], *, both: bool) -> Measurements:
        """At the *from* end of each branch in service, and then perhaps at each *to* end."""
        ends = [self.net.from_bus[self.branches], self.net.to_bus[self.branches]]
        circuit = self._circuit[self.branches]
        table = _rows(kinds, sigmas, ends[0], ends[1], circuit)
        return table + _rows(kinds, sigmas, ends[1], ends[0], circuit) if both else table

    def scada(self) -> tuple[Measurements, Bools]:
        """The default table, and which of its rows are zero injections."""
        table = self.at_buses(self.live, METER_SIGMAS, [VM, P, Q])
        table = self.read(table + self.at_ends(METER_SIGMAS, [PF, QF], both=False))
        zero = np.isin(table._kind, (P, Q))
        zero &= np.isin(table.bus, self.net.bus[zero_injection_buses(self.net)])
        sigma: Floats = np.where(zero, _ZERO_INJECTION_SIGMA, table.sigma)
        sigma[table._kind != VM] *= _power_scale(self.net)
        return table.replace(value=np.where(zero, 0, table.value), sigma=sigma), zero

    def pmus(self, buses: Bools, sigmas: dict[int, float] = PMU_SIGMAS) -> Measurements:
        """The rows of PMUs at `buses`, bus by bus."""
        currents = self.at_ends(sigmas, [IM, IA], both=True)
        currents = currents[np.isin(currents.bus, self.net.bus[buses])]
        table = self.read(self.at_buses(buses, sigmas, [VM, VA]) + currents)
        weak = (table._kind[::2] == IM) & (table.value[::2] < LEAST_PMU_CURRENT)
        table = table[np.repeat(~weak, 2)]
        return table[np.argsort(table.bus, kind="stable")]


def _power_scale(net: Network) -> float:
    """1 on a transmission network, and less on a feeder."""
    load = np.abs([getattr(net, name) for name in LOADS]).sum(axis=0)
    return min(float(load[load > 0].mean()) / _LEAST_MEAN_LOAD, 1.0) if load.any() else 1.0


def _rows(
    kinds: list[int], sigmas: dict[int, float], bus: Ints, to_bus: Ints, circuit: Ints
) -> Measurements:
    """A blank row of each of `kinds` at each place."""
    return Measurements(
        type=[TYPES[kind] for kind in kinds] * bus.size,
        bus=np.repeat(bus, len(kinds)),
        to_bus=np.repeat(to_bus, len(kinds)),
        circuit=np.repeat(circuit, len(kinds)),
        value=0.0,
        sigma=np.tile([sigmas[kind] for kind in kinds], bus.size),
    )
