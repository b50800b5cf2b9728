"""The columns of a network: their types, and the checks that every network passes once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._errors import InputError

LOADS = (
    "p_load",
    "q_load",
    "p_load_current",
    "q_load_current",
    "p_load_admittance",
    "q_load_admittance",
)
#: The first column of a table sets its length.
TABLES: dict[str, dict[str, type]] = {
    "bus": {
        **dict.fromkeys(("bus", "bus_type"), int),
        **dict.fromkeys((*LOADS, "g_shunt", "b_shunt", "vm", "va_deg"), float),
        **dict.fromkeys(("base_kv", "vm_min", "vm_max"), float),
        "bus_name": str,
        "auxiliary": bool,
    },
    "generator": {
        "gen_bus": int,
        **dict.fromkeys(("p_gen", "q_gen", "q_min", "q_max", "p_min", "p_max"), float),
        "vm_setpoint": float,
        "gen_in_service": bool,
    },
    "branch": {
        **dict.fromkeys(("from_bus", "to_bus"), int),
        **dict.fromkeys(("r", "x", "b", "tap", "shift_deg"), float),
        **dict.fromkeys(("shunt_from", "shunt_to"), complex),
        "rating_mva": float,
        "branch_in_service": bool,
    },
}
_LIMITS = frozenset({"vm_min", "vm_max", "q_min", "q_max", "p_min", "p_max", "rating_mva"})
#: Files hold bus numbers as doubles, which count exactly up to here.
LARGEST_WHOLE = 2**53
#: No quantity in MW or pu comes near these, and products of a few of them cannot overflow.
_LARGEST, _SMALLEST = 1e30, 1e-30


class RowError(InputError):
    """A fault in one row of a table, which a reader can turn into a line of its file."""

    table: str
    row: int
    cause: str


def require(good: NDArray[np.bool_], table: str, cause: Callable[[int], str]) -> None:
    """Raise a `RowError` for the first row of `table` that is not `good`."""
    if not good.all():
        row = int(np.argmin(good))
        error = RowError(f"{table} table, row {row + 1}: {cause(row)}")
        error.table, error.row, error.cause = table, row, cause(row)
        raise error


def counted(count: int, noun: str) -> str:
    """Such as "1 bus" or "3 buses"."""
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def positions(
    numbers: NDArray[np.int64], order: NDArray[np.int64], wanted: ArrayLike
) -> NDArray[np.int64]:
    """Where `wanted` stand in `numbers`, which `order` sorts; -1 for those that are absent."""
    values = np.asarray(wanted)
    if values.dtype.kind not in "iuf":
        raise InputError(f"buses are named by their numbers, not by {wanted!r}.")
    nearest = order[np.minimum(np.searchsorted(numbers[order], values), numbers.size - 1)]
    return np.where(numbers[nearest] == values, nearest, -1)


def validated(given: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a network: checked, read-only copies of `given`, and the bus positions."""
    net: dict[str, Any] = {}
    for table, columns in TABLES.items():
        length = None
        for name, kind in columns.items():
            net[name] = _column(given[name], table, name, kind, length)
            length = net[name].size
    net["tap"] = np.where(net["tap"] == 0.0, 1.0, net["tap"])
    _check_buses(net)
    _check_generators(net)
    _check_branches(net)
    for column in net.values():
        column.flags.writeable = False
    return {**net, "base_mva": checked_base(given["base_mva"]), "name": str(given["name"])}


def checked_base(base_mva: Any) -> float:
    """The MVA base as a positive number."""
    try:
        if _SMALLEST < float(base_mva) < _LARGEST:
            return float(base_mva)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the MVA base must be a positive number, not {base_mva}.")


