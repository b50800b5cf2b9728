"""``gridlane plan``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from gridlane._cli import terminal
from gridlane._cli.frame import (
    JsonFlag,
    Output,
    ReportFlag,
    SchedulerFlag,
    SeedFlag,
    ThreadsFlag,
    out_option,
)
from gridlane._errors import ConvergenceError, InputError

_VIOLATIONS_TOLD = 3


def command(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY", help="A TOML or JSON file, or an example such as study118."
        ),
    ],
    objectives: Annotated[
        list[str] | None,
        typer.Option(
            "--objectives",
            metavar="NAMES",
            help="Some of stability,profile,cost.  [default: the study's]",
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        typer.Option(
            "--algorithm",
            metavar="NAME",
            help="improved, or published for that of Sepasian et al.  [default: the study's]",
        ),
    ] = None,
    seed: SeedFlag = 0,
    checkpoint: Annotated[
        Path | None,
        typer.Option(
            "--checkpoint",
            metavar="FILE",
            help="Save the search here as it goes, and resume from it if it exists.",
        ),
    ] = None,
    threads: ThreadsFlag = None,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None, out_option(".csv, .json, .npz or .mat, or the network with the plan as .m")
    ] = None,
    report: ReportFlag = None,
) -> None:
    """Find where to put capacitor banks, reactors and tap changers.

    Ctrl-C ends the search and gives the best plan so far. If no plan is feasible, the one nearest
    to it is given, and the exit status is 1.

    \b
    Example:
      gridlane plan study39 --report plan.html
    """
    from gridlane._cli.cluster import connected
    from gridlane._planning import plan_var, read_study
    from gridlane._planning.plan import SUFFIXES
    from gridlane._reports import planning as reports

    read = read_study(study)
    output = Output(as_json, out, report, suffixes=SUFFIXES)
    if checkpoint and os.path.realpath(checkpoint) in map(
        os.path.realpath, filter(None, (out, report))
    ):
        raise InputError(f"{checkpoint}: --checkpoint needs a file of its own.")
    with connected(scheduler) as executor:
        plan = plan_var(
            read,
            ",".join(objectives) if objectives else None,
            seed,
            threads,
            algorithm=algorithm,
            checkpoint=checkpoint,
            executor=executor,
        )
    if plan.interrupted:
        resume = " Run the same command again to resume." if checkpoint else ""
        terminal.tell(
            f"Interrupted: this is the best of {plan.evaluations:,} plans so far.{resume}"
        )
    output.deliver(
        fields=plan._fields,
        tables=lambda: reports.tables(plan),
        save=plan.save,
        page=lambda: reports.page(plan),
    )
    if not plan.feasible:
        lines = [f"\n  {violation}" for violation in plan.violations[:_VIOLATIONS_TOLD]]
        if (more := len(plan.violations) - len(lines)) > 0:
            lines.append(f"\n  and {more:,} more")
        raise ConvergenceError(
            f"no feasible plan was found. The best one still breaks these limits:{''.join(lines)}\n"
            "Allow more banks or other buses, or widen the voltage limits."
        )
