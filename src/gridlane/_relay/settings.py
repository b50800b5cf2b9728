"""The relay's settings: the line, the channels and the zones."""

import dataclasses
import json
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from gridlane._errors import InputError, quoted
from gridlane._io.quantities import parse_quantity
from gridlane._io.settings import (
    FORMAT_VERSION,
    Number,
    Section,
    one_of,
    quantity,
    read_settings,
    validate,
)
from gridlane._io.text import PathLike, as_path, locate, parse_number
from gridlane._io.writing import output_path, write_text


def _kilometres(value: object) -> float:
    """A bare number is in km already."""
    try:
        return parse_quantity(value)
    except InputError:
        return parse_quantity(value, "length") / 1e3


def _ratio(value: object) -> float:
    """A number, or the ratings as on the nameplate: ``"1600/5"``."""
    if isinstance(value, str) and len(parts := value.replace(":", "/").split("/")) == 2:
        primary, secondary = map(parse_number, parts)
        if primary is None or not secondary:
            raise InputError(f'{quoted(value)} is not a ratio such as "1600/5".')
        return primary / secondary
    return parse_quantity(value)


def _as_pair(value: object) -> object:
    pair: Any = (value.real, value.imag) if isinstance(value, complex) else value
    if isinstance(pair, str | dict) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(f"expected [R, X] in ohms per km, not {quoted(value)}.")
    return tuple(pair)


def _line_impedance(pair: tuple[float, float]) -> tuple[float, float]:
    if not (0 <= pair[0] <= 1e3 and 1e-6 <= pair[1] <= 1e3):
        raise InputError(f"[R, X] = {list(pair)} is no line's: it needs R ≥ 0 and X > 0, per km.")
    return pair


def _three_channels(value: Any) -> tuple[int | str, ...]:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) != 3:
        raise InputError(f"expected the channels of phases A, B and C, not {quoted(value)}.")
    for item in value:
        number = isinstance(item, numbers.Real) and not isinstance(item, bool)
        if not (isinstance(item, str) or (number and item >= 1 and item % 1 == 0)):
            raise InputError(f"{quoted(item)} is neither a channel's name nor its number from 1.")
    return tuple(item if isinstance(item, str) else int(item) for item in value)


_Impedance = Annotated[
    tuple[Number, Number], BeforeValidator(_as_pair), AfterValidator(_line_impedance)
]
_Capacitance = Annotated[Number, Field(ge=0, le=1e4)]
_Channels = Annotated[tuple[int | str, ...], BeforeValidator(_three_channels)]
_Ratio = Annotated[float, Field(ge=1e-9, le=1e9), BeforeValidator(_ratio)]


class _ZoneTable(Section):
    reach: Annotated[Number, Field(gt=0, le=20)]
    delay_s: Annotated[float, Field(ge=0, le=60), quantity("time")] = 0.0
    shape: Annotated[str, one_of("shape", "mho", "quadrilateral")] = "mho"
    resistive_reach: Annotated[Number, Field(gt=0, le=1000)] = 0.5


class _SettingsTable(Section):
    line_length_km: Annotated[float, Field(ge=0.001, le=5000), BeforeValidator(_kilometres)]
    z1_ohm_per_km: _Impedance
    z0_ohm_per_km: _Impedance
    c1_nf_per_km: _Capacitance = 0.0
    c0_nf_per_km: _Capacitance = 0.0
    nominal_frequency_hz: Annotated[float, Field(ge=10, le=1000), quantity("frequency")] | None = (
        None
    )
    voltage_channels: _Channels | None = None
    current_channels: _Channels | None = None
    voltage_ratio: _Ratio | None = None
    current_ratio: _Ratio | None = None
    invert_currents: bool = False
    zone: Annotated[tuple[_ZoneTable, ...], Field(min_length=1, max_length=16)] | None = None


@dataclass(frozen=True)
class RelayZone:
    """A zone of the distance relay.

    Attributes
    ----------
    reach
        As a share of the line's positive-sequence impedance.
    delay_s
        How long the impedance must stay inside before the zone trips.
    shape
        ``"mho"`` or ``"quadrilateral"``.
    resistive_reach
        A quadrilateral's width to the right of the line, as a share of the line's impedance.
    """

    reach: float
    delay_s: float = 0.0
    shape: str = "mho"
    resistive_reach: float = 0.5

    def __post_init__(self) -> None:
        vars(self).update(validate(vars(self), _ZoneTable, "RelayZone"))


