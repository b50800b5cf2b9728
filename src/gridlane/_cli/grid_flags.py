"""The arguments that `flow` and `margin` share."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._errors import InputError, quoted

if TYPE_CHECKING:
    from gridlane._grid.network import Network
    from gridlane._grid.ultc import Ultc

NetworkArgument = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="MATPOWER .m or .mat, PSS/E .raw, pandapower .json, or an example such as case118.",
    ),
]
QLimitsFlag = Annotated[
    bool, typer.Option("--q-limits", help="Hold generators within their reactive limits.")
]
ReleaseFlag = Annotated[
    bool,
    typer.Option("--release/--no-release", help="Let a generator leave its limit, or latch it."),
]
StartFlag = Annotated[
    str, typer.Option("--start", metavar="case|flat", help="The first guess of the voltages.")
]
LoadScaleFlag = Annotated[
    float,
    typer.Option("--load-scale", metavar="FACTOR", help="Multiply loads and generation first."),
]
UltcsFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--ultcs",
        metavar="BRANCH:BUS",
        help="A tap changer that holds a bus, as 8-5:5, or with its voltage and the limits of its "
        "ratio, as 8-5:5:1.0:0.9:1.1. Repeat it for more.",
    ),
]


def scaled_network(source: str, load_scale: float) -> "Network":
    from gridlane._grid.readers import read_network

    if not (math.isfinite(load_scale) and load_scale >= 0):
        raise InputError(f"--load-scale must be 0 or more, not {load_scale:g}.")
    network = read_network(source)
    return network if load_scale == 1 else network.scaled(load_scale)


def parse_ultcs(texts: list[str] | None) -> list["Ultc"]:
    from gridlane._grid.scenario_table import BRANCH
    from gridlane._grid.ultc import Ultc
    from gridlane._io.text import NUMBER

    pattern = rf"{BRANCH}:(\d{{1,16}})(?::({NUMBER})(?::({NUMBER}):({NUMBER}))?)?"
    ultcs = []
    for text in texts or ():
        if not (match := re.fullmatch(pattern, text.strip().lower().replace("d", "e"))):
            raise InputError(f"--ultcs: {quoted(text)} is not like 8-5:5 or 8-5:5:1.0:0.9:1.1.")
        start, end, circuit, bus, voltage, low, high = match.groups()
        given: dict[str, Any] = {"circuit": int(circuit)} if circuit else {}
        given |= {"voltage": float(voltage)} if voltage else {}
        given |= {"tap_limits": (float(low), float(high))} if low else {}
        ultcs.append(Ultc((int(start), int(end)), int(bus), **given))
    return ultcs


def result_fields(result: Any, *derived: str) -> dict[str, object]:
    """For --json: the fields and the `derived` attributes, with the network by its name."""
    import dataclasses

    names = [field.name for field in dataclasses.fields(result) if field.name[0] != "_"]
    values = {name: getattr(result, name) for name in (*names, *derived)}
    return values | {"network": result.network.name}
