"""Checks of the arguments that several functions here take."""

import math
import numbers
from collections.abc import Iterable

import numpy as np

from gridlane._arrays import Bools, as_floats
from gridlane._errors import InputError, quoted
from gridlane._grid.network import Network


def as_network(net: object) -> Network:
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, as read_network gives, not {type(net).__name__}.")
    return net


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            return number
    kind = "zero or a positive number" if or_zero else "a positive number"
    raise InputError(f"{name} must be {kind}, not {quoted(value)}.")


def bus_flags(net: Network, name: str, buses: Iterable[int]) -> Bools:
    """(B,) true at the bus numbers `buses`."""
    given = as_floats(name, list(buses) if isinstance(buses, Iterable) else None).ravel()
    known = np.isin(given, net.bus)
    if not known.all():
        raise InputError(f"{name}: {net._title} has no bus {given[known.argmin()]:.12g}.")
    return np.isin(net.bus, given)
