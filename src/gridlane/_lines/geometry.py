"""A line file: its keys, and every check that makes its geometry possible."""

import itertools
import math
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from gridlane._core.lines import MOST_ROWS
from gridlane._errors import InputError
from gridlane._io.settings import Number, Section, Whole, one_of, quantity

# Touching is allowed, and coordinates worked out by hand miss it by this share of the radii.
_TOUCHING = 1 - 1e-4
# Distance over height. The work of the earth integrals grows in proportion.
_WIDEST = 2000


def _within(low: float, high: float, unit: str = "") -> AfterValidator:
    """Far beyond any real line; a value outside is a slip, most often of the unit."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise InputError(f"{value:g}{unit} is not between {low:g} and {high:g}{unit}.")
        return value

    return AfterValidator(check)


Position = Annotated[float, quantity("length"), _within(-1e7, 1e7, " m")]
Height = Annotated[float, quantity("length"), _within(-1e4, 1e4, " m")]
Radius = Annotated[float, quantity("length"), _within(1e-6, 10, " m")]
Bore = Annotated[float, quantity("length"), _within(0, 10, " m")]
Phase = Annotated[Whole, Field(ge=0)]


class Metal(Section):
    """What an overhead conductor and a cable's layer share."""

    radius: Radius | None = None
    diameter: Radius | None = None
    inner_radius: Bore | None = None
    resistivity: Annotated[float, quantity("resistivity"), _within(1e-12, 1e3, " ohm m")] | None = (
        None
    )
    dc_resistance: (
        Annotated[float, quantity("resistance per length"), _within(1e-9, 1e3, " ohm/m")] | None
    ) = None
    permeability: Annotated[Number, _within(1e-3, 1e6)] | None = None

    @property
    def outer_radius(self) -> float:
        return self.radius or (self.diameter or 0.0) / 2

    def resistivity_with_bore(self, bore: float) -> float:
        area = math.pi * (self.outer_radius**2 - bore**2)
        return self.resistivity or (self.dc_resistance or 0.0) * area

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _need_one_of(self, *keys: str) -> None:
        if not self._given(*keys):
            others = " or ".join(f'"{key}"' for key in keys[1:])
            raise InputError(f'the key "{keys[0]}" is missing (or give {others}).')
        self._allow_one_of(*keys)

    def _allow_one_of(self, *keys: str) -> None:
        if len(given := self._given(*keys)) > 1:
            raise InputError(f'give "{given[0]}" or "{given[1]}", not both.')

    @model_validator(mode="after")
    def _has_a_size(self) -> Any:
        self._need_one_of("radius", "diameter")
        if self.inner_radius and not 1e-6 <= self.inner_radius < self.outer_radius * (1 - 1e-6):
            raise InputError(
                f"inner_radius ({self.inner_radius:g} m) must be 0, or from 1e-06 m to less than "
                f"the radius ({self.outer_radius:g} m)."
            )
        return self


class Conductor(Metal):
    phase: Phase
    x: Position
    y: Height
    gmr: Radius | None = None

    @property
    def relative_permeability(self) -> float:
        """With a GMR, the value that gives its internal inductance, μ₀/2π · ln(radius/gmr)."""
        if self.gmr is None:
            return self.permeability or 1.0
        filled = 1 - ((self.inner_radius or 0.0) / self.outer_radius) ** 2
        # ln(radius/gmr) of a non-magnetic tube; the closed form cancels for a thin one.
        if filled < 0.01:
            tube = sum(filled**k / (k * (k + 1) * (k + 2)) for k in range(1, 9))
        else:
            hollow = 1 - filled
            bore_term = hollow**2 * math.log(hollow) / 2 if hollow else 0.0
            tube = ((1 - 3 * hollow) * filled / 4 - bore_term) / filled**2
        return math.log(self.outer_radius / self.gmr) / tube

    @model_validator(mode="after")
    def _is_possible(self) -> Any:
        self._need_one_of("resistivity", "dc_resistance")
        self._allow_one_of("permeability", "gmr")
        if self.gmr is not None and self.gmr >= self.outer_radius:
            raise InputError(
                f"gmr ({self.gmr:g} m) must be less than the radius ({self.outer_radius:g} m). "
                "For a bundle, list each conductor with the same phase."
            )
        if self.y <= self.outer_radius:
            raise InputError(
                f"at the height y = {self.y:g} m, with a radius of {self.outer_radius:g} m, it is "
                "not above the earth. Describe what is buried as a [[cable]]."
            )
        return self


