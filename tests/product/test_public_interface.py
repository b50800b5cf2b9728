"""What has been released stays: names, arguments, fields and flags.

After adding to them, run this file as a script to write the list again.
"""

import dataclasses
import functools
import inspect
from pathlib import Path

import typer

import gridlane as gl
from gridlane._cli.app import build_app

PINNED = Path(__file__).parents[1] / "data" / "public-interface.txt"
PUBLIC = {name: getattr(gl, name) for name in gl.__all__}


def members(cls):
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        if owner.__module__.startswith("gridlane") and (name[0] != "_" or name == "__call__"):
            yield name, vars(owner)[name]


def is_code(member):
    kinds = (property, functools.cached_property, classmethod, staticmethod)
    return inspect.isfunction(member) or isinstance(member, kinds)


def arguments(name, function):
    """A line for each, so that adding one leaves the others as they were."""
    yield f"{name}()"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self" and each.name[0] != "_":
            default = "" if each.default is each.empty else f"={each.default!r}"
            position = "keyword" if each.kind is each.KEYWORD_ONLY else place
            yield f"{name}({position}: {each.name}{default})"


def interface():
    for name, value in PUBLIC.items():
        if not inspect.isclass(value):
            yield from arguments(name, value)
            continue
        yield name
        fields = (
            [field.name for field in dataclasses.fields(value)]
            if dataclasses.is_dataclass(value)
            else []
        )
        fields += value._fields if issubclass(value, tuple) else ()
        yield from (f"{name}.{field}" for field in fields if field[0] != "_")
        if name in BUILT_BY_USERS:
            yield from arguments(name, value)
        for member, kind in members(value):
            if inspect.isfunction(kind) or isinstance(kind, classmethod | staticmethod):
                yield from arguments(f"{name}.{member}", getattr(value, member))
            elif is_code(kind):
                yield f"{name}.{member}"
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            yield from (
                f"gridlane {name} {flag}" for flag in parameter.opts + parameter.secondary_opts
            )


# The other classes are results and models, which functions return.
BUILT_BY_USERS = {"Fault", "Measurements", "Network", "RelaySettings", "RelayStream", "RelayZone"}
BUILT_BY_USERS |= {"Sine", "Step", "Surge", "Terminal", "Ultc"}


def test_everything_released_is_still_there_and_everything_new_is_listed():
    pinned, present = set(PINNED.read_text("utf-8").splitlines()), set(interface())
    assert not pinned - present, "programs that use these would break"
    assert not present - pinned


def test_every_public_name_has_a_docstring():
    bare = [
        name
        for name, value in PUBLIC.items()
        if not value.__doc__ or value.__doc__.startswith(f"{name}(")
    ]
    for name, cls in PUBLIC.items():
        for member, kind in members(cls) if inspect.isclass(cls) else ():
            if is_code(kind) and not getattr(cls, member).__doc__:
                bare.append(f"{name}.{member}")
    assert bare == []


def test_no_class_prints_its_arrays_as_its_repr():
    noisy = [
        name
        for name, cls in PUBLIC.items()
        if dataclasses.is_dataclass(cls)
        and any(
            kind in str(field.type)
            for field in dataclasses.fields(cls)
            for kind in ("ndarray", "Floats")
        )
        and (cls.__repr__ is object.__repr__ or hasattr(cls.__repr__, "__wrapped__"))
    ]
    assert noisy == []


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(set(interface()))), "utf-8")
