"""RAW transformers: every code for ratio (CW), impedance (CZ) and magnetising admittance (CM).

The impedance z lies between the ideal ratios t1 and t2 of two windings, which makes a branch with
tap t1 / t2 and impedance z t2^2. Three windings make a star of such branches.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridlane._arrays import Bools, Complexes, Floats, Ints
from gridlane._errors import listed
from gridlane._grid.network import ISOLATED, PQ
from gridlane._grid.readers.draft import BusLookup, subset
from gridlane._grid.readers.psse.records import RawFile, Records

#: Stands in for an impedance of zero, pu: 1,000 MW on a base of 100 MVA turn it by 1e-7 rad.
JOINING_REACTANCE = 1e-8

_CODES = {"CW": (1, 2, 3), "CZ": (1, 2, 3), "CM": (1, 2), "STAT": (0, 1, 2, 3, 4)}
#: The status that takes only this winding (1, 2, 3) out of service.
_ONE_WINDING_OUT = (4, 2, 3)


@dataclass(frozen=True)
class _Winding:
    bus: Floats
    ratio: Floats
    #: The winding's own nominal voltage over that of its bus.
    nominal: Floats
    shift_deg: Floats
    rating_mva: Floats
    has_correction_table: Bools


def add_transformers(raw: RawFile, base_kv: Floats, buses: BusLookup) -> None:
    """Add one branch for two windings and three for three, in the file's order."""
    by_windings = _lines_by_windings(raw)
    groups = [_Transformers(raw, lines, base_kv, buses) for lines in by_windings]
    parts = [groups[0].branch(), *groups[1].star(buses)]
    first_lines = np.array(by_windings[0][0] + 3 * by_windings[1][0], dtype=np.int64)
    order = np.argsort(first_lines, kind="stable")
    raw.draft.add(
        "branch",
        subset(lambda line: f"line {line + 1}", first_lines[order]),
        **{name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]},
    )
    if corrected := sorted(line + 1 for group in groups for line in group.corrected_lines()):
        raw.draft.warn(
            "impedance correction tables are not modelled. The transformers on these lines keep "
            f"their nominal impedance: {listed(corrected)}."
        )


def _lines_by_windings(raw: RawFile) -> tuple[list[list[int]], list[list[int]]]:
    """For two and for three windings: the records' first lines, their second lines, and so on."""
    lines = raw.sections["transformer"]
    two: list[list[int]] = [[] for _ in range(4)]
    three: list[list[int]] = [[] for _ in range(5)]
    at = 0
    while at < len(lines):
        group = three if raw.first_fields(lines[at], 3)[2].strip("0.+-") else two
        if at + len(group) > len(lines):
            cause = f"this transformer needs {len(group)} lines, but its section ends first."
            raise raw.draft.error(cause, f"line {lines[at] + 1}")
        for offset, column in enumerate(group):
            column.append(lines[at + offset])
        at += len(group)
    return two, three