class Layer(Metal):
    phase: Phase | None = None
    permittivity: Annotated[Number, _within(1, 1e6)] | None = None
    loss_tangent: Annotated[Number, _within(0, 1e3)] | None = None

    @property
    def conducts(self) -> bool:
        return self.permittivity is None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Any:
        self._need_one_of("resistivity", "dc_resistance", "permittivity")
        foreign = ("loss_tangent",) if self.conducts else ("phase", "permeability", "inner_radius")
        if given := self._given(*foreign):
            kind = "a conducting" if self.conducts else "an insulating"
            raise InputError(f'{kind} layer takes no "{given[0]}".')
        return self


class Cable(Section):
    x: Position
    depth: Height
    layer: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=64)]

    @property
    def outer_radius(self) -> float:
        return self.layer[-1].outer_radius

    @model_validator(mode="after")
    def _is_possible(self) -> Any:
        if not self.layer[0].conducts:
            raise InputError("layer 1 must conduct. For a hollow core give it an inner_radius.")
        for number, (inside, layer) in enumerate(itertools.pairwise(self.layer), 2):
            if layer.outer_radius <= inside.outer_radius * (1 + 1e-6):
                raise InputError(
                    f"the radius of layer {number} ({layer.outer_radius:g} m) must exceed that of "
                    f"layer {number - 1} ({inside.outer_radius:g} m). It is the outer radius, not "
                    "the thickness."
                )
            if layer.conducts and inside.conducts:
                raise InputError(f"layers {number - 1} and {number} both conduct and touch.")
            if layer.inner_radius is not None:
                raise InputError(f"layer {number} has an inner_radius; only layer 1 may.")
        if self.layer[-1].conducts:
            raise InputError(f"the last layer ({len(self.layer)}) must insulate.")
        if self.depth <= self.outer_radius:
            raise InputError(
                f"at a depth of {self.depth:g} m, with a radius of {self.outer_radius:g} m, it is "
                "not below the surface. Depth counts downwards."
            )
        return self


class Geometry(Section):
    earth_resistivity: Annotated[float, quantity("resistivity"), _within(1e-3, 1e7, " ohm m")]
    soil: Annotated[str, one_of("soil", "constant", "alipio-visacro")] = "constant"
    transposed: bool = False
    conductor: Annotated[tuple[Conductor, ...], Field(max_length=MOST_ROWS)] = ()
    cable: Annotated[tuple[Cable, ...], Field(max_length=MOST_ROWS)] = ()

    @property
    def places(self) -> list[tuple[float, float, float]]:
        """x, height or depth, and outer radius of each conductor or cable."""
        overhead = [(each.x, each.y, each.outer_radius) for each in self.conductor]
        return overhead or [(each.x, each.depth, each.outer_radius) for each in self.cable]

    @property
    def phases(self) -> list[int | None]:
        """Of each conductor, or each conducting layer."""
        layers = [layer for cable in self.cable for layer in cable.layer if layer.conducts]
        return [each.phase for each in self.conductor or layers]

    @model_validator(mode="after")
    def _is_possible(self) -> Any:
        if self.conductor and self.cable:
            raise InputError(
                "the coupling of overhead conductors with cables is not modelled. Use a file for "
                "each."
            )
        if not self.conductor and not self.cable:
            raise InputError("there is no [[conductor]] and no [[cable]].")
        self._check_phases()
        self._check_distances("conductors" if self.conductor else "cables")
        return self

    def _check_phases(self) -> None:
        phases = self.phases
        if len(phases) > MOST_ROWS:
            raise InputError(f"{len(phases)} conducting layers; the limit is {MOST_ROWS}.")
        if set(phases) == {0}:
            raise InputError("every phase is 0 (earthed), so no conductor is left.")
        if set(phases) == {None}:
            return
        for number, cable in enumerate(self.cable, 1):
            for index, layer in enumerate(cable.layer, 1):
                if layer.conducts and layer.phase is None:
                    raise InputError(
                        f"cable {number}, layer {index} has no phase. Give one to every conducting "
                        "layer, or to none."
                    )

    def _check_distances(self, kind: str) -> None:
        for (i, one), (k, other) in itertools.combinations(enumerate(self.places, 1), 2):
            distance, radii = math.dist(one[:2], other[:2]), one[2] + other[2]
            if distance < radii * _TOUCHING:
                raise InputError(
                    f"{kind} {i} and {k} overlap: their centres are {distance:g} m apart, and "
                    f"their radii add up to {radii:g} m."
                )
            if distance > _WIDEST * (one[1] + other[1]):
                raise InputError(
                    f"{kind} {i} and {k} are {distance:g} m apart; the limit is {_WIDEST} times "
                    "the sum of their distances from the surface."
                )
