"""``gridlane constants``."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._cli.frame import JsonFlag, OutFlag, Output, ReportFlag, flag_quantity
from gridlane._errors import choose

if TYPE_CHECKING:
    from gridlane._lines.line import Line

LineArgument = Annotated[
    str, typer.Argument(metavar="LINE", help="A line file (TOML or JSON) or a shipped example.")
]
TransposedFlag = Annotated[
    bool, typer.Option("--transposed", help="Take the line as ideally transposed.")
]


def command(
    line: LineArgument,
    frequency: Annotated[
        str, typer.Option("--frequency", "-f", metavar="HZ", help="As in 60 or 10kHz.")
    ] = "50",
    per: Annotated[
        str, typer.Option(metavar="UNIT", help="Tables show values per km, mile or m.")
    ] = "km",
    transposed: TransposedFlag = False,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    report: ReportFlag = None,
) -> None:
    """Z and Y matrices and sequence values of a line or cable.

    --json and --out give them per metre.

    \b
    Example:
      gridlane constants feeder-601 --frequency 60 --per mile
    """
    import numpy as np

    from gridlane._io.writing import save_arrays
    from gridlane._lines.line import read_line
    from gridlane._reports import lines as views

    model = read_line(line).transposed() if transposed else read_line(line)
    hertz = flag_frequency("--frequency", frequency)
    per = choose("unit for --per", per, list(views.LENGTHS))
    output = Output(as_json, out, report)
    fields = _fields(model, hertz)
    size = len(model.labels)
    entries = {
        "frequency": np.full(size * size, hertz),
        "row": np.repeat(model.labels, size),
        "column": np.tile(model.labels, size),
        "z": fields["z"].ravel(),
        "y": fields["y"].ravel(),
    }
    output.deliver(
        fields=lambda: fields,
        tables=lambda: views.constants_tables(model, hertz, per),
        save=lambda path: save_arrays(path, "constants", fields, lambda: entries),
        page=lambda: views.constants_page(model, hertz, per),
    )


def flag_frequency(flag: str, text: str) -> float:
    from gridlane._errors import InputError
    from gridlane._lines.source import HIGHEST_HZ, LOWEST_HZ

    hertz = flag_quantity(flag, text, "frequency")
    if not LOWEST_HZ <= hertz <= HIGHEST_HZ:
        raise InputError(f"{flag}: {hertz:g} Hz is not from {LOWEST_HZ:g} to {HIGHEST_HZ:g} Hz.")
    return hertz


def _fields(line: "Line", hertz: float) -> dict[str, Any]:
    z, y = line.constants(hertz)
    fields = {"name": line.name, "frequency": hertz, "labels": line.labels, "z": z[0], "y": y[0]}
    if line.circuits:
        values = line.sequence(hertz)
        fields |= {name: getattr(values, name)[0] for name in ("z1", "z0", "y1", "y0")}
    return fields
