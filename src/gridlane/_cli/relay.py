"""``gridlane relay``."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridlane._cli import terminal
from gridlane._cli.frame import JsonFlag, Output, ReportFlag, ThreadsFlag, out_option
from gridlane._errors import InputError, choose, warn

if TYPE_CHECKING:
    from gridlane._relay.files import Outcome
    from gridlane._relay.record import Record


def command(
    record: Annotated[
        Path,
        typer.Argument(
            help="A COMTRADE .cfg or .cff, a .csv or .xlsx of samples, a folder, or an example."
        ),
    ],
    settings: Annotated[
        Path | None,
        typer.Option("--settings", metavar="FILE", help="The line, the channels and the zones."),
    ] = None,
    remote: Annotated[
        Path | None,
        typer.Option("--remote", metavar="RECORD", help="The other end, for a two-ended distance."),
    ] = None,
    remote_settings: Annotated[
        Path | None,
        typer.Option(
            "--remote-settings", metavar="FILE", help="Its channels.  [default: --settings]"
        ),
    ] = None,
    algorithm: Annotated[
        str,
        typer.Option(
            "--algorithm",
            metavar="NAME",
            help="tracking; or, to compare: published, tss, youssef, ranjbar-cory, dft.",
        ),
    ] = "tracking",
    encoding: Annotated[
        str | None,
        typer.Option("--encoding", metavar="NAME", help="Of the names, as gb18030 or cp1251."),
    ] = None,
    threads: ThreadsFlag = None,
    as_json: JsonFlag = False,
    out: Annotated[Path | None, out_option(".npz, .mat or .csv (a folder: .csv)")] = None,
    report: ReportFlag = None,
) -> None:
    """A fault record's type, direction, distance and trip.

    Without --settings it lists the channels, and writes a settings file to fill in: NAME.toml, or
    the one that --out names. A folder gives one row per COMTRADE record; there, without --settings,
    each takes the .toml of its own name. This is an analysis tool, not a certified relay.

    \b
    Example:
      gridlane relay line-fault --remote line-fault-remote --report fault.html
    """
    from gridlane import _relay
    from gridlane._jobs import thread_count
    from gridlane._relay import files
    from gridlane._relay.event import summary_of
    from gridlane._relay.findings import ALGORITHMS
    from gridlane._reports import relay as reports

    algorithm, threads = choose("algorithm", algorithm, ALGORITHMS), thread_count(threads)
    if remote_settings and not remote:
        raise InputError("--remote-settings needs --remote.")
    if os.path.isdir(record):
        if remote:
            raise InputError("--remote goes with one record, not with a folder.")
        shared = _relay.read_relay_settings(settings) if settings else None
        found = files.records_in(record)
        output = Output(as_json, out, report, suffixes=(".csv",))
        _deliver_folder(record, files.run_each(found, shared, algorithm, encoding, threads), output)
        return
    local = files.read_record(record, encoding, threads)
    if not settings and os.path.exists(record):  # a shipped record has its own
        _list_channels(local, record, as_json, out, report)
        return
    chosen = _relay.read_relay_settings(settings or record)
    far = files.read_record(remote, encoding, threads) if remote else None
    far_settings = _relay.read_relay_settings(remote_settings) if remote_settings else None
    output = Output(as_json, out, report)
    event = _relay.relay(
        local, chosen, algorithm, threads, remote=far, remote_settings=far_settings
    )
    output.deliver(
        fields=lambda: summary_of(event),
        tables=lambda: [reports.summary(event, local)],
        save=event.save,
        page=lambda: reports.event_page(event, local, threads),
    )


def _deliver_folder(folder: Path, outcomes: "list[Outcome]", output: Output) -> None:
    from gridlane._io.writing import write_csv
    from gridlane._reports import relay as reports

    for outcome in outcomes:
        if outcome.error:
            warn(outcome.error)
    output.deliver(
        fields=lambda: {"records": reports.folder_rows(outcomes)},
        tables=lambda: [reports.folder_table(folder, outcomes)],
        save=lambda path: write_csv(path, reports.folder_columns(outcomes)),
        page=lambda: reports.folder_page(folder, outcomes),
    )
    if all(outcome.error for outcome in outcomes):
        raise InputError(f"{folder}: no record could be analysed.")


def _list_channels(
    record: "Record", path: Path, as_json: bool, out: Path | None, report: Path | None
) -> None:
    from gridlane._io.writing import output_path, write_text
    from gridlane._relay.template import settings_template
    from gridlane._reports import relay as reports

    if out and out.suffix.lower() != ".toml":
        raise InputError(f"{out}: there is no result to save without --settings.")
    target = output_path(out or f"{path.stem}.toml")
    Output(as_json, None, report).deliver(
        fields=lambda: reports.record_fields(record) | {"settings": target},
        tables=lambda: [reports.record_summary(record), reports.channel_table(record)],
        save=None,
        page=lambda: reports.record_page(record),
    )
    again = shlex.join(["gridlane", "relay", str(path), "--settings", str(target)])
    if os.path.lexists(target):
        terminal.tell(f"{target} exists, and is left as it is. To use it: {again}")
    else:
        write_text(target, settings_template(record))
        terminal.tell(f"Wrote {target}. Fill in the line's data, then run: {again}")
