"""The data of a COMTRADE record: from bytes to stamps, analog values and statuses."""

import re
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Floats
from gridlane._core import comtrade as kernels
from gridlane._errors import InputError, quoted, warn
from gridlane._io.text import decode, parse_number, plain_digits, wide_encoding
from gridlane._jobs import require_memory
from gridlane._relay.comtrade.config import BINARY_FORMATS, Config

_END_MARKS = b"\x1a\0"
_BLANK = b" \t\r\n" + _END_MARKS
_MOST_TITLE_LINES = 20
_LINE = re.compile(rb"[^\r\n]*")
_THOUSANDS = re.compile(rb"[1-9][0-9]{0,2}(\.[0-9]{3})+")
_LINE_END = re.compile(rb"\r*\n|\r")

Bytes = NDArray[np.uint8]
Columns = tuple[Floats, Floats, Bools]  #: stamps (N,), analog values (A, N), statuses (D, N)


@dataclass(frozen=True)
class Section:
    """The bytes ``data[start:end]``, which begin on line `first_line` of the file `where`."""

    where: object
    data: bytes
    start: int
    end: int
    first_line: int = 1


def _check_count(columns: Columns, where: object, config: Config) -> Columns:
    rows, declared = len(columns[0]), config.rates[-1][1]
    if rows != declared:
        warn(
            f"{where}: the data hold {rows:,} samples, but the configuration declares "
            f"{declared:,}.{' The file is truncated.' if rows < declared else ''}"
        )
    return columns


def _scaling(config: Config) -> Floats:
    return np.array([(a.gain, a.offset, a.maximum) for a in config.analogs]).reshape(-1, 3)


def _approve(where: object, config: Config, rows: int) -> None:
    if not rows:
        raise InputError(f"{where}: the data hold no whole sample.")
    # Beside the channels: the stamps, their steps and the times.
    size = rows * (8 * (len(config.analogs) + 3) + len(config.status_names))
    require_memory(size, f"{where}: reading {rows:,} samples")


