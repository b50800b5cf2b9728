"""Whether a current transformer has saturated."""

import numpy as np

from gridlane._arrays import Complexes

_ORDERS = slice(2, 4)  # saturation shows in the second harmonic with an offset, else in the third
_SATURATED = 0.05  # new harmonics, relative to the fault's change of current
_ABOVE_VOLTAGE = 2.0
_CARRIED = 0.06  # a fault current may be as distorted as the load was, up to this share
_BEFORE_BREAKERS = 2  # the windows that end before any breaker can open
_DISJOINT = 3  # the windows from one to the first that starts after its end
_STILL_FLOWING = 0.2


def saturated(spectra: Complexes, before: Complexes) -> bool:
    """Whether a faulted phase's current has harmonics that its voltage does not account for.

    What the network itself does to the current drops across the source's inductance, and so shows
    even more in the voltage. A saturated core distorts the current alone.

    `spectra` is (windows, orders, 6), for windows half a cycle apart, and its order 0 holds the
    phasors without the fault. `before` is (orders, 6).
    """
    if not len(spectra):
        return False
    fundamental, change = np.abs(spectra[:, 1]), np.abs(spectra[:, 1] - spectra[:, 0])
    steady = np.abs(before[_ORDERS])
    with np.errstate(all="ignore"):
        carried = np.fmin(steady / np.abs(before[1]), _CARRIED) * fundamental[:, None]
        new = np.maximum(np.abs(spectra[:, _ORDERS]) - np.maximum(steady, carried), 0.0)
        voltage, current = np.hsplit(np.linalg.norm(new, axis=1) / change, 2)
    faulted = change[0, 3:] >= 0.5 * change[0, 3:].max()
    # A breaker that opens chops the current too, but leaves none.
    flowing = fundamental[:, 3:] > _STILL_FLOWING * fundamental[0, 3:]
    lasting = np.zeros_like(flowing)
    lasting[:-_DISJOINT], lasting[:_BEFORE_BREAKERS] = flowing[_DISJOINT:], True
    distorted = (current > _SATURATED) & (current > _ABOVE_VOLTAGE * voltage)
    return bool((distorted & faulted & lasting).any())
