"""Testing a line model for passivity; cpp/transients/passivity.hpp defines the margin."""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Bools, Complexes, Floats, Ints, read_only
from gridlane._core import transients as kernels
from gridlane._transients.rational import Rational, basis, combine
from gridlane._transients.targets import BEYOND_BAND, log_grid

_PER_DECADE, _ENVELOPES_PER_DECADE = 60, 12
_PER_RIPPLE = 8  # samples in one period of what the delays cause
_MOST_RIPPLE_SAMPLES = 60_000
_MOST_MINIMA, _ZOOMS, _PER_ZOOM = 300, 2, 8


@dataclass(frozen=True, eq=False, repr=False)
class Passivity:
    """The outcome of testing a line model's terminal admittance for passivity.

    Attributes
    ----------
    frequency
        (K,) in Hz, where it was tested: from at least two decades below the band to at least two
        above, closely enough to follow the delays' ripple, and refined at the minima.
    margin
        (K,) about the share of a wave's power that the line absorbs, for the worst wave. It has
        the sign of the least eigenvalue of the admittance's Hermitian part.
    corrections
        The rounds of correction that the fit needed; 0 if it was passive as it was.
    """

    frequency: Floats
    margin: Floats
    corrections: int

    @property
    def passive(self) -> bool:
        """Whether the margin is positive at every frequency tested."""
        return bool(np.all(self.margin > 0))

    def __repr__(self) -> str:
        if self.passive:
            return (
                f"Passivity(passive at {len(self.frequency):,} frequencies from "
                f"{self.frequency[0]:.2g} to {self.frequency[-1]:.2g} Hz)"
            )
        worst = self.margin.argmin()
        return f"Passivity(NOT passive: {self.margin[worst]:.2g} at {self.frequency[worst]:.4g} Hz)"


def margins(
    yc: Rational, h: Rational, omega: Floats, threads: int, delays: Complexes | None = None
) -> Floats:
    """(F,). `delays`, (F, groups), replaces each group's exp(−jωτ)."""
    if delays is None:
        delays = np.exp(-1j * omega[:, None] * h.delays)
    groups = h.groups.astype(np.int32)
    return kernels.margins(
        yc.poles, yc.coefficients, h.poles, h.coefficients, groups, omega, delays, threads
    )


def coarse_grid(yc: Rational, h: Rational, band: tuple[float, float]) -> Floats:
    """ω from below the lowest pole to above the highest, with each resonance."""
    poles = np.concatenate([yc.poles, h.poles])
    low = min(2 * np.pi * band[0] / BEYOND_BAND, np.abs(poles).min() / 10)
    high = max(2 * np.pi * band[1] * BEYOND_BAND, np.abs(poles).max() * 10)
    sharp = poles[poles.imag > -5 * poles.real, None]
    resonances = sharp.imag + sharp.real * np.linspace(-3, 3, 13)
    return np.union1d(log_grid(low, high, _PER_DECADE), resonances)


def assess(
    yc: Rational, h: Rational, band: tuple[float, float], threads: int, corrections: int = 0
) -> Passivity:
    """The full test."""

    def extended(omega: Floats, margin: Floats, more: Floats) -> tuple[Floats, Floats]:
        merged, first = np.unique(np.r_[omega, more], return_index=True)
        return merged, np.r_[margin, margins(yc, h, more, threads)][first]

    omega, margin = extended(np.empty(0), np.empty(0), coarse_grid(yc, h, band))
    omega, margin = extended(omega, margin, _ripple_grid(yc, h, omega, margin))
    for _ in range(_ZOOMS):
        dips = _dips(margin)
        around = np.linspace(omega[dips - 1], omega[dips + 1], _PER_ZOOM + 2)[1:-1]
        omega, margin = extended(omega, margin, around.ravel())
    return Passivity(read_only(omega / (2 * np.pi)), read_only(margin), corrections)


def local_minima(values: Floats) -> Bools:
    padded = np.r_[np.inf, values, np.inf]
    minima: Bools = (values <= padded[:-2]) & (values <= padded[2:])
    return minima


def _dips(margin: Floats) -> Ints:
    """The inner minima that come nearest to zero for their depth."""
    inner = np.flatnonzero(local_minima(margin)[1:-1]) + 1
    depth = np.maximum(margin[inner - 1], margin[inner + 1]) - margin[inner]
    near = margin[inner] < 10 * depth
    return inner[near][np.argsort(margin[inner][near] / (depth[near] + 1e-300))[:_MOST_MINIMA]]


def _ripple_grid(yc: Rational, h: Rational, omega: Floats, margin: Floats) -> Floats:
    """Samples that resolve each delay wherever its ripple could use up the margin."""
    stride = _PER_DECADE // _ENVELOPES_PER_DECADE
    edges = omega[::stride]
    room = np.minimum.reduceat(margin, np.arange(0, len(omega), stride))[:, None] / 8
    admittance = yc(edges / (2 * np.pi))
    root = np.sqrt(np.abs(np.einsum("kii->ki", admittance)))
    reactive = np.linalg.norm(admittance.imag / root[:, None] / root[:, :, None], axis=(1, 2))
    sizes = np.empty((len(edges), len(h.delays)))
    for group in range(len(h.delays)):
        own = h.groups == group
        part = combine(basis(edges, h.poles[own]), h.coefficients[own])
        sizes[:, group] = np.linalg.norm(part * root[:, None] / root[:, :, None], axis=(1, 2))
    # A group beats with the reflection at the terminals, and with the faster groups.
    spans = np.where(sizes * (sizes.cumsum(axis=1) - sizes) > room, h.delays - h.delays[0], 0)
    spans = np.where(sizes * reactive[:, None] > room, h.delays, spans).max(axis=1)
    periods = np.maximum(spans[:-1], spans[1:]) * np.diff(edges) / (2 * np.pi)
    counts = np.r_[0, np.cumsum(_PER_RIPPLE * periods)]
    total = int(min(counts[-1], _MOST_RIPPLE_SAMPLES))
    return np.asarray(
        np.interp((np.arange(total) + 0.5) * counts[-1] / max(total, 1), counts, edges)
    )
