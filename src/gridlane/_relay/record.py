"""What a fault recorder stores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Bools, Floats, as_floats, require_finite
from gridlane._errors import InputError, printable
from gridlane._io.quantities import parse_quantity
from gridlane._io.text import PathLike
from gridlane._io.writing import ARRAY_SUFFIXES, output_path, save_arrays

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

COMTRADE_SUFFIXES = (".cfg", ".cff")
UNKNOWN_DATE = datetime(1970, 1, 1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    """N samples of A analog and D status channels.

    Get one from `read_comtrade`, `read_samples` or `Record.from_arrays`.

    Attributes
    ----------
    time
        (N,) seconds from the first sample.
    analog
        (A, N) in the file's units; NaN where a sample is missing.
    analog_names, analog_units, analog_phases
        (A,) as written in the file.
    analog_ratios
        (A,) the factor from `analog` to primary values; 1 where they are primary already.
    analog_skew_s
        (A,) how long after `time` each channel is sampled.
    status, status_names
        (D, N) of bool, as stored; (D,).
    nominal_frequency
        Hz; 0 where the file does not say.
    start, trigger
        The first sample's and the trigger's date and time, as written, without a time zone.
    station, device
        Where and by what it was recorded.
    source
        The file that it was read from, or empty.
    """

    time: Floats
    analog: Floats
    analog_names: list[str]
    analog_units: list[str]
    analog_phases: list[str]
    analog_ratios: Floats
    analog_skew_s: Floats
    status: Bools
    status_names: list[str]
    nominal_frequency: float
    start: datetime
    trigger: datetime
    station: str = ""
    device: str = ""
    source: str = ""

    def __post_init__(self) -> None:
        samples, analogs = len(self.time), len(self.analog_names)
        for name, rows in (("analog", analogs), ("status", len(self.status_names))):
            if (shape := np.shape(getattr(self, name))) != (rows, samples):
                raise InputError(
                    f"{name} has the shape {shape}, but {rows} names and {samples} times call "
                    f"for {(rows, samples)}: one row per channel."
                )
        for name in ("analog_units", "analog_phases", "analog_ratios", "analog_skew_s"):
            if len(getattr(self, name)) != analogs:
                raise InputError(f"{name} must have one entry for each of the {analogs} channels.")

    @classmethod
    def from_arrays(
        cls,
        time: ArrayLike,
        analog: ArrayLike,
        names: Sequence[str] = ("VA", "VB", "VC", "IA", "IB", "IC"),
        units: Sequence[str] = ("V", "V", "V", "A", "A", "A"),
        *,
        nominal_frequency: float = 0.0,
        phases: Sequence[str] | None = None,
        status: ArrayLike | None = None,
        status_names: Sequence[str] = (),
        start: datetime = UNKNOWN_DATE,
        trigger_s: float = 0.0,
        station: str = "",
        device: str = "",
    ) -> "Record":
        """Make a record of primary values.

        Parameters
        ----------
        time
            (N,) seconds, rising. The record's own time starts at 0.
        analog
            (A, N) in `units`, with NaN where a sample is missing. It is not copied if it is a
            C-ordered array of doubles.
        names, units, phases
            (A,) for example ``"VA"``, ``"kV"`` and ``"A"``.
        nominal_frequency
            Hz. With 0, `relay` finds from the voltages whether it is 50 or 60.
        status, status_names
            (D, N) of bool; (D,).
        start
            The date and time of the first sample.
        trigger_s
            Seconds from the first sample to the trigger.
        station, device
            Labels.
        """
        seconds = as_floats("time", time)
        if seconds.ndim != 1 or not seconds.size:
            raise InputError("time must be a vector of at least one sample.")
        require_finite("time", seconds)
        if (stalled := np.flatnonzero(np.diff(seconds) <= 0)).size:
            raise InputError(f"time must rise, but time[{stalled[0] + 1}] does not.")
        try:
            frequency = parse_quantity(nominal_frequency, "frequency")
            trigger = start + timedelta(seconds=parse_quantity(trigger_s, "time"))
        except (InputError, TypeError, OverflowError) as error:
            raise InputError(f"nominal_frequency, start or trigger_s: {error}") from None
        if frequency < 0:
            raise InputError("nominal_frequency must not be negative.")
        bits = np.zeros((0, seconds.size)) if status is None else as_floats("status", status)
        return cls(
            time=seconds - seconds[0],
            analog=as_floats("analog", analog),
            analog_names=[str(name) for name in names],
            analog_units=[str(unit) for unit in units],
            analog_phases=[""] * len(names) if phases is None else [str(p) for p in phases],
            analog_ratios=np.ones(len(names)),
            analog_skew_s=np.zeros(len(names)),
            status=bits != 0,
            status_names=[str(name) for name in status_names],
            nominal_frequency=frequency,
            start=start,
            trigger=trigger,
            station=str(station),
            device=str(device),
        )

    def __repr__(self) -> str:
        place = f"{printable(self.station)}: " if self.station else ""
        span = self.time[-1] if len(self.time) else 0.0
        return (
            f"Record({place}{len(self.analog_names)} analog and {len(self.status_names)} status "
            f"channels, {len(self.time):,} samples over {span:.4g} s)"
        )

    def to_pandas(self) -> "pd.DataFrame":
        """One row per sample and one column per channel, in primary values, indexed by time."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("time (s)")

    def plot(self) -> "Figure":
        """The analog channels in primary values, one panel per unit."""
        from gridlane._reports.relay_plots import plot_record

        return plot_record(self)

    def save(self, path: PathLike) -> None:
        """Write COMTRADE (``.cfg``, ``.cff``), arrays (``.npz``, ``.mat``) or a ``.csv`` table.

        The table holds primary values, and `read_samples` reads it.
        """
        from gridlane._relay.comtrade.writer import write_comtrade

        target = output_path(path, COMTRADE_SUFFIXES + ARRAY_SUFFIXES)
        if target.suffix.lower() in COMTRADE_SUFFIXES:
            write_comtrade(self, target)
            return
        stored = ("time", "analog", "analog_names", "analog_units", "analog_ratios", "status")
        stored_too = ("status_names", "nominal_frequency")
        arrays = {name: getattr(self, name) for name in stored + stored_too}
        dates = {"start": self.start.isoformat(), "trigger": self.trigger.isoformat()}
        save_arrays(target, "record", arrays | dates, self._columns)

    def _columns(self) -> dict[str, ArrayLike]:
        names = _distinct(["time", *self.analog_names, *self.status_names])
        units = ["s", *self.analog_units, *["status"] * len(self.status_names)]
        primary = self.analog * self.analog_ratios[:, None]
        values = [self.time, *primary, *self.status.astype(np.int8)]
        return {
            f"{name} ({unit})" if unit else name: column
            for name, unit, column in zip(names, units, values, strict=True)
        }


def _distinct(names: Iterable[str]) -> list[str]:
    """Recorders repeat names; the repeats get their channel's number."""
    seen: dict[str, None] = {}
    for number, name in enumerate(names):
        while name in seen or not name:
            name = f"{name} {number}".strip()
        seen[name] = None
    return list(seen)


def require_record(name: str, value: object) -> Record:
    if not isinstance(value, Record):
        raise InputError(
            f"{name} must be a Record, not {type(value).__name__}. Use gl.read_comtrade, "
            "gl.read_samples or gl.Record.from_arrays."
        )
    return value
