"""Puts a network together from the tables of a pandapower net."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridlane._arrays import Ints
from gridlane._errors import listed
from gridlane._grid.network import Network
from gridlane._grid.readers.draft import BusLookup, Draft
from gridlane._grid.readers.pandapower import branches, injections, transformers
from gridlane._grid.readers.pandapower.branches import Buses
from gridlane._grid.readers.pandapower.start import dc_angles
from gridlane._grid.readers.pandapower.tables import Net

_NOT_MODELLED = {
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "tcsc": "controlled series capacitors",
    "vsc": "converters",
    "b2b_vsc": "converters",
    "vsc_stacked": "converters",
    "vsc_bipolar": "converters",
    "line_dc": "DC lines",
    "load_dc": "DC loads",
    "source_dc": "DC sources",
    "controller": "controllers",
}
#: Columns that switch on something of which only the plain value is taken.
_SIMPLIFIED = {
    ("gen", "reactive_capability_curve"): "capability curves",
    ("trafo", "tap_dependent_impedance"): "impedance splines",
    ("trafo3w", "tap_dependent_impedance"): "impedance splines",
}
#: Settings of pandapower's power flow that change the answer, with the defaults that we follow.
_OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "calculate_voltage_angles": True,
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
}


def read_saved(document: Mapping[str, Any], draft: Draft) -> Network:
    if not isinstance(document.get("_object"), Mapping):
        raise draft.error("this form is too old. Save the net again with pandapower 2.2 or later.")
    return read_live(document["_object"], draft)


def read_live(entries: Mapping[str, Any], draft: Draft) -> Network:
    if "bus" not in entries or "sn_mva" not in entries:
        raise draft.error('this is no net of pandapower 2 or later: it lacks "bus" or "sn_mva".')
    net = Net(entries, draft)
    buses, star_points, ward_sources = _buses(net)
    branches.add_lines(net, buses)
    transformers.add_two_winding(net, buses)
    transformers.add_three_winding(net, buses, star_points)
    branches.add_impedances(net, buses)
    _add_ward_branches(net, buses, ward_sources)
    branches.add_bus_switches(net, buses)
    injections.add_shunts(net, buses)
    types, angles = injections.add_sources(net, buses, ward_sources)
    _add_buses(net, buses, bus_type=types, va_deg=angles, **injections.loads(net, buses))
    _warn_of_the_rest(net)
    network = draft.network(buses.base_mva)
    return network.replace(va_deg=dc_angles(network))


def _buses(net: Net) -> tuple[Buses, Ints, Ints]:
    """The buses, and the positions of those added for star points and for extended wards."""
    bus, trafo, ward = net["bus"], net["trafo3w"], net["xward"]
    own = BusLookup(net.draft, bus.index())
    parents = np.concatenate([trafo.buses("hv_bus", own), ward.buses("bus", own)])
    kv, in_service = bus.positive("vn_kv"), bus.in_service()
    ward_in_service = ward.in_service() & in_service[parents[len(trafo) :]]
    buses = Buses(
        lookup=BusLookup(net.draft, np.append(own.numbers, own.unused_numbers(parents.size))),
        kv=np.append(kv, kv[parents]),
        in_service=np.concatenate([in_service, trafo.in_service(), ward_in_service]),
        shunt=np.zeros(len(bus) + parents.size, complex),
        base_mva=net.draft.base_mva(net.value("sn_mva"), "sn_mva"),
    )
    added = len(bus) + np.arange(parents.size)
    return buses, added[: len(trafo)], added[len(trafo) :]


def _add_buses(net: Net, buses: Buses, **columns: Any) -> None:
    columns |= {"bus": buses.lookup.numbers, "base_kv": buses.kv}
    columns |= {"g_shunt": buses.shunt.real, "b_shunt": buses.shunt.imag}
    start = 0
    for table in (net["bus"], net["trafo3w"], net["xward"]):
        own = table.name == "bus"
        names = table.texts("name") if own else [table.place(k) for k in range(len(table))]
        net.draft.add(
            "bus",
            table.place,
            **{name: column[start : start + len(table)] for name, column in columns.items()},
            vm_min=table.numbers("min_vm_pu", 0.9),
            vm_max=table.numbers("max_vm_pu", 1.1),
            bus_name=np.array(names, dtype=object),
            auxiliary=not own,
        )
        start += len(table)


def _add_ward_branches(net: Net, buses: Buses, sources: Ints) -> None:
    ward = net["xward"]
    net.draft.add(
        "branch",
        ward.place,
        from_bus=ward.numbers("bus", np.nan),
        to_bus=buses.lookup.numbers[sources],
        r=ward.numbers("r_ohm") / buses.ohms(sources),
        x=ward.numbers("x_ohm") / buses.ohms(sources),
        branch_in_service=ward.in_service(),
    )


def _warn_of_the_rest(net: Net) -> None:
    for name, meaning in _NOT_MODELLED.items():
        if net[name].in_service().any():
            net.draft.warn(f"{meaning} (table {name}) are not modelled, and left out.")
    for (name, column), meaning in _SIMPLIFIED.items():
        if (net[name].flags(column) & net[name].in_service()).any():
            net.draft.warn(f"{meaning} ({name}.{column}) are not modelled, and left out.")
    if net["dcline"].in_service().any():
        net.draft.warn("DC lines (table dcline) are taken as a generator at each end.")
    options = net.value("user_pf_options")
    if isinstance(options, Mapping) and (
        changed := [name for name, usual in _OPTIONS.items() if options.get(name, usual) != usual]
    ):
        net.draft.warn(f"these user_pf_options are not followed: {listed(changed)}.")
