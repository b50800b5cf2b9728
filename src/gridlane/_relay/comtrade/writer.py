"""Writing a record as COMTRADE."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Floats
from gridlane._errors import choose, printable
from gridlane._io.text import PathLike
from gridlane._io.writing import atomic_write, output_path
from gridlane._relay.comtrade.config import DATA_FORMATS
from gridlane._relay.record import COMTRADE_SUFFIXES, Record, require_record

_VALUES_AT_ONCE = 2**18
_LARGEST_STAMP = 2**32 - 2
_EVEN = 1e-6  # of a step: times this close to a straight line are written as one rate


@dataclass(frozen=True)
class _Format:
    revision: int  #: the oldest that has this format and transformer ratios
    dtype: str
    largest: float
    missing: float


_FORMATS = {
    "ASCII": _Format(1999, "<i4", 99998, 99999),
    "BINARY": _Format(1999, "<i2", 2**15 - 1, -(2**15)),
    "BINARY32": _Format(2013, "<i4", 2**31 - 1, -(2**31)),
    "FLOAT32": _Format(2013, "<f4", 3e38, math.nan),
}


def write_comtrade(record: Record, path: PathLike, *, data_format: str = "FLOAT32") -> None:
    """Write a record as COMTRADE.

    Parameters
    ----------
    record
        What to write. Commas in its names become spaces.
    path
        A ``.cfg`` file, whose ``.dat`` is written beside it, or a single ``.cff`` file.
    data_format
        ``"FLOAT32"`` or ``"BINARY32"`` (revision 2013), or ``"BINARY"`` or ``"ASCII"`` (1999, in a
        ``.cfg``). The integer formats are scaled to each channel's peak, which is 32,767 steps in
        ``"BINARY"`` and 99,998 in ``"ASCII"``.
    """
    target = output_path(path, COMTRADE_SUFFIXES)
    name = choose("data format", data_format, DATA_FORMATS)
    encoder = _Encoder(require_record("record", record), name)
    if target.suffix.lower() == ".cff":
        size = "" if name == "ASCII" else f": {encoder.row.itemsize * len(record.time)}"
        lines = ["--- file type: CFG ---", *encoder.config(2013)]
        lines += [f"--- file type: {kind} ---" for kind in ("INF", "HDR", f"DAT {name}{size}")]
        with atomic_write(target) as file:
            file.write(_as_bytes(lines))
            file.writelines(encoder.data())
        return
    data_path = target.with_suffix(".DAT" if target.suffix.isupper() else ".dat")
    with atomic_write(target) as config, atomic_write(data_path) as data:
        config.write(_as_bytes(encoder.config(_FORMATS[name].revision)))
        config.flush()  # a full disk must show before the data replace the old ones
        data.writelines(encoder.data())


def _as_bytes(lines: list[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode("utf-8", "replace")


def _field(text: str) -> str:
    return re.sub('[,"]', " ", printable(text)).strip()


class _Encoder:
    def __init__(self, record: Record, name: str) -> None:
        self._record, self._name, self._format = record, name, _FORMATS[name]
        self._peaks = np.array([_peak(channel) for channel in record.analog])
        self._gains = np.where(self._peaks > 0, self._peaks / self._format.largest, 1.0)
        if name == "FLOAT32":
            self._gains = np.maximum(self._gains, 1.0)
        self._time = record.time - record.time[0]
        self._rate = _even_rate(self._time)
        # A whole microsecond is the usual unit; uneven or fast samples get a finer one.
        finest = 1.0 if 0 < self._rate <= 1e5 else 1e-3
        needed = max(self._time[-1] * 1e6 / _LARGEST_STAMP, finest)
        self._multiplier = 10.0 ** math.ceil(math.log10(needed))
        self.row = np.dtype(
            [
                ("head", "<u4", (2,)),
                ("analog", self._format.dtype, (len(record.analog),)),
                ("status", "u1", (2 * -(-len(record.status) // 16),)),
            ]
        )

    def config(self, revision: int) -> list[str]:
        record = self._record
        analogs, statuses = len(record.analog), len(record.status)
        return [
            f"{_field(record.station)},{_field(record.device)},{revision}",
            f"{analogs + statuses},{analogs}A,{statuses}D",
            *map(self._analog_line, range(analogs)),
            *(f"{n},{_field(name)},,,0" for n, name in enumerate(record.status_names, 1)),
            f"{record.nominal_frequency:.12g}",
            "1" if self._rate else "0",
            f"{self._rate:.15g},{len(record.time)}",
            *(f"{at:%d/%m}/{at.year:04},{at:%H:%M:%S.%f}" for at in (record.start, record.trigger)),
            self._name,
            f"{self._multiplier:g}",
            *(["0,0", "F,0"] if revision == 2013 else []),  # F: the clock is not to be relied on
        ]

    def _analog_line(self, c: int) -> str:
        record, gain, ratio = self._record, float(self._gains[c]), self._record.analog_ratios[c]
        most = f"{self._peaks[c] / gain if self._name == 'FLOAT32' else self._format.largest:.10g}"
        labels = (record.analog_names[c], record.analog_phases[c], "", record.analog_units[c])
        ratings = "1,1,P" if ratio == 1 else f"{ratio:.15g},1,S" if np.isfinite(ratio) else "0,0,S"
        return (
            f"{c + 1},{','.join(map(_field, labels))},{gain!r},0,"
            f"{1e6 * record.analog_skew_s[c]:.9g},-{most},{most},{ratings}"
        )

    def data(self) -> Iterator[bytes]:
        record = self._record
        step = _VALUES_AT_ONCE // (2 + len(record.analog) + len(record.status)) + 1
        for first in range(0, len(self._time), step):
            part = slice(first, first + step)
            stamps = np.rint(self._time[part] * 1e6 / self._multiplier)
            head = np.column_stack([first + 1 + np.arange(len(stamps)), stamps])
            analog, status = self._raw(record.analog[:, part].T), record.status[:, part].T
            if self._name == "ASCII":
                table = np.hstack([head, analog, status]).astype(np.int64)
                line = ",".join(["%d"] * table.shape[1]) + "\r\n"
                yield (line * len(table) % tuple(table.ravel().tolist())).encode()
            else:
                rows = np.zeros(len(stamps), self.row)
                bits = np.packbits(status, axis=1, bitorder="little")
                rows["head"], rows["analog"], rows["status"][:, : bits.shape[1]] = (
                    head,
                    analog,
                    bits,
                )
                yield rows.tobytes()

    def _raw(self, values: Floats) -> NDArray[Any]:
        raw = values / self._gains
        whole = raw if self._name == "FLOAT32" else np.rint(raw)
        return np.where(np.isfinite(raw), whole, self._format.missing)


def _peak(values: Floats) -> float:
    """The largest finite magnitude; 0 for one so small that a gain could not express it."""
    peak = float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values)))
    return peak if peak > 1e-290 else 0.0


def _even_rate(time: Floats) -> float:
    """Samples per second, or 0 if they are not evenly spaced."""
    if len(time) < 2:
        return 1.0
    rate = float(f"{(len(time) - 1) / time[-1]:.13g}")
    return rate if np.abs(time * rate - np.arange(len(time))).max() < _EVEN else 0.0
