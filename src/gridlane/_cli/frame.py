"""The flags that commands share, and the delivery of a result in the forms that they ask for.

A command reads its inputs, makes an `Output` (which checks the targets before any long work),
computes, and calls `Output.deliver`. Its docstring is its help, and ends with ``Example:``.
"""

import dataclasses
import datetime
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._cli import terminal
from gridlane._errors import InputError
from gridlane._io.quantities import parse_quantity
from gridlane._reports.table import Table

if TYPE_CHECKING:
    from gridlane._reports.page import Page

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
ReportFlag = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write a self-contained page with plots."),
]
ThreadsFlag = Annotated[
    int | None, typer.Option("--threads", metavar="N", help="Threads to use.  [default: all cores]")
]
SeedFlag = Annotated[int, typer.Option("--seed", metavar="N", help="Seed of the random numbers.")]
FolderFlag = Annotated[
    Path | None,
    typer.Option("--folder", metavar="DIR", help="Write large arrays there in pieces, as .npy."),
]
SchedulerFlag = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]


def out_option(formats: str) -> Any:
    """``Annotated[Path | None, out_option(".npz, .mat or .csv")]``."""
    return typer.Option("--out", metavar="FILE", help=f"Save the result as {formats}.")


OutFlag = Annotated[Path | None, out_option(".npz, .mat or .csv")]


def flag_quantity(flag: str, text: str, dimension: str) -> float:
    """The value of a flag that takes a unit, as in ``--to 10MHz``, in SI units."""
    try:
        return parse_quantity(text, dimension)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


class Output:
    """Where a command's result goes."""

    def __init__(
        self,
        as_json: bool,
        out: Path | None,
        report: Path | None,
        *,
        suffixes: Sequence[str] | None = None,
    ) -> None:
        from gridlane._io.writing import ARRAY_SUFFIXES, output_path

        self.as_json = as_json
        self.out = output_path(out, suffixes or ARRAY_SUFFIXES) if out else None
        self.report = output_path(report, (".html", ".htm")) if report else None

    def deliver(
        self,
        *,
        fields: Callable[[], Mapping[str, object]],
        tables: Callable[[], Sequence[Table]],
        save: Callable[[Path], object] | None,
        page: Callable[[], "Page"] | None,
    ) -> None:
        """Write the files, then print; only what was asked for is computed.

        `save` is None if the command has written ``--out`` itself.
        """
        from gridlane._io.writing import write_text

        if self.out and save:
            save(self.out)
        if self.report and page:
            write_text(self.report, page().html(terminal.warnings_given.get()))
        if self.as_json:
            print(json.dumps(jsonable(fields()), allow_nan=False))
        else:
            for index, table in enumerate(tables()):
                if index:
                    print()
                terminal.show(table)
        for path in filter(None, (self.out, self.report)):
            terminal.tell(f"Wrote {path}")


def jsonable(value: Any) -> Any:
    """Plain JSON values: a complex number as ``[re, im]``, and null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [jsonable(value.real), jsonable(value.imag)]
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: jsonable(getattr(value, name)) for name in names if name[0] != "_"}
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
