"""A short circuit on the line."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import InputError, choose, quoted
from gridlane._jobs import whole_number
from gridlane._transients.checks import real

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG")
_BOLTED = 1e-5  # ohm; it stands for zero, far below any line's own resistance


@dataclass(frozen=True)
class Fault:
    """A short circuit that closes during a simulation, and stays.

    Attributes
    ----------
    fault_type
        ``"AG"``, ``"BG"``, ``"CG"``, ``"AB"``, ``"BC"``, ``"CA"``, ``"ABG"``, ``"BCG"``, ``"CAG"``,
        ``"ABC"`` or ``"ABCG"``.
    distance
        From the sending end, in metres. At either end, it is on the line's side of the currents
        measured there.
    resistance
        In ohms: from the joined phases to earth in a fault with G; between the two phases; or in
        each phase of ``"ABC"``.
    angle_deg
        The fault waits from `time` until phase A's steady voltage at the sending end has this
        angle, as a sine: 90 is its crest. With None it closes at `time`.
    time
        In seconds.
    circuit
        From 1, where the sending end's wiring has each letter more than once.
    conductors
        Matrix rows, from 1, to use in place of the type's phases: ``"ABG"`` with ``(1, 2)`` joins
        the first cable's core and sheath to earth.
    """

    fault_type: str
    distance: float
    resistance: float = 0.0
    _: KW_ONLY
    angle_deg: float | None = None
    time: float = 0.1
    circuit: int = 1
    conductors: Sequence[int] | None = None

    def __post_init__(self) -> None:
        spelt = sorted(str(self.fault_type).strip().upper())
        same = [known for known in FAULT_TYPES if sorted(known) == spelt]
        known = choose("fault type", same[0] if same else self.fault_type, FAULT_TYPES)
        object.__setattr__(self, "fault_type", known)
        real("distance", self.distance, unit="in metres")
        real("resistance", self.resistance, 0, 1e12, "ohm")
        real("time", self.time, 0, unit="s")
        whole_number("circuit", self.circuit, 1)
        if self.angle_deg is not None:
            real("angle_deg", self.angle_deg)

    def _rows(self, wiring: str) -> list[int]:
        phases = self.fault_type.removesuffix("G")
        if self.conductors is None:
            return circuit_rows(wiring, phases, self.circuit)
        given = np.ravel(np.array(self.conductors, object))
        rows = [whole_number("conductors", row, 1, len(wiring)) - 1 for row in given]
        if not len(set(rows)) == len(rows) == len(phases):
            raise InputError(
                f"a fault of type {self.fault_type} needs {len(phases)} different conductors, "
                f"not {quoted(self.conductors)}."
            )
        return rows

    def _conductance(self, wiring: str) -> Floats:
        """(n, n): a star of branches, whose centre is eliminated."""
        rows, earthed = self._rows(wiring), self.fault_type.endswith("G")
        share = 0 if earthed else 0.5 if len(rows) == 2 else 1
        branches = np.zeros(len(wiring))
        branches[rows] = 1 / max(share * self.resistance, _BOLTED)
        to_earth = earthed / max(self.resistance - _BOLTED / len(rows), _BOLTED)
        return np.asarray(
            np.diag(branches) - np.outer(branches, branches) / (branches.sum() + to_earth)
        )


def circuit_rows(wiring: str, phases: str, circuit: int) -> list[int]:
    """The conductor of each of these phases in a circuit."""
    rows = []
    for phase in phases:
        found = [row for row, letter in enumerate(wiring) if letter == phase]
        if len(found) < circuit:
            raise InputError(
                f"the sending end's wiring {quoted(wiring)} has no phase {phase}"
                + (f" in a circuit {circuit}." if found else ".")
            )
        rows.append(found[circuit - 1])
    return rows
