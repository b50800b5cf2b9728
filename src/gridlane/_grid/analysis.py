"""What all solutions of one network share: bus roles, controls, islands and the kernels' model."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Bools, Floats, Ints
from gridlane._core.grid import Model
from gridlane._errors import InputError, listed, warn
from gridlane._grid.network import ISOLATED, PQ, PV, SLACK, Network
from gridlane._grid.ultc import Ultc, as_ultcs, locate_ultcs

# Arrays by the names that the kernels know them by, with one row per problem or one for all.
Tables = dict[str, NDArray[Any]]

# Set points that differ by less are one value, rounded twice.
_SAME_SET_POINT = 1e-9


class Analysis:
    """Get one from `analyse`. Arrays follow the file's order.

    It keeps no reference to its network, which keeps it: the pair would outlive its last user.

    Attributes
    ----------
    running
        (G,) generators in service on a bus that is not isolated.
    kind
        (B,) PQ, PV or SLACK. A bus without a running generator is PQ.
    source
        (B,) the position of the bus that holds the island's angle; -1 for a dead bus.
    branch_ends
        (L, 2) bus positions; -1 for an open branch.
    control_bus
        Positions of the PV buses, then of the buses that the ULTCs hold.
    tables
        The network's own loads, shunts and generation, for the kernels.
    kept
        What other modules have derived from all this.
    """

    def __init__(self, network: Network, ultcs: tuple[Ultc, ...] = ()) -> None:
        self.ultcs, self.bus, self._title = ultcs, network.bus, network._title
        self._notes: list[str] = []
        self.running = network.gen_in_service & (network.bus_type[network.gen_index] != ISOLATED)
        self._unit_bus = network.gen_index[self.running]
        has_unit = self.sum_by_bus(np.ones(self.running.size)) > 0
        self.kind = np.where(has_unit, network.bus_type, PQ)
        self.set_point = self._set_points(network)
        self.q_min, self.q_max = self.sum_by_bus(network.q_min), self.sum_by_bus(network.q_max)

        self.tap_branch, held = locate_ultcs(network, ultcs, self.kind == PQ)
        self.generator_bus = np.flatnonzero(self.kind == PV)
        self.control_bus = np.append(self.generator_bus, np.array(held, np.int64))
        self.holds_from_end = network.from_index[self.tap_branch] == held
        ends = np.column_stack([network.from_index, network.to_index])
        self.branch_ends = np.where(network._closed_branches()[:, None], ends, -1)
        self.shift = np.deg2rad(network.shift_deg)
        self.impedance = np.hypot(network.r, network.x)
        self.model = self._build_model(network)
        self.source = self.model.sources()
        self.live = self.source >= 0
        self._check_islands(network)

        names = ("p_load", "q_load", "g_shunt", "b_shunt", "p_gen")
        self.tables: Tables = {
            name: np.ascontiguousarray(getattr(network, name))[None] for name in names
        }
        self.p_load, self.base_mva = nominal_loads(network)[0], network.base_mva
        self._stored = np.where(network.vm > 0.0, network.vm, 1.0), network.va_deg
        self.kept: dict[str, Any] = {}

    def sum_by_bus(self, of_generators: Floats) -> Floats:
        """(B,) sums over the running generators."""
        sums = np.bincount(self._unit_bus, of_generators[self.running], self.bus.size)
        return sums.astype(np.float64, copy=False)

    def start(self, name: str) -> Tables:
        """The stored voltages ("case"), or flat ones."""
        vm, va_deg = self._stored
        if name == "flat":
            vm, va_deg = np.ones_like(vm), np.rad2deg(self.model.flat_angles())
        return {"start_vm": vm[None], "start_va_deg": np.ascontiguousarray(va_deg)[None]}

    def give_warnings(self) -> None:
        for note in self._notes:
            warn(f"{self._title}: {note}")

    def require_ordered_q_limits(self) -> None:
        if self._disordered_q_limits.size:
            at = self._disordered_q_limits[0]
            raise InputError(
                f"{self._title}: at bus {self.bus[at]} Qmin is {self.q_min[at]:g} Mvar and Qmax "
                f"{self.q_max[at]:g} Mvar, so no reactive power is within the limits."
            )

    @cached_property
    def _disordered_q_limits(self) -> Ints:
        ordered = (self.q_min <= self.q_max) & (self.q_min < np.inf) & (self.q_max > -np.inf)
        return np.flatnonzero((self.kind == PV) & ~ordered)

    def _set_points(self, network: Network) -> Floats:
        """(B,) the set point of each bus's last generator, and 1 on load buses."""
        holds = self.running & (self.kind[network.gen_index] != PQ)
        bus, wanted = network.gen_index[holds], network.vm_setpoint[holds]
        set_point = np.ones(self.bus.size)
        set_point[bus] = wanted
        differing = np.unique(bus[abs(wanted - set_point[bus]) > _SAME_SET_POINT])
        if differing.size:
            self._notes.append(
                f"the generators at {self._buses(differing)} have different voltage set points; "
                "that of the last is used."
            )
        return set_point

    def _build_model(self, network: Network) -> Model:
        base = network.base_mva
        q_fixed = np.where(self.kind == PQ, self.sum_by_bus(network.q_gen), 0.0) / base
        voltage_loads = np.column_stack(
            [
                network.p_load_current,
                network.q_load_current,
                network.p_load_admittance,
                network.q_load_admittance,
            ]
        )
        admittances = np.column_stack(network.branch_admittances())
        inner = admittances[self.tap_branch, 0] - network.shunt_from[self.tap_branch]
        sense = np.where(self.holds_from_end, 1.0, -1.0)
        try:
            return Model(
                bus_kind=self.kind,
                bus_values=np.column_stack([np.deg2rad(network.va_deg), q_fixed, self.set_point]),
                voltage_loads=voltage_loads / base if voltage_loads.any() else np.empty((0, 4)),
                branch_ends=self.branch_ends,
                admittances=admittances,
                shift=self.shift,
                unit_bus=np.where(self.running, network.gen_index, -1),
                control_bus=self.control_bus,
                control_values=self._control_values(base, sense),
                tap_branch=self.tap_branch,
                tap_values=np.column_stack(
                    [network.tap[self.tap_branch], sense, inner.real, inner.imag]
                ),
                base_mva=base,
            )
        except ValueError as error:
            raise InputError(f"{self._title} cannot be solved: {error}.") from None

    def _control_values(self, base_mva: float, sense: Floats) -> Floats:
        """Rows of set point, low and high limit. A ratio is signed to raise the bus it holds."""
        generators = np.column_stack([self.set_point, self.q_min / base_mva, self.q_max / base_mva])
        taps = [
            (ultc.voltage, *sorted(sign * limit for limit in ultc.tap_limits))
            for ultc, sign in zip(self.ultcs, sense, strict=True)
        ]
        return np.vstack([generators[self.generator_bus], *taps])

    def _check_islands(self, network: Network) -> None:
        if not self.live.any():
            raise InputError(
                f"{self._title} has no slack or PV bus with a generator in service, "
                "so nothing holds a voltage."
            )
        promoted = (self.source == np.arange(self.bus.size)) & (self.kind != SLACK)
        if promoted.any():
            cut_off = self.live & promoted[self.source]
            self._notes.append(
                f"no slack bus with a running generator reaches {self._buses(cut_off)}; "
                f"taking {self._buses(promoted)} as slack."
            )
        p_load, q_load = nominal_loads(network)
        unserved = ~self.live & ((p_load != 0.0) | (q_load != 0.0))
        if unserved.any():
            self._notes.append(
                f"no generator reaches {self._buses(~self.live)}: the voltage there is NaN, and "
                f"{p_load[unserved].sum():.6g} MW of load is left out."
            )

    def _buses(self, which: Bools | Ints) -> str:
        return named_buses(self.bus[which])


def nominal_loads(network: Network) -> tuple[Floats, Floats]:
    """(B,) P and Q drawn at 1 pu."""
    return (
        network.p_load + network.p_load_current + network.p_load_admittance,
        network.q_load + network.q_load_current + network.q_load_admittance,
    )


def named_buses(numbers: Ints) -> str:
    """``bus 4``, or ``buses 4, 7``."""
    return f"{'bus' if numbers.size == 1 else 'buses'} {listed(numbers.tolist())}"


def analyse(network: Network, ultcs: Iterable[Ultc] = ()) -> Analysis:
    """The network's analysis. It keeps the one without ULTCs, and the latest with some."""
    if not isinstance(network, Network):
        raise InputError(
            f"the network must be a gridlane.Network, not {type(network).__name__}. "
            "Get one from gridlane.read_network."
        )
    wanted = as_ultcs(ultcs)
    if not wanted:
        return network._cached("power flow", Analysis)
    latest: dict[str, Analysis] = network._cached("power flow with ULTCs", lambda _: {})
    analysis = latest.get("analysis")
    if analysis is None or analysis.ultcs != wanted:
        analysis = latest["analysis"] = Analysis(network, wanted)
    return analysis
