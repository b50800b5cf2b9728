"""Where on the line a fault is, from the phasors of one end or of both.

Each sequence's phasors are carried x km down the distributed line:

    V(x) = V cosh γx − z x s I        I(x) = I cosh γx − y x s V        s = sinh(γx) / (γx)
"""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._relay.settings import RelaySettings

_SECANT_STEPS = 20
_CONVERGED = 1e-8  # of the line's length
_FARTHEST = 50  # line lengths; a root beyond is no answer
_OVERHANG = 0.1  # of the line: how far beyond its ends the two-ended search looks
_GRID = 49


@dataclass(frozen=True)
class End:
    """One end's phasors at K instants of the fault, as (K, 6) for VA VB VC IA IB IC."""

    during: Complexes
    change: Complexes  #: what the fault has added
    frequency: float
    nominal: float
    reversed_order: bool


def _carried(
    settings: RelaySettings, end: End, zero: bool, v: Complexes, i: Complexes, km: Floats
) -> tuple[Complexes, Complexes]:
    r, x = settings.z0_ohm_per_km if zero else settings.z1_ohm_per_km
    nanofarads = settings.c0_nf_per_km if zero else settings.c1_nf_per_km
    z, y = complex(r, x * end.frequency / end.nominal), 2e-9j * np.pi * end.frequency * nanofarads
    gamma = np.sqrt(z * y)
    cosh, length = np.cosh(gamma * km), np.sinh(gamma * km) / gamma if y else km
    return v * cosh - z * length * i, i * cosh - y * length * v


def one_ended_km(settings: RelaySettings, end: End, loop: int) -> float | None:
    """Takagi's method: a fault is a resistance, so its voltage is in phase with its current.

    That current is taken to be in phase with the change that this end sees, less its zero sequence.
    """
    weights = np.eye(3)[loop % 3] - (1 / 3 if loop < 3 else np.eye(3)[(loop + 1) % 3])
    zero_weights = np.full(3, 1 / 3 if loop < 3 else 0.0)
    during, change = end.during.reshape(-1, 2, 3), end.change.reshape(-1, 2, 3)
    (v, i), (v0, i0), (dv, di) = (
        (during @ weights).T,
        (during @ zero_weights).T,
        (change @ weights).T,
    )

    def out_of_phase(km: Floats) -> Floats:
        voltage = _carried(settings, end, False, v, i, km)[0]
        voltage += _carried(settings, end, True, v0, i0, km)[0]
        return np.asarray((voltage * _carried(settings, end, False, dv, di, km)[1].conj()).imag)

    length = settings.line_length_km
    last, km = np.zeros(len(v)), np.full(len(v), length)
    with np.errstate(all="ignore"):
        last_error = out_of_phase(last)
        for _ in range(_SECANT_STEPS):
            moving = np.abs(km - last) > _CONVERGED * length
            if not moving.any():
                break
            error = out_of_phase(km)
            step = np.where(moving, error * (km - last) / (error - last_error), 0.0)
            last, last_error, km = km, error, km - step
        roots = km[(np.abs(km - last) <= _CONVERGED * length) & (np.abs(km) < _FARTHEST * length)]
    return float(np.median(roots)) if 2 * len(roots) > len(km) else None


def two_ended_km(settings: RelaySettings, local: End, remote: End, balanced: bool) -> float | None:
    """Where both ends see the same magnitude of the negative-sequence change of voltage.

    Magnitudes need no common clock, and neither the fault's resistance nor z0 enters. A `balanced`
    fault has no negative sequence, so its positive one serves.
    """
    length = settings.line_length_km

    def magnitude(end: End, km: Floats) -> Floats:
        turn = 1 if balanced != end.reversed_order else -1
        dv, di = (end.change.reshape(-1, 2, 3) @ np.exp(2j * np.pi / 3 * turn * np.arange(3))).T
        voltage, _ = _carried(settings, end, False, dv, di, km[:, None])
        return np.asarray(np.median(np.abs(voltage), axis=1))

    low, high = -_OVERHANG * length, (1 + _OVERHANG) * length
    for _ in range(2):
        km = np.linspace(low, high, _GRID)
        with np.errstate(all="ignore"):
            excess = magnitude(local, km) - magnitude(remote, length - km)
        crossings = np.flatnonzero((excess[:-1] <= 0) & (excess[1:] > 0))
        if not crossings.size:
            return None
        bracket = slice(crossings[0], crossings[0] + 2)
        low, high = km[bracket]
    return float(np.interp(0.0, excess[bracket], km[bracket]))
