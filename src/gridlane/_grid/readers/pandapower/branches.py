"""pandapower's lines, impedances and switches as branches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Bools, Complexes, Floats, Ints
from gridlane._errors import listed
from gridlane._grid.readers.draft import BusLookup, subset
from gridlane._grid.readers.pandapower.tables import Elements, Net

#: A closed switch without impedance gets this many ohms per kV: a drop of 2e-8 pu per kA.
_SWITCH_OHM_PER_KV = 1e-8
#: The angle that pandapower gives a switch's impedance, from R/X = 2.
_SWITCH_PHASOR = (2 + 1j) / abs(2 + 1j)


@dataclass(frozen=True)
class Buses:
    """All buses, the auxiliary ones too, and the shunts that gather at them."""

    lookup: BusLookup
    kv: Floats
    in_service: Bools
    #: MW drawn and Mvar supplied at 1 pu.
    shunt: Complexes
    base_mva: float

    def ohms(self, index: Ints) -> Floats:
        """The impedance of 1 pu."""
        return self.kv[index] ** 2 / self.base_mva


def open_ends(net: Net, kind: str, elements: Elements, buses: Buses, end: Ints) -> Bools:
    """Which `elements` an open switch of this `kind` parts from their bus at position `end`."""
    switch = net["switch"]
    opened = (switch.texts("et") == kind) & ~switch.flags("closed", default=True)
    pairs = np.stack([switch.numbers("element")[opened], switch.numbers("bus")[opened]], axis=1)
    parted = set(map(tuple, pairs.tolist()))
    ends = zip(elements.index().tolist(), buses.lookup.numbers[end].tolist(), strict=True)
    return np.array([pair in parted for pair in ends], dtype=bool)


def add_branches(
    elements: Elements,
    buses: Buses,
    ends: tuple[Ints, Ints],
    opened: tuple[Bools, Bools],
    impedance: Complexes,
    end_shunts: tuple[Complexes, Complexes],
    ratio: Complexes,
    rating_mva: Floats,
    charging: Floats | float = 0.0,
) -> None:
    """Add pi sections behind an ideal `ratio`; `end_shunts` are on the pi's side of it.

    A branch that is open at one end is out of service, and what it still draws from the other end
    becomes a shunt there.
    """
    in_service, tap = elements.in_service(), np.abs(ratio)
    whole = [shunt + 0.5j * charging for shunt in end_shunts]
    for near, far, scale in ((0, 1, tap**-2), (1, 0, 1.0)):
        hanging = in_service & opened[far] & ~opened[near]
        drawn = (whole[near] + whole[far] / (1 + impedance * whole[far])) * scale
        np.add.at(buses.shunt, ends[near][hanging], buses.base_mva * drawn[hanging])
    elements.draft.add(
        "branch",
        elements.place,
        from_bus=buses.lookup.numbers[ends[0]],
        to_bus=buses.lookup.numbers[ends[1]],
        r=impedance.real,
        x=impedance.imag,
        b=charging,
        tap=tap,
        shift_deg=np.angle(ratio, deg=True),
        shunt_from=end_shunts[0] / tap**2,
        shunt_to=end_shunts[1],
        rating_mva=rating_mva,
        branch_in_service=in_service & ~opened[0] & ~opened[1],
    )


def add_lines(net: Net, buses: Buses) -> None:
    line = net["line"]
    start, end = (line.buses(column, buses.lookup) for column in ("from_bus", "to_bus"))
    km, parallel, ohms = line.numbers("length_km"), line.positive("parallel", 1), buses.ohms(start)
    per_km = line.complexes("r_ohm_per_km", "x_ohm_per_km")
    siemens = 2e-9 * np.pi * net.frequency() * line.numbers("c_nf_per_km", 0)
    leakage = (0.5e-6 * line.numbers("g_us_per_km", 0) * km * parallel * ohms).astype(complex)
    kiloamperes = line.numbers("max_i_ka", 0) * line.numbers("df", 1) * parallel
    add_branches(
        line,
        buses,
        ends=(start, end),
        opened=(
            open_ends(net, "l", line, buses, start) | ~buses.in_service[start],
            open_ends(net, "l", line, buses, end) | ~buses.in_service[end],
        ),
        impedance=per_km * km / parallel / ohms,
        end_shunts=(leakage, leakage),
        ratio=np.ones(len(line), complex),
        rating_mva=np.sqrt(3) * kiloamperes * buses.kv[start],
        charging=siemens * km * parallel * ohms,
    )


def add_impedances(net: Net, buses: Buses) -> None:
    element = net["impedance"]
    scale = buses.base_mva / element.positive("sn_mva")
    forward = element.complexes("rft_pu", "xft_pu")
    backward = element.complexes("rtf_pu", "xtf_pu")
    uneven = element.in_service() & ~np.isclose(forward, backward, rtol=1e-12, atol=0)
    if uneven.any():
        net.draft.warn(
            "impedances that differ by direction are not modelled. These take the from-to value "
            f"both ways: {listed(element.index()[uneven])}."
        )
    net.draft.add(
        "branch",
        element.place,
        from_bus=element.numbers("from_bus", np.nan),
        to_bus=element.numbers("to_bus", np.nan),
        r=forward.real * scale,
        x=forward.imag * scale,
        shunt_from=element.complexes("gf_pu", "bf_pu", 0) / scale,
        shunt_to=element.complexes("gt_pu", "bt_pu", 0) / scale,
        branch_in_service=element.in_service(),
    )


def add_bus_switches(net: Net, buses: Buses) -> None:
    """As branches, so that every bus of the net keeps its own row in the results."""
    switch = net["switch"]
    rows = np.flatnonzero(switch.texts("et") == "b")
    place = subset(switch.place, rows)
    start, end = (buses.lookup.find(switch.numbers(c)[rows], place) for c in ("bus", "element"))
    z_ohm = switch.numbers("z_ohm", 0)[rows]
    ohms = np.where(z_ohm > 0, z_ohm * _SWITCH_PHASOR, 1j * _SWITCH_OHM_PER_KV * buses.kv[start])
    net.draft.add(
        "branch",
        place,
        from_bus=buses.lookup.numbers[start],
        to_bus=buses.lookup.numbers[end],
        r=ohms.real / buses.ohms(start),
        x=ohms.imag / buses.ohms(start),
        branch_in_service=switch.flags("closed", default=True)[rows] & (start != end),
    )