def _column(given: Any, table: str, name: str, kind: type, length: int | None) -> NDArray[Any]:
    try:
        values = np.asarray(given, dtype=object if kind is str else None)
    except ValueError:
        raise InputError(f"{name} must be a flat list of values.") from None
    if values.ndim > 1 or (length is not None and values.ndim == 1 and values.size != length):
        expected = "a flat list" if length is None else f"one value or {length}, one per {table}"
        raise InputError(f"{name} must be {expected}; its shape is {values.shape}.")
    if kind is str:
        values = np.array([str(text) for text in values.reshape(-1)], dtype=object)
    else:
        values = _numbers(values.reshape(-1), table, name, kind)
    return values if length in (None, values.size) else np.repeat(values, length)


def _numbers(values: NDArray[Any], table: str, name: str, kind: type) -> NDArray[Any]:
    if values.dtype.kind not in ("biufc" if kind is complex else "biuf"):
        raise InputError(f"{name} must hold {'' if kind is complex else 'real '}numbers.")
    if kind is bool and values.dtype.kind == "b":
        return values.copy()
    numbers = values.astype(np.complex128 if kind is complex else np.float64)
    usable = ~np.isnan(numbers) if name in _LIMITS else np.abs(numbers) < _LARGEST
    require(usable, table, lambda k: f"{name} is {values[k]}, which is not a usable number.")
    if kind is int:
        whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < LARGEST_WHOLE)
        require(whole, table, lambda k: f"{name} is {values[k]}, but must be a whole number.")
        return numbers.astype(np.int64)
    return numbers > 0 if kind is bool else numbers


def _check_buses(net: dict[str, Any]) -> None:
    bus, kind = net["bus"], net["bus_type"]
    if bus.size == 0:
        raise InputError("the network has no buses.")
    order = net["_bus_order"] = np.argsort(bus, kind="stable")
    first = np.ones(bus.size, dtype=bool)
    first[order[1:]] = np.diff(bus[order]) != 0
    require(first, "bus", lambda k: f"bus {bus[k]} is listed twice.")
    require(bus >= 0, "bus", lambda k: f"bus number {bus[k]} is negative.")
    require(
        (kind >= 1) & (kind <= 4),
        "bus",
        lambda k: (
            f"bus {bus[k]} has type {kind[k]}; the types are 1 (PQ), 2 (PV), 3 (slack) "
            "and 4 (isolated)."
        ),
    )


def _check_generators(net: dict[str, Any]) -> None:
    bus, setpoint = net["gen_bus"], net["vm_setpoint"]
    index = net["gen_index"] = positions(net["bus"], net["_bus_order"], bus)
    require(
        index >= 0,
        "generator",
        lambda k: f"a generator is at bus {bus[k]}, which the bus table lacks.",
    )
    kind = net["bus_type"][index]
    regulating = net["gen_in_service"] & ((kind == 2) | (kind == 3))
    require(
        ~regulating | (setpoint > 0.0),
        "generator",
        lambda k: f"the generator at bus {bus[k]} has a voltage set point of {setpoint[k]:g} pu.",
    )


def _check_branches(net: dict[str, Any]) -> None:
    def check(good: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
        require(
            good, "branch", lambda k: f"branch {net['from_bus'][k]}-{net['to_bus'][k]} {cause(k)}"
        )

    start = net["from_index"] = positions(net["bus"], net["_bus_order"], net["from_bus"])
    end = net["to_index"] = positions(net["bus"], net["_bus_order"], net["to_bus"])
    check(start >= 0, lambda k: f"starts at bus {net['from_bus'][k]}, which the bus table lacks.")
    check(end >= 0, lambda k: f"ends at bus {net['to_bus'][k]}, which the bus table lacks.")
    check(net["tap"] > _SMALLEST, lambda k: f"has a tap ratio of {net['tap'][k]:g}.")
    isolated = net["bus_type"] == 4
    unused = ~net["branch_in_service"] | isolated[start] | isolated[end]
    check(unused | (start != end), lambda k: "starts and ends at the same bus.")
    check(
        unused | (np.hypot(net["r"], net["x"]) > _SMALLEST),
        lambda k: "has no impedance. Join its buses, or give it a reactance such as 1e-6 pu.",
    )
