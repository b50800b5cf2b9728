"""Files are written whole or not at all."""

import csv
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._errors import InputError, listed
from gridlane._io.text import PathLike, as_path, files_read

ARRAY_SUFFIXES = (".npz", ".mat", ".csv")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_LARGEST_MAT_ARRAY = 2**31  # bytes, in MATLAB's format 5
_CSV_CELLS_AT_ONCE = 2**18

Columns = Mapping[str, ArrayLike]


def output_path(target: PathLike, suffixes: Sequence[str] = ()) -> Path:
    """`target`, checked before any work: its suffix, its folder, and that it is no input."""
    path = as_path(target)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the suffix names the format; use one of {listed(suffixes)}.")
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder, not a file.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if os.path.exists(path):
        if not os.path.isfile(path):
            raise InputError(f"{path}: this is not a regular file.")
        if any(os.path.exists(read) and path.samefile(read) for read in files_read.get() or ()):
            raise InputError(f"{path}: this is one of the inputs. Choose another name.")
    return path


@contextmanager
def atomic_write(target: PathLike) -> Iterator[BinaryIO]:
    """A binary file that replaces `target` only once the block has ended without error."""
    path = output_path(target)
    final = Path(os.path.realpath(path))  # a link stays a link
    draft = _draft_of(final)
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(final, draft)
        os.replace(draft, final)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def atomic_folder(target: PathLike) -> Iterator[Path]:
    """A draft that becomes the new or empty folder `target` once the block has ended well."""
    path = Path(os.path.realpath(as_path(target)))
    if os.path.lexists(path) and not _is_empty_folder(path):
        raise InputError(f"{target}: this exists already. Give a new or an empty folder.")
    draft = _draft_of(path / path.name if os.path.isdir(path) else path)
    try:
        draft.mkdir()
        yield draft
        for entry in draft.iterdir():
            with entry.open("r+b") as file:
                os.fsync(file.fileno())
        if path.is_dir():  # it may be someone's working directory, so it is not replaced
            for entry in draft.iterdir():
                entry.rename(path / entry.name)
        else:
            draft.rename(path)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_empty_folder(path: Path) -> bool:
    try:
        return not os.listdir(path)
    except OSError:
        return False


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")


def write_text(target: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(target) as file:
        file.write(text.encode("utf-8", "replace"))


def save_arrays(
    target: PathLike,
    kind: str,
    arrays: Columns,
    table: Callable[[], Columns],
    *,
    version: int = 1,
) -> None:
    """Save a result in the format that the suffix names.

    ``.npz`` and ``.mat`` get the `arrays`, with ``format = "gridlane.<kind>"`` and
    ``format_version``; ``.csv`` gets the columns of ``table()``.
    """
    path = output_path(target, ARRAY_SUFFIXES)
    if path.suffix.lower() == ".csv":
        write_csv(path, table())
        return
    stored: dict[str, Any] = {name: np.asarray(array) for name, array in arrays.items()}
    stored |= {"format": np.array(f"gridlane.{kind}"), "format_version": np.array(version)}
    if path.suffix.lower() == ".npz":
        with atomic_write(path) as file:
            np.savez(file, **stored)
        return
    from scipy.io import savemat

    if max(array.nbytes for array in stored.values()) >= _LARGEST_MAT_ARRAY:
        raise InputError(f"{path}: a .mat file holds at most 2 GiB per array. Use .npz.")
    with atomic_write(path) as file:
        savemat(file, stored, oned_as="column", long_field_names=True)


def real_columns(columns: Columns) -> dict[str, NDArray[Any]]:
    """The columns with each complex one split into ``name_re`` and ``name_im``."""
    flat = {}
    for name, values in columns.items():
        array = np.asarray(values)
        if array.dtype.kind == "c":
            flat[f"{name}_re"], flat[f"{name}_im"] = array.real, array.imag
        else:
            flat[name] = array
    return flat


def write_csv(target: PathLike, columns: Columns) -> None:
    """Write columns of one length at full precision; NaN and None become empty cells."""
    flat = real_columns(columns)
    rows = max((len(column) for column in flat.values()), default=0)
    step = max(_CSV_CELLS_AT_ONCE // max(len(flat), 1), 1)
    with atomic_write(target) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(_inert, flat))
        for start in range(0, rows, step):
            block = [_cells(column[start : start + step]) for column in flat.values()]
            writer.writerows(zip(*block, strict=True))
        text.detach()


def _cells(column: NDArray[Any]) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind in "iufb" and not np.isnan(column).any():
        return cells
    return [_inert(cell) for cell in cells]


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return None if cell != cell else cell
