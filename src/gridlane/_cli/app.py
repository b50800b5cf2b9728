"""The ``gridlane`` program: its commands, and how errors become exit statuses."""

import importlib
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import gridlane
from gridlane._cli import terminal
from gridlane._errors import GridlaneError, InputError

COMMANDS = (
    "constants",
    "sweep",
    "fit",
    "simulate",
    "flow",
    "margin",
    "plan",
    "measure",
    "estimate",
    "place",
    "relay",
    "examples",
)
NO_SOLUTION, BAD_INPUT = 1, 2


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridlane {gridlane.__version__} ({gridlane.simd_level()} kernels)")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Fast power-system studies: lines, planning, state estimation and distance relaying.

    An input is a path or the name of a shipped example. Exit status: 0 done, 1 no solution, 2 bad
    input.

    \b
    Example:
      gridlane sweep cable-flat --report sweep.html
    """
    gridlane.simd_level()  # reports a misspelt GRIDLANE_SIMD before any work


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,  # Rich's help alone takes longer to import than all the rest
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"gridlane._cli.{name}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the program; it always ends in `SystemExit`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console lacks Ω and users' scripts
    try:
        with terminal.attached():
            build_app()(arguments, prog_name="gridlane")
    except GridlaneError as error:
        terminal.tell(f"{type(error).__name__}: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_SOLUTION)
    except MemoryError:
        terminal.tell("InputError: this job needs more memory than is free.")
        sys.exit(BAD_INPUT)
