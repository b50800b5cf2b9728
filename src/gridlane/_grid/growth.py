"""The directions in which a margin raises the load."""

from typing import NamedTuple

import numpy as np

from gridlane._arrays import Floats
from gridlane._errors import InputError, choose
from gridlane._grid.analysis import Analysis, Tables, nominal_loads
from gridlane._grid.network import Network
from gridlane._jobs import whole_number

DIRECTIONS = ("system", "reactive", "active", "apparent")


class Growth(NamedTuple):
    """Per unit of loading: the change of the injections, and of the total load (MW + j Mvar)."""

    direction: str
    p: Floats
    q: Floats
    load: complex

    @property
    def tables(self) -> Tables:
        return {"p_growth": self.p[None], "q_growth": self.q[None]}


def system_growth(network: Network, analysis: Analysis) -> Growth:
    """All loads and all generators' P. The kernels add the voltage-dependent loads themselves."""
    p_load, q_load = nominal_loads(network)
    total = complex(p_load[analysis.live].sum(), q_load[analysis.live].sum())
    return Growth(
        "system", analysis.sum_by_bus(network.p_gen) - network.p_load, -network.q_load, total
    )


def choose_growth(network: Network, analysis: Analysis, direction: str, bus: int | None) -> Growth:
    direction = choose("direction", direction, DIRECTIONS)
    if direction == "system":
        if bus is not None:
            raise InputError(
                'with a bus, say what grows there: direction "reactive", "active" or "apparent".'
            )
        return system_growth(network, analysis)
    if bus is None:
        raise InputError(f'direction "{direction}" needs the bus whose load grows.')
    at = int(network.bus_index(whole_number("bus", bus, -(2**63) + 1, 2**63 - 1)))
    if not analysis.live[at]:
        raise InputError(f"no generator reaches bus {bus}, so its load cannot grow.")
    p_load, q_load = nominal_loads(network)
    load = {"reactive": 1j, "active": 1.0 + 0j}.get(direction, complex(p_load[at], q_load[at]))
    if load == 0.0:
        raise InputError(
            f'bus {bus} has no load, and so no power factor to keep. Use direction "active" or '
            '"reactive".'
        )
    load *= network.base_mva / abs(load)
    p, q = np.zeros((2, network.bus.size))
    p[at], q[at] = -load.real, -load.imag
    return Growth(direction, p, q, load)
