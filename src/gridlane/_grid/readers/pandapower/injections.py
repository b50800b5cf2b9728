"""What pandapower connects to single buses: loads, shunts and sources."""

from __future__ import annotations

import numpy as np

from gridlane._arrays import Complexes, Floats, Ints
from gridlane._grid.network import ISOLATED, PQ, PV, SLACK
from gridlane._grid.readers.pandapower.branches import Buses
from gridlane._grid.readers.pandapower.tables import Elements, Net, characteristic


def loads(net: Net, buses: Buses) -> dict[str, Floats]:
    """The model's six load columns. A static generator is a negative load."""

    def total(elements: Elements, values: Floats) -> Floats:
        scale = elements.numbers("scaling", 1) * elements.in_service()
        return buses.lookup.total(elements.buses("bus", buses.lookup), values * scale)

    load, motor = net["load"], net["motor"]
    motor_mw = motor.numbers("pn_mech_mw") * motor.numbers("loading_percent", 100)
    motor_mw /= motor.positive("efficiency_percent", 100)
    by_motors = {"p": motor_mw, "q": np.abs(motor_mw) * np.tan(np.arccos(motor.numbers("cos_phi")))}
    columns = {}
    for part, unit in (("p", "mw"), ("q", "mvar")):
        drawn = load.numbers(f"{part}_{unit}")
        # Before pandapower 3.1, one share served both P and Q.
        current, admittance = (
            load.numbers(f"const_{kind}_{part}_percent", load.numbers(f"const_{kind}_percent", 0))
            / 100
            for kind in "iz"
        )
        power = total(load, drawn * (1 - current - admittance)) + total(motor, by_motors[part])
        for name, sign in (("storage", 1), ("sgen", -1)):
            power += sign * total(net[name], net[name].numbers(f"{part}_{unit}"))
        for name in ("ward", "xward"):
            power += total(net[name], net[name].numbers(f"{part}s_{unit}"))
        for name, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
            for phase in "abc":
                power += sign * total(net[name], net[name].numbers(f"{part}_{phase}_{unit}"))
        columns[f"{part}_load"] = power
        columns[f"{part}_load_current"] = total(load, drawn * current)
        columns[f"{part}_load_admittance"] = total(load, drawn * admittance)
    return columns


def add_shunts(net: Net, buses: Buses) -> None:
    def add(elements: Elements, drawn: Complexes) -> None:
        at = elements.buses("bus", buses.lookup)
        np.add.at(buses.shunt, at, drawn.conj() * elements.in_service())

    shunt = net["shunt"]
    used = shunt.flags("step_dependency_table") & shunt.in_service()
    p, q = (
        characteristic(
            *(net, "shunt_characteristic_table", shunt, used, "step", name),
            shunt.numbers(name, 0) * shunt.numbers("step", 1),
        )
        for name in ("p_mw", "q_mvar")
    )
    kv = buses.kv[shunt.buses("bus", buses.lookup)]
    add(shunt, np.asarray(p + 1j * q, complex) * (kv / shunt.positive("vn_kv", kv)) ** 2)
    for ward in (net["ward"], net["xward"]):
        add(ward, ward.complexes("pz_mw", "qz_mvar"))


def add_sources(net: Net, buses: Buses, ward_sources: Ints) -> tuple[Ints, Floats]:
    """Add the generators, and return the buses' types and the slacks' angles."""
    types, angles = np.full(buses.kv.size, PQ), np.zeros(buses.kv.size)

    def add(elements: Elements, at: Ints, vm: str, mw: Floats | float, q_limits: str) -> None:
        types[at[elements.in_service()]] = PV
        net.draft.add(
            "generator",
            elements.place,
            gen_bus=buses.lookup.numbers[at],
            p_gen=mw,
            vm_setpoint=elements.numbers(vm),
            q_min=elements.numbers(f"min_{q_limits}", -np.inf),
            q_max=elements.numbers(f"max_{q_limits}", np.inf),
            p_min=elements.numbers("min_p_mw", -np.inf),
            p_max=elements.numbers("max_p_mw", np.inf),
            gen_in_service=elements.in_service(),
        )

    grid, gen, link = net["ext_grid"], net["gen"], net["dcline"]
    at_grid, at_gen = grid.buses("bus", buses.lookup), gen.buses("bus", buses.lookup)
    add(grid, at_grid, "vm_pu", 0.0, "q_mvar")
    add(gen, at_gen, "vm_pu", gen.numbers("p_mw") * gen.numbers("scaling", 1), "q_mvar")
    add(net["xward"], ward_sources, "vm_pu", 0.0, "q_mvar")
    sent = np.abs(link.numbers("p_mw"))
    received = sent * (1 - link.numbers("loss_percent", 0) / 100) - link.numbers("loss_mw", 0)
    for end, sends in (("from", link.numbers("p_mw") > 0), ("to", link.numbers("p_mw") <= 0)):
        at = link.buses(f"{end}_bus", buses.lookup)
        add(link, at, f"vm_{end}_pu", np.where(sends, -sent, received), f"q_{end}_mvar")
    types[at_gen[gen.in_service() & gen.flags("slack")]] = SLACK
    types[at_grid[grid.in_service()]] = SLACK
    angles[at_grid[grid.in_service()]] = grid.numbers("va_degree", 0)[grid.in_service()]
    return np.where(buses.in_service, types, ISOLATED), angles
