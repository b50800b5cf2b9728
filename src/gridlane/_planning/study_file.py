"""The keys of a study file, with their defaults and bounds."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from gridlane._errors import InputError, quoted
from gridlane._grid.scenario_table import BRANCH
from gridlane._io.settings import Number, Section, Whole, one_of
from gridlane._planning.study import ALGORITHMS, OBJECTIVES, chosen_objectives

MOST_BANKS = 1000  # of one kind at one bus; counts are stored in 16 bits
MOST_CANDIDATES = 2000
MOST_LEVELS = 100
_LARGEST_BANK_MVAR = 1e5
_DEAREST = 1e15  # sums of whole costs stay exact, and their squares finite


def _per_bus(kind: Any) -> BeforeValidator:
    """One value stands for a list of it. It is checked first, so its error names no position."""

    def as_list(value: object) -> object:
        if isinstance(value, list | tuple | np.ndarray | range):
            return value
        return [TypeAdapter(kind).validate_python(value)]

    return BeforeValidator(as_list)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise InputError(f"the lower limit {pair[0]:g} must be below the upper, {pair[1]:g}.")
    return pair


def _per_unit(value: float) -> float:
    if not 0 <= value <= 10:
        raise InputError(f"{value:g} is no value in per unit, such as 0.95.")
    return value


def _all_or_list(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.strip().lower() != "all":
        raise InputError(f'expected "all" or a list such as [[8, 5]], not {quoted(value)}.')
    return None


def _branch_named(value: Any) -> object:
    """Also as results print it: "42-49#2"."""
    if isinstance(value, str) and (named := re.fullmatch(BRANCH, value.strip())):
        return [number for number in named.groups() if number]
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"expected [from, to] or [from, to, circuit], not {quoted(value)}.")
    return value


PerUnit = Annotated[Number, AfterValidator(_per_unit)]
Limits = Annotated[tuple[PerUnit, PerUnit], AfterValidator(_rising)]
Scale = Annotated[Number, Field(gt=0, le=1000)]
Size = Annotated[Number, Field(gt=0, le=_LARGEST_BANK_MVAR)]
Count = Annotated[Whole, Field(ge=0, le=MOST_BANKS)]
Cost = Annotated[Number, Field(ge=0, le=_DEAREST)]
Chance = Annotated[Number, Field(ge=0, le=1)]
Branch = Annotated[tuple[Whole, ...], BeforeValidator(_branch_named)]

PER_BUS_KEYS = ("size_mvar", "max_capacitors", "max_reactors", "fixed_cost", "cost_per_bank")


class BanksTable(Section):
    buses: (
        Annotated[tuple[Whole, ...], _per_bus(Whole), Field(max_length=MOST_CANDIDATES)] | None
    ) = None
    candidates: Annotated[Whole, Field(ge=1, le=MOST_CANDIDATES)] = 10
    size_mvar: Annotated[tuple[Size, ...], _per_bus(Size)]
    max_capacitors: Annotated[tuple[Count, ...], _per_bus(Count)] = (3,)
    max_reactors: Annotated[tuple[Count, ...], _per_bus(Count)] = (0,)
    fixed_cost: Annotated[tuple[Cost, ...], _per_bus(Cost)] = (1000.0,)
    cost_per_bank: Annotated[tuple[Cost, ...], _per_bus(Cost)] = (30.0,)

    @model_validator(mode="after")
    def _consistent(self) -> "BanksTable":
        buses = self.buses or ()
        if buses and "candidates" in self.model_fields_set:
            raise InputError('give either "buses" or the number of "candidates" to propose.')
        if len(set(buses)) < len(buses):
            twice = next(bus for bus in buses if buses.count(bus) > 1)
            raise InputError(f"bus {twice} is listed twice.")
        for key in PER_BUS_KEYS:
            if (given := len(getattr(self, key))) not in (1, len(buses) or 1):
                raise InputError(
                    f'"{key}" has {given} values and "buses" has {len(buses)}. '
                    "Give one value for all, or one for each bus."
                )
        return self


class UltcTable(Section):
    branch: tuple[Whole, Whole]
    circuit: Annotated[Whole, Field(ge=1)] | None = None
    bus: Whole
    voltage: Annotated[PerUnit, Field(gt=0)] = 1.0
    tap_limits: Limits = (0.9, 1.1)
    cost: Cost = 1000.0


class LevelTable(Section):
    name: Annotated[str, Field(max_length=100, coerce_numbers_to_str=True)] = ""
    load_scale: Scale
    weight: Cost = 1.0


class SearchTable(Section):
    algorithm: Annotated[str, one_of("algorithm", *ALGORITHMS)] = ALGORITHMS[0]
    population: Annotated[Whole, Field(ge=2, le=10_000)] = 30
    generations: Annotated[Whole, Field(ge=0, le=100_000)] = 50
    crossover: Chance = 0.8
    mutation: Chance = 0.2


class StudyFile(Section):
    network: Any
    load_scale: Scale = 1.0
    objectives: Annotated[tuple[str, ...], BeforeValidator(chosen_objectives)] = OBJECTIVES
    voltage_limits: Limits = (0.9, 1.1)
    q_limits: bool = True
    margin: Annotated[str, one_of("margin", "continuation", "sensitivity")] = "continuation"
    outages: Annotated[tuple[Branch, ...] | None, BeforeValidator(_all_or_list)] = ()  # None: all
    banks: BanksTable | None = None
    ultc: Annotated[tuple[UltcTable, ...], Field(max_length=MOST_CANDIDATES)] = ()
    level: Annotated[tuple[LevelTable, ...], Field(max_length=MOST_LEVELS)] = ()
    search: SearchTable = SearchTable()