def read_binary(where: object, data: Bytes, config: Config, threads: int) -> Columns:
    """Every whole row."""
    statuses = len(config.status_names)
    value_bytes = 2 if config.data_format == "BINARY" else 4
    row_bytes = 8 + value_bytes * len(config.analogs) + 2 * -(-statuses // 16)
    rows, spare = divmod(len(data), row_bytes)
    head = data[:64].tobytes()
    if len(head) >= 16 and not head.strip(b"0123456789+-.,; \t\r\n"):
        raise InputError(
            f"{where}: the data are text, but the configuration says {config.data_format}."
        )
    _approve(where, config, rows)
    _require_aligned_rows(where, data, config, row_bytes, rows)
    if data[len(data) - spare :].tobytes().strip(b"\x1a\r\n"):
        warn(
            f"{where}: {spare} bytes after sample {rows:,} are ignored, as a whole row "
            f"has {row_bytes}."
        )
    kind = BINARY_FORMATS.index(config.data_format)
    return _check_count(
        kernels.binary(data, _scaling(config), statuses, kind, threads), where, config
    )


def _require_aligned_rows(
    where: object, data: Bytes, config: Config, row_bytes: int, rows: int
) -> None:
    """With the wrong format or channel count every value would be wrong, so look for the signs."""
    declared, size = config.rates[-1][1], len(data)
    if rows == declared or not declared or size % declared or size < 8 * declared or declared < 3:
        return

    def numbers_count_up(stride: int) -> bool:
        starts = (0, stride, 2 * stride)
        first, second, third = (int.from_bytes(data[k : k + 4].tobytes(), "little") for k in starts)
        return second - first == third - second == 1

    if numbers_count_up(size // declared) and not numbers_count_up(row_bytes):
        raise InputError(
            f"{where}: its rows have {size // declared} bytes, but the configuration's "
            f"channels take {row_bytes} as {config.data_format}. The two files do not match."
        )


def read_ascii(section: Section, config: Config, threads: int) -> Columns:
    """Every whole row."""
    section = _below_titles(_as_ascii(section))
    head = _line_at(section, section.start)
    delimiter = ";" if b";" in head else "\t" if b"\t" in head.strip() and _tabbed(head) else ","
    if delimiter == ";":
        _require_no_thousands(section)
    line_end = "\n" if section.data.find(b"\n", section.start, section.end) >= 0 else "\r"
    end = _end_of_whole_rows(section, config, delimiter, line_end)
    columns = kernels.text(
        np.frombuffer(section.data, np.uint8)[section.start : end],
        _scaling(config),
        len(config.status_names),
        config.revision_1991,
        delimiter,
        line_end,
        partial(_approve, section.where, config),
        partial(_refuse, section, config, delimiter),
        threads,
    )
    return _check_count(columns, section.where, config)


def _tabbed(line: bytes) -> bool:
    """Whether tabs part the fields, and are not just padding beside commas."""
    return b"," not in line.strip().split(b"\t")[0] and b"\t," not in line


def _require_no_thousands(section: Section) -> None:
    """A spreadsheet that writes semicolons may also write 43.831 for 43831."""
    head = section.data[section.start : min(section.start + 4096, section.end)]
    long = [cell for cell in re.findall(rb"[0-9.]+", head)[:-1] if len(cell) > 3]
    if long and all(_THOUSANDS.fullmatch(cell) for cell in long):
        raise InputError(
            f"{section.where}: {quoted(long[0].decode())} is ambiguous: its point may mark "
            "decimals or thousands. Save the data without thousands separators."
        )


def _as_ascii(section: Section) -> Section:
    """The section without a byte-order mark, wide characters or other scripts' digits."""
    head = section.data[section.start : min(section.start + 4096, section.end)]
    if not wide_encoding(head) and head.isascii() and (section.start or section.data.isascii()):
        return section
    require_memory(6 * (section.end - section.start), f"{section.where}: decoding the text")
    text = plain_digits(decode(section.data[section.start : section.end], section.where))
    data = text.encode("utf-8", "replace")
    return Section(section.where, data, 0, len(data), section.first_line)


def _line_at(section: Section, start: int) -> bytes:
    match = _LINE.match(section.data, start, section.end)
    return match[0] if match else b""


def _below_titles(section: Section) -> Section:
    """Skip the opening lines that hold no number at all, such as a spreadsheet's header."""
    start, line = section.start, section.first_line
    while line < section.first_line + _MOST_TITLE_LINES:
        text = _line_at(section, start)
        cells = re.split("[,;\t]", text[:4096].decode("latin-1"))
        after = _LINE_END.match(section.data, start + len(text), section.end)
        if not after or any(parse_number(cell.strip('" ')) is not None for cell in cells):
            break
        start, line = after.end(), line + 1
    return Section(section.where, section.data, start, section.end, line)


def _end_of_whole_rows(section: Section, config: Config, delimiter: str, line_end: str) -> int:
    """Where the data end, less a last row that was cut off in the middle."""
    data, start = section.data, section.start
    tail = data[max(start, section.end - 4096) : section.end]
    closed = tail.rstrip(_END_MARKS).endswith((b"\n", b"\r"))
    end = section.end - len(tail) + len(tail.rstrip(_END_MARKS))
    filled = section.end - len(tail) + len(tail.rstrip(_BLANK))
    last = max(data.rfind(line_end.encode(), start, filled) + 1, start)
    if last == start or not data[last:filled].strip(delimiter.encode() + _BLANK):
        return end
    fields = 2 + len(config.analogs) + len(config.status_names)
    whole = data.count(delimiter.encode(), last, end) + 1 >= fields
    if whole and closed:
        return end
    lines = data.count(line_end.encode(), start, last)
    if whole and lines + 1 >= config.rates[-1][1]:
        return end
    warn(f"{section.where}, line {section.first_line + lines}: the last row is cut off; ignored.")
    return last


def _refuse(
    section: Section, config: Config, delimiter: str, line: int, offset: int, field: int
) -> NoReturn:
    place = f"{section.where}, line {section.first_line + line}"
    text = _line_at(section, section.start + offset)
    if b"\0" in text:
        raise InputError(f"{place}: binary data, but the configuration says ASCII.")
    cells = text.decode("utf-8", "replace").split(delimiter)
    names = ["the sample number", "the time stamp"]
    names += [f"channel {quoted(analog.name)}" for analog in config.analogs]
    names += [f"status {quoted(name)}" for name in config.status_names]
    if len(cells) < len(names) or field >= len(names):
        raise InputError(
            f"{place}: {len(cells)} field(s), but the configuration calls for {len(names)}: a "
            f"number, a stamp, {len(config.analogs)} analog and {len(config.status_names)} status "
            "values."
        )
    expected = "0 or 1" if field >= 2 + len(config.analogs) else "a number"
    raise InputError(f"{place}: {names[field]} is {quoted(cells[field].strip())}, not {expected}.")
