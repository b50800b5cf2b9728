"""A record from a table of samples."""

import dataclasses
import re

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import InputError, quoted
from gridlane._io.quantities import UNITS
from gridlane._io.tables import UserTable, column_key, read_table
from gridlane._io.text import PathLike, locate, parse_number
from gridlane._relay.record import Record

_TIME_NAMES = ("time", "t", "seconds")
_TIME_UNITS = UNITS["time"] | {"": 1.0, "sec": 1.0, "seconds": 1.0, "µs": 1e-6, "μs": 1e-6}
_COUNTER_NAMES = ("", "n", "no", "nr", "sample", "index", "row")
_NO_VALUE = frozenset(("nan", "na", "n/a", "#n/a", "null"))
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
# A bare A or V after the name is as likely to be a phase, as in "V_A"; so the name must be longer.
_SUFFIXED = re.compile(r"(.{2,})[_ /]([km]?[va])|(time|t)[_ /]([mnuµμ]?s|sec)", re.IGNORECASE)


def read_samples(
    path: PathLike, *, nominal_frequency: float = 0.0, encoding: str | None = None
) -> Record:
    """Read a record from a CSV or ``.xlsx`` table with one row per sample.

    Parameters
    ----------
    path
        A table with a column ``time`` and one column per channel, in primary values. Units stand
        in the header (``time (ms)``, ``VA [kV]``, ``IA_A``) or in a row below it. Time is in
        seconds by default, an empty cell is a missing sample, and the unit ``status`` marks a
        column of 0 and 1.
    nominal_frequency
        Hz. With 0, `relay` finds from the voltages whether it is 50 or 60.
    encoding
        Of the names, if the text is not Unicode or Western European.
    """
    table = read_table(locate(path), is_header=_is_header, encoding=encoding)
    names, units = map(list, zip(*map(_name_and_unit, table.header), strict=True))
    clocks = [c for c, name in enumerate(names) if column_key(name) in _TIME_NAMES]
    if len(clocks) != 1:
        raise InputError(f"{table.path}: there must be one time column, not {len(clocks)}.")
    [clock] = clocks
    if len(table) and table.text(clock)[0].strip("()[]").lower() in _TIME_UNITS.keys() - {""}:
        units = _units_in_first_row(table, units)
        columns = [cells[1:] for cells in table.columns]
        table = dataclasses.replace(table, columns=columns, lines=table.lines[1:])
    if not len(table):
        raise InputError(f"{table.path}: there are no samples below the header.")
    time = _times(table, clock, units[clock])
    values = {
        c: _numbers(table, c)
        for c, name in enumerate(names)
        if c != clock and column_key(name) not in _COUNTER_NAMES and _is_channel(table, c, units[c])
    }
    statuses = [c for c in values if units[c].lower() == "status"]
    analogs = [c for c in values if units[c].lower() != "status"]
    record = Record.from_arrays(
        time,
        np.reshape([values[c] for c in analogs], (-1, len(time))),
        [names[c] for c in analogs],
        [units[c] for c in analogs],
        nominal_frequency=nominal_frequency,
        status=np.reshape([np.nan_to_num(values[c]) for c in statuses], (-1, len(time))),
        status_names=[names[c] for c in statuses],
    )
    return dataclasses.replace(record, source=str(table.path))


def _name_and_unit(cell: str) -> tuple[str, str]:
    cell = cell[:200].translate(_WIDE_BRACKETS)
    match = _BRACKETED.fullmatch(cell) or _SUFFIXED.fullmatch(cell)
    if not match:
        return cell, ""
    name, unit = [group.strip(" _") for group in match.groups() if group is not None]
    is_phase = unit.upper() == "A" and name.lower() in ("v", "u", "i", "voltage", "current")
    return (cell, "") if is_phase or unit.upper() in ("B", "C") else (name, unit)


def _units_in_first_row(table: UserTable, in_header: list[str]) -> list[str]:
    below = [cells[0].strip("()[]") for cells in table.columns]
    for name, first, second in zip(table.header, in_header, below, strict=True):
        if first and second and first.lower() != second.lower():
            raise InputError(
                f"{table.place(0)}: the unit {quoted(second)} contradicts {quoted(name)}."
            )
    return [first or second for first, second in zip(in_header, below, strict=True)]


def _is_header(keys: list[str]) -> bool:
    timed = any(_name_and_unit(key)[0] in _TIME_NAMES for key in keys)
    return timed and sum(map(bool, keys)) > 1


def _is_channel(table: UserTable, column: int, unit: str) -> bool:
    """A column of remarks has no unit, and does not start with a number."""
    first = next((cell for cell in table.text(column) if cell), "")
    numeric = first.lower() in _NO_VALUE or parse_number(first, decimal_comma=True) is not None
    return bool(unit) or numeric


def _numbers(table: UserTable, column: int) -> Floats:
    try:
        return table.numbers(column)
    except InputError:
        columns = list(table.columns)
        columns[column] = ["" if cell.lower() in _NO_VALUE else cell for cell in columns[column]]
        return dataclasses.replace(table, columns=columns).numbers(column)


def _times(table: UserTable, column: int, unit: str) -> Floats:
    if unit.lower() not in _TIME_UNITS:
        raise InputError(
            f"{table.path}: {quoted(unit)} is not a unit of time. Use s, ms, us or ns."
        )
    written = table.numbers(column)
    if not (present := np.abs(written) < 1e30).all():
        raise InputError(f"{table.place(int(present.argmin()))}: the time is missing.")
    if not (rising := np.diff(written) > 0).all():
        raise InputError(f"{table.place(int(rising.argmin()) + 1)}: the time does not rise.")
    return _unrounded(written) * _TIME_UNITS[unit.lower()]


def _unrounded(time: Floats) -> Floats:
    """Evenly spaced times, if rounding to the last decimal written explains all that is uneven."""
    even = np.linspace(time[0], time[-1], len(time))
    step, error = (time[-1] - time[0]) / max(len(time) - 1, 1), np.abs(time - even).max()
    if error < 1e-30:
        return time
    quantum = 10.0 ** np.ceil(np.log10(error))
    rounded = np.abs(time / quantum - np.rint(time / quantum)).max() < 1e-3
    return even if rounded and quantum < 0.5 * step else time
