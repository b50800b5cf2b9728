"""Measurement tables and snapshots from files and data frames."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import InputError, quoted
from gridlane._estimation.measurements import COLUMNS, Measurements, Origin
from gridlane._io.tables import column_key, read_table
from gridlane._io.text import PathLike, locate, note_input, parse_number

if TYPE_CHECKING:
    import pandas as pd

MeasurementsLike: TypeAlias = "Measurements | pd.DataFrame | PathLike"

_REQUIRED = ("type", "bus", "value", "sigma")
# Some three million rows: five times those of a fully metered network of 100,000 buses.
_SIZE_LIMIT = 128 * 2**20


def read_measurements(path: PathLike | pd.DataFrame) -> Measurements:
    """Read a table with the columns ``type,bus,to_bus,circuit,value,sigma``.

    Parameters
    ----------
    path
        A CSV or ``.xlsx`` file, the name of a shipped example, or a pandas data frame.
        `Measurements` describes the columns and their units; others are passed over.

    Raises
    ------
    InputError
        Naming the line of an unknown type, or of a value or sigma that cannot be used.
    """
    if hasattr(path, "columns") and hasattr(path, "iloc"):
        return _from_frame(path)
    table = read_table(locate(path, "measurements"), _REQUIRED, limit=_SIZE_LIMIT)
    if not len(table):
        raise InputError(f"{table.path}: there are no rows below the header.")
    numbers = {name: table.numbers(name) if name in table else np.nan for name in COLUMNS[1:]}
    origin = Origin(str(table.path), table.lines, "circuit" in table)
    return Measurements._of({"type": table.text("type"), **numbers}, origin)


def as_measurements(source: MeasurementsLike) -> Measurements:
    if isinstance(source, Measurements):
        return source
    if isinstance(source, str | os.PathLike) or hasattr(source, "iloc"):
        return read_measurements(source)
    raise InputError(
        f"measurements must be Measurements, a data frame or a path, not {type(source).__name__}."
    )


def _from_frame(frame: pd.DataFrame) -> Measurements:
    keys = [column_key(str(name)) for name in frame.columns]
    origin = Origin("the data frame", names_circuits="circuit" in keys)
    columns: dict[str, Any] = dict.fromkeys(COLUMNS, np.nan)
    for name in COLUMNS:
        if keys.count(name) > 1 or (name in _REQUIRED and name not in keys):
            count = "more than one" if name in keys else "no"
            raise InputError(f"the data frame has {count} column {quoted(name)}.")
        if name in keys:
            cells = frame.iloc[:, keys.index(name)]
            columns[name] = cells.to_numpy() if name == "type" else _numbers(cells, name, origin)
    return Measurements._of(columns, origin)


def _numbers(cells: pd.Series, name: str, origin: Origin) -> Floats:
    numbers = np.full(len(cells), np.nan)
    if cells.dtype.kind in "iuf":
        numbers[:] = cells.to_numpy(float, na_value=np.nan)
        return numbers
    for row, (cell, missing) in enumerate(zip(cells, cells.isna(), strict=True)):
        if not missing and str(cell).strip():
            if (number := parse_number(str(cell))) is None:
                raise InputError(f"{origin.place(row)}: {name} {quoted(cell)} is not a number.")
            numbers[row] = number
    return numbers


def read_snapshots(source: PathLike, rows: int) -> Floats:
    """(S, rows) values from a ``.npy`` array, or a table whose columns are headed 0, 1, 2, ..."""
    path = locate(source)
    if path.suffix.lower() != ".npy":
        table = read_table(path, [str(row) for row in range(rows)])
        if str(rows) in table:
            raise InputError(f"{path}: it has a column {rows}, but the last row is {rows - 1}.")
        position = {column_key(name): k for k, name in enumerate(table.header)}
        return np.column_stack([table.numbers(position[str(row)]) for row in range(rows)])
    note_input(path)
    try:
        values: Floats = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # NumPy passes on whatever its parser of the header raises
        raise InputError(f"{path}: not a NumPy array of numbers ({quoted(error)}).") from None
    if values.ndim != 2 or values.shape[1] != rows or values.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: expected numbers of shape (snapshots, {rows}), "
            f"not {values.dtype} of shape {values.shape}."
        )
    return values
