"""``gridlane flow``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._cli.frame import (
    FolderFlag,
    JsonFlag,
    OutFlag,
    Output,
    ReportFlag,
    SchedulerFlag,
    ThreadsFlag,
)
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
from gridlane._errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from gridlane._grid.network import Network
    from gridlane._grid.scenario_table import Scenarios


def command(
    network: NetworkArgument,
    q_limits: QLimitsFlag = False,
    release: ReleaseFlag = True,
    ultcs: UltcsFlag = None,
    load_scale: LoadScaleFlag = 1.0,
    start: StartFlag = "case",
    tolerance: Annotated[
        float, typer.Option("--tolerance", metavar="PU", help="The largest mismatch to accept.")
    ] = 1e-8,
    scenarios: Annotated[
        Path | None,
        typer.Option(
            "--scenarios",
            metavar="TABLE",
            help="Solve each row of a .csv or .xlsx file. Its columns, all optional: scenario, "
            "load_scale, outage (such as 4-5), and for any bus, say 7, p_load_7, q_load_7, "
            "p_gen_7, g_shunt_7 and b_shunt_7.",
        ),
    ] = None,
    each_outage: Annotated[
        bool, typer.Option("--each-outage", help="Also solve with each branch out in turn (N-1).")
    ] = False,
    folder: FolderFlag = None,
    threads: ThreadsFlag = None,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    report: ReportFlag = None,
) -> None:
    """Solve the power flow of a network, or of a batch of scenarios on it.

    \b
    Example:
      gridlane flow case118 --q-limits --report flow.html
      gridlane flow case39 --each-outage
    """
    from gridlane._grid.scenario_table import Scenarios, read_scenarios
    from gridlane._jobs import thread_count

    thread_count(threads)
    is_batch = scenarios is not None or each_outage
    if not is_batch and (scheduler or folder):
        flag = "--scheduler" if scheduler else "--folder"
        raise InputError(f"{flag} is for a batch: add --scenarios TABLE or --each-outage.")
    net = scaled_network(network, load_scale)
    batch = read_scenarios(scenarios, net) if scenarios else Scenarios([""])
    output = Output(as_json, out, report)
    options: dict[str, Any] = {"q_limits": q_limits, "release": release, "start": start}
    options |= {"ultcs": parse_ultcs(ultcs), "tolerance": tolerance}
    if is_batch:
        batch = batch.with_each_outage(net) if each_outage else batch
        _solve_batch(
            net, batch, options | {"threads": threads, "folder": folder}, scheduler, output
        )
    else:
        _solve_one(net, options, output)


def _solve_one(net: "Network", options: dict[str, Any], output: Output) -> None:
    from gridlane._grid.flow import power_flow
    from gridlane._reports import flow as reports

    flow = power_flow(net, **options)
    derived = ("p_gen", "q_gen", "p_from", "q_from", "p_to", "q_to", "loading_percent")
    names = {name: getattr(net, name) for name in ("gen_bus", "from_bus", "to_bus")}
    output.deliver(
        fields=lambda: result_fields(flow, *derived) | names,
        tables=lambda: reports.tables(flow),
        save=flow.save,
        page=lambda: reports.page(flow),
    )


def _solve_batch(
    net: "Network",
    batch: "Scenarios",
    options: dict[str, Any],
    scheduler: str | None,
    output: Output,
) -> None:
    from gridlane._cli.cluster import connected
    from gridlane._grid.flow_batch import power_flow_batch
    from gridlane._io.writing import write_csv
    from gridlane._reports import flow_batch as reports

    arguments: dict[str, Any] = {**options, **batch.columns}
    with connected(scheduler) as executor:
        flows = power_flow_batch(net, outages=batch.outages, executor=executor, **arguments)

    def save(path: Path) -> None:
        if path.suffix.lower() == ".csv":
            write_csv(path, flows._wide_columns() | {"scenario": batch.names})
        else:
            flows.save(path)

    output.deliver(
        fields=lambda: {"scenario": batch.names} | result_fields(flows),
        tables=lambda: reports.tables(flows, batch.names),
        save=save,
        page=lambda: reports.page(flows, batch.names),
    )
    if not flows.converged.any():
        raise ConvergenceError("no scenario has a solution.")
