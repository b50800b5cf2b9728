"""From a record to six evenly sampled signals: the stretch around the trigger, at one rate."""

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Floats, as_floats
from gridlane._core.relay import step_range
from gridlane._errors import InputError
from gridlane._jobs import require_memory
from gridlane._relay.channels import name_of, pick_channels
from gridlane._relay.record import Record
from gridlane._relay.settings import RelaySettings

SAMPLES_PER_CYCLE = (12, 100_000)
_ROUNDING = 0.995  # a rate found from rounded times may fall just short of a limit
_EVEN = 0.01  # steps that differ by less count as equal
_STAMP_S = 1.01e-6  # and so do steps that differ by a stamp's rounding
_SAME_RATE = 1.25  # a step that differs by more ends a stretch
_CYCLES_AROUND_TRIGGER = 3  # with fewer, a neighbouring stretch is resampled and joined on
_LEAST_CYCLES = 2
_NEGLIGIBLE_SKEW_CYCLES = 0.5 / 360
_PROBE_RATE, _PROBE_SAMPLES = 1000, 256
_ONE_WAVE = 0.3  # of the energy; a fault may take the rest away
_POWER_FREQUENCIES = (45, 66)
_OFF_NOMINAL = 0.12  # just beyond the frequency controller's range


@dataclass(frozen=True)
class Signals:
    time: Floats  #: (M,) on the record's clock
    rate: float
    nominal: float
    samples: list[Floats]  #: VA VB VC IA IB IC, each (M,)
    scales: list[float]  #: to primary volts and amperes
    notes: list[str]


def require_rate(rate: float, nominal: float, where: str) -> None:
    least, most = SAMPLES_PER_CYCLE
    if not least * _ROUNDING <= rate / nominal <= most:
        raise InputError(
            f"{where}: {rate:.6g} samples per second are {rate / nominal:.3g} per cycle of "
            f"{nominal:g} Hz; the relay needs {least} to {most:,}."
        )


def signals_of(record: Record, settings: RelaySettings) -> Signals:
    where = name_of(record)
    rows, scales = pick_channels(record, settings)
    time = as_floats("record.time", record.time)
    least, most = step_range(time) if len(time) > 1 else (0.0, 0.0)
    if not least > 0:
        raise InputError(f"{where}: the relay needs several samples whose times rise.")
    stated = settings.nominal_frequency_hz or record.nominal_frequency
    if stated and not 10 <= stated <= 1000:
        raise InputError(f"{where}: {stated:g} Hz is no power frequency. Set nominal_frequency_hz.")
    part, step, notes = slice(None), float(time[-1] - time[0]) / (len(time) - 1), []
    if not _is_even(least, most):
        trigger = (record.trigger - record.start).total_seconds()
        part, step = _stretch(time, trigger, 1 / (stated or 50.0))
        if len(time[part]) < len(time):
            span = f"{time[part][0]:.4g} s to {time[part][-1]:.4g} s"
            notes.append(f"The rate changes; the relay ran on the stretch from {span}.")
        least, most = step_range(time[part])
    time, samples = time[part], [as_floats("record.analog", record.analog[r][part]) for r in rows]
    require_rate(1 / step, stated or 50.0, where)

    skew = record.analog_skew_s[rows] - np.median(record.analog_skew_s[rows])
    skewed = np.ptp(skew) * (stated or 50.0) > _NEGLIGIBLE_SKEW_CYCLES
    if (skewed or not _is_even(least, most)) and len(time) >= 4:
        count = int((time[-1] - time[0]) / step + 1e-6) + 1
        require_memory(200 * count, f"{where}: resampling")
        even = time[0] + step * np.arange(count)
        samples = [_resampled(time, x, even - s) for x, s in zip(samples, skew, strict=True)]
        time = even
    nominal = _nominal_frequency(stated, samples[:3], 1 / step, where)
    require_rate(1 / step, nominal, where)
    if len(time) * step * nominal < _LEAST_CYCLES:
        raise InputError(
            f"{where}: {len(time)} samples are under {_LEAST_CYCLES} cycles, too few to judge."
        )
    return Signals(time, float(f"{1 / step:.12g}"), nominal, samples, scales, notes)


