"""The time of each sample, from the declared rates or from the stamps."""

import numpy as np

from gridlane._arrays import Floats
from gridlane._core.comtrade import fill_times
from gridlane._core.relay import step_range
from gridlane._errors import InputError
from gridlane._relay.comtrade.config import Config

_WRAP = 2.0**32  # of a binary stamp
_GAP = 1.5  # a step this many times too long is a gap, which the rates would hide
_CREDIBLE = 0.01  # how closely the stamps' steps must follow the rates, at the median


def sample_times(stamps: Floats, config: Config, where: object) -> Floats:
    """Seconds from the first sample. They may take the place of the `stamps` in memory.

    Rates are exact and stamps are rounded, and often blank or wrong. So the stamps count only where
    there is no rate, or where they are credible and tell more: at a change of rate, or at a gap.
    """
    count = len(stamps)
    if count == 1:
        return np.zeros(1)
    least, most = step_range(stamps)
    if least < -_WRAP / 2:
        stamps = stamps + _WRAP * np.cumsum(np.diff(stamps, prepend=stamps[0]) < -_WRAP / 2)
        least, most = step_range(stamps)
    rising = least * config.stamp_s > 0 and np.isfinite(most * config.stamp_s * count)
    rates = {rate for rate, _ in config.rates}
    if 0 in rates:
        if not rising:
            raise _no_times(stamps * config.stamp_s, where)
    else:
        telling = len(rates) > 1 or most * config.stamp_s * max(rates) > _GAP
        if not (rising and telling and _credible(stamps, config)):
            return _from_rates(stamps, config)
    times: Floats = (stamps - stamps[0]) * config.stamp_s
    return times


def _segments(count: int, config: Config) -> list[tuple[int, int, float]]:
    """First sample, end and rate; the last rate also serves any samples beyond those declared."""
    ends = [min(last, count) for _, last in config.rates[:-1]] + [count]
    return list(zip([0, *ends], ends, (rate for rate, _ in config.rates), strict=False))


def _from_rates(times: Floats, config: Config) -> Floats:
    """The step after a sample is that of the segment which holds the sample."""
    origin = 0.0
    for first, end, rate in _segments(len(times), config):
        fill_times(times[first:end], origin, rate)
        origin += (end - first) / rate
    return times


def _credible(stamps: Floats, config: Config) -> bool:
    ratios = np.diff(stamps)
    for first, end, rate in _segments(len(stamps), config):
        with np.errstate(over="ignore"):
            ratios[first:end] *= rate * config.stamp_s
    ratios.partition(len(ratios) // 2)
    return bool(abs(ratios[len(ratios) // 2] - 1) <= _CREDIBLE)


def _no_times(times: Floats, where: object) -> InputError:
    if not (present := np.isfinite(times)).all():
        cause = f"sample {present.argmin() + 1:,} has no time stamp"
    else:
        cause = f"the time stamp of sample {(times[1:] > times[:-1]).argmin() + 2:,} does not rise"
    return InputError(f"{where}: {cause}, and the configuration gives no sample rate.")
