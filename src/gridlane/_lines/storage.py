"""Modes on disk: one file, or a folder of ``.npy`` files that is written in pieces."""

import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gridlane._errors import InputError, quoted
from gridlane._io.settings import read_mapping
from gridlane._io.text import PathLike, as_path, locate, note_input
from gridlane._io.writing import atomic_folder, save_arrays
from gridlane._jobs import require_memory
from gridlane._lines.line import Line
from gridlane._lines.modes import Modes
from gridlane._lines.pieces import Solved, bytes_per_frequency
from gridlane._lines.source import Source, checked_frequencies, tabulated

_FORMAT, _VERSION = "gridlane.modes", 1
_ABOUT = "about.json"
_SOLVED = ("eigenvalues", "ti", "tv")
_DERIVED = ("gamma", "velocity", "attenuation", "characteristic_admittance")


def _about(line: Line | None, method: str, fallbacks: int, unconverged: int) -> dict[str, Any]:
    about = {"method": method, "fallbacks": fallbacks, "unconverged": unconverged}
    return about | ({"name": line.name, "line": json.dumps(line.to_dict())} if line else {})


def save_modes(modes: Modes, path: PathLike) -> None:
    arrays = _about(modes._line, modes.method, modes.fallbacks, modes.unconverged)
    if as_path(path).suffix.lower() != ".csv":
        arrays |= {name: getattr(modes, name) for name in ("frequency", *_SOLVED, *_DERIVED)}
        arrays["labels"] = modes.labels
        if modes._line is None:
            arrays["z"], arrays["y"] = modes._source.matrices()
    save_arrays(path, "modes", arrays, modes._columns, version=_VERSION)


@contextmanager
def new_folder(path: PathLike, source: Source) -> Iterator[Path]:
    """A draft of the folder, with its files at full size. It takes its name when the block ends."""
    count, size = source.frequency.size, source.size
    with atomic_folder(path) as folder:
        needed, free = count * (bytes_per_frequency(size) + 8), shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"{path}: the sweep needs {needed / 1e9:,.1f} GB of disk, and {free / 1e9:,.1f} GB "
                "is free."
            )
        np.save(folder / "frequency.npy", source.frequency)
        for name in _SOLVED:
            shape = (count, size) if name == "eigenvalues" else (count, size, size)
            with (folder / f"{name}.npy").open("wb") as file:
                header = {"descr": np.dtype(complex).str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
        yield folder


def write_rows(folder: Path, start: int, solved: Solved) -> None:
    """Not through a memory map, which would turn a full disk into a crash."""
    if not folder.is_dir():
        raise InputError(f"{folder.parent}: a worker cannot see this folder; it must be shared.")
    for name, rows in zip(_SOLVED, solved[:3], strict=True):
        with (folder / f"{name}.npy").open("r+b") as file:
            np.lib.format.read_magic(file)
            np.lib.format.read_array_header_1_0(file)
            file.seek(file.tell() + start * rows[0].nbytes)
            file.write(rows.data)


def describe(folder: Path, line: Line, method: str, fallbacks: int, unconverged: int) -> None:
    about = {"format": _FORMAT, "format_version": _VERSION}
    about |= _about(line, method, fallbacks, unconverged)
    (folder / _ABOUT).write_text(json.dumps(about, indent=1), "utf-8")


def read_modes(path: PathLike) -> Modes:
    """Open a sweep saved as ``.npz``, or written to a folder by `sweep`.

    A folder's arrays are mapped from disk and take no memory until they are used.
    """
    place = as_path(path) if os.path.isdir(as_path(path)) else locate(path)
    try:
        return _restored(_open_folder(place) if place.is_dir() else _open_archive(place), place)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{place}: this is not a saved sweep, or it is damaged.") from None


def _open_folder(folder: Path) -> dict[str, Any]:
    stored = read_mapping(folder / _ABOUT)
    names = ("frequency", *_SOLVED)
    return stored | {name: np.load(folder / f"{name}.npy", mmap_mode="r") for name in names}


def _open_archive(file: Path) -> dict[str, Any]:
    note_input(file)
    with zipfile.ZipFile(file) as archive:
        require_memory(sum(entry.file_size for entry in archive.infolist()), f"{file}: opening it")
    with np.load(file) as arrays:
        return {name: arrays[name] for name in arrays if name not in _DERIVED}


def _restored(stored: Mapping[str, Any], place: Path) -> Modes:
    if stored["format"] != _FORMAT:
        raise InputError(f"{place}: this holds {quoted(stored['format'])}, not a sweep.")
    if stored["format_version"] != _VERSION:
        raise InputError(
            f"{place}: format version {stored['format_version']} needs a newer gridlane."
        )
    frequency = checked_frequencies(stored["frequency"], rising=True)
    line = None
    if "line" in stored:
        line = Line.from_dict(json.loads(str(stored["line"])), name=str(stored["name"]))
    source = (
        line._source(frequency, 1) if line else tabulated(frequency, stored["z"], stored["y"], 1)
    )
    eigenvalues, ti, tv = (np.asarray(stored[name], complex) for name in _SOLVED)
    shape = (frequency.size, source.size, source.size)
    if (eigenvalues.shape, ti.shape, tv.shape) != (shape[:2], shape, shape):
        raise ValueError("the arrays do not fit each other")
    counts = int(stored["fallbacks"]), int(stored["unconverged"])
    return Modes(frequency, eigenvalues, ti, tv, str(stored["method"]), *counts, source, line)
