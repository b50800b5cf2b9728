"""The relay, run on whole records."""

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Floats
from gridlane._core.relay import Findings
from gridlane._errors import InputError, choose
from gridlane._jobs import progress, require_memory, thread_count
from gridlane._relay.event import RelayEvent
from gridlane._relay.findings import ALGORITHMS, describe, end_of, make_kernel, with_remote_end
from gridlane._relay.record import Record, require_record
from gridlane._relay.settings import RelaySettings, line_impedances, require_settings
from gridlane._relay.signals import Signals, signals_of

_RESULT_BYTES = 6 * 8 + 8  # per sample


def relay(
    record: Record,
    settings: RelaySettings,
    algorithm: str = "tracking",
    threads: int | None = None,
    *,
    remote: Record | None = None,
    remote_settings: RelaySettings | None = None,
) -> RelayEvent:
    """Find a record's first fault, its type, direction and distance, and when a relay would trip.

    Parameters
    ----------
    record
        Three phase-to-earth voltages and three currents, with 1.5 cycles or more before the fault.
    settings
        The line, the channels and the zones.
    algorithm
        The estimator of the impedances: ``"tracking"``, or for comparison ``"published"`` (the
        paper's own form), ``"tss"``, ``"youssef"``, ``"ranjbar-cory"`` or ``"dft"``. It decides
        the impedances and the trip only; with any but the first, zone 1 can overreach.
    threads
        By default all cores. The result does not depend on it.
    remote
        The record of the line's other end, for a two-ended distance. Its clock and its sample rate
        need not agree with this end's.
    remote_settings
        The channels and ratios of `remote`; by default `settings`.

    Returns
    -------
    RelayEvent
    """
    require_settings("settings", settings)
    name, workers = choose("algorithm", algorithm, ALGORITHMS), thread_count(threads)
    signals = signals_of(require_record("record", record), settings)
    if remote is not None:
        far_settings = require_settings("remote_settings", remote_settings or settings)
        far_signals = signals_of(require_record("remote", remote), far_settings)
        far_found = _run(far_signals, far_settings, "tracking", workers)[0]
    elif remote_settings is not None:
        raise InputError("remote_settings is given without a remote record.")

    found, impedance, frequency = _run(signals, settings, name, workers)
    fields = describe(found, settings, signals.nominal, lambda k: float(signals.time[k]))
    if not found.fault and _faulted_from_the_start(impedance, signals, settings):
        fields["notes"] += (
            "The record seems to start in a fault, or under 1.5 cycles before one: too early to "
            "detect it.",
        )
    if remote is not None and (local := end_of(found, settings, signals.nominal)):
        fields = with_remote_end(fields, local, far_found, far_signals.nominal, settings)
    fields["notes"] += tuple(signals.notes)
    return RelayEvent(
        **fields,
        algorithm=name,
        settings=settings,
        time=signals.time,
        impedance=impedance,
        frequency=frequency,
    )


def _run(
    signals: Signals, settings: RelaySettings, algorithm: str, threads: int
) -> tuple[Findings, NDArray[np.complex64], Floats]:
    count = len(signals.time)
    require_memory(
        _RESULT_BYTES * count, f"the relay on {count:,} samples", "gl.RelayStream needs none."
    )
    kernel = make_kernel(settings, signals.rate, signals.nominal, algorithm)
    with progress("Relay", count) as advance:
        impedance, frequency = kernel.feed(signals.samples, signals.scales, threads, advance)
    return kernel.findings(), impedance, frequency


def _faulted_from_the_start(
    impedance: NDArray[np.complex64], signals: Signals, settings: RelaySettings
) -> bool:
    """Whether, in the third cycle, some loop rests within a circle around the line."""
    cycle, line = round(signals.rate / signals.nominal), line_impedances(settings)[0]
    z = impedance[:, 5 * cycle // 2 : 3 * cycle]
    return bool(z.size and (np.abs(z - 0.5 * line) < 0.6 * abs(line)).all(axis=1).any())
