"""What the tables of power flows and margins share."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._grid.network import Network
from gridlane._reports.table import Table, number

#: A terminal shows a table whole up to the first count, and else the second count of its rows.
WHOLE_IN_TERMINAL, PART_IN_TERMINAL = 30, 10
ON_PAGE = 200
#: A set point on the edge of its band is inside, pu.
BAND_ALLOWANCE = 1e-6

_LONGEST_NAME = 32


def table(title: str, columns: Mapping[str, Sequence[str]], note: str = "") -> Table:
    """A table from its columns, without those that are blank throughout."""
    filled = {name: cells for name, cells in columns.items() if any(c.strip("–") for c in cells)}
    return Table(title, list(filled), list(zip(*filled.values(), strict=True)), note)


def numbers(values: Iterable[float], decimals: int) -> list[str]:
    # Adding 0.0 turns a rounded -0.0 into 0.0.
    return [number(round(float(value), decimals) + 0.0, f",.{decimals}f") for value in values]


def shortened(names: Iterable[str]) -> list[str]:
    return [n if len(n) <= _LONGEST_NAME else f"{n[: _LONGEST_NAME - 1]}…" for n in names]


def bus_columns(net: Network, rows: Ints) -> dict[str, Sequence[str]]:
    return {"bus": [str(bus) for bus in net.bus[rows]], "name": shortened(net.bus_name[rows])}


def largest(values: Floats, count: int) -> Ints:
    """The positions of the `count` largest values, in falling order; never those of NaN."""
    return np.argsort(-values, kind="stable")[: min(count, np.count_nonzero(~np.isnan(values)))]


def real_buses(net: Network, values: Floats) -> Floats:
    """With NaN at auxiliary buses, whose voltages nobody can measure."""
    return np.where(net.auxiliary, np.nan, values)


def part_note(shown: int, total: int, noun: str) -> str:
    return f"{shown:,} of {total:,} {noun}; --out saves all." if shown < total else ""
