"""The most accurate set of so many meters and PMUs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridlane._arrays import Bools, Floats, Ints, read_only
from gridlane._errors import InputError, UnobservableError, choose, listed
from gridlane._estimation.arguments import as_network, bus_flags, positive
from gridlane._estimation.bad_data import uncertainty
from gridlane._estimation.design_search import search
from gridlane._estimation.design_space import DesignSpace, meter_names
from gridlane._estimation.generation import METER_SIGMAS, PMU_SIGMAS, Meters
from gridlane._estimation.measurements import TYPES, Measurements
from gridlane._estimation.observable import require_observable, require_time_base
from gridlane._estimation.problem import Problem
from gridlane._estimation.reading import MeasurementsLike, as_measurements
from gridlane._genetic import random_generator
from gridlane._grid.network import Network
from gridlane._io.text import PathLike
from gridlane._io.writing import save_arrays
from gridlane._jobs import require_memory, thread_count, whole_number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BYTES_PER_GENE = 40  # of one individual: the operators draw a random key for each


@dataclass(frozen=True, eq=False, repr=False)
class MeterDesign:
    """A set of meters and PMUs on a network of B buses, and the accuracy that it gives.

    Attributes
    ----------
    network
    pmu_buses : int
        The bus numbers of the new PMUs, ascending.
    meters
        The new meters as ``(type, bus, to_bus, circuit)``; the last two are None at a bus.
    variance
        trace(G⁻¹), the expected sum of squared errors of all states, in pu² and rad².
    measurements
        The whole table, existing rows first, with the values of the power flow.
    vm_std, va_std_deg : (B,)
        The standard deviations that an estimate from this table has, in pu and degrees.
    history : (restarts, generations + 1)
        The best variance in each generation of each run. An unobservable design has a large one.
    evaluations
        The designs that the genetic search scored.
    """

    network: Network
    pmu_buses: Ints
    meters: list[tuple[str, int, int | None, int | None]]
    variance: float
    measurements: Measurements
    vm_std: Floats
    va_std_deg: Floats
    history: Floats
    evaluations: int

    def to_pandas(self) -> pd.DataFrame:
        """The table of measurements as a data frame."""
        return self.measurements.to_pandas()

    def save(self, path: PathLike) -> None:
        """Write all arrays to ``.npz`` or ``.mat``, or the measurements to ``.csv``."""
        names = ("pmu_buses", "variance", "vm_std", "va_std_deg", "history")
        arrays = {name: getattr(self, name) for name in names} | {"bus": self.network.bus}
        arrays |= {f"row_{name}": column for name, column in self.measurements._columns().items()}
        save_arrays(path, "design", arrays, self.measurements._cells)

    def plot(self) -> Figure:
        """The meters and PMUs on a drawing of the network."""
        from gridlane._reports.placement import plot_design

        return plot_design(self)

    def __repr__(self) -> str:
        pmus = f"PMUs at {listed(self.pmu_buses)}" if self.pmu_buses.size else "no PMUs"
        return f"MeterDesign({len(self.meters)} meters, {pmus}; variance {self.variance:.5g})"


def place_meters(
    net: Network,
    meters: int = 30,
    pmus: int = 2,
    seed: int = 0,
    *,
    existing: MeasurementsLike | None = None,
    forbidden: Iterable[int] = (),
    sigmas: Mapping[str, float] | None = None,
    population: int = 60,
    generations: int = 150,
    restarts: int = 4,
    threads: int | None = None,
) -> MeterDesign:
    """Search for the meters and PMUs that give the most accurate estimate at the power flow.

    A genetic search is followed by exchanges of single meters and PMUs. The result is the best
    design found, not a proven optimum.

    Parameters
    ----------
    net
        The network.
    meters
        How many to add. A meter is one row: ``vm``, ``p`` or ``q`` at a bus, or ``pf`` or ``qf``
        at one end of a branch.
    pmus
        How many to add. A PMU brings ``vm``, ``va``, and ``im`` and ``ia`` for each branch at its
        bus that carries at least 0.02 pu.
    seed
        Seed of the search.
    existing
        A table of meters to keep, with their own sigmas. A ``va`` row marks a bus that has a PMU.
    forbidden
        Bus numbers that can take nothing new. Nor can the star points of transformers.
    sigmas
        Changes to the sigmas of new instruments, in the unit of each type. The defaults are
        ``vm`` 0.004, ``p`` and ``q`` 1, ``pf`` and ``qf`` 0.8, and for PMUs ``pmu_vm`` 0.001,
        ``va`` 0.02, ``im`` 0.002 and ``ia`` 0.1.
    population, generations, restarts
        The size of the search, and the number of independent runs.
    threads
        None is every core.

    Raises
    ------
    UnobservableError
        If no design was found that determines the state.
    ConvergenceError
        If the network has no power flow.
    """
    instruments = Meters(as_network(net))
    kept = Measurements(type=[], bus=[], value=[], sigma=[])
    if existing is not None:
        kept = as_measurements(existing)
        Problem(net, kept).give_warnings()
    allowed = ~(bus_flags(net, "forbidden", forbidden) | net.auxiliary)
    space = DesignSpace(instruments, kept, allowed, _sigmas(sigmas or {}), thread_count(threads))
    counts = (
        whole_number("meters", meters, 0, space.meters),
        whole_number("pmus", pmus, 0, space.pmu_buses.size),
    )
    size = (
        whole_number("restarts", restarts, 1),
        whole_number("population", population, 2),
        whole_number("generations", generations, 0),
    )
    require_memory(_BYTES_PER_GENE * size[0] * size[1] * space.genes, "a search of this size")
    rng, fullest = random_generator(seed), space.fullest(*counts)
    if len(space.rows(fullest)) < space.least_rows:
        _best_observable(net, space, fullest[None])  # refuses it, without a vain search
    found = search(space, counts, *size, rng)
    design, problem = _best_observable(net, space, found.designs)
    spread = uncertainty(problem, problem.at_state(instruments.vm, instruments.va_deg))
    return MeterDesign(
        network=net,
        pmu_buses=read_only(space.pmu_buses[design[space.meters :]]),
        meters=meter_names(space.new_meters(design)),
        variance=float(np.nansum(spread.vm_std**2 + spread.va_std**2)),
        measurements=problem.table,
        vm_std=spread.vm_std,
        va_std_deg=read_only(np.rad2deg(spread.va_std)),
        history=read_only(found.history),
        evaluations=found.evaluations,
    )


def _sigmas(changes: Mapping[str, float]) -> tuple[dict[int, float], dict[int, float]]:
    of_meters, of_pmus = dict(METER_SIGMAS), dict(PMU_SIGMAS)
    places = {TYPES[kind]: (of_meters, kind) for kind in of_meters}
    for kind in of_pmus:
        places[f"pmu_{TYPES[kind]}" if kind in of_meters else TYPES[kind]] = (of_pmus, kind)
    if not isinstance(changes, Mapping):
        raise InputError('sigmas must map types to numbers, as in {"vm": 0.002}.')
    for name, sigma in changes.items():
        sigmas, kind = places[choose("type in sigmas", name, list(places))]
        sigmas[kind] = positive(f"the sigma of {name}", sigma)
    return of_meters, of_pmus


def _best_observable(net: Network, space: DesignSpace, designs: Bools) -> tuple[Bools, Problem]:
    """The first of `designs` that `estimate` would accept."""
    refusals = []
    for design in designs:
        problem = Problem(net, space.rows(design))
        try:
            require_observable(problem, problem.flat())
            require_time_base(problem, None)
        except UnobservableError as error:
            refusals.append(error)
        else:
            return design, problem
    raise UnobservableError(
        f"found no design that determines the state: its {problem.states(problem.flat()).sum()} "
        f"unknowns need at least as many rows, and the best has {len(problem.table)}. "
        "Ask for more meters or PMUs.",
        refusals[0].islands,
    )
