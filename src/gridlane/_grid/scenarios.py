"""The arguments of `power_flow_batch`, checked and turned into the kernels' tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import as_floats
from gridlane._errors import InputError
from gridlane._grid.analysis import Tables
from gridlane._grid.network import Network


def scenario_tables(
    network: Network, columns: Mapping[str, ArrayLike | None], outages: Any
) -> tuple[Tables, int]:
    """The tables that were given, each with one row or one per scenario, and that count."""
    tables: Tables = {
        name: _value_table(network, name, values)
        for name, values in columns.items()
        if values is not None
    }
    if outages is not None:
        tables["outages"] = _outage_table(network, outages)
    if not tables:
        raise InputError(f"give the scenarios: at least one of {', '.join(columns)} or outages.")
    counts = {name: len(table) for name, table in tables.items() if len(table) != 1}
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{name} has {count:,}" for name, count in counts.items())
        raise InputError(f"the numbers of scenarios differ: {sizes}.")
    return tables, max(counts.values(), default=1)


def rows_of(tables: Tables, rows: slice) -> Tables:
    return {name: table if len(table) == 1 else table[rows] for name, table in tables.items()}


def _value_table(network: Network, name: str, values: ArrayLike) -> NDArray[Any]:
    table = as_floats(name, values)
    width, item = getattr(network, name).size, "generator" if name == "p_gen" else "bus"
    if table.ndim not in (1, 2) or table.shape[-1] != width:
        raise InputError(
            f"{name} must have a row per scenario and a column per {item}, the shape "
            f"(scenarios, {width}), not {table.shape}."
        )
    return np.atleast_2d(table)


def _outage_table(network: Network, outages: Any) -> NDArray[np.int32]:
    """(S, K) branch positions, padded with -1."""
    branches = network.from_bus.size
    table = _as_rectangle(outages)
    if table.dtype == np.bool_ and table.shape[1:] == (branches,):
        scenario, branch = np.nonzero(table)
        slot = np.arange(scenario.size) - np.searchsorted(scenario, scenario)
        table = np.full((len(table), slot.max(initial=0) + 1), -1)
        table[scenario, slot] = branch
    if table.ndim not in (1, 2) or (table.size and table.dtype.kind not in "iu"):
        raise InputError(
            "outages must give each scenario the position of a branch or a list of them, "
            f"or be True and False in the shape (scenarios, {branches})."
        )
    wrong = np.argwhere((table < -1) | (table >= branches))
    if wrong.size:
        raise InputError(
            f"outages[{wrong[0, 0]}] names branch {table[tuple(wrong[0])]}; positions run from 0 "
            f"to {branches - 1}, and -1 is none. Network.branch_index finds one by its buses."
        )
    if not table.size:
        return np.full((len(table), 1), -1, np.int32)
    return np.ascontiguousarray(table, np.int32).reshape(len(table), -1)


def _as_rectangle(outages: Any) -> NDArray[Any]:
    if isinstance(outages, np.ndarray) and outages.dtype != object:
        return outages
    if hasattr(outages, "to_numpy"):
        return _as_rectangle(outages.to_numpy())
    if not isinstance(outages, Iterable):
        return np.empty(())
    rows = [
        list(row) if isinstance(row, Iterable) else [] if row is None else [row] for row in outages
    ]
    width = max(map(len, rows), default=0)
    try:
        return np.array([row + [-1] * (width - len(row)) for row in rows])
    except ValueError:
        return np.empty(())
