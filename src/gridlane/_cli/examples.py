"""``gridlane examples``."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from gridlane._cli import terminal
from gridlane._cli.frame import JsonFlag
from gridlane._errors import InputError, choose
from gridlane._io.examples import Example, examples
from gridlane._reports.table import Table


def command(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    out: Annotated[
        Path,
        typer.Option("--out", metavar="PATH", help="The folder, or the file name, to copy it to."),
    ] = Path(),
    as_json: JsonFlag = False,
) -> None:
    """List the shipped examples, or copy one out to edit.

    \b
    Example:
      gridlane examples cable-flat
    """
    shipped = examples()
    if name is not None:
        copies = _copy(shipped[choose("example", name, list(shipped))], out)
        if as_json:
            print(json.dumps({"files": [str(copy) for copy in copies]}))
    elif as_json:
        about = ("kind", "description", "source")
        print(json.dumps({e.name: {k: getattr(e, k) for k in about} for e in shipped.values()}))
    else:
        rows = [(example.name, example.kind, example.description) for example in shipped.values()]
        note = "Use a name wherever a file is asked for; `gridlane examples NAME` copies it here."
        terminal.show(Table("Shipped examples", ("name", "kind", "description"), rows, note))


def _copy(example: Example, out: Path) -> list[Path]:
    from gridlane._io.writing import atomic_write, output_path

    if not os.path.isdir(out):
        output_path(out, (example.file.suffix,))
    targets = {
        file: out / file.name if os.path.isdir(out) else out.with_suffix(file.suffix)
        for file in example.files
    }
    for target in targets.values():
        if os.path.lexists(target):
            raise InputError(f"{target}: this file exists. Remove it, or choose another --out.")
    for file, target in targets.items():
        with atomic_write(target) as copy:
            copy.write(file.read_bytes())
        terminal.tell(f"Wrote {target}")
    return list(targets.values())
