"""``gridlane margin``."""

from typing import Annotated

import typer

from gridlane._cli.frame import JsonFlag, OutFlag, Output, ReportFlag
from gridlane._cli.grid_flags import (
    LoadScaleFlag,
    NetworkArgument,
    QLimitsFlag,
    ReleaseFlag,
    StartFlag,
    UltcsFlag,
    parse_ultcs,
    result_fields,
    scaled_network,
)


def command(
    network: NetworkArgument,
    method: Annotated[
        str,
        typer.Option(
            "--method",
            metavar="NAME",
            help="continuation, or the quicker sensitivity (within about 0.1 %).",
        ),
    ] = "continuation",
    q_limits: QLimitsFlag = False,
    release: ReleaseFlag = True,
    ultcs: UltcsFlag = None,
    direction: Annotated[
        str,
        typer.Option(
            "--direction",
            metavar="NAME",
            help="What grows: the whole system, or the reactive, active or apparent load at --bus.",
        ),
    ] = "system",
    bus: Annotated[
        int | None, typer.Option("--bus", metavar="N", help="The bus whose load grows.")
    ] = None,
    load_scale: LoadScaleFlag = 1.0,
    start: StartFlag = "case",
    as_json: JsonFlag = False,
    out: OutFlag = None,
    report: ReportFlag = None,
) -> None:
    """Find the distance to voltage collapse, and the PV curves.

    \b
    Example:
      gridlane margin case39 --q-limits --report margin.html
    """
    from gridlane._grid.stability import margin
    from gridlane._reports import margin as reports

    net = scaled_network(network, load_scale)
    output = Output(as_json, out, report)
    result = margin(
        net,
        method=method,
        q_limits=q_limits,
        release=release,
        ultcs=parse_ultcs(ultcs),
        direction=direction,
        bus=bus,
        start=start,
    )
    output.deliver(
        fields=lambda: result_fields(result, "weakest_buses"),
        tables=lambda: reports.tables(result),
        save=result.save,
        page=lambda: reports.page(result),
    )
