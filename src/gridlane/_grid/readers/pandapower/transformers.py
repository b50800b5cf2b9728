"""pandapower's transformers, by its default T model, at their present tap positions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridlane._arrays import Bools, Complexes, Floats, Ints
from gridlane._grid.readers.pandapower.branches import Buses, add_branches, open_ends
from gridlane._grid.readers.pandapower.tables import Elements, Net, characteristic

_TABLE = "trafo_characteristic_table"
_SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class _Unit:
    """Two windings. Impedance and admittance are per MVA, at the low side's tapped voltage."""

    ends: tuple[Ints, Ints]
    opened: tuple[Bools, Bools]
    #: Rated voltages times their taps, kV; their angles are the phase shifts.
    high_kv: Complexes
    low_kv: Complexes
    impedance: Complexes
    magnetising: Complexes
    rating_mva: Floats


def add_two_winding(net: Net, buses: Buses) -> None:
    trafo = net["trafo"]
    high, low = (trafo.buses(f"{side}_bus", buses.lookup) for side in ("hv", "lv"))
    mva, parallel = trafo.positive("sn_mva"), trafo.positive("parallel", 1)
    kv = {side: trafo.positive(f"vn_{side}_kv").astype(complex) for side in ("hv", "lv")}
    for prefix in ("tap", "tap2"):
        factor, tapped = _tap_factor(net, trafo, prefix), trafo.texts(f"{prefix}_side")
        kv = {side: kv[side] * np.where(tapped == side, factor, 1) for side in kv}
    unit = _Unit(
        ends=(high, low),
        opened=(open_ends(net, "t", trafo, buses, high), open_ends(net, "t", trafo, buses, low)),
        high_kv=kv["hv"] * _turn(trafo.numbers("shift_degree", 0)),
        low_kv=kv["lv"],
        impedance=_short_circuit(net, trafo, "") / mva / parallel,
        magnetising=_no_load(trafo, mva) * parallel,
        rating_mva=mva * parallel * trafo.numbers("df", 1),
    )
    _add(trafo, buses, unit)


def add_three_winding(net: Net, buses: Buses, star: Ints) -> None:
    """Three units around the buses at positions `star`, which have the high side's voltage."""
    trafo = net["trafo3w"]
    mva = [trafo.positive(f"sn_{side}_mva") for side in _SIDES]
    # "hv" is the test between high and medium, "mv" medium and low, "lv" low and high.
    pairs = [
        _short_circuit(net, trafo, f"_{side}") / np.minimum(mva[k], mva[(k + 1) % 3])
        for k, side in enumerate(_SIDES)
    ]
    factor, at_star = _tap_factor(net, trafo, "tap"), trafo.flags("tap_at_star_point")
    never = np.zeros(len(trafo), bool)
    for k, side in enumerate(_SIDES):
        terminal = trafo.buses(f"{side}_bus", buses.lookup)
        tapped = trafo.texts("tap_side") == side
        outer = _turn(-trafo.numbers(f"shift_{side}_degree", 0)) * trafo.positive(f"vn_{side}_kv")
        outer *= np.where(tapped & ~at_star, factor, 1)
        inner = trafo.positive("vn_hv_kv").astype(complex) / np.where(tapped & at_star, factor, 1)
        parted = open_ends(net, "t3", trafo, buses, terminal)
        unit = _Unit(
            ends=(star, terminal) if k else (terminal, star),
            opened=(never, parted) if k else (parted, never),
            high_kv=inner if k else outer,
            low_kv=outer if k else inner,
            impedance=sum(pairs) / 2 - pairs[(k + 1) % 3],
            magnetising=_no_load(trafo, mva[k]) * (trafo.texts("loss_side", "hv") == side),
            rating_mva=mva[k],
        )
        _add(trafo, buses, unit)
    at_centre = trafo.in_service() & (trafo.texts("loss_side") == "star")
    scale = (buses.kv[star] / trafo.positive("vn_hv_kv")) ** 2
    buses.shunt[star] += _no_load(trafo, mva[0]) * scale * at_centre


