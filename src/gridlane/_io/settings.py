"""TOML and JSON files, validated by pydantic, with errors in the user's own terms."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from gridlane._errors import InputError, choose, quoted, suggestion
from gridlane._io import toml
from gridlane._io.quantities import parse_quantity
from gridlane._io.text import plain_digits, read_text

SIZE_LIMIT = 16 * 2**20
FORMAT_VERSION = 1


def quantity(dimension: str) -> BeforeValidator:
    """``Annotated[float, quantity("length")]`` takes a number in SI units or a string with one."""
    return BeforeValidator(partial(parse_quantity, dimension=dimension))


def one_of(name: str, *choices: str) -> BeforeValidator:
    """``Annotated[str, one_of("soil", ...)]`` takes a choice in any letter case."""
    return BeforeValidator(partial(choose, name, choices=choices))


def _whole(value: object) -> int:
    number = parse_quantity(value)
    if not number.is_integer() or abs(number) > 2**53:
        raise InputError(f"expected a whole number, not {quoted(value)}.")
    return int(number)


Number = Annotated[float, BeforeValidator(parse_quantity)]
Whole = Annotated[int, BeforeValidator(_whole)]


class Section(BaseModel):
    """A table of a settings file: frozen, with keys in any letter case and no unknown ones.

    A validator raises `InputError` with the cause alone; `validate` adds the file and the place.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        known = [field.alias or name for name, field in cls.model_fields.items()]
        clean = {}
        for written, value in table.items():
            key = str(written).strip().lower()
            if key not in known:
                raise InputError(f"unknown key {quoted(written)}. {suggestion(key, known)}")
            if key in clean:
                raise InputError(f"the key {quoted(key)} is given twice.")
            clean[key] = value
        return clean


Model = TypeVar("Model", bound=Section)


def read_settings(path: Path, model: type[Model]) -> Model:
    """Read a TOML or JSON file as `model`. Any file may state ``version = 1``."""
    table = read_mapping(path)
    for key in [key for key in table if key.strip().lower() == "version"]:
        if (version := table.pop(key)) not in (FORMAT_VERSION, str(FORMAT_VERSION)):
            raise InputError(
                f"{path}: format version {quoted(version)} is unknown to this release of "
                f"gridlane, which reads version {FORMAT_VERSION}."
            )
    return validate(table, model, path)


def read_mapping(path: Path, *, limit: int = SIZE_LIMIT) -> dict[str, Any]:
    """The top-level table of a TOML or JSON file, whatever its suffix."""
    return parse_mapping(read_text(path, limit=limit), path)


def parse_mapping(text: str, where: object) -> dict[str, Any]:
    """The top-level table of TOML or JSON text; errors name `where`."""
    text = plain_digits(text)
    is_json = text.lstrip().startswith("{") or str(where).lower().endswith(".json")
    try:
        table = json.loads(text, object_pairs_hook=_unique) if is_json else toml.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, line {error.lineno}: not valid JSON: {error.msg}.") from None
    except toml.TOMLDecodeError as error:
        raise InputError(f"{where}: not valid TOML: {error}.{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{where}: the values are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    if not isinstance(table, dict):
        raise InputError(f"{where}: expected a table of keys and values.")
    return table


def _hint(text: str, message: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return " Use straight quotes, not typographic ones."
    if "Expected newline" in message:
        return ' A number with a unit, a decimal comma or a D exponent needs quotes: "15.2 mm".'
    return ""


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {quoted(key)} is given twice.")
        table[key] = value
    return table


def validate(table: object, model: type[Model], where: object) -> Model:
    """`table` as `model`, or an `InputError` such as ``tower.toml, conductor 2, radius: …``."""
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        error = failure.errors(include_url=False)[0]
    steps = list(error["loc"])
    if error["type"] == "missing" and isinstance(steps[-1], str):
        cause = f"the key {quoted(steps.pop())} is missing."
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        cause = f"expected a table of keys and values, not {quoted(error['input'])}."
    elif error["type"] in ("tuple_type", "list_type"):
        cause = f"expected a list (for tables, [[double brackets]]), not {quoted(error['input'])}."
    else:
        rule = error["msg"].replace("Input should", "it must").replace(" after validation", "")
        rule = rule.replace("Tuple", "the list").replace("Field required", "a value is missing")
        cause = f"{rule[0].lower()}{rule[1:]} (found {quoted(error['input'])})."
    place = "".join(f" {step + 1}" if isinstance(step, int) else f", {step}" for step in steps)
    raise InputError(f"{where}{place}: {cause}")
