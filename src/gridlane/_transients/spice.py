"""A line model as a SPICE subcircuit of resistors, capacitors, controlled sources and ideal lines.

Every quantity is the voltage of a node with 1 ohm to earth, into which controlled sources add their
currents. Currents are multiplied by an impedance first, so all nodes carry voltages of like size.
At each end, y is Yc·v, b is the arriving wave, the pins draw y − b, and f = 2y − b leaves.
"""

from collections.abc import Sequence

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._transients.rational import Rational

_EARTH = "earth"


class _Netlist:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def element(self, kind: str, *fields: object) -> None:
        self.lines.append(" ".join([f"{kind}{len(self.lines) + 1}", *map(str, fields)]))

    def nodes(self, prefix: str, count: int, capacitance: float = 0.0) -> list[str]:
        names = [f"{prefix}_{k + 1}" for k in range(count)]
        for name in names:
            self.element("R", name, _EARTH, 1)
            if capacitance:
                self.element("C", name, _EARTH, float(capacitance))
        return names

    def add(self, targets: Sequence[str], gains: Floats, sources: Sequence[str]) -> None:
        """targets += gains @ sources"""
        for i, j in zip(*np.nonzero(gains), strict=True):
            self.element("G", _EARTH, targets[i], sources[j], _EARTH, float(gains[i, j]))

    def filter(
        self,
        prefix: str,
        targets: Sequence[str],
        poles: Complexes,
        coefficients: Floats,
        sources: Sequence[str],
    ) -> None:
        """targets += Σ r/(s − a)·sources. A state is −Re a/(s − a) times its source."""
        unit = np.eye(len(sources))
        for k in np.flatnonzero(poles.imag >= 0):
            damping, ringing = -poles[k].real, poles[k].imag
            real = self.nodes(f"{prefix}{k + 1}", len(sources), 1 / damping)
            self.add(real, unit, sources)
            self.add(targets, coefficients[k] * (2 if ringing else 1) / damping, real)
            if ringing:
                imaginary = self.nodes(f"{prefix}{k + 2}", len(sources), 1 / damping)
                self.add(real, -unit * ringing / damping, imaginary)
                self.add(imaginary, unit * ringing / damping, real)
                self.add(targets, -2 * coefficients[k + 1] / damping, imaginary)

    def delayed(self, prefix: str, sources: Sequence[str], delay: float) -> list[str]:
        """The sources after a matched line."""
        count = len(sources)
        inputs = [f"{prefix}i_{k + 1}" for k in range(count)]
        outputs = self.nodes(f"{prefix}o", count)
        self.add(inputs, np.eye(count), sources)
        for start, end in zip(inputs, outputs, strict=True):
            self.element("T", start, _EARTH, end, _EARTH, "Z0=1", f"TD={float(delay)}")
        return outputs


def subcircuit(name: str, yc: Rational, h: Rational, notes: Sequence[str]) -> str:
    """`name` and `notes` must already be safe."""
    n = h.coefficients.shape[1]
    unit, impedance = np.eye(n), 1 / np.abs(np.diag(yc.coefficients[-1])).mean()
    netlist = _Netlist()
    pins = {end: [f"{end}{k + 1}" for k in range(n)] for end in "sr"}
    arriving = {end: netlist.nodes(f"{end}b", n) for end in "sr"}
    for end, far in ("sr", "rs"):
        drawn, leaving = netlist.nodes(f"{end}y", n), netlist.nodes(f"{end}f", n)
        netlist.add(drawn, impedance * yc.coefficients[-1], pins[end])
        netlist.filter(f"{end}y", drawn, yc.poles, impedance * yc.coefficients, pins[end])
        for pin, y, b in zip(pins[end], drawn, arriving[end], strict=True):
            netlist.element("G", pin, _EARTH, y, b, float(1 / impedance))
        netlist.add(leaving, np.hstack([2 * unit, -unit]), drawn + arriving[end])
        for group, delay in enumerate(h.delays):
            own, prefix = h.groups == group, f"{end}g{group + 1}"
            waves = netlist.delayed(prefix, leaving, delay)
            netlist.filter(f"{prefix}h", arriving[far], h.poles[own], h.coefficients[own], waves)
    lines = [
        *(f"* {note}" for note in notes),
        f"* The last terminal is earth. Keep the time step below {h.delays[0]:.3g} s.",
        " ".join([".subckt", name, *pins["s"], *pins["r"], _EARTH]),
        *netlist.lines,
        f".ends {name}",
    ]
    return "\n".join(lines) + "\n"