def _add(trafo: Elements, buses: Buses, unit: _Unit) -> None:
    high, low = unit.ends
    base = np.abs(unit.low_kv / buses.kv[low]) ** 2 * buses.base_mva
    z, y = unit.impedance * base, unit.magnetising / base
    # The T (z_high, y, z_low) as a pi.
    z_high = z.real * trafo.numbers("leakage_resistance_ratio_hv", 0.5)
    z_high = z_high + 1j * z.imag * trafo.numbers("leakage_reactance_ratio_hv", 0.5)
    z_low = z - z_high
    series = z + z_high * z_low * y
    series_or_one = np.where(series == 0, 1, series)
    add_branches(
        trafo,
        buses,
        ends=unit.ends,
        opened=unit.opened,
        impedance=series,
        end_shunts=(y * z_low / series_or_one, y * z_high / series_or_one),
        ratio=unit.high_kv / unit.low_kv * buses.kv[low] / buses.kv[high],
        rating_mva=unit.rating_mva,
    )


def _turn(degrees: Floats) -> Complexes:
    return np.exp(1j * np.deg2rad(degrees))


def _tabulated(trafo: Elements) -> Bools:
    return trafo.flags("tap_dependency_table") & trafo.in_service()


def _tap_factor(net: Net, trafo: Elements, prefix: str) -> Complexes:
    """What the tap changer multiplies its winding's voltage by."""
    steps = trafo.numbers(f"{prefix}_pos", np.nan) - trafo.numbers(f"{prefix}_neutral", np.nan)
    steps = np.nan_to_num(steps)
    change = steps * trafo.numbers(f"{prefix}_step_percent", 0) / 100
    step_degree = trafo.numbers(f"{prefix}_step_degree", 0)
    if f"{prefix}_changer_type" in trafo:
        kind = trafo.texts(f"{prefix}_changer_type")
    else:  # before pandapower 3
        kind = np.where(trafo.flags(f"{prefix}_phase_shifter"), "Ideal", "Ratio")
    shift = np.where(step_degree != 0, steps * step_degree, 2 * np.rad2deg(np.arcsin(change / 2)))
    factor = np.select(
        [kind == "Ideal", (kind == "Ratio") | (kind == "Symmetrical")],
        [_turn(shift), 1 + change * _turn(step_degree)],
        1 + 0j,
    )
    if prefix == "tap":
        used = _tabulated(trafo)
        size = characteristic(net, _TABLE, trafo, used, "tap_pos", "voltage_ratio", np.abs(factor))
        angle = np.angle(factor, deg=True)
        angle = characteristic(net, _TABLE, trafo, used, "tap_pos", "angle_deg", angle)
        factor = np.where(used, size * _turn(angle), factor)
    return factor


def _short_circuit(net: Net, trafo: Elements, infix: str) -> Complexes:
    """The impedance of one test, pu of its own rating."""
    z, r = (
        characteristic(net, _TABLE, trafo, _tabulated(trafo), "tap_pos", name, trafo.numbers(name))
        for name in (f"vk{infix}_percent", f"vkr{infix}_percent")
    )
    cause = f"vkr{infix}_percent is larger than vk{infix}_percent."
    net.draft.require((np.abs(z) >= np.abs(r)) | ~trafo.in_service(), trafo.place, cause)
    impedance: Complexes = (r + 1j * np.sign(z) * np.sqrt(np.maximum(z**2 - r**2, 0))) / 100
    return impedance


def _no_load(trafo: Elements, mva: Floats) -> Complexes:
    """The magnetising admittance, as MW and Mvar at rated voltage."""
    loss, size = trafo.numbers("pfe_kw", 0) / 1e3, trafo.numbers("i0_percent", 0) / 100 * mva
    admittance: Complexes = loss - 1j * np.sqrt(np.maximum(size**2 - loss**2, 0))
    return admittance