def _is_even(least: float, most: float) -> bool:
    return most - least <= max(_EVEN * least, min(_STAMP_S, 0.25 * least))


def _stretch(time: Floats, trigger: float, cycle: float) -> tuple[slice, float]:
    """The samples to work on, and the step to work at."""
    steps = np.diff(time)
    changes = np.flatnonzero(np.abs(np.log(steps[1:] / steps[:-1])) > np.log(_SAME_RATE)) + 1
    edges = np.r_[0, changes, len(steps)]  # stretch s has the samples edges[s] to edges[s + 1]
    spans = np.diff(time[edges])
    means = spans / np.diff(edges)
    fast = means * SAMPLES_PER_CYCLE[0] * _ROUNDING <= cycle
    at = int(np.clip(np.searchsorted(time[edges], trigger, "right") - 1, 0, len(spans) - 1))
    if not fast[at] and fast.any():
        at = int(np.where(fast, spans, 0).argmax())
    trigger = float(np.clip(trigger, time[edges[at]], time[edges[at + 1]]))
    slow = np.r_[-1, np.flatnonzero(~fast), len(spans)]
    first = last = at
    if fast[at]:
        margin = _CYCLES_AROUND_TRIGGER * cycle
        first = int(np.searchsorted(time[edges], trigger - margin, "right")) - 1
        last = int(np.searchsorted(time[edges], trigger + margin)) - 1
        first, last = max(first, slow[slow < at][-1] + 1), min(last, slow[slow > at][0] - 1)
    joined = slice(first, last + 1)
    busiest = first + np.diff(edges)[joined].argmax()
    lasting = means[joined][spans[joined] >= cycle]
    step = lasting.min() if lasting.size else np.median(steps[edges[first] : edges[last + 1]])
    return slice(edges[first], edges[last + 1] + 1), float(
        means[busiest] if first == last else step
    )


def _resampled(time: Floats, values: Floats, at: Floats) -> Floats:
    """Cubic interpolation through the four nearest samples, so that a missing one stays local."""
    first = np.clip(np.searchsorted(time, at) - 2, 0, len(time) - 4)
    nodes = [time[first + i] for i in range(4)]
    result = np.zeros(len(at))
    with np.errstate(invalid="ignore", over="ignore"):
        for i, node in enumerate(nodes):
            term = values[first + i]
            for other in nodes[:i] + nodes[i + 1 :]:
                term *= (at - other) / (node - other)
            result += term
    return result


def _nominal_frequency(stated: float, voltages: list[Floats], rate: float, where: str) -> float:
    """What is stated, unless the voltages belie it; else whichever of 50 and 60 Hz they show."""
    seen = _frequency_seen(voltages, rate)
    if seen is not None and not _POWER_FREQUENCIES[0] <= seen <= _POWER_FREQUENCIES[1]:
        seen = None  # a dead line's interference, or a railway's supply
    if stated and (seen is None or abs(seen / stated - 1) <= _OFF_NOMINAL):
        return stated
    if stated:
        raise InputError(
            f"{where}: the voltages alternate at about {seen:.0f} Hz, but the nominal frequency is "
            f"given as {stated:g} Hz. Check the sample rate, or set nominal_frequency_hz."
        )
    if seen is None:
        raise InputError(f"{where}: the nominal frequency is unknown. Set nominal_frequency_hz.")
    return 50.0 if seen < 55 else 60.0


def _frequency_seen(voltages: list[Floats], rate: float) -> float | None:
    """The peak of the first voltages' spectrum, if one wave holds much of their energy."""
    stride = max(int(rate / _PROBE_RATE), 1)
    start = np.array([x[: _PROBE_SAMPLES * stride : stride] for x in voltages])
    start[~(np.abs(start) < 1e15)] = 0.0
    start -= start.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(start, 8 * _PROBE_SAMPLES)) ** 2).sum(axis=0)
    if not 2 * power.max() > _ONE_WAVE * start.shape[1] * (start**2).sum():
        return None
    return float(power.argmax() * rate / stride / (8 * _PROBE_SAMPLES))
