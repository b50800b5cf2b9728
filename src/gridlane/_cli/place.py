"""``gridlane place``."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._cli.frame import JsonFlag, OutFlag, Output, ReportFlag, SeedFlag, ThreadsFlag
from gridlane._cli.grid_flags import NetworkArgument, result_fields
from gridlane._cli.lists import assignments, whole_number, whole_numbers
from gridlane._errors import InputError

if TYPE_CHECKING:
    from gridlane._estimation import MeterDesign, PmuPlacement


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    network: NetworkArgument,
    zero_injection: Annotated[
        bool, typer.Option("--zero-injection", help="Use the buses without load or generator.")
    ] = False,
    survive_loss: Annotated[
        bool, typer.Option("--survive-loss", help="Stay observable after the loss of any one PMU.")
    ] = False,
    installed: Annotated[str | None, _option("BUS,...", "Buses that have a PMU already.")] = None,
    forbidden: Annotated[str | None, _option("BUS,...", "Buses that take nothing new.")] = None,
    costs: Annotated[str | None, _option("BUS=X,...", "Costs of PMUs; the others cost 1.")] = None,
    time_limit: Annotated[float | None, _option("SECONDS", "Then give the best so far.")] = None,
    meters: Annotated[int | None, _option("N", "Meters to add.  [default: 30]")] = None,
    pmus: Annotated[int | None, _option("N", "PMUs to add.  [default: 2]")] = None,
    existing: Annotated[str | None, _option("FILE", "A table of meters to keep.")] = None,
    sigmas: Annotated[str | None, _option("TYPE=X,...", "Sigmas of the new instruments.")] = None,
    population: Annotated[int | None, _option("N", "Designs in a run.  [default: 60]")] = None,
    generations: Annotated[int | None, _option("N", "Length of a run.  [default: 150]")] = None,
    restarts: Annotated[int | None, _option("N", "Independent runs.  [default: 4]")] = None,
    seed: SeedFlag = 0,
    threads: ThreadsFlag = None,
    as_json: JsonFlag = False,
    out: OutFlag = None,
    report: ReportFlag = None,
) -> None:
    """Place the fewest PMUs, or the most accurate set of meters.

    Without --meters or --pmus, it finds the fewest PMUs that make the network observable, and
    proves it. With either, it searches for the places of that many meters and PMUs that give the
    most accurate estimate.

    \b
    Example:
      gridlane place case118 --zero-injection --report pmus.html
      gridlane place case14 --meters 30 --pmus 2
    """
    import gridlane as gl

    cover = _given(
        zero_injection=zero_injection or None,
        survive_loss=survive_loss or None,
        installed=whole_numbers("--installed", installed) or None,
        costs={whole_number("--costs", b): x for b, x in assignments("--costs", costs).items()}
        or None,
        time_limit=time_limit,
    )
    search = _given(
        meters=meters,
        pmus=pmus,
        existing=None if existing is None else gl.read_measurements(existing),
        sigmas=assignments("--sigmas", sigmas) or None,
        population=population,
        generations=generations,
        restarts=restarts,
    )
    if cover and search:
        one, other = (next(iter(each)).replace("_", "-") for each in (cover, search))
        raise InputError(
            f"--{one} belongs to the fewest PMUs, and --{other} to the most accurate meters. "
            "Ask for one at a time."
        )
    net, barred = gl.read_network(network), whole_numbers("--forbidden", forbidden)
    output = Output(as_json, out, report)
    if search:
        design = gl.place_meters(net, seed=seed, forbidden=barred, threads=threads, **search)
        _deliver_design(design, output)
    else:
        _deliver_pmus(gl.place_pmus(net, forbidden=barred, **cover), output)


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _deliver_pmus(placement: "PmuPlacement", output: Output) -> None:
    from gridlane._reports.placement import pmu_page, pmu_summary

    output.deliver(
        fields=lambda: result_fields(placement) | {"bus": placement.network.bus},
        tables=lambda: [pmu_summary(placement)],
        save=placement.save,
        page=lambda: pmu_page(placement),
    )


def _deliver_design(design: "MeterDesign", output: Output) -> None:
    from gridlane._reports.placement import design_page, design_tables

    more = {"bus": design.network.bus, "measurements": design.measurements._cells()}
    output.deliver(
        fields=lambda: result_fields(design) | more,
        tables=lambda: design_tables(design),
        save=design.save,
        page=lambda: design_page(design),
    )
