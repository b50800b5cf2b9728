"""One plan in every state: its margins, its extreme voltages, and the limits that it breaks."""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Floats
from gridlane._planning.chromosome import Genes
from gridlane._planning.scoring import Scorer
from gridlane._planning.study import OperatingState

_ALLOWANCE = 1e-9  # pu beyond a limit, as in the kernel
_VOLTAGES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Violation:
    """A limit that a plan breaks, in the state where it breaks it most.

    Attributes
    ----------
    state
    bus
        Its number; None if the state has no power flow at all, and then the rest is NaN.
    vm, limit
        The voltage, and the limit that it has passed, pu.
    """

    state: OperatingState
    bus: int | None
    vm: float
    limit: float

    def __str__(self) -> str:
        if self.bus is None:
            return f"no power flow ({self.state})"
        side = "below" if self.vm < self.limit else "above"
        return f"bus {self.bus} is at {self.vm:.4f} pu, {side} {self.limit:g} ({self.state})"


@dataclass(frozen=True)
class Voltages:
    lowest: Floats  #: (S,) NaN without a power flow
    highest: Floats
    violations: tuple[Violation, ...]  #: states without a power flow, then the worst buses first


def voltages(scorer: Scorer, plan: Genes) -> Voltages:
    """Of a (1, genes) plan. All states' voltages together might not fit in memory."""
    chromosome, study = scorer.chromosome, scorer.chromosome.study
    network, states = study.network, study.states
    shunt_mvar = chromosome.schedule(plan)[0] * study.size_mvar
    limits, signs = np.array(study.voltage_limits)[:, None], np.array([[-1.0], [1.0]])
    extremes = np.empty((2, len(states)))
    excess, where = np.zeros((2, network.bus.size)), np.zeros((2, network.bus.size), np.int64)
    step = max(_VOLTAGES_AT_ONCE // network.bus.size, 1)
    for start in range(0, len(states), step):
        block = np.arange(start, min(start + step, len(states)))
        level, scale, outage = study._state_columns(block)
        ultc_on = chromosome.ultcs(plan).repeat(block.size, axis=0)
        solved = study._solver.solve(
            shunt_mvar[level], ultc_on, scale, outage, False, voltages=True, threads=scorer.threads
        )
        assert solved.vm is not None
        vm = np.where(network.auxiliary, np.nan, solved.vm)
        extremes[:, block] = np.fmin.reduce(vm, axis=1), np.fmax.reduce(vm, axis=1)
        beyond = np.nan_to_num(signs * (vm[:, None] - limits))
        where = np.where(beyond.max(axis=0) > excess, start + beyond.argmax(axis=0), where)
        excess = np.maximum(excess, beyond.max(axis=0))
    broken = [
        Violation(states[s], None, np.nan, np.nan) for s in np.flatnonzero(np.isnan(extremes[0]))
    ]
    worst_vm = limits + signs * excess
    for side, bus in sorted(np.argwhere(excess > _ALLOWANCE), key=lambda at: -excess[tuple(at)]):
        state, limit = states[where[side, bus]], study.voltage_limits[side]
        broken.append(Violation(state, int(network.bus[bus]), float(worst_vm[side, bus]), limit))
    return Voltages(extremes[0], extremes[1], tuple(broken))
