"""gridlane's own network file: JSON with one entry for each column of a `Network`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridlane._errors import InputError, quoted, suggestion
from gridlane._grid.network import DEFAULTS, Network
from gridlane._grid.network_columns import TABLES

if TYPE_CHECKING:
    from gridlane._grid.readers.draft import Draft

FORMAT = "gridlane.network"
VERSION = 1
#: In any JSON network file. A 100,000-bus pandapower net with its results has about 12 million.
MOST_VALUES = 40_000_000

_KINDS = {name: kind for columns in TABLES.values() for name, kind in columns.items()}
_LENGTH_COLUMNS = [next(iter(columns)) for columns in TABLES.values()]
_INFINITIES = {"inf": np.inf, "-inf": -np.inf}


def to_text(net: Network, source: str = "") -> str:
    """One line per column. A constant column is one value, and is left out if it is the default."""
    entries: dict[str, Any] = {"format": FORMAT, "version": VERSION, "name": net.name}
    entries |= {"source": source} if source else {}
    entries["base_mva"] = net.base_mva
    for name in _KINDS:
        column = getattr(net, name)
        constant = name not in _LENGTH_COLUMNS and column.size and (column == column[0]).all()
        if name not in DEFAULTS or not (column == DEFAULTS[name]).all():
            entries[name] = _encoded(column[:1], one=True) if constant else _encoded(column)
    lines = (
        f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in entries.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def from_document(document: Mapping[str, Any], draft: Draft) -> Network:
    if document.get("version") not in (VERSION, str(VERSION)):
        raise draft.error(
            f"format version {quoted(document.get('version'))} is unknown to this release of "
            f"gridlane, which reads version {VERSION}."
        )
    known = ["format", "version", "name", "source", "base_mva", *_KINDS]
    for key in document:
        if key not in known:
            raise draft.error(f"unknown key {quoted(key)}. {suggestion(key, known)}")
    for name in _KINDS:
        if name not in DEFAULTS and name not in document:
            raise draft.error(f'the key "{name}" is missing.')
    try:
        columns = {name: _decoded(name, document[name]) for name in _KINDS if name in document}
        base_mva = document.get("base_mva", DEFAULTS["base_mva"])
        return Network(**columns, base_mva=base_mva, name=document.get("name") or draft.name)
    except InputError as error:
        raise draft.error(str(error)) from None


def _encoded(column: NDArray[Any], one: bool = False) -> Any:
    if column.dtype.kind == "c":
        return {"re": _encoded(column.real, one), "im": _encoded(column.imag, one)}
    values = column.tolist()
    if column.dtype.kind == "f":  # JSON has no infinity, and 0 is shorter than 0.0
        values = [
            str(v) if v in (np.inf, -np.inf) else int(v) if abs(v) < 1e15 and v % 1 == 0 else v
            for v in values
        ]
    return values[0] if one else values


def _decoded(name: str, stored: Any) -> Any:
    if _KINDS[name] is str:
        return stored
    try:
        if isinstance(stored, dict) and _KINDS[name] is complex:
            return _reals(stored["re"]) + 1j * _reals(stored["im"])
        return _reals(stored)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or a flat list of numbers.") from None


def _reals(stored: Any) -> NDArray[np.float64]:
    def real(value: Any) -> float:
        return _INFINITIES[value] if isinstance(value, str) else float(value)

    return np.array([real(value) for value in stored] if isinstance(stored, list) else real(stored))
