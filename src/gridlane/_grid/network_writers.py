"""Saves a network as a MATPOWER case, or in gridlane's own format."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import listed, printable, warn
from gridlane._grid import network_format
from gridlane._grid.network import Network
from gridlane._grid.readers.matpower import LAYOUT
from gridlane._io.text import PathLike
from gridlane._io.writing import atomic_write, output_path, write_text

SUFFIXES = (".m", ".mat", ".json")
_HEADINGS = {
    "bus": "bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "from to r x b rateA rateB rateC ratio angle status angmin angmax",
}


def write_network(net: Network, target: PathLike) -> None:
    path = output_path(target, SUFFIXES)
    if path.suffix.lower() == ".json":
        write_text(path, network_format.to_text(net))
        return
    plain = _numbered_from_one(_in_matpowers_terms(net, path), path)
    tables = _tables(plain)
    names = [printable(name) for name in net.bus_name] if any(net.bus_name) else []
    if path.suffix.lower() == ".m":
        write_text(path, _program(path.stem, plain, tables, names))
        return
    from scipy.io import savemat

    case: dict[str, Any] = {"version": "2", "baseMVA": net.base_mva, **tables}
    if names:
        case["bus_name"] = np.array(names, dtype=object)
    with atomic_write(path) as file:
        savemat(file, {"mpc": case}, oned_as="column")


def _in_matpowers_terms(net: Network, path: object) -> Network:
    """The nearest network with only constant-power loads and no branch end shunts."""
    shunt = net.g_shunt + net.p_load_admittance + 1j * (net.b_shunt - net.q_load_admittance)
    closed = net._closed_branches()
    np.add.at(shunt, net.from_index, net.base_mva * net.shunt_from * closed)
    np.add.at(shunt, net.to_index, net.base_mva * net.shunt_to * closed)
    changes = {
        "loads of constant current became constant power at the stored voltage": (
            net.p_load_current.any() or net.q_load_current.any()
        ),
        "loads of constant admittance became bus shunts": (
            net.p_load_admittance.any() or net.q_load_admittance.any()
        ),
        "branch end shunts became bus shunts": net.shunt_from.any() or net.shunt_to.any(),
    }
    if made := [change for change, happened in changes.items() if happened]:
        warn(f"{path}: {listed(made)}, as MATPOWER has no others. A .json file keeps them.")
    vm = np.where(net.vm > 0, net.vm, 1.0)
    return net.replace(
        p_load=net.p_load + net.p_load_current * vm,
        q_load=net.q_load + net.q_load_current * vm,
        g_shunt=shunt.real,
        b_shunt=shunt.imag,
    )


def _numbered_from_one(net: Network, path: object) -> Network:
    if net.bus.min() > 0:
        return net
    warn(f"{path}: every bus number is raised by 1, as MATPOWER has no bus 0.")
    numbers = ("bus", "gen_bus", "from_bus", "to_bus")
    return net.replace(**{name: getattr(net, name) + 1 for name in numbers})


def _tables(net: Network) -> dict[str, Floats]:
    tables = {}
    for field, layout in LAYOUT.values():
        table = np.zeros((getattr(net, next(iter(layout))).size, len(_HEADINGS[field].split())))
        for name, number in layout.items():
            table[:, number - 1] = getattr(net, name)
        tables[field] = table
    tables["bus"][:, [6, 10]] = 1  # area and zone
    tables["gen"][:, 6] = net.base_mva
    tables["branch"][:, 11:13] = -360, 360
    is_line = (net.tap == 1) & (net.shift_deg == 0)
    is_line &= net.base_kv[net.from_index] == net.base_kv[net.to_index]
    tables["branch"][is_line, 8] = 0
    return tables


def _program(stem: str, net: Network, tables: dict[str, Floats], names: list[str]) -> str:
    function = re.sub(r"\W", "_", stem, flags=re.ASCII)
    lines = [
        f"function mpc = {function if function[0].isalpha() else 'case_' + function}",
        f"% Written by gridlane: {printable(net.name) or 'a network'}",
        "mpc.version = '2';",
        f"mpc.baseMVA = {net.base_mva!r};",
    ]
    for field, table in tables.items():
        rows = "".join("\t" + "\t".join(map(repr, row)) + ";\n" for row in table.tolist())
        rows = rows.replace(".0\t", "\t").replace(".0;", ";").replace("inf", "Inf")
        lines += ["", "%\t" + "\t".join(_HEADINGS[field].split()), f"mpc.{field} = [\n{rows}];"]
    if names:
        texts = (name.replace("'", "''") for name in names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{text}';" for text in texts), "};"]
    return "\n".join(lines) + "\n"
