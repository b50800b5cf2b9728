"""Scenarios as the command line takes them: a table with a row for each, and single outages."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import InputError, listed, quoted, warn
from gridlane._grid.network import Network
from gridlane._io.tables import UserTable, column_key, read_table
from gridlane._io.text import PathLike, locate
from gridlane._jobs import require_memory

#: Two bus numbers and perhaps a circuit. "to" is there because spreadsheets turn 4-5 into a date.
BRANCH = r"(\d{1,16})\s*(?:[-–]|to)\s*(\d{1,16})(?:\s*#\s*(\d{1,9}))?"

_BUS_COLUMN = re.compile(r"(p_load|q_load|p_gen|g_shunt|b_shunt)_?(\d{1,16})")
_SCALED = ("p_load", "q_load", "p_gen")
_KNOWN_COLUMNS = (
    "The known columns are scenario, load_scale, outage, and p_load, q_load, p_gen, g_shunt or "
    "b_shunt with a bus number, as in p_load_7."
)
_OUTAGE_COLUMNS = ("outage", "outages")


@dataclass(frozen=True)
class Scenarios:
    """Arguments for `power_flow_batch`, and a name for each scenario."""

    names: list[str]
    columns: dict[str, Floats] = field(default_factory=dict)
    #: (S, K) branch positions, padded with -1.
    outages: Ints | None = None

    def with_each_outage(self, net: Network) -> Scenarios:
        """Every scenario as it is, and then with each branch in service out in turn."""
        branches = np.append(-1, np.flatnonzero(net._closed_branches()))
        count = len(self.names) * branches.size
        width = sum(column.shape[1] for column in self.columns.values() if len(column) > 1)
        require_memory(count * (8.0 * width + 100), f"A batch of {count:,} scenarios")
        outages = np.tile(branches, len(self.names))[:, None]
        if self.outages is not None:
            given = np.repeat(self.outages, branches.size, axis=0)
            outages = np.hstack([np.where(given == outages, -1, given), outages])
        labels = ["intact", *(f"{name} out" for name in net._branch_names(branches[1:]))]
        return Scenarios(
            [f"{name}, {label}" if name else label for name in self.names for label in labels],
            {
                name: column if len(column) == 1 else np.repeat(column, branches.size, axis=0)
                for name, column in self.columns.items()
            },
            outages,
        )


def read_scenarios(path: PathLike, net: Network) -> Scenarios:
    """Read a table whose empty cells and missing columns leave the network as it is."""
    file = locate(path)
    try:
        table = read_table(file, is_header=lambda keys: any(map(_changes_something, keys)))
    except InputError as error:
        if "found no header" not in str(error):
            raise
        raise InputError(f"{error} {_KNOWN_COLUMNS}") from None
    if not len(table):
        raise InputError(f"{file}: there are no scenarios below the header.")
    keys = [column_key(name) for name in table.header]
    ignored = [
        quoted(name)
        for name, key in zip(table.header, keys, strict=True)
        if key not in ("scenario", "") and not _changes_something(key)
    ]
    if ignored:
        warn(f"{file}: these columns are ignored: {listed(ignored)}. {_KNOWN_COLUMNS}")
    width = 4 * net.bus.size + net.gen_bus.size
    require_memory(8.0 * len(table) * width, f"A batch of {len(table):,} scenarios")
    given = table.text("scenario") if "scenario" in table else [""] * len(table)
    return Scenarios(
        [name or f"line {line}" for name, line in zip(given, table.lines, strict=True)],
        _columns(table, keys, net),
        _outages(table, net),
    )


def _changes_something(key: str) -> bool:
    return key in ("load_scale", *_OUTAGE_COLUMNS) or bool(_BUS_COLUMN.fullmatch(key))


def _columns(table: UserTable, keys: list[str], net: Network) -> dict[str, Floats]:
    columns = {}
    if "load_scale" in table:
        factor = table.numbers("load_scale")
        columns = {
            n: np.outer(np.where(np.isnan(factor), 1, factor), getattr(net, n)) for n in _SCALED
        }
        dependent = (net.p_load_current, net.q_load_current, net.p_load_admittance)
        if np.any([*dependent, net.q_load_admittance]):
            warn(f"{table.path}: load_scale leaves loads of constant current or admittance alone.")
    seen = set()
    for position, key in enumerate(keys):
        if not (match := _BUS_COLUMN.fullmatch(key)):
            continue
        name, bus = match[1], int(match[2])
        try:
            if (name, bus) in seen:
                raise InputError("it is there twice.")
            targets, shares = _targets(net, name, bus)
        except InputError as error:
            raise InputError(f"{table.path}, column {key}: {error}") from None
        seen.add((name, bus))
        if name not in columns:
            columns[name] = np.tile(getattr(net, name), (len(table), 1))
        values = table.numbers(position)
        rows = np.flatnonzero(~np.isnan(values))
        columns[name][np.ix_(rows, targets)] = np.outer(values[rows], shares)
    return columns


def _targets(net: Network, name: str, bus: int) -> tuple[Ints, Floats]:
    """The entries of the network's column that a bus's value goes to, and their shares of it."""
    index = net.bus_index([bus])
    if name != "p_gen":
        return index, np.ones(1)
    running = np.flatnonzero((net.gen_index == index) & net.gen_in_service)
    if not running.size:
        raise InputError(f"bus {bus} has no generator in service.")
    return running, np.full(running.size, 1 / running.size)


def _outages(table: UserTable, net: Network) -> Ints | None:
    column = next((name for name in _OUTAGE_COLUMNS if name in table), None)
    if column is None:
        return None
    cells = table.text(column)
    found: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        if cell not in found:
            try:
                found[cell] = _branches(cell, net)
            except InputError as error:
                raise InputError(f"{table.place(row)}: {error}") from None
    width = max(1, *map(len, found.values()))
    require_memory(16.0 * len(cells) * width, f"The outages of {len(cells):,} scenarios")
    return np.array([found[cell] + [-1] * (width - len(found[cell])) for cell in cells], np.int64)


def _branches(cell: str, net: Network) -> list[int]:
    pattern = re.compile(rf"(?<!\d){BRANCH}(?!\d)", re.IGNORECASE)
    if pattern.sub("", cell).strip(" ,;+"):
        raise InputError(
            f'{quoted(cell)} is no list of branches such as "4-5", "4 to 5" or "4-5 42-49#2".'
        )
    return sorted(
        {
            net.branch_index(int(start), int(end), int(circuit) if circuit else None)
            for start, end, circuit in pattern.findall(cell)
        }
    )
