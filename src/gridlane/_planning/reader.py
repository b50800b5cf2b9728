"""From a study file to a `Study` that has been checked against its network."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gridlane._arrays import Ints, read_only
from gridlane._errors import InputError, listed, quoted, warn
from gridlane._grid import Network, Ultc, read_network
from gridlane._grid.analysis import analyse
from gridlane._grid.network import ISOLATED, PQ
from gridlane._grid.topology import islanding_branches
from gridlane._grid.ultc import locate_ultcs
from gridlane._io.examples import examples
from gridlane._io.settings import read_settings, validate
from gridlane._io.text import PathLike, as_path, locate
from gridlane._planning.candidates import propose_buses
from gridlane._planning.study import LoadLevel, Outage, Study
from gridlane._planning.study_file import PER_BUS_KEYS, BanksTable, StudyFile

_NO_BANKS = BanksTable(buses=(), size_mvar=(1.0,))


def read_study(path: PathLike | Mapping[str, Any]) -> Study:
    """Read a reactive power planning study.

    Parameters
    ----------
    path
        A TOML or JSON file, the name of a shipped example such as ``"study39"``, or a dictionary
        with a file's keys, in which ``"network"`` may also be a `Network`.

    Returns
    -------
    Study
        If the file names no candidate buses, they have been proposed from sensitivities.

    Raises
    ------
    InputError
        For an unknown key, objective, bus or branch, or an impossible value.
    """
    if isinstance(path, Mapping):
        where, folder = "study", Path()
        file = validate(path, StudyFile, where)
    else:
        found = locate(path, "studies")
        where, folder = str(found), found.parent
        file = read_settings(found, StudyFile)
    study = _study(file, where, folder)
    if study.proposed:
        banks = file.banks or _NO_BANKS
        with _place(where, "banks"):
            buses = propose_buses(study, banks)
        study = dataclasses.replace(study, **_bank_columns(banks, buses))
    if not (study.ultcs or study.max_capacitors.any() or study.max_reactors.any()):
        raise InputError(f"{where}: there is nothing to plan. Allow some [banks], or an [[ultc]].")
    return study


@contextmanager
def _place(where: str, key: str) -> Iterator[None]:
    """Put the file and the key in front of an error's cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}, {key}: {error}") from None


def _study(file: StudyFile, where: str, folder: Path) -> Study:
    with _place(where, "network"):
        network = _network(file.network, folder)
    banks = file.banks or _NO_BANKS
    buses = np.array(banks.buses or (), np.int64)
    with _place(where, "banks, buses"):
        if (isolated := buses[network.bus_type[network.bus_index(buses)] == ISOLATED]).size:
            raise InputError(f"bus {isolated[0]} is isolated (type 4).")
    with _place(where, "level"):
        levels = _levels(file)
    outages, islanding = _outages(file, network, where)
    return Study(
        name=Path(where).stem,
        network=network,
        load_scale=file.load_scale,
        objectives=file.objectives,
        voltage_limits=file.voltage_limits,
        q_limits=file.q_limits,
        margin=file.margin,
        # An empty list beside tap changers asks for a study of those alone.
        proposed=bool(file.banks) and (banks.buses is None or not (banks.buses or file.ultc)),
        ultcs=_ultcs(file, network, where),
        ultc_cost=read_only(np.array([ultc.cost for ultc in file.ultc])),
        levels=levels,
        outages=outages,
        islanding_outages=islanding,
        **_bank_columns(banks, buses),
        **file.search.model_dump(),
    )


def _bank_columns(banks: BanksTable, buses: Ints) -> dict[str, Any]:
    columns = {key: np.resize(getattr(banks, key), len(buses)) for key in PER_BUS_KEYS}
    columns["buses"] = np.array(buses, np.int64)
    return {key: read_only(column) for key, column in columns.items()}


def _network(source: object, folder: Path) -> Network:
    if isinstance(source, Network):
        return source
    name = as_path(source)
    beside = folder / name
    if not os.path.isfile(beside):
        # Studies written on Windows travel with their networks.
        beside = folder / str(name).strip().replace("\\", "/")
    if os.path.isfile(beside):
        return read_network(beside)
    if shipped := examples("networks").get(str(name).strip().lower()):
        return read_network(shipped.file)
    plain_name = not name.suffix and len(name.parts) == 1 and not os.path.exists(name)
    return read_network(name if plain_name else beside)  # which says what is wrong


def _ultcs(file: StudyFile, network: Network, where: str) -> tuple[Ultc, ...]:
    is_load_bus = analyse(network, ()).kind == PQ
    ultcs = []
    for number, table in enumerate(file.ultc, 1):
        with _place(where, f"ultc {number}"):
            ultcs.append(Ultc(**table.model_dump(exclude={"cost"})))
            locate_ultcs(network, (ultcs[-1],), is_load_bus)
    with _place(where, "ultc"):
        locate_ultcs(network, tuple(ultcs), is_load_bus)
    return tuple(ultcs)


def _levels(file: StudyFile) -> tuple[LoadLevel, ...]:
    if not file.level:
        return (LoadLevel("base load", 1.0, 1.0),)
    total = sum(level.weight for level in file.level)
    if total == 0:
        raise InputError("at least one weight must be above 0.")
    names = [level.name.strip() or f"level {n}" for n, level in enumerate(file.level, 1)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two levels are named {quoted(name)}.")
    return tuple(
        LoadLevel(name, level.load_scale, level.weight / total)
        for name, level in zip(names, file.level, strict=True)
    )


def _outages(
    file: StudyFile, network: Network, where: str
) -> tuple[tuple[Outage, ...], tuple[Outage, ...]]:
    """Those to study, and those that split the network."""
    if file.outages == ():
        return (), ()
    closed = network._closed_branches()
    branches = dict.fromkeys(np.flatnonzero(closed).tolist() if file.outages is None else ())
    for number, (one_end, other_end, *circuit) in enumerate(file.outages or (), 1):
        with _place(where, f"outages {number}"):
            index = network.branch_index(one_end, other_end, *circuit)
            if not closed[index]:
                raise InputError(f"branch {one_end}-{other_end} is already out of service.")
        branches[index] = None
    named = _named_branches(network)
    splits = islanding_branches(network)
    islanding = tuple(named[index] for index in branches if splits[index])
    if islanding and file.outages:
        warn(f"{where}: these outages split the network and are left out: {listed(islanding)}.")
    return tuple(named[index] for index in branches if not splits[index]), islanding


def _named_branches(network: Network) -> list[Outage]:
    _, parallel = network._find_branches(network.from_index, network.to_index, 1)
    seen: dict[frozenset[int], int] = {}
    named = []
    for index, ends in enumerate(
        zip(network.from_bus.tolist(), network.to_bus.tolist(), strict=True)
    ):
        circuit = seen[frozenset(ends)] = seen.get(frozenset(ends), 0) + 1
        named.append(Outage(ends[0], ends[1], circuit if parallel[index] > 1 else None, index))
    return named
