"""Reading a COMTRADE record from its pair of files, or from the single file of 2013."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from gridlane._errors import InputError
from gridlane._io.text import (
    PathLike,
    decode,
    locate,
    note_input,
    read_bytes,
    read_text,
    wide_encoding,
)
from gridlane._jobs import require_memory, thread_count
from gridlane._relay.comtrade.config import Config, parse_config
from gridlane._relay.comtrade.data import Bytes, Columns, Section, read_ascii, read_binary
from gridlane._relay.comtrade.timing import sample_times
from gridlane._relay.record import Record

CONFIG_LIMIT = 16 * 2**20
DATA_LIMIT = 32 * 2**30
_HEADING = re.compile(
    rb"(?:\A|(?<=[\r\n])|(?<=\A\xef\xbb\xbf))[- \t]{0,40}file {0,9}type[: \t]{0,9}"
    rb"(CFG|INF|HDR|DAT)[ \t]{0,9}(?:ASCII|BINARY32|BINARY|FLOAT32)?[: \t]{0,9}([0-9]{1,18})?"
    rb"[- \t]{0,200}(?:\r\n|\n|\r|\Z)",
    re.IGNORECASE,
)


def read_comtrade(
    path: PathLike, encoding: str | None = None, *, threads: int | None = None
) -> Record:
    """Read a COMTRADE record of the 1991, 1999 or 2013 revision, in any data format.

    Parameters
    ----------
    path
        A ``.cfg`` file with its ``.dat`` beside it (either may be named), a ``.cff`` file, or a
        shipped example.
    encoding
        Of the names in the configuration, such as ``"gb18030"`` or ``"cp1251"``. By default text
        that is not Unicode is taken as Western European.
    threads
        By default all cores.

    Returns
    -------
    Record
        Every whole row of the data. An `InputWarning` tells if that is not the declared count.
    """
    file, workers = locate(path, "records"), thread_count(threads)
    if file.suffix.lower() == ".cff":
        config, section = _open_combined(file, encoding)
        data_file, columns = file, _read_section(section, config, workers)
    else:
        if file.suffix.lower() == ".dat":
            file = _companion(file, ".cfg", "configuration")
        config = parse_config(read_text(file, limit=CONFIG_LIMIT, encoding=encoding), file)
        data_file = _companion(file, ".dat", "data")
        columns = _read_data_file(data_file, config, workers)
    stamps, analog, status = columns
    return Record(
        time=sample_times(stamps, config, data_file),
        analog=analog,
        analog_names=[channel.name for channel in config.analogs],
        analog_units=[channel.unit for channel in config.analogs],
        analog_phases=[channel.phase for channel in config.analogs],
        analog_ratios=np.array([channel.ratio for channel in config.analogs]),
        analog_skew_s=np.array([channel.skew_s for channel in config.analogs]),
        status=status,
        status_names=config.status_names,
        nominal_frequency=config.nominal_frequency,
        start=config.start,
        trigger=config.trigger,
        station=config.station,
        device=config.device,
        source=str(file),
    )


def _companion(file: Path, suffix: str, role: str) -> Path:
    """The file of the same name with `suffix`, in whatever letter case."""
    expected = file.with_suffix(suffix.upper() if file.suffix.isupper() else suffix)
    if os.path.exists(expected):
        return expected
    with suppress(OSError):
        alike = [
            each for each in file.parent.iterdir() if each.name.lower() == expected.name.lower()
        ]
        if found := [each for each in alike if each.stem == file.stem] or alike:
            return min(found)
    raise InputError(f"{file}: its {role} file {expected.name} is missing.")


def _read_section(section: Section, config: Config, threads: int) -> Columns:
    if config.data_format == "ASCII":
        return read_ascii(section, config, threads)
    data = np.frombuffer(section.data, np.uint8)[section.start : section.end]
    return read_binary(section.where, data, config, threads)


def _read_data_file(file: Path, config: Config, threads: int) -> Columns:
    if config.data_format != "ASCII" and (array := _read_array(file)) is not None:
        return read_binary(file, array, config, threads)
    data = _read_large(file)
    return _read_section(Section(file, data, 0, len(data)), config, threads)


def _read_array(file: Path) -> Bytes | None:
    """NumPy's large arrays get huge pages, which fill in half the time of a `bytes` object.

    None for anything but a plain readable file within the limit; `_read_large` explains why.
    """
    with suppress(OSError):
        if 0 < (size := file.stat().st_size) <= DATA_LIMIT:
            require_memory(size, f"{file}: reading the file")
            note_input(file)
            with file.open("rb") as opened:
                array = np.empty(size, np.uint8)
                return array[: opened.readinto(array.data)]
    return None


def _read_large(file: Path) -> bytes:
    with suppress(OSError):
        if (size := file.stat().st_size) <= DATA_LIMIT:
            require_memory(size, f"{file}: reading the file")
    return read_bytes(file, limit=DATA_LIMIT)


def _open_combined(file: Path, encoding: str | None) -> tuple[Config, Section]:
    """Binary data start right after their heading, and are never decoded or searched."""
    data = _read_large(file)
    if (wide_encoding(data[:64]) or "utf-8-sig") != "utf-8-sig":
        data, encoding = decode(data, file).encode("utf-8", "replace"), "utf-8"
    headings = []
    for heading in _HEADING.finditer(data, 0, CONFIG_LIMIT):
        headings.append(heading)
        if heading[1].upper() == b"DAT":
            break
    kinds = [heading[1].upper().decode() for heading in headings]
    for kind in ("CFG", "DAT"):
        if kind not in kinds:
            raise InputError(f'{file}: found no section "--- file type: {kind} ---".')

    def line_of(offset: int) -> int:
        return 1 + (data.count(b"\n", 0, offset) or data.count(b"\r", 0, offset))

    opening, closing = headings[kinds.index("CFG") :][:2]
    text = decode(data[opening.end() : closing.start()], file, encoding=encoding)
    config = parse_config(text, file, line_of(opening.end()))
    start, end = headings[-1].end(), len(data)
    if config.data_format != "ASCII" and int(headings[-1][2] or 0):
        declared_end = start + int(headings[-1][2])
        # What follows the declared bytes is dropped only if it is too short to be lost samples.
        end = declared_end if 0 <= end - declared_end < 8 else end
    return config, Section(file, data, start, end, line_of(start))
