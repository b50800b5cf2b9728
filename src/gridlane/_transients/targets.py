"""What a line model is fitted to: the line's samples, a little lossier, and the error allowed.

A real line absorbs next to nothing at low frequency, so any fitting error would make the model
active there. Two losses of the size of the tolerance give the fit room: a leak through the
insulation far below the band, and a small loss angle wherever the line is electrically short.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints
from gridlane._lines import Line, sweep
from gridlane._lines.source import LOWEST_HZ

#: The passivity test, and the loosely weighted samples, reach this factor beyond the band.
BEYOND_BAND = 100.0
_PER_DECADE_IN_BAND, _PER_DECADE_BELOW, _PER_DECADE_ABOVE = 80, 5, 80
_LEAST_BAND_SAMPLES = 161
# Shares of the tolerance.
_YC_ERROR, _SHORT_LINE_ERROR, _LOSS_ANGLE, _LEAK = 0.1, 0.2, 0.5, 0.3
_LOSSY_ERROR, _LOOSEST = 0.2, 0.02  # the tolerance is at least this share of the loss tangent
_SHORT = 0.3  # radians along the line; beyond them its own losses are room enough
_LEAST_EMPHASIS = 3e-3  # above the band: enough to keep |H| below 1
_POWER_FREQUENCY, _FAVOUR = 55.0, 5  # the weight is raised around 50 and 60 Hz, for steady states


@dataclass(frozen=True, eq=False)
class LineSamples:
    """The exact modes in and around a band. Fits use every other sample or fewer."""

    frequency: Floats
    band: tuple[float, float]
    tolerance: float
    gamma: Complexes  #: (F, n) per metre
    ti: Complexes
    tv: Complexes
    yc: Complexes
    loss_tangent: float  #: of the insulation as a whole

    @classmethod
    def of(
        cls, line: Line, band: tuple[float, float], tolerance: float, threads: int
    ) -> "LineSamples":
        low, high = band
        y = line.constants([low], threads=threads)[1]
        loss_tangent = float(np.linalg.norm(y.real) / np.linalg.norm(y))
        # A constant loss tangent is not causal, and a fit that strains to follow it turns active.
        tolerance = max(tolerance, min(_LOSSY_ERROR * loss_tangent, _LOOSEST))
        frequency = np.concatenate(
            [
                log_grid(_LEAK * tolerance * low / 3, low, _PER_DECADE_BELOW)[:-1],
                log_grid(low, high, _PER_DECADE_IN_BAND, _LEAST_BAND_SAMPLES),
                log_grid(high, BEYOND_BAND * high, _PER_DECADE_ABOVE)[1:],
            ]
        )
        # Lower than a line can be evaluated, it is its resistance and capacitance alone, so γ and
        # Yc go with √f.
        evaluated, rows = np.unique(np.maximum(frequency, LOWEST_HZ), return_inverse=True)
        modes, shrink = (
            sweep(line, evaluated, threads=threads),
            np.sqrt(frequency / evaluated[rows]),
        )
        return cls(
            frequency,
            band,
            tolerance,
            modes.gamma[rows] * shrink[:, None],
            modes.ti[rows],
            modes.tv[rows],
            modes.characteristic_admittance[rows] * shrink[:, None, None],
            loss_tangent,
        )

    @cached_property
    def omega(self) -> Floats:
        return 2 * np.pi * self.frequency

    @cached_property
    def in_band(self) -> Ints:
        return np.flatnonzero((self.frequency >= self.band[0]) & (self.frequency <= self.band[1]))

    def every(self, stride: int) -> Ints:
        """The sparse samples below the band, and each `stride`-th of the rest."""
        return np.asarray(
            np.r_[0 : self.in_band[0], self.in_band[0] : len(self.frequency) : stride]
        )

    def phase_domain(self, modal: Complexes, modes: Ints, rows: Ints) -> Complexes:
        """(rows, n, n): what these modes of a (F, n) quantity contribute."""
        left = self.ti[rows][:, :, modes] * modal[rows][:, None, modes]
        return left @ self.tv[rows][:, :, modes].swapaxes(1, 2)

    @cached_property
    def leak(self) -> Complexes:
        """The factor on Yc and γ of a conductance proportional to the capacitance."""
        return np.asarray(
            np.sqrt(1 + _LEAK * self.tolerance * self.band[0] / (1j * self.frequency))
        )

    def damped_exponent(self, length: float, shortest_delay: float, damping: float) -> Complexes:
        """(F, n) γ·length with both losses. The loss angle's factor is causal, and fades to 1."""
        angle = damping * _LOSS_ANGLE * self.tolerance
        turn = (1 + _SHORT / (1j * self.omega * shortest_delay)) ** (2 * angle / np.pi)
        passive = np.abs(self.gamma.real) + 1j * self.gamma.imag  # whatever the formulas say
        return np.asarray(length * passive * (self.leak * turn)[:, None])

    @cached_property
    def emphasis(self) -> Floats:
        """1 in the band, and falling outside it."""
        low, high = self.band
        below = np.minimum(1, self.frequency / low) ** 0.8
        return below * np.clip((high / self.frequency) ** 3, _LEAST_EMPHASIS, 1)

    def yc_weights(self) -> Floats:
        """The reciprocal of the error allowed in Yc."""
        allowed = _YC_ERROR * self.tolerance * np.linalg.norm(self.yc, axis=(1, 2))
        weights: Floats = self.emphasis / allowed
        return weights

    def h_weights(self, exponent: Complexes) -> Floats:
        """The reciprocal of the error allowed in H.

        The terminals see I − H, which is small on a short line, so the error must be smaller too.
        """
        shortness = np.minimum(1, np.abs(exponent).min(axis=1))
        relative = max(_SHORT_LINE_ERROR * self.tolerance, self.loss_tangent)
        bump = 1 + _FAVOUR * np.exp(-4 * np.log(self.frequency / _POWER_FREQUENCY) ** 2)
        weights: Floats = 1 / self.tolerance + (1 / shortness - 1) / relative
        weights *= self.emphasis * bump
        return weights


def log_grid(low: float, high: float, per_decade: float, least: int = 2) -> Floats:
    """Frequencies even in log f, with both ends."""
    count = max(least, round(per_decade * np.log10(high / low)) + 1)
    grid: Floats = np.geomspace(low, high, count)
    return grid
