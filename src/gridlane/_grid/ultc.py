"""Under-load tap changers, and their place in a network."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from gridlane._arrays import Bools
from gridlane._errors import InputError, quoted
from gridlane._grid.network import Network
from gridlane._jobs import whole_number

_LARGEST_BUS = 2**63 - 1


@dataclass(frozen=True)
class Ultc:
    """An under-load tap changer: a continuous ratio that holds one end of its branch.

    Parameters
    ----------
    branch
        The bus numbers at the two ends of the branch, in either order.
    bus
        The end whose voltage is held. It must be a load (PQ) bus.
    voltage
        The set point, pu.
    tap_limits
        The least and the greatest ratio. The ratio is that of `Network.tap`, at the *from* end
        of the branch in the network, whichever way `branch` names it.
    circuit
        Which of several parallel branches, counted from 1 in file order.

    Examples
    --------
    >>> Ultc(branch=(8, 5), bus=5)
    Ultc(branch=(8, 5), bus=5, voltage=1.0, tap_limits=(0.9, 1.1), circuit=None)
    """

    branch: tuple[int, int]
    bus: int
    voltage: float = 1.0
    tap_limits: tuple[float, float] = (0.9, 1.1)
    circuit: int | None = None

    def __post_init__(self) -> None:
        try:
            one_end, other_end = self.branch
            low, high = map(float, self.tap_limits)
            voltage = float(self.voltage)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "a ULTC needs two bus numbers as its branch, a number as its voltage, "
                "and two numbers as its tap_limits."
            ) from None
        one_end, other_end, bus = (
            whole_number("a ULTC's bus", end, -_LARGEST_BUS, _LARGEST_BUS)
            for end in (one_end, other_end, self.bus)
        )
        circuit = self.circuit
        self.__dict__.update(
            branch=(one_end, other_end),
            bus=bus,
            voltage=voltage,
            tap_limits=(low, high),
            circuit=None if circuit is None else whole_number("circuit", circuit, 1, 2**31),
        )
        if bus not in self.branch:
            raise InputError(f"{self._title} cannot hold bus {bus}, which is not one of its ends.")
        if not 0.0 < voltage < math.inf:
            raise InputError(f"{self._title}: its voltage must be above 0 pu, not {voltage:g}.")
        if not 0.0 < low <= high < math.inf:
            raise InputError(
                f"{self._title}: its tap_limits must be above 0 and rise, not [{low:g}, {high:g}]."
            )

    @property
    def _title(self) -> str:
        return f"the ULTC on branch {self.branch[0]}-{self.branch[1]}"


def as_ultcs(ultcs: Iterable[Ultc]) -> tuple[Ultc, ...]:
    """The argument `ultcs` as a tuple; a lone `Ultc` or None will do too."""
    try:
        given = tuple(ultcs)
    except TypeError:
        given = () if ultcs is None else (ultcs,)  # type: ignore[assignment]
    for ultc in given:
        if not isinstance(ultc, Ultc):
            raise InputError(f"ultcs must be a list of gridlane.Ultc, and holds {quoted(ultc)}.")
    return given


def locate_ultcs(
    network: Network, ultcs: tuple[Ultc, ...], is_load_bus: Bools
) -> tuple[list[int], list[int]]:
    """The positions of their branches, and of the buses that they hold."""
    closed = network._closed_branches()
    branches: list[int] = []
    buses: list[int] = []
    for ultc in ultcs:
        branch = network.branch_index(*ultc.branch, ultc.circuit)
        bus = int(network.bus_index(ultc.bus))
        if not closed[branch]:
            raise InputError(f"{ultc._title}: that branch is out of service.")
        if not is_load_bus[bus]:
            raise InputError(
                f"{ultc._title} cannot hold bus {ultc.bus}: a generator holds it already."
            )
        if branch in branches:
            raise InputError(f"{ultc._title}: that branch has another ULTC.")
        if bus in buses:
            raise InputError(f"{ultc._title} cannot hold bus {ultc.bus}: another ULTC does.")
        branches.append(branch)
        buses.append(bus)
    return branches, buses
