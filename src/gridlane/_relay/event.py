"""What the relay made of a record."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import Floats
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays
from gridlane._relay.settings import RelaySettings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")
FAULT_TYPES = (*LOOPS, "ABG", "BCG", "CAG", "ABC")
_PER_SAMPLE = ("time", "impedance", "frequency")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RelayEvent:
    """A record's first fault, and what the relay measured at each of M samples.

    What does not apply is None. Times are in seconds on the clock of ``record.time``.

    Attributes
    ----------
    fault_type
        ``"AG"``, ``"BG"``, ``"CG"``, ``"AB"``, ``"BC"``, ``"CA"``, ``"ABG"``, ``"BCG"``, ``"CAG"``
        or ``"ABC"``.
    direction
        ``"forward"`` or ``"reverse"``. A reverse fault has no distance and no trip.
    distance_km
        From this end; found from both ends if `two_ended`.
    one_ended_km
        The distance from this end's record alone.
    two_ended
        Whether the other end's record gave `distance_km`.
    on_line
        Whether the fault is on the protected line. Beyond it, infeed inflates the distance.
    inception_s, pickup_s, trip_s
        When the fault reached the relay, when it was noticed, and when a zone tripped.
    zone
        The zone that tripped, from 1.
    loop
        The loop that was selected to trip.
    ct_saturated
        Whether a current transformer saturated, at either end, which makes the distance doubtful.
    distortion
        The harmonics before the fault, ``|V| + |Z_line| |I|``, as a share of the voltage.
    notes
        What else a reader of the result should know, in sentences.
    algorithm, settings
        As given to `relay`.
    time
        (M,) s.
    impedance
        (6, M) primary ohms for the loops AG, BG, CG, AB, BC and CA. NaN where a window is
        incomplete or there is no current.
    frequency
        (M,) Hz, to which the filters were tuned.
    """

    fault_type: str | None = None
    direction: str | None = None
    distance_km: float | None = None
    one_ended_km: float | None = None
    two_ended: bool = False
    on_line: bool | None = None
    inception_s: float | None = None
    pickup_s: float | None = None
    trip_s: float | None = None
    zone: int | None = None
    loop: str | None = None
    ct_saturated: bool = False
    distortion: float | None = None
    notes: tuple[str, ...] = ()
    algorithm: str
    settings: RelaySettings
    time: Floats
    impedance: NDArray[np.complex64]
    frequency: Floats

    def __repr__(self) -> str:
        if self.fault_type is None:
            return f"RelayEvent(no fault in {len(self.time):,} samples)"
        parts = [f"{self.fault_type} {self.direction} at {self.inception_s:.4f} s"]
        if self.distance_km is not None:
            parts.append(f"{self.distance_km:.2f} km{'' if self.on_line else ' (off the line)'}")
        delay = trip_delay_ms(vars(self))
        parts.append("no trip" if delay is None else f"zone {self.zone} after {delay:.1f} ms")
        if self.ct_saturated:
            parts.append("current transformer saturated")
        return f"RelayEvent({', '.join(parts)})"

    def to_pandas(self) -> "pd.DataFrame":
        """One row per sample: the frequency, and each loop's resistance and reactance."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("time_s")

    def plot(self) -> "Figure":
        """The impedances' paths over the zones, and the selected loop's against time."""
        from gridlane._reports.relay_plots import plot_event

        return plot_event(self)

    def save(self, path: PathLike) -> None:
        """Write all fields as ``.npz`` or ``.mat`` (None as NaN), or `to_pandas` as ``.csv``."""
        summary = {k: np.nan if v is None else v for k, v in summary_of(self).items()}
        arrays = {name: getattr(self, name) for name in _PER_SAMPLE}
        arrays |= summary | {"notes": " ".join(self.notes), "loops": LOOPS}
        save_arrays(path, "relay_event", arrays, self._columns)

    def _columns(self) -> dict[str, ArrayLike]:
        columns: dict[str, ArrayLike] = {"time_s": self.time, "frequency_hz": self.frequency}
        for loop, z in zip(LOOPS, self.impedance, strict=True):
            columns[f"r_{loop.lower()}_ohm"], columns[f"x_{loop.lower()}_ohm"] = z.real, z.imag
        return columns


def summary_of(event: RelayEvent) -> dict[str, Any]:
    """The findings, without the settings and the arrays."""
    names = [field.name for field in dataclasses.fields(event)]
    return {name: getattr(event, name) for name in names if name not in (*_PER_SAMPLE, "settings")}


def trip_delay_ms(fields: Mapping[str, Any]) -> float | None:
    """From the inception to the trip, given an event's fields."""
    return None if fields["zone"] is None else 1e3 * (fields["trip_s"] - fields["inception_s"])
