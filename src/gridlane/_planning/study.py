"""A planning study: the network, the states that it must survive, and what may be bought."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import InputError, choose, quoted
from gridlane._grid import Network, Ultc
from gridlane._grid.network_columns import counted
from gridlane._grid.variants import VariantSolver

OBJECTIVES = ("stability", "profile", "cost")
ALGORITHMS = ("improved", "published")
INTACT = -1  # in place of the position of a branch that is out


@dataclass(frozen=True)
class LoadLevel:
    """A load level, for which the banks are switched.

    Attributes
    ----------
    name
    load_scale
        Multiplies loads and generation, on top of the study's own `load_scale`.
    weight
        Its share in the profile; the weights of a study add up to 1.
    """

    name: str
    load_scale: float
    weight: float


@dataclass(frozen=True)
class Outage:
    """The loss of one branch.

    Attributes
    ----------
    from_bus, to_bus
        Bus numbers, as in the network file.
    circuit
        Which of several parallel branches, from 1 in file order; None if there is only one.
    index
        Position in the network's branch arrays.
    """

    from_bus: int
    to_bus: int
    circuit: int | None
    index: int

    def __str__(self) -> str:
        return f"{self.from_bus}-{self.to_bus}" + (f"#{self.circuit}" if self.circuit else "")


@dataclass(frozen=True)
class OperatingState:
    """One load level, with the network intact or with one branch out.

    Attributes
    ----------
    level
        The name of the load level.
    outage
        None for the intact network.
    """

    level: str
    outage: Outage | None

    def __str__(self) -> str:
        return f"{self.level}, " + (f"branch {self.outage} out" if self.outage else "intact")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study with C candidate buses, U candidate tap changers and L load levels.

    Get one from `read_study`, which checks it.

    Attributes
    ----------
    name
    network
        As read, before `load_scale`.
    load_scale
        Multiplies loads and generation before the study.
    objectives
        Some of "stability", "profile" and "cost".
    voltage_limits
        Lowest and highest voltage allowed at any bus in any state, pu.
    q_limits
        Whether generators keep to their reactive limits.
    margin
        "continuation" or "sensitivity", as the `method` of `margin`.
    buses : (C,) int
        Numbers of the candidate buses.
    proposed
        True if the file named no buses, and they were chosen from sensitivities.
    size_mvar : (C,) float
        One bank, Mvar at 1 pu.
    max_capacitors, max_reactors : (C,) int
    fixed_cost, cost_per_bank : (C,) float
        For a bus that gets any bank, and for each bank.
    ultcs
        The U candidate tap changers.
    ultc_cost : (U,) float
    levels
        The L load levels; one if the file lists none.
    outages
        Those that every plan must survive, at every level.
    islanding_outages
        Those that were asked for and are left out, because they split the network.
    algorithm, population, generations, crossover, mutation
        Settings of the search.
    """

    name: str
    network: Network
    load_scale: float
    objectives: tuple[str, ...]
    voltage_limits: tuple[float, float]
    q_limits: bool
    margin: str
    buses: Ints
    proposed: bool
    size_mvar: Floats
    max_capacitors: Ints
    max_reactors: Ints
    fixed_cost: Floats
    cost_per_bank: Floats
    ultcs: tuple[Ultc, ...]
    ultc_cost: Floats
    levels: tuple[LoadLevel, ...]
    outages: tuple[Outage, ...]
    islanding_outages: tuple[Outage, ...]
    algorithm: str
    population: int
    generations: int
    crossover: float
    mutation: float

    @cached_property
    def states(self) -> tuple[OperatingState, ...]:
        """The S operating states: level by level, first intact and then with each outage."""
        outages = (None, *self.outages)
        return tuple(OperatingState(level.name, out) for level in self.levels for out in outages)

    @cached_property
    def _level_scales(self) -> Floats:
        return np.array([self.load_scale * level.load_scale for level in self.levels])

    @cached_property
    def _branches_out(self) -> Ints:
        """The branch that is out in each state of one level."""
        return np.array([INTACT, *(outage.index for outage in self.outages)])

    def _state_columns(self, states: Ints) -> tuple[Ints, Floats, Ints]:
        """For positions in `states`: the level, the load scale and the branch that is out."""
        level, outage = np.divmod(states, self._branches_out.size)
        return level, self._level_scales[level], self._branches_out[outage]

    @cached_property
    def _solver(self) -> VariantSolver:
        return VariantSolver(
            self.network,
            shunt_buses=self.network.bus_index(self.buses),
            ultcs=self.ultcs,
            q_limits=self.q_limits,
            method=self.margin,
            voltage_limits=self.voltage_limits,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        states = len(self.levels) * (1 + len(self.outages))
        return (
            f"Study({self.name!r}: {counted(self.buses.size, 'candidate bus')}, "
            f"{counted(len(self.ultcs), 'ULTC')}, {counted(states, 'state')}; "
            f"{', '.join(self.objectives)})"
        )


def network_in_state(network: Network, load_scale: float, outage: int) -> Network:
    """The network at that load, with the branch at position `outage` open."""
    in_service = network.branch_in_service & (np.arange(network.from_bus.size) != outage)
    return network.scaled(load_scale).replace(branch_in_service=in_service)


def chosen_objectives(names: object) -> tuple[str, ...]:
    """A user's objectives, as a list or separated by commas, in their standard order."""
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    if not isinstance(names, Sequence | set | frozenset | np.ndarray):
        raise InputError(f"expected a list of objectives, not {quoted(names)}.")
    chosen = {choose("objective", name, OBJECTIVES) for name in names}
    if not chosen:
        raise InputError(f"name at least one objective of: {', '.join(OBJECTIVES)}.")
    return tuple(name for name in OBJECTIVES if name in chosen)
