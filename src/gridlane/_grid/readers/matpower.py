"""MATPOWER cases of format versions 1 and 2, from `.m` and `.mat` files."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import listed
from gridlane._grid.network import DEFAULTS, Network
from gridlane._grid.readers.draft import Draft
from gridlane._grid.readers.matlab.binary import read_variables
from gridlane._grid.readers.matlab.program import Program
from gridlane._grid.readers.matlab.values import RefusedError, Value

#: For each of our tables: MATPOWER's name for it, and its column (from 1) for each of ours.
LAYOUT = {
    "bus": (
        "bus",
        {"bus": 1, "bus_type": 2, "p_load": 3, "q_load": 4, "g_shunt": 5, "b_shunt": 6}
        | {"vm": 8, "va_deg": 9, "base_kv": 10, "vm_max": 12, "vm_min": 13},
    ),
    "generator": (
        "gen",
        {"gen_bus": 1, "p_gen": 2, "q_gen": 3, "q_max": 4, "q_min": 5, "vm_setpoint": 6}
        | {"gen_in_service": 8, "p_max": 9, "p_min": 10},
    ),
    "branch": (
        "branch",
        {"from_bus": 1, "to_bus": 2, "r": 3, "x": 4, "b": 5, "rating_mva": 6, "tap": 9}
        | {"shift_deg": 10, "branch_in_service": 11},
    ),
}
#: No result depends on these, so they may be missing or NaN.
_OPTIONAL = ("base_kv", "vm_max", "vm_min", "p_max", "p_min", "rating_mva")
_REQUIRED_FIELDS = ("baseMVA", "bus", "gen", "branch")
#: Numeric fields that have no bearing on a power flow: costs, constraints and results of an OPF.
_HARMLESS_FIELDS = frozenset(
    {"basemva", "bus", "gen", "branch", "version", "bus_name", "areas", "gencost", "dclinecost"}
    | {"reserves", "if", "softlims", "a", "l", "u", "n", "h", "cw", "fparm", "z0", "zl", "zu"}
    | {"et", "success", "iterations", "f", "x"}
)
_FIELD_MEANINGS = {"dcline": "DC lines"}


def read_m(text: str, draft: Draft) -> Network:
    program = Program(text, draft)
    return _network(program.variables, program.outputs, program.place, draft)


def read_mat(data: bytes, draft: Draft) -> Network:
    try:
        variables = read_variables(data)
    except RefusedError as refusal:
        raise draft.error(str(refusal)) from None

    def place(name: str, row: int | None) -> str:
        return name if row is None else f"row {row + 1} of {name}"

    return _network(variables, [], place, draft)


def _network(
    variables: dict[str, Value],
    outputs: list[str],
    place: Callable[[str, int | None], str],
    draft: Draft,
) -> Network:
    names = _case_fields(variables, outputs, draft)
    for field in _REQUIRED_FIELDS:
        if field.lower() not in names:
            raise draft.error(f'this is not a whole MATPOWER case: it sets no "{field}".')
        if not isinstance(variables[names[field.lower()]], np.ndarray):
            raise draft.error(f"{field} must hold numbers.", place(names[field.lower()], None))
    for table, (field, layout) in LAYOUT.items():
        name = names[field]
        columns = _columns(np.asarray(variables[name], float), layout)
        if columns is None:
            needed = max(layout[column] for column in layout if column not in _OPTIONAL)
            raise draft.error(f"the {field} table needs {needed} columns.", place(name, None))
        labels = variables[names["bus_name"]] if "bus_name" in names else None
        if table == "bus" and isinstance(labels, list) and len(labels) == columns["bus"].size:
            columns["bus_name"] = np.array([label.strip() for label in labels], dtype=object)
        draft.add(table, lambda row, name=name: place(name, row), **columns)  # type: ignore[misc]
    _warn_of_other_fields({field: variables[name] for field, name in names.items()}, draft)
    base = np.asarray(variables[names["basemva"]])
    base_mva = base.item() if base.size == 1 else f"{base.size} numbers"
    return draft.network(draft.base_mva(base_mva, place(names["basemva"], None)))


def _case_fields(variables: dict[str, Value], outputs: list[str], draft: Draft) -> dict[str, str]:
    """The variable that holds each field of the case, by the field's name in lower case."""
    if len(outputs) >= len(_REQUIRED_FIELDS):  # version 1 returns the tables one by one
        returned = zip(_REQUIRED_FIELDS, outputs, strict=False)
        return {field.lower(): name for field, name in returned if name in variables}
    structs = outputs[:1] or [name[:-4] for name in variables if name.lower().endswith(".bus")]
    if len(structs) > 1 and "mpc" not in structs:
        raise draft.error(f'the file holds several cases ({listed(structs)}); call one "mpc".')
    prefix = "" if not structs else "mpc." if "mpc" in structs else f"{structs[0]}."
    fields: dict[str, str] = {}
    for name in variables:
        field = name.removeprefix(prefix).lower()
        if name.startswith(prefix) and (prefix or field in _HARMLESS_FIELDS or field == "dcline"):
            if field in fields and field in ("basemva", "bus", "gen", "branch"):
                raise draft.error(f"both {fields[field]} and {name} are set.")
            fields[field] = name
    return fields


def _columns(matrix: Floats, layout: dict[str, int]) -> dict[str, Any] | None:
    """Our columns out of one of MATPOWER's tables, or None if it is too narrow."""
    if matrix.size == 0:
        return dict.fromkeys(layout, np.zeros(0))
    columns = {}
    for name, number in layout.items():
        if number <= matrix.shape[1]:
            values = matrix[:, number - 1]
            if name in _OPTIONAL:
                values = np.where(np.isnan(values), DEFAULTS[name], values)
            columns[name] = values
        elif name not in _OPTIONAL:
            return None
    return columns


def _warn_of_other_fields(fields: dict[str, Value], draft: Draft) -> None:
    ignored = [
        f"{field} ({_FIELD_MEANINGS[field]})" if field in _FIELD_MEANINGS else field[:60]
        for field, value in fields.items()
        if field.partition(".")[0] not in _HARMLESS_FIELDS
        and isinstance(value, np.ndarray)
        and value.any()
    ]
    if ignored:
        draft.warn(f"not modelled, and left out: {listed(ignored)}.")
