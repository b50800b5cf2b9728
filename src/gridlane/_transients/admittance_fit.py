"""Yc as a symmetric rational matrix."""

import numpy as np

from gridlane._transients.pole_search import Responses, grow
from gridlane._transients.rational import Rational
from gridlane._transients.targets import BEYOND_BAND, LineSamples, log_grid

_MOST_POLES = 48
_FIT_STRIDE, _POLE_STRIDE = 2, 8  # in samples
# How far above the band the samples are followed. The earth-return formulas stop being physical
# where the skin depth nears a cable's radius, and a fit that follows them there generates power.
_REACHES = (BEYOND_BAND, 10.0, 1.0)
_GREATEST_TANGENT = 2.0  # of Yc's angle; a real line stays within 45°


def fit_admittance(samples: LineSamples) -> Rational:
    for reach in _REACHES:
        yc = _fit_up_to(samples, reach * samples.band[1])
        if _absorbs(yc):
            break
    return yc


def _fit_up_to(samples: LineSamples, highest: float) -> Rational:
    n = samples.yc.shape[1]
    values, weights = samples.yc.reshape(-1, n * n) * samples.leak[:, None], samples.yc_weights()

    def responses(stride: int) -> Responses:
        rows = samples.every(stride)
        rows = rows[samples.frequency[rows] <= highest]
        return Responses(samples.omega[rows], values[rows], weights[rows], constant=True)

    few = responses(_POLE_STRIDE).compressed(samples.tolerance)
    # The order needed grows with the digits asked for and with the decades spanned.
    guess = -np.log10(samples.tolerance) * np.log10(few.omega[-1] / few.omega[0]) / 2.2
    poles = grow(few, int(guess), _MOST_POLES)
    coefficients = responses(_FIT_STRIDE).solve(poles).coefficients.reshape(-1, n, n)
    return Rational.undelayed(
        poles, np.ascontiguousarray(coefficients + coefficients.swapaxes(1, 2)) / 2
    )


def _absorbs(yc: Rational) -> bool:
    """Whether Yc's angle is a real line's at all frequencies; no H can make up for another."""
    corners = np.abs(yc.poles) / (2 * np.pi)
    values = yc(log_grid(corners.min() / 10, corners.max() * 10, 5))
    tilt = values.imag / _GREATEST_TANGENT
    return bool(np.linalg.eigvalsh([values.real + tilt, values.real - tilt]).min() > 0)
