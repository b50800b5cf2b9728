"""The buses, loads, shunts, generators and lines of a RAW file."""

from __future__ import annotations

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import listed
from gridlane._grid.network import PQ, SLACK, Network
from gridlane._grid.network_columns import LARGEST_WHOLE
from gridlane._grid.readers.draft import BusLookup, Draft, subset
from gridlane._grid.readers.psse.records import RawFile, Records
from gridlane._grid.readers.psse.transformers import JOINING_REACTANCE, add_transformers

_NOT_MODELLED = {
    "two-terminal DC": "two-terminal DC lines",
    "VSC DC": "VSC DC lines",
    "multi-terminal DC": "multi-terminal DC lines",
    "FACTS": "FACTS devices",
    "GNE": "GNE devices",
    "induction machine": "induction machines",
}


def read_raw(text: str, draft: Draft) -> Network:
    raw = RawFile(text, draft)
    bus = raw.read(
        raw.sections["bus"],
        I=(0, None),
        BASKV=(2, 0),
        IDE=(3, PQ),
        VM=(7, 1),
        VA=(8, 0),
        NVHI=(9, 1.1),
        NVLO=(10, 0.9),
    )
    whole = (bus["I"] == np.rint(bus["I"])) & (bus["I"] > 0) & (bus["I"] < LARGEST_WHOLE)
    draft.require(whole, bus.place, "a bus number must be a positive whole number.")
    buses = BusLookup(draft, bus["I"].astype(np.int64))
    draft.add(
        "bus",
        bus.place,
        bus=buses.numbers,
        bus_type=bus["IDE"],
        base_kv=bus["BASKV"],
        vm=bus["VM"],
        va_deg=bus["VA"],
        vm_max=bus["NVHI"],
        vm_min=bus["NVLO"],
        bus_name=np.array(raw.bus_names(), dtype=object),
        **_loads(raw, buses),
        **_shunts(raw, buses),
    )
    _add_generators(raw, bus, buses)
    _add_lines(raw)
    _add_switches(raw)
    add_transformers(raw, bus["BASKV"], buses)
    for section, devices in _NOT_MODELLED.items():
        if lines := raw.sections[section]:
            draft.warn(f"{devices} (from line {lines[0] + 1}) are not modelled, and left out.")
    return draft.network(raw.base_mva)


def _loads(raw: RawFile, buses: BusLookup) -> dict[str, Floats]:
    fields = {"PL": 5, "QL": 6, "IP": 7, "IQ": 8, "YP": 9, "YQ": 10}
    if raw.revision >= 34:
        fields |= {"DGENP": 14, "DGENQ": 15, "DGENF": 16}
    load = raw.read(
        raw.sections["load"],
        I=(0, None),
        STATUS=(2, 1),
        **{name: (position, 0) for name, position in fields.items()},
    )
    power = load["PL"] + 1j * load["QL"]
    if raw.revision >= 34:  # distributed generation behind the load
        power -= (load["DGENP"] + 1j * load["DGENQ"]) * (load["DGENF"] > 0)
    drawn = {
        "p_load": power.real,
        "q_load": power.imag,
        "p_load_current": load["IP"],
        "q_load_current": load["IQ"],
        "p_load_admittance": load["YP"],
        "q_load_admittance": -load["YQ"],  # a susceptance: positive is capacitive
    }
    index = buses.find(load["I"], load.place)
    return {name: buses.total(index, part * (load["STATUS"] > 0)) for name, part in drawn.items()}


def _shunts(raw: RawFile, buses: BusLookup) -> dict[str, Floats]:
    fixed = raw.read(raw.sections["fixed shunt"], I=(0, None), STATUS=(2, 1), GL=(3, 0), BL=(4, 0))
    status, present = (4, 11) if raw.revision >= 35 else (3, 9)
    switched = raw.read(
        raw.sections["switched shunt"], I=(0, None), STAT=(status, 1), BINIT=(present, 0)
    )
    at_fixed = buses.find(fixed["I"], fixed.place)
    at_switched = buses.find(switched["I"], switched.place)
    return {
        "g_shunt": buses.total(at_fixed, fixed["GL"] * (fixed["STATUS"] > 0)),
        "b_shunt": buses.total(at_fixed, fixed["BL"] * (fixed["STATUS"] > 0))
        + buses.total(at_switched, switched["BINIT"] * (switched["STAT"] > 0)),
    }


