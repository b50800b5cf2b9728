"""``gridlane measure``."""

from pathlib import Path
from typing import Annotated

import typer

from gridlane._cli.frame import JsonFlag, Output, SeedFlag, out_option
from gridlane._cli.grid_flags import NetworkArgument
from gridlane._cli.lists import whole_numbers


def command(
    network: NetworkArgument,
    pmus: Annotated[
        str | None, typer.Option(metavar="BUS,...", help="Also put PMUs at these buses.")
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use the meters and sigmas of this table.")
    ] = None,
    noise: Annotated[
        float, typer.Option(metavar="X", help="The size of the noise in sigmas; 0 for none.")
    ] = 1.0,
    gross_errors: Annotated[
        str | None,
        typer.Option(metavar="ROW,...", help="Rows, from 0, to read 20 sigmas too high."),
    ] = None,
    seed: SeedFlag = 0,
    as_json: JsonFlag = False,
    out: Annotated[Path | None, out_option(".csv, for `gridlane estimate`")] = None,
) -> None:
    """Make a table of readings from a power flow, with noise.

    \b
    Example:
      gridlane measure case118 --pmus 12,49,80 --gross-errors 100 --out readings.csv
    """
    import gridlane as gl
    from gridlane._reports.estimation import measurement_summary

    net, layout = gl.read_network(network), None if like is None else gl.read_measurements(like)
    output = Output(as_json, out, None, suffixes=(".csv",))
    table = gl.generate_measurements(
        net,
        pmus=whole_numbers("--pmus", pmus),
        like=layout,
        noise=noise,
        gross_errors=whole_numbers("--gross-errors", gross_errors),
        seed=seed,
    )
    output.deliver(
        fields=table._cells,
        tables=lambda: [measurement_summary(table)],
        save=table.save,
        page=None,
    )
