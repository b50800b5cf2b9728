"""Power flows and margins of many variants of one network: what a planner's search scores."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import Bools, Floats
from gridlane._errors import choose
from gridlane._grid import kernel
from gridlane._grid.analysis import Tables, analyse
from gridlane._grid.growth import system_growth
from gridlane._grid.kernel import Batch, Kernel
from gridlane._grid.network import Network
from gridlane._grid.single import checked_options
from gridlane._grid.starts import batch_starts
from gridlane._grid.ultc import Ultc
from gridlane._jobs import thread_count

# A load scale, and the position of the branch that is out or -1.
_State = tuple[float, int]
_START_TABLES = {"start_vm": "vm", "start_va_deg": "va_deg", "start_modes": "modes"}


@dataclass(frozen=True, eq=False)
class Variants:
    """One row per problem. Floats are NaN where the power flow fails."""

    converged: Bools
    islanded: Bools  # the outage splits an island
    profile: Floats  # the sum of squared deviations from the reference voltages
    violation: Floats  # the sum of the excesses over the voltage limits, pu
    lambda_max: Floats  # relative to the load scale; NaN also if skipped or not found
    weakest: NDArray[np.int32]  # a bus position, or -1 without a margin
    taps: Floats
    vm: Floats | None
    factorisations: NDArray[np.int32]
    fallbacks: int


class VariantSolver:
    """Solves a network with shunts added, ULTCs on or off, its load scaled and a branch out.

    Each problem starts from the solution of its state (scale and outage) without shunts or ULTCs.
    Its result depends neither on the threads nor on the other problems, past or present.

    `shunt_buses` are bus positions. `voltage_limits` are numbers or (B,) arrays. Auxiliary and
    dead buses count in neither the profile nor the violation.
    """

    def __init__(
        self,
        network: Network,
        shunt_buses: ArrayLike = (),
        ultcs: Iterable[Ultc] = (),
        q_limits: bool = True,
        method: str = "continuation",
        voltage_limits: tuple[ArrayLike, ArrayLike] = (0.0, np.inf),
        release: bool = True,
    ) -> None:
        self._analysis = analysis = analyse(network, ultcs)
        self._arguments = (network, shunt_buses, analysis.ultcs, q_limits, method)
        self._more_arguments = (voltage_limits, release)
        options, _ = checked_options(analysis, q_limits, release, "case", tolerance=1e-8)
        method = choose("method", method, kernel.METHODS)
        self._options = options._replace(continuation=method == "continuation")
        self._shunt_buses = np.array(shunt_buses, np.int32).reshape(1, -1)
        low, high = (np.full((1, network.bus.size), limit, np.float64) for limit in voltage_limits)
        reference = np.where(network.auxiliary, np.nan, analysis.set_point)[None]
        self._quality = {"vm_reference": reference, "vm_low": low, "vm_high": high}
        self._tables = analysis.tables | system_growth(network, analysis).tables
        self._no_ultcs = np.zeros((1, len(analysis.ultcs)), np.bool_)
        self._cold_start, _, sign = batch_starts(analysis, "case")
        self._warm_options = self._options._replace(usual_sign=sign)
        self._starts: dict[_State, Tables] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return VariantSolver, (*self._arguments, *self._more_arguments)

    def solve(
        self,
        shunt_mvar: ArrayLike,
        ultc_on: ArrayLike | None = None,
        load_scale: ArrayLike = 1.0,
        outage: ArrayLike | None = None,
        margin: ArrayLike = True,
        skip_violating: bool = False,
        voltages: bool = False,
        threads: int | None = None,
        progress: Callable[[int], None] | None = None,
        hasty: bool = True,
    ) -> Variants:
        """Solve P problems.

        `shunt_mvar` is (P, C), at 1 pu, and `ultc_on` (P, U); None is all off. `load_scale`,
        `outage` (a branch position or -1) and `margin` are one value or (P,). With
        `skip_violating` a problem that breaks a voltage limit gets no margin. Without `hasty`,
        Newton settles at every point, as in `gridlane.margin`, for the same results more slowly.
        """
        shunt_mvar = np.ascontiguousarray(shunt_mvar, np.float64)
        count, threads = len(shunt_mvar), thread_count(threads)
        level = np.array(load_scale, np.float64, ndmin=1)
        outages = np.array(-1 if outage is None else outage, np.int32, ndmin=1)
        problems = self._tables | self._quality | self._warm_starts(level, outages, threads)
        problems |= {"bank_bus": self._shunt_buses, "bank_mvar": shunt_mvar, "level": level}
        on = self._no_ultcs if ultc_on is None else np.ascontiguousarray(ultc_on, np.bool_)
        problems["tap_on"] = on
        if outage is not None:
            problems["outages"] = outages
        if (wanted := np.array(margin, np.bool_, ndmin=1)).any():
            problems["wants_margin"] = wanted
        batch = Batch(self._analysis, problems, self._new_answers(count, voltages), threads)
        options = self._warm_options._replace(skip_violating=bool(skip_violating))
        # Latched limits depend on the order of switching, which haste would change.
        first = options._replace(hasty=hasty and options.release)
        batch.run(Kernel.IN_LANES, np.arange(count), first, progress)
        self._retry(batch, options)
        answers = batch.answers
        return Variants(
            converged=~batch.unsolved(),
            lambda_max=answers["lambda_max"] / level,
            vm=answers.get("vm"),
            fallbacks=batch.fallbacks,
            **{
                name: answers[name]
                for name in (
                    "islanded",
                    "profile",
                    "violation",
                    "weakest",
                    "taps",
                    "factorisations",
                )
            },
        )

    def _new_answers(self, count: int, voltages: bool) -> Tables:
        answers = kernel.new_answers(
            count,
            profile=np.empty(count),
            violation=np.empty(count),
            taps=np.empty((count, self._no_ultcs.size)),
            lambda_max=np.full(count, np.nan),
        )
        answers |= {"ending": np.zeros(count, np.int8), "weakest": np.full(count, -1, np.int32)}
        if voltages:
            answers["vm"] = np.empty((count, self._analysis.bus.size))
        return answers

    def _retry(self, batch: Batch, options: kernel.Options) -> None:
        unsolved, lost = np.flatnonzero(batch.unsolved()), np.flatnonzero(batch.lost())
        if not (unsolved.size or lost.size):
            return
        batch.run(Kernel.IN_LANES, lost, options)
        batch.start_from(self._cold_start)
        options = options._replace(usual_sign=0.0)
        batch.run(Kernel.IN_LANES, np.flatnonzero(batch.unsolved()), options)
        batch.fall_back(options)
        batch.blank_unsolved()

    def _warm_starts(self, level: Floats, outages: NDArray[np.int32], threads: int) -> Tables:
        if level.size == outages.size == 1:
            states, start_of = [(level.item(), outages.item())], None
        else:
            distinct, start_of = np.unique(level + 1j * outages, return_inverse=True)
            states = [(state.real, int(state.imag)) for state in distinct.tolist()]
        if not states:
            return self._cold_start
        if new := [state for state in states if state not in self._starts]:
            self._solve_states(new, threads)
        if start_of is None:
            return self._starts[states[0]]
        starts = [self._starts[state] for state in states]
        tables = {name: np.concatenate([start[name] for start in starts]) for name in _START_TABLES}
        return tables | {"start_of": start_of.astype(np.int32)}

    def _solve_states(self, states: list[_State], threads: int) -> None:
        """A state without a solution keeps the cold start, which the kernels leave in place."""
        count = len(states)
        levels, outages = zip(*states, strict=True)
        problems = self._tables | self._cold_start | {"tap_on": self._no_ultcs}
        problems |= {"level": np.array(levels), "outages": np.array(outages, np.int32)}
        answers = kernel.new_answers(
            count,
            vm=self._cold_start["start_vm"].repeat(count, axis=0),
            va_deg=self._cold_start["start_va_deg"].repeat(count, axis=0),
            modes=np.zeros((count, self._analysis.control_bus.size), np.int8),
        )
        batch = Batch(self._analysis, problems, answers, threads)
        batch.run(Kernel.IN_LANES, np.arange(count), self._warm_options)
        if not self._options.release:
            answers["modes"][:] = kernel.REGULATING
        for row, state in enumerate(states):
            self._starts[state] = {
                name: answers[answer][row : row + 1] for name, answer in _START_TABLES.items()
            }
