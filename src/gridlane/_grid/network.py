"""The immutable network model: MATPOWER's, with voltage-dependent loads and branch end shunts."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridlane._arrays import Bools, Complexes, Floats, Ints
from gridlane._errors import InputError, choose, quoted, suggestion
from gridlane._grid import network_columns
from gridlane._jobs import whole_number

if TYPE_CHECKING:
    import pandas as pd

PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4

_Analysis = TypeVar("_Analysis")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Network:
    """A balanced network of B buses, G generators and L branches, in MATPOWER's units and signs.

    Read one with `read_network`, or build one from arrays. Every argument becomes a read-only
    attribute of the same name, and one value stands for a whole column. Generators and branches
    name their buses by number, never by position.

    A branch is an ideal transformer ``tap * exp(j shift)`` at its *from* end, then a pi section.
    At a voltage of v pu a bus draws ``p_load + p_load_current * v + p_load_admittance * v**2``,
    and likewise for Q.

    Parameters
    ----------
    bus : (B,) int
        Distinct bus numbers, in any order.
    bus_type : (B,) int
        1 load (PQ), 2 generator (PV), 3 slack, 4 isolated.
    p_load, q_load : (B,) float
        Load of constant power, MW and Mvar.
    p_load_current, q_load_current, p_load_admittance, q_load_admittance : (B,) float
        Loads of constant current and admittance, MW and Mvar drawn at 1 pu.
    g_shunt, b_shunt : (B,) float
        MW drawn and Mvar supplied at 1 pu: a capacitor is positive.
    vm, va_deg : (B,) float
        Stored voltages, pu and degrees: the start of a power flow, and the angle of a slack.
    base_kv : (B,) float
        Nominal voltage, kV; 0 if unknown.
    vm_min, vm_max : (B,) float
        Operating band, pu. No solver enforces it.
    bus_name : (B,) str
    auxiliary : (B,) bool
        True for a bus that a reader added after the file's own, such as the star point of a
        three-winding transformer.
    gen_bus : (G,) int
    p_gen, q_gen : (G,) float
        Output, MW and Mvar. `q_gen` counts only on a PQ bus.
    q_min, q_max, p_min, p_max : (G,) float
        Limits, Mvar and MW; they may be infinite. No solver enforces those of P.
    vm_setpoint : (G,) float
        The voltage that the generator holds at its bus, pu.
    gen_in_service : (G,) bool
    from_bus, to_bus : (L,) int
    r, x, b : (L,) float
        Series resistance and reactance, and total charging susceptance, pu.
    tap, shift_deg : (L,) float
        Ratio (0 is stored as 1) and phase shift at the *from* end; a positive shift makes the
        *to* end lag.
    shunt_from, shunt_to : (L,) complex
        Admittances G + jB that are switched with the branch, pu. They sit directly at the buses,
        outside the ideal transformer.
    rating_mva : (L,) float
        Long-term rating; 0 if there is none.
    branch_in_service : (L,) bool
    base_mva : float
    name : str

    Attributes
    ----------
    gen_index, from_index, to_index : (G,), (L,), (L,) int
        Positions in the bus arrays of `gen_bus`, `from_bus` and `to_bus`.

    Raises
    ------
    InputError
        For a column of the wrong length, a value that is not finite, a repeated or unknown bus
        number, or a branch in service without impedance.

    Examples
    --------
    >>> Network(bus=[1, 2], bus_type=[3, 1], p_load=[0, 50], gen_bus=[1],
    ...         from_bus=[1], to_bus=[2], x=0.1)
    Network(2 buses, 1 generator, 1 branch, load 50 MW)
    """

    bus: Ints
    bus_type: Ints
    p_load: Floats
    q_load: Floats
    p_load_current: Floats
    q_load_current: Floats
    p_load_admittance: Floats
    q_load_admittance: Floats
    g_shunt: Floats
    b_shunt: Floats
    vm: Floats
    va_deg: Floats
    base_kv: Floats
    vm_min: Floats
    vm_max: Floats
    bus_name: NDArray[np.object_]
    auxiliary: Bools

    gen_bus: Ints
    p_gen: Floats
    q_gen: Floats
    q_min: Floats
    q_max: Floats
    p_min: Floats
    p_max: Floats
    vm_setpoint: Floats
    gen_in_service: Bools

    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    b: Floats
    tap: Floats
    shift_deg: Floats
    shunt_from: Complexes
    shunt_to: Complexes
    rating_mva: Floats
    branch_in_service: Bools

    base_mva: float
    name: str

    def __init__(
        self,
        *,
        bus: ArrayLike,
        bus_type: ArrayLike,
        p_load: ArrayLike = 0.0,
        q_load: ArrayLike = 0.0,
        p_load_current: ArrayLike = 0.0,
        q_load_current: ArrayLike = 0.0,
        p_load_admittance: ArrayLike = 0.0,
        q_load_admittance: ArrayLike = 0.0,
        g_shunt: ArrayLike = 0.0,
        b_shunt: ArrayLike = 0.0,
        vm: ArrayLike = 1.0,
        va_deg: ArrayLike = 0.0,
        base_kv: ArrayLike = 0.0,
        vm_min: ArrayLike = 0.9,
        vm_max: ArrayLike = 1.1,
        bus_name: ArrayLike = "",
        auxiliary: ArrayLike = False,
        gen_bus: ArrayLike,
        p_gen: ArrayLike = 0.0,
        q_gen: ArrayLike = 0.0,
        q_min: ArrayLike = -np.inf,
        q_max: ArrayLike = np.inf,
        p_min: ArrayLike = -np.inf,
        p_max: ArrayLike = np.inf,
        vm_setpoint: ArrayLike = 1.0,
        gen_in_service: ArrayLike = True,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        r: ArrayLike = 0.0,
        x: ArrayLike,
        b: ArrayLike = 0.0,
        tap: ArrayLike = 1.0,
        shift_deg: ArrayLike = 0.0,
        shunt_from: ArrayLike = 0.0,
        shunt_to: ArrayLike = 0.0,
        rating_mva: ArrayLike = 0.0,
        branch_in_service: ArrayLike = True,
        base_mva: float = 100.0,
        name: str = "",
    ) -> None:
        self.__dict__.update(network_columns.validated(locals()), _analyses={})

    if TYPE_CHECKING:
        # Set with the columns, but no fields: `replace` and pickling must not pass them on.
        @property
        def gen_index(self) -> Ints: ...
        @property
        def from_index(self) -> Ints: ...
        @property
        def to_index(self) -> Ints: ...
        @property
        def _bus_order(self) -> Ints: ...
        @property
        def _analyses(self) -> dict[Hashable, Any]: ...

    def replace(self, **changes: Any) -> Network:
        """A copy with the given columns changed, as in ``net.replace(p_load=1.1 * net.p_load)``."""
        columns = self.__getstate__()
        for name in changes.keys() - columns.keys():
            raise InputError(f"a network has no column {quoted(name)}. {suggestion(name, columns)}")
        return Network(**(columns | changes))

    def scaled(self, factor: float) -> Network:
        """A copy with every load's P and Q and every generator's P multiplied by `factor`."""
        names = (*network_columns.LOADS, "p_gen")
        return self.replace(**{name: factor * getattr(self, name) for name in names})

    def bus_index(self, bus: ArrayLike) -> Ints:
        """Positions in the bus arrays of the bus numbers `bus`, in the shape of `bus`.

        Raises `InputError` for a number that the network lacks.
        """
        index = self._find_buses(bus)
        if np.any(index < 0):
            raise InputError(f"{self._title} has no bus {np.asarray(bus)[index < 0].flat[0]}.")
        return index

    def branch_index(self, from_bus: int, to_bus: int, circuit: int | None = None) -> int:
        """Position in the branch arrays of a branch between two buses, in either direction.

        `circuit` counts parallel branches from 1 in file order, in service or not. Raises
        `InputError` if there is no such branch, or if there are several and no `circuit`.
        """
        ends = self.bus_index([from_bus, to_bus])
        if circuit is not None:
            circuit = whole_number("circuit", circuit, 1, 2**31)
        index, count = self._find_branches(ends[0], ends[1], 1 if circuit is None else circuit)
        between = f"between buses {from_bus} and {to_bus}"
        if count == 0:
            raise InputError(f"{self._title} has no branch {between}.")
        if index < 0 or (circuit is None and count > 1):
            branches = network_columns.counted(int(count), "branch")
            raise InputError(
                f"{self._title} has {branches} {between}: give a circuit from 1 to {count}."
            )
        return int(index)

    def branch_admittances(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """``y_ff, y_ft, y_tf, y_tt``, each (L,) in pu, with the end shunts.

        The current into the *from* end is ``y_ff * V_from + y_ft * V_to``. All four are 0 for a
        branch that is out of service or touches an isolated bus.
        """
        closed = self._closed_branches()
        series = np.asarray(closed / np.where(closed, self.r + 1j * self.x, 1.0), complex)
        ratio = np.asarray(self.tap * np.exp(1j * np.deg2rad(self.shift_deg)), complex)
        end = series + 0.5j * self.b * closed
        return (
            end / self.tap**2 + self.shunt_from * closed,
            -series / ratio.conj(),
            -series / ratio,
            end + self.shunt_to * closed,
        )

    def to_pandas(self, table: str = "bus") -> pd.DataFrame:
        """The columns of one `table`, "bus", "generator" or "branch", as a data frame."""
        import pandas as pd

        table = choose("table", table, list(network_columns.TABLES))
        frame = pd.DataFrame({name: getattr(self, name) for name in network_columns.TABLES[table]})
        return frame.set_index("bus") if table == "bus" else frame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a MATPOWER case (``.m`` or ``.mat``) or gridlane's own format (``.json``).

        Only ``.json`` holds everything. A MATPOWER case takes end shunts and loads of constant
        admittance as bus shunts, and loads of constant current as constant power, with an
        `InputWarning`.
        """
        from gridlane._grid.network_writers import write_network

        write_network(self, path)

    def _closed_branches(self) -> Bools:
        """(L,) branches in service with neither end on an isolated bus."""
        connected: Bools = self.bus_type != ISOLATED
        return self.branch_in_service & connected[self.from_index] & connected[self.to_index]

    def _find_buses(self, bus: ArrayLike) -> Ints:
        """As `bus_index`, with -1 for an unknown number."""
        return network_columns.positions(self.bus, self._bus_order, bus)

    def _find_branches(
        self, one_end: ArrayLike, other_end: ArrayLike, circuit: ArrayLike
    ) -> tuple[Ints, Ints]:
        """For pairs of bus *positions*: the branch of `circuit` or -1, and how many there are."""
        keys, order = self._cached("corridors", _sorted_corridors)
        key = _corridor(np.asarray(one_end), np.asarray(other_end), self.bus.size)
        first = np.searchsorted(keys, key)
        count = np.searchsorted(keys, key, side="right") - first
        number = np.asarray(circuit)
        found = (number >= 1) & (number <= count)
        return order[np.where(found, first + number - 1, -1)], count

    def _branch_names(self, index: Ints) -> list[str]:
        """Such as "4-5", or "42-49#2" for the second of parallel circuits."""
        keys, order = self._cached("corridors", _sorted_corridors)
        key = _corridor(self.from_index[index], self.to_index[index], self.bus.size)
        first, after = np.searchsorted(keys, key), np.searchsorted(keys, key, side="right")
        circuit = np.where(after - first > 1, np.argsort(order[:-1])[index] - first + 1, 0)
        return [
            f"{start}-{end}#{number}" if number else f"{start}-{end}"
            for start, end, number in zip(
                self.from_bus[index], self.to_bus[index], circuit, strict=True
            )
        ]

    def _cached(self, key: Hashable, analyse: Callable[[Network], _Analysis]) -> _Analysis:
        """``analyse(self)``, computed once per `key`. Copies and pickles start without it."""
        if key not in self._analyses:
            # Threads that race here each analyse, and then all use the first result.
            self._analyses.setdefault(key, analyse(self))
        analysis: _Analysis = self._analyses[key]
        return analysis

    @property
    def _title(self) -> str:
        return self.name or "the network"

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Network.__init__(self, **state)

    def __repr__(self) -> str:
        counted = network_columns.counted
        load = (self.p_load + self.p_load_current + self.p_load_admittance).sum()
        return (
            f"Network({f'{self.name!r}, ' if self.name else ''}{counted(self.bus.size, 'bus')}, "
            f"{counted(self.gen_bus.size, 'generator')}, {counted(self.from_bus.size, 'branch')}, "
            f"load {load:.6g} MW)"
        )


#: The value of each column that may be left out.
DEFAULTS: dict[str, Any] = dict(Network.__init__.__kwdefaults__ or {})


def _corridor(one_end: Ints, other_end: Ints, buses: int) -> Ints:
    """One number for a pair of bus positions, whichever comes first."""
    key: Ints = np.minimum(one_end, other_end) * np.int64(buses) + np.maximum(one_end, other_end)
    return key


def _sorted_corridors(net: Network) -> tuple[Ints, Ints]:
    """The branches' corridors in rising order, and the branches in that order followed by -1."""
    keys = _corridor(net.from_index, net.to_index, net.bus.size)
    order = np.argsort(keys, kind="stable")
    return keys[order], np.append(order, -1)
