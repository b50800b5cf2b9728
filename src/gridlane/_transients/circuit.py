"""The lumped part of the test bench: the two terminals and the fault, between line sections.

The line's delay separates its nodes, so each is solved alone. The same equations serve real
companion models and complex phasors; applied to unit columns, they give the kernel's matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes, Floats
from gridlane._transients.discrete import Section
from gridlane._transients.terminal import OPEN, End

Array = NDArray[Any]


@dataclass(frozen=True)
class Switches:
    closed: tuple[bool, bool]  #: the two ends' breakers
    faulted: bool


@dataclass(frozen=True)
class _Solved:
    voltages: Array  #: (ports, n, K); the ports are the sections' ends from left to right
    currents: Array  #: (ports, n, K) into the sections
    terminal_currents: Array  #: (phases of both ends, K)
    outputs: Array  #: (5n, K): v and i at the sending end, the same at the receiving, the fault's i


class Circuit:
    def __init__(
        self,
        sections: Sequence[Section],
        ends: tuple[End, End],
        fault_conductance: Floats,
        fault_node: int,
        step: float,
    ) -> None:
        """The nodes count from 0 at the sending end; `fault_node` may be either end."""
        self.sections, self.ends, self.step = sections, ends, step
        self.fault_conductance, self.fault_node = fault_conductance, fault_node
        self.n, self.ports = len(fault_conductance), 2 * len(sections)
        self.phases = sum(len(end.letters) for end in ends)
        #: The inductors' history: their voltage is 2L/Δt times their current, less this.
        self.lumped = np.zeros(self.phases)

    def matrix(self, switches: Switches) -> Floats:
        """The matrix of cpp/transients/stepping.hpp, a column per row."""
        count = self.ports * self.n
        history, lumped, drive = np.split(
            np.eye(count + 2 * self.phases), [count, count + self.phases]
        )
        admittances = [section.conductance for section in self.sections]
        solved = self._solve(switches, admittances, 2 / self.step, history, drive + lumped)
        following = 2 * self._reactance() @ solved.terminal_currents - lumped
        ports = np.concatenate([solved.voltages, solved.currents]).reshape(2 * count, -1)
        return np.ascontiguousarray(np.vstack([ports, following, solved.outputs]).T)

    def start_steady(self, switches: Switches, frequency: float) -> Complexes:
        """Sets every state to the exact steady state of the stepped equations, so that nothing has
        to settle, and returns the outputs' phasors."""
        shift = complex(np.exp(-2j * np.pi * frequency * self.step))
        s = 2j / self.step * np.tan(np.pi * frequency * self.step)
        admittances = [section.admittance(shift) for section in self.sections]
        emf = np.concatenate([end.phasors() for end in self.ends])[:, None]
        count = self.ports * self.n

        # A column for each arriving wave, and a last one for the sources.
        arriving = np.eye(count, count + 1)
        emfs = np.hstack([np.zeros((self.phases, count)), emf])
        solved = self._solve(switches, admittances, s, arriving, emfs)
        leaving = 2 * solved.currents + arriving.reshape(solved.currents.shape)
        propagations = np.array([section.propagation(shift) for section in self.sections])
        pairs = leaving.reshape(-1, 2, self.n, count + 1)
        returned = (propagations[:, None] @ pairs[:, ::-1]).reshape(count, count + 1)
        mix = np.r_[np.linalg.solve(np.eye(count) - returned[:, :-1], returned[:, -1]), 1]

        voltages = (solved.voltages @ mix).reshape(-1, 2, self.n)
        for section, v, f in zip(self.sections, voltages, pairs @ mix, strict=True):
            section.start(v, f, shift)
        held = 2 * shift / (1 + shift) * self._reactance() @ solved.terminal_currents @ mix
        self.lumped[:] = held.real
        return np.asarray(solved.outputs @ mix, complex)

    def _reactance(self) -> Floats:
        first = len(self.ends[0].letters)
        both = np.zeros((self.phases, self.phases))
        both[:first, :first], both[first:, first:] = (end.inductance for end in self.ends)
        return both * 2 / self.step

    def _solve(
        self,
        switches: Switches,
        admittances: Sequence[Array],
        s: complex,
        history: Array,
        emf: Array,
    ) -> _Solved:
        """Each port draws admittance·v − history, and each terminal is `emf` behind R + sL."""
        history = history.reshape(self.ports, self.n, -1)
        emfs = np.split(emf, [len(self.ends[0].letters)])
        last = len(self.sections)
        voltages, currents, from_terminals, outputs = [], [], [], []
        for node in range(last + 1):
            ports = [port for port in (2 * node - 1, 2 * node) if 0 <= port < self.ports]
            fault = self.fault_conductance * (switches.faulted and node == self.fault_node)
            drawn = sum(admittances[port // 2] for port in ports) + fault
            fed = history[ports].sum(axis=0)
            if node in (0, last):
                side = node // last
                v, j = _solve_end(self.ends[side], switches.closed[side], s, drawn, fed, emfs[side])
                from_terminals.append(j)
                outputs += [v, drawn @ v - fed]
            else:
                v = np.linalg.solve(drawn, fed)
            if node == self.fault_node:
                fault_current = fault @ v
            voltages += [v] * len(ports)
            currents += [admittances[port // 2] @ v - history[port] for port in ports]
        return _Solved(
            np.array(voltages),
            np.array(currents),
            np.vstack(from_terminals),
            np.vstack([*outputs, fault_current]),
        )


def _solve_end(
    end: End, closed: bool, s: complex, drawn: Array, fed: Array, emf: Array
) -> tuple[Array, Array]:
    """The conductors' voltages and the terminal's currents. These are unknowns of their own, which
    allows an ideal source."""
    wiring = np.array(list(end.wiring))
    on_bus = wiring[:, None] == np.array(list(end.letters), "U1")
    joins = np.hstack([on_bus, np.eye(len(wiring))[:, wiring == OPEN]])  # (n, nodes)
    nodes, phases = joins.shape[1], len(end.letters)
    feeds = np.eye(nodes, phases) * closed
    impedance = end.resistance + s * end.inductance if closed else np.eye(phases)
    system = np.block([[joins.T @ drawn @ joins, -feeds], [feeds.T, impedance]])
    unknowns = np.linalg.solve(system, np.vstack([joins.T @ fed, emf * closed]))
    return joins @ unknowns[:nodes], unknowns[nodes:]
