"""The voltages that drive a terminal."""

import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._errors import InputError, quoted
from gridlane._transients.checks import positive, real

_MOST_VOLTS = 1e12
# A tail below 3.8 fronts is beyond any difference of two exponentials.
_LEAST_TAIL, _MOST_TAIL = 4.0, 1e5


@dataclass(frozen=True)
class Sine:
    """A balanced three-phase source: phase A is ``√(2/3)·voltage·sin(2π·frequency·t + angle)``.

    Attributes
    ----------
    voltage
        Between phases, rms, in volts.
    angle_deg
        Of phase A at t = 0. Each later letter lags by another 120°.
    frequency
        In Hz.
    """

    voltage: float
    angle_deg: float = 0.0
    frequency: float = 50.0

    def __post_init__(self) -> None:
        real("voltage", self.voltage, 0, _MOST_VOLTS, "V")
        real("angle_deg", self.angle_deg)
        real("frequency", self.frequency, 1e-3, 1e9, "Hz")

    def _phasors(self, letters: str) -> Complexes:
        """Peak values, such that the voltage is Re(phasor·exp(jωt))."""
        lags = 120.0 * np.array([ord(letter) - ord("A") for letter in letters])
        return np.asarray(
            np.sqrt(2 / 3) * self.voltage * np.exp(1j * np.radians(self.angle_deg - 90 - lags))
        )

    def _resolving_step(self) -> float:
        return 1 / (1000 * self.frequency)


@dataclass(frozen=True)
class Step:
    """A voltage that rises along a straight line and then stays.

    Attributes
    ----------
    voltage
        To earth, in volts.
    rise_time
        In seconds; with 0 it rises within one step.
    time
        When it begins, in seconds.
    phases
        The letters of the phases that it drives; the others see a source of 0 V.
    """

    voltage: float
    rise_time: float = 0.0
    _: KW_ONLY
    time: float = 0.0
    phases: str = "A"

    def __post_init__(self) -> None:
        _check_pulse(self)
        real("rise_time", self.rise_time, 0, unit="s")

    def _values(self, time: Floats, letters: str) -> Floats:
        elapsed = np.clip(time - self.time, 0, self.rise_time or np.inf)
        shape = elapsed / self.rise_time if self.rise_time else time >= self.time
        return _on_phases(self, shape.astype(float), letters)

    def _resolving_step(self) -> float:
        return self.rise_time / 20 or np.inf


@dataclass(frozen=True)
class Surge:
    """A double-exponential impulse; by default the 1.2/50 µs of lightning.

    Attributes
    ----------
    voltage
        The peak to earth, in volts. For a stroke of current, multiply by the terminal's resistance.
    front_time
        The time from 30 % to 90 % of the peak, divided by 0.6, in seconds.
    tail_time
        From where the line through those two points meets zero until half the peak, in seconds.
    time, phases
        As in `Step`.
    """

    voltage: float
    front_time: float = 1.2e-6
    tail_time: float = 50e-6
    _: KW_ONLY
    time: float = 0.0
    phases: str = "A"

    def __post_init__(self) -> None:
        _check_pulse(self)
        front = positive("front_time", self.front_time)
        real("tail_time", self.tail_time, _LEAST_TAIL * front, _MOST_TAIL * front, "s")

    @cached_property
    def _rates(self) -> tuple[float, float]:
        """a and b of exp(−at) − exp(−bt)."""

        def mismatch(log_ratio: float) -> float:
            front, tail = _impulse_times(np.exp(log_ratio))
            return tail / front - self.tail_time / self.front_time

        ratio = np.exp(_root(mismatch, 1e-3, 16.0))
        slow = _impulse_times(ratio)[0] / self.front_time
        return slow, slow * ratio

    def _values(self, time: Floats, letters: str) -> Floats:
        slow, fast = self._rates
        shape = _impulse(slow * np.maximum(time - self.time, 0), fast / slow)
        return _on_phases(self, shape, letters)

    def _resolving_step(self) -> float:
        return self.front_time / 20


Source = Sine | Step | Surge


def _check_pulse(pulse: Step | Surge) -> None:
    real("voltage", pulse.voltage, -_MOST_VOLTS, _MOST_VOLTS, "V")
    real("time", pulse.time, 0, unit="s")
    if not isinstance(pulse.phases, str) or not re.fullmatch("[A-Za-z]+", pulse.phases):
        raise InputError(
            f'phases must be letters, such as "A" or "ABC", not {quoted(pulse.phases)}.'
        )


def _on_phases(pulse: Step | Surge, shape: Floats, letters: str) -> Floats:
    return np.outer(shape, [pulse.voltage * (letter in pulse.phases.upper()) for letter in letters])


def _impulse(x: Floats | float, ratio: float) -> Floats:
    """exp(−x) − exp(−ratio·x), with a peak of 1."""
    crest = np.log(ratio) / (ratio - 1)
    return np.asarray((np.exp(-x) - np.exp(-ratio * x)) / (np.exp(-crest) - np.exp(-ratio * crest)))


def _impulse_times(ratio: float) -> tuple[float, float]:
    """The front and tail times of `_impulse`."""
    crest = np.log(ratio) / (ratio - 1)

    def reaches(level: float, start: float, end: float) -> float:
        return _root(lambda x: float(_impulse(x, ratio)) - level, start, end)

    low, high, half = reaches(0.3, 0, crest), reaches(0.9, 0, crest), reaches(0.5, crest, 10)
    front = (high - low) / 0.6
    return front, half - (low - 0.3 * front)


def _root(function: Callable[[float], float], start: float, end: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, start, end, xtol=1e-16))
