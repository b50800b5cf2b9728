"""The relay, fed block by block."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Floats, as_floats
from gridlane._errors import InputError, choose
from gridlane._io.quantities import parse_quantity
from gridlane._relay.event import RelayEvent
from gridlane._relay.findings import ALGORITHMS, Fields, describe, make_kernel
from gridlane._relay.settings import RelaySettings, require_settings
from gridlane._relay.signals import require_rate


class RelayStream:
    """A relay that takes samples as they come, in constant memory.

    However the samples are cut into blocks, the results are those of `relay` on the whole record.
    A stream describes its first fault; start a new one for the next.

    Parameters
    ----------
    settings
        The line and the zones. Its ratios and `invert_currents` apply; its channels do not.
    sample_rate
        Samples per second.
    nominal_frequency
        Hz; needed unless the settings give it.
    algorithm
        As for `relay`.
    """

    def __init__(
        self,
        settings: RelaySettings,
        sample_rate: float,
        nominal_frequency: float | None = None,
        *,
        algorithm: str = "tracking",
    ) -> None:
        self._settings = require_settings("settings", settings)
        self._algorithm = choose("algorithm", algorithm, ALGORITHMS)
        self._rate = _hertz("sample_rate", sample_rate)
        self._nominal = _hertz(
            "nominal_frequency", settings.nominal_frequency_hz or nominal_frequency
        )
        if not 10 <= self._nominal <= 1000:
            raise InputError(f"nominal_frequency: {self._nominal:g} Hz is no power frequency.")
        require_rate(self._rate, self._nominal, "sample_rate")
        current = (settings.current_ratio or 1.0) * (-1 if settings.invert_currents else 1)
        self._scales = [settings.voltage_ratio or 1.0] * 3 + [current] * 3
        self._kernel = make_kernel(settings, self._rate, self._nominal, self._algorithm)
        self._lock = threading.Lock()
        self._count = self._revision = 0
        self._fields: Fields = {}

    def __repr__(self) -> str:
        fault = self._fields.get("fault_type") or "no"
        return f"RelayStream({self._count:,} samples at {self._rate:g} Hz, {fault} fault so far)"

    def push(self, voltages: ArrayLike, currents: ArrayLike) -> RelayEvent:
        """Take the next samples.

        Parameters
        ----------
        voltages, currents
            Each (3, n), or (3,) for one sample: phases A, B and C in volts and amperes, with NaN
            for a missing sample.

        Returns
        -------
        RelayEvent
            The findings so far, with the arrays of this block alone. Time counts from the stream's
            first sample. The trip is final when it appears, and the distance 1.75 cycles after the
            pickup.
        """
        v, i = _block("voltages", voltages), _block("currents", currents)
        if v.shape != i.shape:
            raise InputError(f"voltages have {v.shape[1]} samples, but currents {i.shape[1]}.")
        with self._lock:
            first = self._count
            if first < 0:
                raise InputError("this stream was interrupted within a block; start a new one.")
            self._count = -1
            impedance, frequency = self._kernel.feed([*v, *i], self._scales, 1, None)
            self._count = first + len(frequency)
            if (revision := self._kernel.revision) != self._revision:
                found = self._kernel.findings()
                self._fields = describe(found, self._settings, self._nominal, self._time_of)
                self._revision = revision
            return RelayEvent(
                **self._fields,
                algorithm=self._algorithm,
                settings=self._settings,
                time=np.arange(first, self._count) / self._rate,
                impedance=impedance,
                frequency=frequency,
            )

    def _time_of(self, sample: int) -> float:
        return sample / self._rate


def _hertz(name: str, value: object) -> float:
    try:
        return parse_quantity(value, "frequency")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _block(name: str, values: ArrayLike) -> Floats:
    block = as_floats(name, values)
    if block.ndim not in (1, 2) or len(block) != 3:
        raise InputError(f"{name} must have the shape (3, n) or (3,), not {block.shape}.")
    return block if block.ndim == 2 else block[:, None]