def _add_generators(raw: RawFile, bus: Records, buses: BusLookup) -> None:
    nreg, baslod = (1, 1) if raw.revision >= 35 else (0, 0)  # two fields that revision 35 inserts
    gen = raw.read(
        raw.sections["generator"],
        I=(0, None),
        PG=(2, 0),
        QG=(3, 0),
        QT=(4, 9999),
        QB=(5, -9999),
        VS=(6, 1),
        IREG=(7, 0),
        STAT=(14 + nreg, 1),
        PT=(16 + nreg, 9999),
        PB=(17 + nreg, -9999),
        WMOD=(26 + nreg + baslod, 0),
        WPF=(27 + nreg + baslod, 1),
    )
    running = gen["STAT"] > 0
    # A renewable unit takes its limits (mode 2) or its fixed output (3) from its power factor.
    by_factor, fixed = np.isin(gen["WMOD"], (2, 3)), gen["WMOD"] == 3
    valid = ~by_factor | ((np.abs(gen["WPF"]) <= 1) & (gen["WPF"] != 0))
    raw.draft.require(valid, gen.place, "the power factor WPF must be between -1 and 1, not 0.")
    q_factor = gen["PG"] * np.sqrt(1 - gen["WPF"] ** 2) / gen["WPF"]
    raw.draft.add(
        "generator",
        gen.place,
        gen_bus=gen["I"],
        p_gen=gen["PG"],
        q_gen=np.where(fixed, q_factor, gen["QG"]),
        q_max=np.select([fixed, by_factor], [q_factor, np.abs(q_factor)], gen["QT"]),
        q_min=np.select([fixed, by_factor], [q_factor, -np.abs(q_factor)], gen["QB"]),
        p_max=gen["PT"],
        p_min=gen["PB"],
        vm_setpoint=gen["VS"],
        gen_in_service=running,
    )
    index = buses.find(gen["I"], gen.place)
    remote = running & (gen["IREG"] != 0) & (gen["IREG"] != gen["I"]) & (bus["IDE"][index] != PQ)
    if remote.any():
        raw.draft.warn(
            "remote voltage regulation is not modelled. The generators at these buses hold their "
            f"own bus at the set point instead: {listed(np.unique(buses.numbers[index[remote]]))}."
        )
    # PSS/E keeps a swing bus whose units are all off as the slack, at the bus's own voltage.
    idle = np.flatnonzero((bus["IDE"] == SLACK) & (buses.total(index, running) == 0))
    raw.draft.add(
        "generator", subset(bus.place, idle), gen_bus=bus["I"][idle], vm_setpoint=bus["VM"][idle]
    )


def _add_lines(raw: RawFile) -> None:
    rating, ends = (7, 19) if raw.revision >= 34 else (6, 9)
    line = raw.read(
        raw.sections["branch"],
        I=(0, None),
        J=(1, None),
        R=(3, 0),
        X=(4, None),
        B=(5, 0),
        **{name: (ends + k, 0) for k, name in enumerate(("GI", "BI", "GJ", "BJ"))},
        RATE=(rating, 0),
        ST=(ends + 4, 1),
    )
    raw.draft.add(
        "branch",
        line.place,
        from_bus=np.abs(line["I"]),  # a minus sign marks the metered end
        to_bus=np.abs(line["J"]),
        r=line["R"],
        x=line["X"],
        b=line["B"],
        shunt_from=line["GI"] + 1j * line["BI"],
        shunt_to=line["GJ"] + 1j * line["BJ"],
        rating_mva=line["RATE"],
        branch_in_service=line["ST"] > 0,
    )


def _add_switches(raw: RawFile) -> None:
    switch = raw.read(
        raw.sections["switching device"],
        I=(0, None),
        J=(1, None),
        X=(3, 1e-4),
        RATE=(4, 0),
        STAT=(16, 1),
    )
    raw.draft.add(
        "branch",
        switch.place,
        from_bus=np.abs(switch["I"]),
        to_bus=np.abs(switch["J"]),
        x=np.where(switch["X"] == 0, JOINING_REACTANCE, switch["X"]),
        rating_mva=switch["RATE"],
        branch_in_service=switch["STAT"] > 0,  # 2 is stuck closed
    )
