"""Tables on standard output; progress, warnings and errors on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gridlane._errors import InputWarning, printable
from gridlane._io.text import files_read
from gridlane._jobs import Advance, progress_display
from gridlane._reports.table import Table

_UNBOUNDED = 10_000  # columns; a number must never be cut short to fit a window

#: The warnings given so far, which a report repeats.
warnings_given: ContextVar[list[str]] = ContextVar("warnings_given")


def tell(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


@contextmanager
def attached() -> Iterator[None]:
    """For one command: show warnings and progress, and keep track of the files read."""
    given: list[str] = []

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in given:
            given.append(str(message))
            tell(f"Warning: {message}")

    settings = warnings_given.set(given), files_read.set(set())
    display = progress_display.set(_progress_bar if sys.stderr.isatty() else None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        warnings_given.reset(settings[0])
        files_read.reset(settings[1])
        progress_display.reset(display)


@contextmanager
def _progress_bar(description: str, total: int | None) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task(printable(description), total=total, note="")

        def advance(units: int = 1, note: str | None = None) -> None:
            bar.advance(task, units)
            if note is not None:
                bar.update(task, note=printable(note))

        yield advance


def show(table: Table) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid

    console = Console(markup=False, emoji=False, highlight=False, width=_UNBOUNDED)
    grid = Grid(
        box=box.SIMPLE_HEAD if table.columns else None,
        show_header=bool(table.columns),
        show_edge=False,
        collapse_padding=bool(table.columns),
    )
    for column, name in enumerate(table.columns):
        grid.add_column(printable(name), justify="right" if table.is_numeric(column) else "left")
    for row in table.cells():
        grid.add_row(*row)
    console.print(printable(table.title), style="bold")
    console.print(grid)
    if table.note:
        console.print(printable(table.note), style="dim")