class _Transformers:
    """All transformers with the same number of windings."""

    def __init__(
        self, raw: RawFile, lines: list[list[int]], base_kv: Floats, buses: BusLookup
    ) -> None:
        self._raw = raw
        self._lines = lines
        self._head = head = raw.read(
            lines[0],
            I=(0, None),
            J=(1, None),
            K=(2, 0),
            CW=(4, 1),
            CZ=(5, 1),
            CM=(6, 1),
            MAG1=(7, 0),
            MAG2=(8, 0),
            STAT=(11, 1),
        )
        for name, codes in _CODES.items():
            cause = f"{name} must be from {codes[0]} to {codes[-1]}."
            raw.draft.require(np.isin(head[name], codes), head.place, cause)
        self._windings = []
        for number, (end, winding_lines) in enumerate(zip("IJK", lines[2:], strict=False), 1):
            bus = np.abs(head[end])
            kv = base_kv[buses.find(bus, head.place)]
            self._windings.append(self._winding(winding_lines, number, bus, kv))

    def branch(self) -> dict[str, Any]:
        first, second = self._windings
        impedance, pair = self._impedance("1-2", 0)
        return {
            **self._columns(first, second.bus, impedance * second.ratio**2),
            "tap": first.ratio / second.ratio,
            "shunt_from": self._magnetising(pair),
            "shunt_to": np.zeros(impedance.size),
            "branch_in_service": self._head["STAT"] > 0,
        }

    def star(self, buses: BusLookup) -> list[dict[str, Any]]:
        """Add the star points, and return the three legs."""
        (z12, pair), (z23, _), (z31, _) = (
            self._impedance(name, 3 * k) for k, name in enumerate(("1-2", "2-3", "3-1"))
        )
        status = self._head["STAT"]
        star = buses.unused_numbers(status.size)
        self._add_star_points(star)
        # The magnetising admittance sits at the star point, on a leg that is in service.
        carrier = np.where(status == _ONE_WINDING_OUT[0], 1, 0)
        magnetising = self._magnetising(pair)
        legs = []
        for k, opposite in enumerate((z23, z31, z12)):
            impedance = (z12 + z23 + z31) / 2 - opposite
            impedance[np.abs(impedance) < JOINING_REACTANCE] = 1j * JOINING_REACTANCE
            legs.append(
                {
                    **self._columns(self._windings[k], star, impedance),
                    "tap": self._windings[k].ratio,
                    "shunt_from": np.zeros(star.size),
                    "shunt_to": magnetising * (carrier == k),
                    "branch_in_service": (status != 0) & (status != _ONE_WINDING_OUT[k]),
                }
            )
        return legs

    def corrected_lines(self) -> list[int]:
        corrected = np.any([winding.has_correction_table for winding in self._windings], axis=0)
        return [self._lines[0][k] for k in np.flatnonzero(corrected & (self._head["STAT"] > 0))]

    def _add_star_points(self, numbers: Ints) -> None:
        voltage = self._raw.read(self._lines[1], VMSTAR=(9, 1), ANSTAR=(10, 0))
        ends = zip(*(winding.bus for winding in self._windings), strict=True)
        self._raw.draft.add(
            "bus",
            voltage.place,
            bus=numbers,
            bus_type=np.where(self._head["STAT"] == 0, ISOLATED, PQ),
            vm=voltage["VMSTAR"],
            va_deg=voltage["ANSTAR"],
            bus_name=np.array([f"star {i:.0f}-{j:.0f}-{k:.0f}" for i, j, k in ends], dtype=object),
            auxiliary=True,
        )

    @staticmethod
    def _columns(winding: _Winding, to_bus: Any, impedance: Complexes) -> dict[str, Any]:
        return {
            "from_bus": winding.bus,
            "to_bus": to_bus,
            "r": impedance.real,
            "x": impedance.imag,
            "shift_deg": winding.shift_deg,
            "rating_mva": winding.rating_mva,
        }

    def _winding(self, lines: list[int], number: int, bus: Floats, kv: Floats) -> _Winding:
        raw, code = self._raw, self._head["CW"]
        table = {34: 22, 35: 23}.get(raw.revision, 13)
        winding = raw.read(
            lines, WINDV=(0, np.nan), NOMV=(1, 0), ANG=(2, 0), RATE=(3, 0), TAB=(table, 0)
        )
        windv, nomv = winding["WINDV"], winding["NOMV"]
        in_kv = (code == 2) | ((code == 3) & (nomv != 0))
        raw.draft.require(
            ~in_kv | (kv > 0),
            winding.place,
            lambda k: f"CW = {code[k]:.0f} needs the base voltage of bus {bus[k]:.0f}, which is 0.",
        )
        nominal = np.where((nomv != 0) & (kv > 0), nomv / kv, 1.0)
        given = np.where(np.isnan(windv), np.where(code == 2, kv, 1.0), windv)
        ratio = np.select([code == 2, code == 3], [given / kv, given * nominal], given)
        raw.draft.require(ratio > 0, winding.place, f"the ratio WINDV{number} must be positive.")
        return _Winding(bus, ratio, nominal, winding["ANG"], winding["RATE"], winding["TAB"] != 0)

    def _impedance(self, name: str, position: int) -> tuple[Complexes, Records]:
        """Between a pair of windings, on the system base; and the fields that it comes from."""
        raw, code = self._raw, self._head["CZ"]
        fields = {
            f"R{name}": (position, 0),
            f"X{name}": (position + 1, None),
            f"SBASE{name}": (position + 2, raw.base_mva),
        }
        pair = raw.read(self._lines[1], **fields)
        r, x, mva = pair.columns.values()
        raw.draft.require((code == 1) | (mva > 0), pair.place, f"SBASE{name} must be positive.")
        r = np.where(code == 3, r / 1e6 / mva, r)  # load loss in W
        raw.draft.require(
            (code != 3) | (np.abs(x) >= np.abs(r)),
            pair.place,
            f"with CZ = 3, the load loss R{name} is too large for the impedance X{name}.",
        )
        x = np.where(code == 3, np.sign(x) * np.sqrt(x**2 - r**2), x)
        return (r + 1j * x) * np.where(code == 1, 1.0, raw.base_mva / mva), pair

    def _magnetising(self, pair: Records) -> Complexes:
        head, base_mva = self._head, self._raw.base_mva
        g = head["MAG1"] / 1e6 / base_mva  # no-load loss in W
        size = head["MAG2"] * pair["SBASE1-2"] / base_mva  # exciting current
        # Files often give a loss and leave the current at 0.
        from_test = (g - 1j * np.sqrt(np.maximum(size**2 - g**2, 0))) / self._windings[
            0
        ].nominal ** 2
        return np.where(head["CM"] == 2, from_test, head["MAG1"] + 1j * head["MAG2"])
