"""How quickly and how steadily an estimator finds a fault's impedance."""

from typing import NamedTuple

import numpy as np

from gridlane._relay.event import LOOPS, RelayEvent
from gridlane._relay.settings import line_impedances

_SETTLED = 0.05  # of the line's impedance


class Measures(NamedTuple):
    settling_s: float  #: from the inception until the impedance stays within 5 % of the line's
    ripple: float  #: the largest later departure, as a share of the line's impedance
    final: complex  #: ohms


def measure(
    event: RelayEvent,
    loop: str,
    inception_s: float,
    nominal: float,
    cycles: tuple[float, float] = (2.0, 4.0),
) -> Measures:
    """Measured against the mean impedance over that span of `cycles` after the inception."""
    times = inception_s + np.array([0.0, *cycles]) / nominal
    first, steady, end = np.searchsorted(event.time, times)
    z = event.impedance[LOOPS.index(loop)].astype(complex)
    if steady == end or not np.isfinite(z[steady:end]).all():
        return Measures(np.nan, np.nan, complex(np.nan, np.nan))
    final = z[steady:end].mean()
    error = np.abs(z[first:end] - final) / abs(line_impedances(event.settings)[0])
    settled = first + np.flatnonzero(np.r_[True, ~(error <= _SETTLED)])[-1]
    settling = event.time[settled] - inception_s if settled < end else np.nan
    return Measures(float(settling), float(error[steady - first :].max()), complex(final))
