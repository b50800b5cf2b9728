"""What is connected to one end of the line."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Complexes, Floats, as_floats, require_finite
from gridlane._errors import InputError, quoted
from gridlane._lines import Line
from gridlane._transients.checks import real
from gridlane._transients.sources import Sine, Source, Step, Surge

EARTHED, OPEN = "0", "-"
_MOST_OHMS = 1e15


@dataclass(frozen=True, eq=False)
class Terminal:
    """A source behind an impedance at one end of the line; without a source, a load to earth.

    Attributes
    ----------
    source
        A `Sine`, `Step` or `Surge`, several of them in series, or None.
    resistance, inductance
        In series, in ohms and henries: one value for all phases, (P,) values for the P phases in
        alphabetical order, or a (P, P) matrix. With neither, the source is ideal.
    earth_resistance, earth_inductance
        Between the star point and earth: a third of the zero-sequence value's excess over the
        positive-sequence one.
    wiring
        A character per conductor: a phase's letter, ``0`` for earthed, or ``-`` for open. By
        default a cable's sheaths and armour are earthed and the rest follow A, B, C, A, …, so two
        circuits share the bus.
    closing_time
        When the breaker between this terminal and the line closes, in seconds. With None it has
        always been closed.
    """

    source: Source | Sequence[Source] | None = None
    resistance: ArrayLike = 0.0
    inductance: ArrayLike = 0.0
    _: KW_ONLY
    earth_resistance: float = 0.0
    earth_inductance: float = 0.0
    wiring: str | None = None
    closing_time: float | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(source, Source) for source in self._sources()):
            raise InputError(
                f"source must be a Sine, a Step or a Surge, not {quoted(self.source)}."
            )
        real("earth_resistance", self.earth_resistance, -_MOST_OHMS, _MOST_OHMS, "ohm")
        real("earth_inductance", self.earth_inductance, -_MOST_OHMS, _MOST_OHMS, "H")
        if self.closing_time is not None:
            real("closing_time", self.closing_time, 0, unit="s")

    def _sources(self) -> Sequence[Source]:
        if self.source is None:
            return ()
        return self.source if isinstance(self.source, Sequence) else (self.source,)


@dataclass(frozen=True, eq=False)
class End:
    """A terminal, checked against a line."""

    wiring: str
    letters: str  #: of its P phases; none if the end is open
    resistance: Floats  #: (P, P)
    inductance: Floats
    sources: Sequence[Source]
    closing_time: float | None

    @classmethod
    def of(cls, name: str, terminal: Terminal | None, line: Line) -> "End":
        """None is an open end."""
        if terminal is None:
            wiring = re.sub("[A-Z]", OPEN, default_wiring(line))
            return cls(wiring, "", np.zeros((0, 0)), np.zeros((0, 0)), (), None)
        if not isinstance(terminal, Terminal):
            raise InputError(f"{name} must be a Terminal or None, not {quoted(terminal)}.")
        try:
            wiring = _checked_wiring(terminal.wiring, line)
            letters = "".join(sorted(set(wiring) - {EARTHED, OPEN}))
            for source in terminal._sources():
                wanted = "" if isinstance(source, Sine) else source.phases.upper()
                if missing := sorted(set(wanted) - set(letters)):
                    raise InputError(f"the wiring {quoted(wiring)} has no phase {missing[0]}.")
            count = len(letters)
            resistance = _matrix(
                "resistance", terminal.resistance, terminal.earth_resistance, count
            )
            inductance = _matrix(
                "inductance", terminal.inductance, terminal.earth_inductance, count
            )
        except InputError as error:
            raise InputError(f"{name} end: {error}") from None
        sources = terminal._sources()
        return cls(wiring, letters, resistance, inductance, sources, terminal.closing_time)

    def phasors(self) -> Complexes:
        """(P,) of the sines."""
        sines = (each._phasors(self.letters) for each in self.sources if isinstance(each, Sine))
        return np.asarray(sum(sines, np.zeros(len(self.letters), complex)))

    def pulses(self) -> list[Step | Surge]:
        return [source for source in self.sources if not isinstance(source, Sine)]


def default_wiring(line: Line) -> str:
    phases = np.cumsum(~line.outer_layers) - 1
    return "".join(
        EARTHED if outer else "ABC"[phase % 3]
        for outer, phase in zip(line.outer_layers, phases, strict=True)
    )


def _checked_wiring(wiring: object, line: Line) -> str:
    usual = default_wiring(line)
    if wiring is None:
        return usual
    if not isinstance(wiring, str) or not re.fullmatch(f"[A-Za-z0-]{{{len(usual)}}}", wiring):
        raise InputError(
            f"wiring must have a phase's letter, 0 (earthed) or - (open) for each of the "
            f"{len(usual)} conductors, as in {quoted(usual)}, not {quoted(wiring)}."
        )
    return wiring.upper()


def _matrix(name: str, given: ArrayLike, common: float, phases: int) -> Floats:
    values = as_floats(name, given)
    try:
        require_finite(name, values)
    except InputError as error:
        raise InputError(f"{error} For an open conductor, put - in the wiring.") from None
    if values.shape not in ((), (phases,), (phases, phases)):
        raise InputError(
            f"{name} has the shape {values.shape}; give one value, {phases} values or a "
            f"{phases}×{phases} matrix."
        )
    matrix: Floats = (values if values.ndim == 2 else values * np.eye(phases)) + common
    size = np.abs(matrix).max(initial=0)
    if size > _MOST_OHMS:
        raise InputError(f"{name} must be below {_MOST_OHMS:g}.")
    rounding = 1e-12 * size
    symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=rounding)
    if not symmetric or np.linalg.eigvalsh(matrix).min(initial=0) < -rounding:
        raise InputError(f"{name} must not be negative in any sequence, and must be symmetric.")
    return matrix
