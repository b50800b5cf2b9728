"""``gridlane simulate``."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane._cli import terminal
from gridlane._cli.constants import TransposedFlag
from gridlane._cli.fit import (
    FromFlag,
    LengthFlag,
    LineArgument,
    ModelSource,
    ToFlag,
    ToleranceFlag,
)
from gridlane._cli.frame import JsonFlag, Output, ReportFlag, ThreadsFlag, flag_quantity, out_option
from gridlane._errors import InputError, choose, quoted
from gridlane._io.text import parse_number

if TYPE_CHECKING:
    from gridlane._reports.page import Page
    from gridlane._transients import Terminal, Transient

_EVENTS = ("fault", "energise", "step", "surge")
_SENDING, _RECEIVING = "1.3,20", "2,30"  # ohm: about 8 and 5 GVA at 400 kV
_CLOSING_TIME = 0.01


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def command(
    line: LineArgument,
    length_km: LengthFlag = None,
    event: Annotated[
        str | None,
        _option(
            "--event",
            "KIND",
            "fault, energise, step or surge.  [default: fault if one is described, else energise]",
        ),
    ] = None,
    fault: Annotated[
        str | None,
        _option("--fault", "TYPE", "AG, BG, CG, AB, BC, CA, ABG, BCG, CAG, ABC or ABCG."),
    ] = None,
    at_km: Annotated[
        float | None, _option("--at-km", "KM", "The fault's distance.  [default: the middle]")
    ] = None,
    resistance: Annotated[
        float | None, _option("--resistance", "OHM", "The fault's resistance.  [default: 0]")
    ] = None,
    circuit: Annotated[
        int | None, _option("--circuit", "N", "The faulted circuit.  [default: 1]")
    ] = None,
    angle_deg: Annotated[
        float, _option("--angle-deg", "DEG", "Phase A's angle at the fault or the closing.")
    ] = 90.0,
    kv: Annotated[
        float, _option("--kv", "KV", "Rms voltage between phases, or a step's or surge's peak.")
    ] = 400.0,
    frequency: Annotated[str, _option("--frequency", "HZ", "The sources' frequency.")] = "50",
    load_angle_deg: Annotated[
        float, _option("--load-angle-deg", "DEG", "By how much the receiving source lags.")
    ] = 12.0,
    sending: Annotated[
        str | None,
        _option(
            "--sending",
            "R,X",
            f"The source's ohms, or R1,X1,R0,X0.  [default: {_SENDING}; 0 for a step or surge]",
        ),
    ] = None,
    receiving: Annotated[
        str | None,
        _option(
            "--receiving",
            "R,X",
            f"Likewise, or open. It is a source in a fault, else a load.  [default: {_RECEIVING} "
            "in a fault, else open]",
        ),
    ] = None,
    wiring: Annotated[
        str | None,
        _option("--wiring", "TEXT", "Per conductor a phase, 0 (earthed) or - (open): A0B0C0."),
    ] = None,
    duration: Annotated[str | None, _option("--duration", "S", "Simulated time.")] = None,
    step: Annotated[str | None, _option("--step", "S", "Time step, as in 1e-6 or 1us.")] = None,
    keep_every: Annotated[int, _option("--keep-every", "N", "Keep only each Nth step.")] = 1,
    sample_rate: Annotated[
        str, _option("--sample-rate", "HZ", "The COMTRADE recorder's rate.")
    ] = "4000",
    transposed: TransposedFlag = False,
    lowest: FromFlag = None,
    highest: ToFlag = None,
    tolerance: ToleranceFlag = None,
    threads: ThreadsFlag = None,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None,
        out_option(".npz, .mat, .csv, or COMTRADE .cfg or .cff with relay settings as .toml"),
    ] = None,
    remote: Annotated[
        Path | None, _option("--remote", "FILE.cfg", "Save the receiving end's COMTRADE record.")
    ] = None,
    report: ReportFlag = None,
) -> None:
    """Simulate a fault, an energisation, a step or a lightning surge on a line.

    \b
    Example:
      gridlane simulate horizontal-twin --length-km 200 --fault AG --at-km 120 --out ag.cfg
    """
    from gridlane._io.writing import ARRAY_SUFFIXES
    from gridlane._reports.transient_tables import transient_tables
    from gridlane._transients import Fault, simulate
    from gridlane._transients.checks import real
    from gridlane._transients.transient import RECORD_SUFFIXES

    source = ModelSource(line, length_km, transposed, (lowest, highest), tolerance, threads)
    output = Output(as_json, out, report, suffixes=ARRAY_SUFFIXES + RECORD_SUFFIXES)
    settings_file, remote = _check_records(output.out, remote)
    kind = _event(event, (fault, at_km, resistance, circuit) != (None,) * 4)
    hertz = real("--frequency", flag_quantity("--frequency", frequency, "frequency"), 1e-3, 1e9)
    rate = flag_quantity("--sample-rate", sample_rate, "frequency")
    seconds = None if duration is None else flag_quantity("--duration", duration, "time")
    lag, angle = real("--load-angle-deg", load_angle_deg), real("--angle-deg", angle_deg)
    ends = _ends(kind, sending, receiving, wiring, 1e3 * real("--kv", kv), hertz, angle, lag)
    short = None
    if kind == "fault":
        distance = source.length / 2 if at_km is None else 1e3 * real("--at-km", at_km)
        time = 5 / hertz if seconds is None else min(5 / hertz, max(seconds / 2 - 1 / hertz, 0))
        short = Fault(
            fault or "AG",
            distance,
            resistance or 0.0,
            angle_deg=angle,
            time=time,
            circuit=1 if circuit is None else circuit,
        )
    transient = simulate(
        source.model(),
        *ends,
        short,
        duration=seconds,
        step=None if step is None else flag_quantity("--step", step, "time"),
        keep_every=keep_every,
        threads=threads,
    )
    if remote:
        transient.record("receiving", sample_rate=rate).save(remote)

    def page() -> "Page":
        from gridlane._reports.transients import transient_page

        return transient_page(transient)

    output.deliver(
        fields=lambda: _fields(kind, transient),
        tables=lambda: transient_tables(transient),
        save=lambda path: transient.save(path, sample_rate=rate),
        page=page,
    )
    for path in filter(None, (kind in ("fault", "energise") and settings_file, remote)):
        terminal.tell(f"Wrote {path}")


def _check_records(out: Path | None, remote: Path | None) -> tuple[Path | None, Path | None]:
    """The settings file that --out implies, and --remote, each checked as an output."""
    from gridlane._io.writing import output_path
    from gridlane._transients.transient import RECORD_SUFFIXES

    remote = remote and output_path(remote, RECORD_SUFFIXES)
    if not out or out.suffix.lower() not in RECORD_SUFFIXES:
        return None, remote
    if remote and remote.resolve().with_suffix("") == out.resolve().with_suffix(""):
        raise InputError("--out and --remote name the same record.")
    try:
        return output_path(out.with_suffix(".toml")), remote
    except InputError as error:
        raise InputError(f"--out {out} also writes relay settings to {error}") from None


def _event(event: str | None, fault_described: bool) -> str:
    if event is None:
        return "fault" if fault_described else "energise"
    kind = choose("event", event.lower().replace("energize", "energise"), _EVENTS)
    if fault_described and kind != "fault":
        raise InputError(
            f"--fault, --at-km, --resistance and --circuit do not go with --event {kind}."
        )
    return kind


def _ends(
    kind: str,
    sending: str | None,
    receiving: str | None,
    wiring: str | None,
    volts: float,
    hertz: float,
    angle: float,
    lag: float,
) -> tuple["Terminal", "Terminal | None"]:
    from gridlane._transients import Sine, Step, Surge, Terminal

    pulse = kind in ("step", "surge")
    near = _impedance("--sending", sending or ("0" if pulse else _SENDING), hertz, wiring)
    receiving = receiving or (_RECEIVING if kind == "fault" else "open")
    far = Terminal(wiring=re.sub("[A-Za-z]", "-", wiring)) if wiring else None
    if receiving.strip().lower() != "open":
        far = _impedance("--receiving", receiving, hertz, wiring)
        far = replace(far, source=Sine(volts, -lag, hertz) if kind == "fault" else None)
    if pulse:
        return replace(near, source=Step(volts, 1e-6) if kind == "step" else Surge(volts)), far
    if kind == "fault":
        return replace(near, source=Sine(volts, 0.0, hertz)), far
    sine = Sine(volts, angle - 360 * hertz * _CLOSING_TIME, hertz)
    return replace(near, source=sine, closing_time=_CLOSING_TIME), far


def _impedance(flag: str, text: str, hertz: float, wiring: str | None) -> "Terminal":
    from gridlane._transients import Terminal

    parts = [parse_number(part) for part in text.split(",")]
    ohms = [part for part in parts if part is not None and 0 <= part < math.inf]
    if len(ohms) != len(parts) or len(ohms) not in (1, 2, 4):
        raise InputError(
            f"{flag} takes ohms from 0 up, as R or R,X or R1,X1,R0,X0, not {quoted(text)}."
        )
    r1, x1, r0, x0 = ohms if len(ohms) == 4 else [*ohms, 0.0][:2] * 2
    omega = 2 * math.pi * hertz
    return Terminal(
        None,
        r1,
        x1 / omega,
        earth_resistance=(r0 - r1) / 3,
        earth_inductance=(x0 - x1) / 3 / omega,
        wiring=wiring,
    )


def _fields(kind: str, transient: "Transient") -> dict[str, object]:
    from gridlane._transients.transient import WAVEFORMS

    return {
        "line": transient.model.line.name,
        "length": transient.model.length,
        "event": kind,
        "fault": transient.fault,
        "inception_s": transient.inception_s,
        "step": transient.step,
        "duration": transient.time[-1],
        "labels": transient.model.line.labels,
        **{f"peak_{name}": transient._peaks(name) for name in WAVEFORMS},
    }
