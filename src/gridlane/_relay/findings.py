"""The relay kernel: how it is set up, and what its findings mean."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridlane._core import relay as kernels
from gridlane._relay.event import FAULT_TYPES, LOOPS
from gridlane._relay.location import End, one_ended_km, two_ended_km
from gridlane._relay.saturation import saturated
from gridlane._relay.settings import RelaySettings, RelayZone, line_impedances

ALGORITHMS = ("tracking", "published", "tss", "youssef", "ranjbar-cory", "dft")
_BEYOND_ENDS = 0.01  # of the line; the location's own error may put a fault this far outside
_SNAPSHOTS = 13
_NOTABLE_DISTORTION = 0.02
_LASTING_HARMONIC = 0.03  # of the voltage; a clean fault's transients stay below it

Fields = dict[str, Any]  #: of a RelayEvent


def zone_tuple(zone: RelayZone) -> tuple[float, float, bool, float]:
    return zone.reach, zone.delay_s, zone.shape == "quadrilateral", zone.resistive_reach


def make_kernel(
    settings: RelaySettings, rate: float, nominal: float, algorithm: str
) -> kernels.Relay:
    zones = [zone_tuple(zone) for zone in settings.zones]
    z1, z0 = line_impedances(settings)
    return kernels.Relay(rate, nominal, z1, z0, zones, ALGORITHMS.index(algorithm))


def end_of(found: kernels.Findings, settings: RelaySettings, nominal: float) -> End | None:
    """The phasors to locate with, if the fault is ahead and enough of it was recorded."""
    snapshots = found.snapshots()
    if not (found.fault and found.forward and len(snapshots)):
        return None
    during, before = snapshots[:, 0], snapshots[:, 1]
    if _brings_harmonics(found, settings):
        during, before = found.spectra()[:2, 1], found.spectra()[:2, 0]
    return End(during, during - before, found.frequency, nominal, found.reversed_order)


def _brings_harmonics(found: kernels.Findings, settings: RelaySettings) -> bool:
    """Whether a second harmonic came with the fault and stayed, which spoils tracking's phasors."""
    spectra = np.abs(found.spectra()[:2])
    if len(spectra) < 2 or found.distortion > _NOTABLE_DISTORTION:
        return False
    second = spectra[:, 2, :3] + abs(line_impedances(settings)[0]) * spectra[:, 2, 3:]
    lasting = second.max(axis=1).min() > _LASTING_HARMONIC * spectra[0, 0, :3].max()
    return bool(lasting) and not _saturated(found)


def describe(
    found: kernels.Findings,
    settings: RelaySettings,
    nominal: float,
    time_of: Callable[[int], float],
) -> Fields:
    """What one end can tell."""
    notes = []
    if found.unjudged:
        notes.append(
            f"{found.unjudged} disturbance(s) could not be judged: samples were missing, or the "
            "voltages before were not those of a live three-phase line."
        )
    if not found.fault:
        return {"notes": tuple(notes)}
    end = end_of(found, settings, nominal)
    distance = one_ended_km(settings, end, found.loop) if end else None
    fields: Fields = {
        "fault_type": FAULT_TYPES[found.type],
        "direction": "forward" if found.forward else "reverse",
        "distance_km": distance,
        "one_ended_km": distance,
        "on_line": _on_line(distance, settings) if found.forward else False,
        "inception_s": time_of(found.inception),
        "pickup_s": time_of(found.pickup),
        "trip_s": time_of(found.trip) if found.zone else None,
        "zone": found.zone or None,
        "loop": LOOPS[found.loop],
        "ct_saturated": _saturated(found),
        "distortion": found.distortion,
    }
    return fields | {"notes": (*notes, *_remarks(found, end, fields))}


def _on_line(distance: float | None, settings: RelaySettings) -> bool | None:
    if distance is None:
        return None
    return -_BEYOND_ENDS <= distance / settings.line_length_km <= 1 + _BEYOND_ENDS


def _saturated(found: kernels.Findings) -> bool:
    return saturated(found.spectra(), found.spectrum_before()[0])


def _remarks(found: kernels.Findings, end: End | None, fields: Fields) -> list[str]:
    remarks = {
        "A current transformer saturated, so the distance is doubtful.": fields["ct_saturated"],
        "The phase order is A, C, B; check the channels if the system's is not.": (
            found.reversed_order
        ),
        "The fault's start was hidden by an earlier disturbance, so the inception and the trip may "
        "be off by two cycles.": found.hidden,
        f"Harmonics of {found.distortion:.1%} before the fault made the relay more careful, and "
        "so slower.": found.distortion > _NOTABLE_DISTORTION,
        "Fewer than 1.75 cycles of the fault are complete, so the distance is less certain.": (
            end and len(found.snapshots()) < _SNAPSHOTS
        ),
        "Too little of the fault is recorded to locate it.": found.forward and not end,
        "No place on or near the line fits this end's phasors.": (
            end and fields["distance_km"] is None
        ),
    }
    return [text for text, applies in remarks.items() if applies]


def with_remote_end(
    fields: Fields, local: End, remote: kernels.Findings, nominal: float, settings: RelaySettings
) -> Fields:
    """The fields of a forward fault, with what the other end's findings add."""
    notes, far = list(fields["notes"]), end_of(remote, settings, nominal)
    if remote.fault and not remote.forward:
        notes.append(
            "The remote end sees the fault behind it: it is off the line, or that end's currents "
            "are inverted. The distance is from this end alone."
        )
        return fields | {"on_line": False, "notes": tuple(notes)}
    distance = two_ended_km(settings, local, far, fields["fault_type"] == "ABC") if far else None
    if distance is None:
        cause = "The two ends agree on no place" if far else "The remote end has no fault to locate"
        notes.append(f"{cause}, so the distance is from this end alone.")
        return fields | {"notes": tuple(notes)}
    if FAULT_TYPES[remote.type] != fields["fault_type"]:
        notes.append(f"The remote end sees {FAULT_TYPES[remote.type]}: is it the same fault?")
    if remote_saturated := _saturated(remote):
        notes.append("A current transformer saturated at the remote end.")
    return fields | {
        "distance_km": distance,
        "two_ended": True,
        "on_line": _on_line(distance, settings),
        "ct_saturated": fields["ct_saturated"] or remote_saturated,
        "notes": tuple(notes),
    }
