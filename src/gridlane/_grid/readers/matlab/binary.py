"""Reads the matrices, texts and structs of a MATLAB level 5 file (versions 5 to 7).

After MathWorks, "MAT-File Format". `scipy.io.loadmat` is not used because a damaged file can
crash the interpreter there, and because it inflates compressed data without a limit.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from gridlane._arrays import Floats
from gridlane._grid.readers.matlab.values import MOST_NUMBERS, RefusedError, Value

MOST_INFLATED_BYTES = 512 << 20
MOST_ELEMENTS = 4_000_000

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

_Element = tuple[int, memoryview]


def read_variables(data: bytes) -> dict[str, Value]:
    """The file's variables, and the fields of its structs under names such as "mpc.bus"."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise RefusedError("this is no MAT-file of version 5 to 7. Save it with the option -v7.")
    reader = _Reader(order)
    try:
        for element in reader.elements(memoryview(data)[_HEADER:]):
            for kind, body in reader.inflated(element):
                if kind == _MATRIX:
                    reader.store(body)
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error):
        raise RefusedError("the file is damaged or cut short.") from None
    return reader.variables


class _Reader:
    def __init__(self, order: str) -> None:
        self.variables: dict[str, Value] = {}
        self._order = order
        self._bytes_left = MOST_INFLATED_BYTES
        self._elements_left = MOST_ELEMENTS
        self._numbers_left = MOST_NUMBERS

    def elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            self._elements_left -= 1
            if self._elements_left < 0:
                raise RefusedError(f"the file has more than {MOST_ELEMENTS:,} parts.")
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes share the eight of their tag
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def inflated(self, element: _Element) -> Iterator[_Element]:
        if element[0] != _COMPRESSED:
            return iter([element])
        stream = zlib.decompressobj()
        data = stream.decompress(element[1], self._bytes_left + 1)
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise RefusedError(f"the file inflates to more than {MOST_INFLATED_BYTES >> 20} MB.")
        if not stream.eof:
            raise ValueError
        return self.elements(memoryview(data))

    def store(self, body: memoryview, field: str | None = None) -> None:
        """Keep one array. Objects, sparse matrices and inner structs hold no network data."""
        if not body:
            return
        parts = self.elements(body)
        flags = self._flags(next(parts))
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _TEXT, *_NUMERIC):
            return
        shape = tuple(int(length) for length in self._numbers(next(parts))[:8])
        own_name = self._text(next(parts))
        name = field or own_name
        if kind == _STRUCT and field is None and math.prod(shape) == 1:
            for member, (_, value) in zip(self._field_names(parts), parts, strict=True):
                self.store(value, f"{name}.{member}")
        elif kind == _CELL and name.lower().endswith("bus_name"):
            self.variables[name] = [self._cell_text(cell) for _, cell in parts]
        elif kind == _TEXT:
            self.variables[name] = self._text(next(parts))
        elif kind in _NUMERIC and len(shape) == 2:
            values = self._numbers(next(parts))
            if flags & _COMPLEX_FLAG:  # a cell that is not real is no usable number
                values = np.where(self._numbers(next(parts)) == 0, values, np.nan)
            self.variables[name] = values.reshape(shape, order="F")

    def _field_names(self, parts: Iterator[_Element]) -> Iterator[str]:
        length = struct.unpack(f"{self._order}i", next(parts)[1])[0]
        names = next(parts)[1]
        return (
            bytes(names[at : at + length]).partition(b"\0")[0].decode("latin-1")
            for at in range(0, len(names), length)
        )

    def _cell_text(self, body: memoryview) -> str:
        parts = list(self.elements(body))
        is_text = len(parts) == 4 and self._flags(parts[0]) & 0xFF == _TEXT
        return self._text(parts[3]) if is_text else ""

    def _flags(self, element: _Element) -> int:
        return int(struct.unpack_from(f"{self._order}I", element[1])[0])

    def _numbers(self, element: _Element) -> Floats:
        stored = np.frombuffer(element[1], self._order + _NUMBER_TYPES[element[0]])
        self._numbers_left -= stored.size
        if self._numbers_left < 0:
            raise RefusedError(f"the file holds more than {MOST_NUMBERS:,} numbers.")
        return stored.astype(np.float64)

    def _text(self, element: _Element) -> str:
        codec = _TEXT_TYPES[element[0]]
        if codec in ("utf-16", "utf-32"):
            codec += "-le" if self._order == "<" else "-be"
        return bytes(element[1]).decode(codec, errors="replace")