@dataclass(frozen=True)
class RelaySettings:
    """What the relay must know of the line and the record. The fields are the file's keys.

    Attributes
    ----------
    line_length_km
        The protected line's length.
    z1_ohm_per_km, z0_ohm_per_km
        (R, X) of the positive and the zero sequence, at the nominal frequency.
    c1_nf_per_km, c0_nf_per_km
        Their capacitances, which improve the distance on long lines and cables.
    nominal_frequency_hz
        By default the record's.
    voltage_channels, current_channels
        Phases A, B and C, as names or as numbers from 1. By default the record's only three.
    voltage_ratio, current_ratio
        Primary over secondary; they replace the record's own ratios.
    invert_currents
        For a record whose currents are positive from the line into the bus.
    zones
        Zone 1 first. By default 80 % of the line at once, and 120 % after 0.3 s.
    """

    line_length_km: float
    z1_ohm_per_km: tuple[float, float]
    z0_ohm_per_km: tuple[float, float]
    _: KW_ONLY
    c1_nf_per_km: float = 0.0
    c0_nf_per_km: float = 0.0
    nominal_frequency_hz: float | None = None
    voltage_channels: Sequence[int | str] | None = None
    current_channels: Sequence[int | str] | None = None
    voltage_ratio: float | None = None
    current_ratio: float | None = None
    invert_currents: bool = False
    zones: Sequence[RelayZone] = (RelayZone(0.8), RelayZone(1.2, 0.3))

    def __post_init__(self) -> None:
        zones = self.zones
        if not isinstance(zones, list | tuple) or not all(isinstance(z, RelayZone) for z in zones):
            raise InputError("RelaySettings, zones: expected a list of gl.RelayZone.")
        checked = dict(validate(self._table(), _SettingsTable, "RelaySettings"))
        del checked["zone"]
        vars(self).update(checked, zones=tuple(zones))

    def save(self, path: PathLike) -> None:
        """Write a ``.toml`` or ``.json`` file that `read_relay_settings` reads."""
        target = output_path(path, (".toml", ".json"))
        table = {"version": FORMAT_VERSION, **self._table()}
        if target.suffix.lower() == ".json":
            write_text(target, json.dumps(table, indent=1) + "\n")
            return
        zones = [f"\n[[zone]]\n{toml_lines(zone)}" for zone in table.pop("zone")]
        write_text(target, toml_lines(table) + "".join(zones))

    def _table(self) -> dict[str, Any]:
        table = {key: value for key, value in vars(self).items() if value is not None}
        table["zone"] = [dataclasses.asdict(zone) for zone in table.pop("zones")]
        return table


def toml_lines(table: dict[str, Any]) -> str:
    """Numbers, strings and lists of them are the same in TOML as in JSON."""
    text = "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in table.items())
    return text.replace("\x7f", r"\u007f")


def line_impedances(settings: RelaySettings) -> tuple[complex, complex]:
    """The whole line's positive- and zero-sequence impedance, in ohms."""
    z1, z0 = complex(*settings.z1_ohm_per_km), complex(*settings.z0_ohm_per_km)
    return z1 * settings.line_length_km, z0 * settings.line_length_km


def require_settings(name: str, value: object) -> RelaySettings:
    if not isinstance(value, RelaySettings):
        raise InputError(
            f"{name} must be RelaySettings, not {type(value).__name__}. Use gl.read_relay_settings."
        )
    return value


def read_relay_settings(path: PathLike) -> RelaySettings:
    """Read relay settings from a TOML or JSON file, or those of a shipped record.

    The keys are the fields of `RelaySettings`, with one ``[[zone]]`` table per `RelayZone`.
    """
    file = locate(path, "records")
    if file != as_path(path):
        file = file.with_suffix(".toml")  # a shipped record's name stands for its settings
    table = dict(read_settings(file, _SettingsTable))
    if zones := table.pop("zone"):
        table["zones"] = [RelayZone(**dict(zone)) for zone in zones]
    return RelaySettings(**table)
