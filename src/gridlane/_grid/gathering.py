"""Joins the pieces of large tables, in memory or in files."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress

import numpy as np

from gridlane._grid.analysis import Tables
from gridlane._io.text import PathLike, as_path
from gridlane._io.writing import atomic_write


def gather(
    pieces: Iterable[Tables], names: Sequence[str], shape: tuple[int, int], folder: PathLike | None
) -> Tables:
    """The float tables `names`, from pieces of consecutive rows. In a `folder` each is NAME.npy."""
    if folder is not None:
        return _gather_on_disk(pieces, names, shape, folder)
    tables = {name: np.empty(shape) for name in names}
    first = 0
    for piece in pieces:
        for name in names:
            tables[name][first : first + len(piece[name])] = piece[name]
        first += len(piece[names[0]])
    return tables


def _gather_on_disk(
    pieces: Iterable[Tables], names: Sequence[str], shape: tuple[int, int], folder: PathLike
) -> Tables:
    paths = {name: as_path(folder) / f"{name}.npy" for name in names}
    with suppress(OSError):  # the first write names what is wrong with it
        as_path(folder).mkdir()
    header = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": shape}
    with ExitStack() as stack:
        files = {name: stack.enter_context(atomic_write(path)) for name, path in paths.items()}
        for file in files.values():
            np.lib.format.write_array_header_1_0(file, header)
        for piece in pieces:
            for name, file in files.items():
                file.write(piece[name].data)
    return {name: np.load(path, mmap_mode="r") for name, path in paths.items()}
