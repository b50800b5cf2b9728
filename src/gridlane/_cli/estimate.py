"""``gridlane estimate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._cli.cluster import connected
from gridlane._cli.frame import JsonFlag, OutFlag, Output, ReportFlag, SchedulerFlag, ThreadsFlag
from gridlane._cli.grid_flags import NetworkArgument, result_fields
from gridlane._errors import InputError

if TYPE_CHECKING:
    from gridlane._estimation import StateEstimate, StateEstimateBatch

_DERIVED = (
    "vm_std",
    "va_std_deg",
    "chi2_limit",
    "chi2_passed",
    "normalised_residual",
    "critical_rows",
)
_POWERS = ("p", "q", "p_from", "q_from", "p_to", "q_to")
_BATCH_FIELDS = ("bus", "objective", "converged", "degrees_of_freedom", "chi2_limit", "fallbacks")


def command(
    network: NetworkArgument,
    measurements: Annotated[
        str,
        typer.Argument(
            metavar="MEASUREMENTS",
            help="A table type,bus,to_bus,circuit,value,sigma (.csv or .xlsx).",
        ),
    ],
    bad_data_threshold: Annotated[
        str | None,
        typer.Option(
            metavar="X|auto", help="Remove rows while the largest normalised residual exceeds this."
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="wls|huber", help="Least squares, or Huber's robust loss.")
    ] = "wls",
    zero_injection: Annotated[
        bool,
        typer.Option("--zero-injection", help="Add zero rows at buses without load or generator."),
    ] = False,
    values: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Many snapshots instead of the table's values: a .npy array (snapshots, rows), "
            "or a table with a column for each row, headed 0, 1, 2, ...",
        ),
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a batch's voltages there, on disk.")
    ] = None,
    threads: ThreadsFlag = None,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    report: ReportFlag = None,
) -> None:
    """Estimate the state from SCADA and PMU readings, and find bad data.

    \b
    Example:
      gridlane estimate case14 readings14 --bad-data-threshold auto --report estimate.html
    """
    import gridlane as gl
    from gridlane._estimation.reading import read_snapshots
    from gridlane._io.text import parse_number
    from gridlane._jobs import thread_count

    thread_count(threads)
    net, table = gl.read_network(network), gl.read_measurements(measurements)
    if values is None:
        if scheduler or folder:
            flag = "--scheduler" if scheduler else "--folder"
            raise InputError(f"{flag} is for a batch: add --values FILE.")
        output = Output(as_json, out, report)
        threshold: Any = bad_data_threshold and (
            parse_number(bad_data_threshold) or bad_data_threshold
        )
        state = gl.estimate(net, table, threshold, method=method, zero_injection=zero_injection)
        _deliver(state, output)
        return
    if bad_data_threshold is not None or method.lower() != "wls" or zero_injection:
        raise InputError(
            "--values solves plain least squares: it takes no --bad-data-threshold, --method or "
            "--zero-injection."
        )
    snapshots = read_snapshots(values, len(table))
    output = Output(as_json, out, report)
    with connected(scheduler) as executor:
        states = gl.estimate_batch(net, table, snapshots, threads, executor=executor, folder=folder)
    _deliver_batch(states, f"{net._title}, {values.name}", output)


def _deliver(state: "StateEstimate", output: Output) -> None:
    from gridlane._reports.estimation import estimate_page, estimate_tables

    output.deliver(
        fields=lambda: (
            result_fields(state, *_DERIVED, *_POWERS) | {"measurements": len(state.measurements)}
        ),
        tables=lambda: estimate_tables(state),
        save=state.save,
        page=lambda: estimate_page(state),
    )


def _deliver_batch(states: "StateEstimateBatch", subject: str, output: Output) -> None:
    from gridlane._errors import ConvergenceError
    from gridlane._reports.estimation import batch_page, batch_summary

    if states.converged.size and not states.converged.any():
        raise ConvergenceError("no snapshot has an estimate. Look for empty cells and wrong units.")
    output.deliver(
        fields=lambda: {name: getattr(states, name) for name in _BATCH_FIELDS},
        tables=lambda: [batch_summary(states)],
        save=states.save,
        page=lambda: batch_page(states, subject),
    )
