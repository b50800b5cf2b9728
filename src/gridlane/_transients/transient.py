"""The result of a simulation."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridlane._arrays import Complexes, Floats
from gridlane._errors import InputError, choose, printable
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike
from gridlane._io.writing import ARRAY_SUFFIXES, output_path, save_arrays
from gridlane._transients.checks import real
from gridlane._transients.fault import Fault, circuit_rows
from gridlane._transients.model import LineModel
from gridlane._transients.recorder import nominal_frequency, recorded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from gridlane._relay import Record, RelaySettings

RECORD_SUFFIXES = (".cfg", ".cff")
USUAL_SAMPLE_RATE = 4000.0
WAVEFORMS = {
    "sending_voltage": "v",
    "sending_current": "a",
    "receiving_voltage": "v",
    "receiving_current": "a",
    "fault_current": "a",
}


@dataclass(frozen=True, eq=False)
class SteadyState:
    frequency: float
    phasors: Complexes  #: (5n,) of the waveforms before t = 0, as peak values of cosines


@dataclass(frozen=True, eq=False, repr=False)
class Transient:
    """The waveforms of `simulate`, with a column for each of the line's n conductors.

    Attributes
    ----------
    model, fault
        As given.
    inception_s
        When the fault closed; None without one.
    step
        The time step in seconds.
    time
        (T,) seconds from 0.
    sending_voltage, receiving_voltage
        (T, n) in volts, to earth.
    sending_current, receiving_current
        (T, n) in amperes, positive into the line at both ends.
    fault_current
        (T, n) in amperes, from each conductor into the fault.
    """

    model: LineModel
    fault: Fault | None
    inception_s: float | None
    step: float
    time: Floats
    sending_voltage: Floats
    sending_current: Floats
    receiving_voltage: Floats
    receiving_current: Floats
    fault_current: Floats
    _: KW_ONLY
    _wiring: str
    _steady: SteadyState | None

    def __repr__(self) -> str:
        fault = (
            f", {self.fault.fault_type} at {self.fault.distance / 1e3:g} km" if self.fault else ""
        )
        volts = max(self._peaks("sending_voltage").max(), self._peaks("receiving_voltage").max())
        amperes = max(self._peaks("sending_current").max(), self._peaks("receiving_current").max())
        return (
            f"Transient({printable(self.model.line.name)}{fault}, {self.time[-1]:g} s in steps of "
            f"{self.step:g} s, peaks {volts / 1e3:.4g} kV and {amperes / 1e3:.4g} kA)"
        )

    def _peaks(self, waveform: str) -> Floats:
        """(n,) the greatest magnitudes."""
        values = getattr(self, waveform)
        return np.asarray(np.maximum(values.max(axis=0), -values.min(axis=0)) + 0.0)

    def _phase_rows(self) -> list[int]:
        try:
            return circuit_rows(self._wiring, "ABC", self.fault.circuit if self.fault else 1)
        except InputError as error:
            raise InputError(f"a relay needs three phases, but {error}") from None

    def record(self, end: str = "sending", *, sample_rate: float = USUAL_SAMPLE_RATE) -> "Record":
        """What a fault recorder at the ``"sending"`` or ``"receiving"`` end would hold.

        The channels are VA, VB and VC in kV and IA, IB and IC in A, of the faulted circuit. They
        pass a second-order Butterworth filter at a third of `sample_rate` (Hz), which delays them
        by 0.68 samples.
        """
        from gridlane._relay import Record

        side = ("sending", "receiving").index(choose("end", end, ("sending", "receiving")))
        rows, n = np.array(self._phase_rows()), self.model.conductors
        interval = self.time[1] if len(self.time) > 1 else self.step
        rate = real("sample_rate", sample_rate, 1, unit="Hz")
        if rate * interval > 0.25 + 1e-9:
            raise InputError(
                f"a sample rate of {rate:g} Hz needs waveforms at least every {0.25 / rate:.3g} s, "
                f"not {interval:g} s. Use at most {0.25 / interval:g} Hz, or a shorter step."
            )
        name = ("sending", "receiving")[side]
        waveforms = [getattr(self, f"{name}_{kind}") for kind in ("voltage", "current")]
        channels = [waveform[:, row] for waveform in waveforms for row in rows]
        frequency = self._steady.frequency if self._steady else 0.0
        phasors = self._steady.phasors if self._steady else np.zeros(5 * n, complex)
        before = phasors[2 * n * side + np.r_[rows, n + rows]]
        time, analog = recorded(channels, interval, before, frequency, rate)
        analog[:3] /= 1e3
        return Record.from_arrays(
            time,
            analog,
            units=["kV"] * 3 + ["A"] * 3,
            nominal_frequency=nominal_frequency(frequency),
            phases=list("ABCABC"),
            trigger_s=self.inception_s or 0.0,
            station=f"{self.model.line.name} {name} end",
            device="gridlane",
        )

    def relay_settings(self) -> "RelaySettings":
        """The length, and the faulted circuit's `Line.sequence` at the nominal frequency."""
        from gridlane._relay import RelaySettings

        if self._steady is None:
            raise InputError("relay settings need a power frequency: add a Sine to a terminal.")
        frequency = nominal_frequency(self._steady.frequency)
        line = self.model.line
        circuit = np.count_nonzero(~line.outer_layers[: self._phase_rows()[0]]) // 3
        found = line.sequence(frequency)
        circuit = min(circuit, found.z1.shape[1] - 1)
        z1, z0 = (
            (z.real, z.imag) for z in (1e3 * complex(z[0, circuit]) for z in (found.z1, found.z0))
        )
        c1, c0 = (
            1e12 * float(y[0, circuit].imag) / (2 * np.pi * frequency) for y in (found.y1, found.y0)
        )
        return RelaySettings(self.model.length / 1e3, z1, z0, c1_nf_per_km=c1, c0_nf_per_km=c0)

    def _columns(self) -> dict[str, Any]:
        columns = {"time_s": self.time}
        for name, unit in WAVEFORMS.items():
            if self.fault or name != "fault_current":
                for row, column in enumerate(getattr(self, name).T, 1):
                    columns[f"{name}_{row}_{unit}"] = column
        return columns

    def to_pandas(self) -> "pd.DataFrame":
        """A row per time, and a column per waveform and conductor."""
        return data_frame(self._columns())

    def save(self, path: PathLike, *, sample_rate: float = USUAL_SAMPLE_RATE) -> None:
        """Write the waveforms (``.npz``, ``.mat``, ``.csv``) or COMTRADE (``.cfg``, ``.cff``).

        COMTRADE holds the sending end's `record` at `sample_rate` (Hz). If there is a sine, the
        `relay_settings` are written beside it, with the suffix ``.toml``.
        """
        target = output_path(path, ARRAY_SUFFIXES + RECORD_SUFFIXES)
        if target.suffix.lower() in ARRAY_SUFFIXES:
            arrays = {name: getattr(self, name) for name in ("time", "step", *WAVEFORMS)}
            arrays["inception_s"] = np.nan if self.inception_s is None else self.inception_s
            save_arrays(target, "transient", arrays, self._columns)
            return
        settings = self.relay_settings() if self._steady else None
        beside = output_path(target.with_suffix(".toml"))
        self.record(sample_rate=sample_rate).save(target)
        if settings:
            settings.save(beside)

    def plot(self) -> "Figure":
        """The voltages and currents at both ends."""
        from gridlane._reports.transients import plot_transient

        return plot_transient(self)
