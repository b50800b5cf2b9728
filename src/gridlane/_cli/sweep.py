"""``gridlane sweep``."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

import gridlane
from gridlane._cli.cluster import connected
from gridlane._cli.constants import LineArgument, TransposedFlag, flag_frequency
from gridlane._cli.frame import (
    FolderFlag,
    JsonFlag,
    OutFlag,
    Output,
    ReportFlag,
    SchedulerFlag,
    SeedFlag,
    ThreadsFlag,
)
from gridlane._errors import InputError
from gridlane._jobs import require_memory, whole_number

if TYPE_CHECKING:
    from gridlane._arrays import Floats

_MOST_POINTS = 10**9


def command(
    line: LineArgument,
    lowest: Annotated[
        str, typer.Option("--from", metavar="HZ", help="The lowest frequency.")
    ] = "0.1",
    highest: Annotated[
        str, typer.Option("--to", metavar="HZ", help="The highest, as in 1e7 or 10MHz.")
    ] = "1e9",
    points: Annotated[
        int, typer.Option(metavar="N", help="Frequencies, spaced logarithmically.")
    ] = 10_001,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="jacobi, triangular, pso, newton, levenberg or qr.")
    ] = "jacobi",
    transposed: TransposedFlag = False,
    folder: FolderFlag = None,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    report: ReportFlag = None,
) -> None:
    """Smooth modal transformation matrices over frequency.

    \b
    Example:
      gridlane sweep cable-flat --points 100000 --report sweep.html
    """
    from gridlane._lines.line import read_line
    from gridlane._lines.sweep import require_room, sweep
    from gridlane._reports import lines as views

    model = read_line(line).transposed() if transposed else read_line(line)
    output = Output(as_json, out, report)
    whole_number("--points", points, 1, _MOST_POINTS)
    if folder is None:
        require_room(points, len(model.labels))
    f = _grid(flag_frequency("--from", lowest), flag_frequency("--to", highest), points)
    with connected(scheduler) as executor:
        start = time.perf_counter()
        modes = sweep(model, f, method, seed, threads, executor=executor, folder=folder)
        seconds = time.perf_counter() - start

    summary = views.sweep_summary(modes, model.name, seconds, gridlane.simd_level())
    output.deliver(
        fields=lambda: {
            "name": model.name,
            "labels": modes.labels,
            "method": modes.method,
            "points": points,
            "from": f[0],
            "to": f[-1],
            "residual": modes.residual.max(),
            "roughness": modes.roughness.max(),
            "fallbacks": modes.fallbacks,
            "unconverged": modes.unconverged,
            "best_constant": views.best_constant(modes),
            "seconds": seconds,
            "simd_level": gridlane.simd_level(),
        },
        tables=lambda: [summary, views.waves_table(modes)],
        save=modes.save,
        page=lambda: views.sweep_page(modes, model.name, summary),
    )


def _grid(lowest: float, highest: float, points: int) -> "Floats":
    import numpy as np

    if points > 1 and lowest >= highest:
        raise InputError(f"--from ({lowest:g} Hz) must be below --to ({highest:g} Hz).")
    require_memory(48 * points, f"a grid of {points:,} frequencies")
    return np.geomspace(lowest, highest, points)
