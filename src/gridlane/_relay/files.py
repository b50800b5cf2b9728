"""Records and their settings as they lie on disk: one file, or a folder of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridlane._errors import InputError
from gridlane._io.text import note_input
from gridlane._jobs import progress
from gridlane._relay.analysis import relay
from gridlane._relay.comtrade.reader import read_comtrade
from gridlane._relay.event import summary_of
from gridlane._relay.record import COMTRADE_SUFFIXES, Record
from gridlane._relay.samples import read_samples
from gridlane._relay.settings import RelaySettings, read_relay_settings

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class Outcome:
    """One record of a folder. It keeps no samples, so a folder of any size fits in memory."""

    file: Path
    findings: dict[str, Any]  #: the event's summary and the record's start; empty after an error
    error: str | None = None


def read_record(path: Path, encoding: str | None, threads: int | None) -> Record:
    if path.suffix.lower() in _TABLE_SUFFIXES:
        return read_samples(path, encoding=encoding)
    return read_comtrade(path, encoding, threads=threads)


def records_in(folder: Path) -> list[Path]:
    try:
        files = sorted(f for f in folder.iterdir() if f.suffix.lower() in COMTRADE_SUFFIXES)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}.") from None
    if not (records := [file for file in files if not file.name.startswith(".")]):
        raise InputError(f"{folder}: there is no .cfg or .cff file in this folder.")
    for file in records:
        note_input(file)
    return records


def run_each(
    files: list[Path],
    settings: RelaySettings | None,
    algorithm: str,
    encoding: str | None,
    threads: int | None,
) -> list[Outcome]:
    """Without `settings`, each record takes the ``.toml`` file of its own name."""
    outcomes = []
    with progress("Records", len(files)) as advance:
        for file in files:
            try:
                if not file.is_file():
                    raise InputError(f"{file}: this is not a regular file.")
                record = read_comtrade(file, encoding, threads=threads)
                event = relay(record, settings or _own_settings(file), algorithm, threads)
                outcomes.append(Outcome(file, {"start": record.start, **summary_of(event)}))
            except InputError as error:
                outcomes.append(Outcome(file, {}, str(error)))
            advance()
    return outcomes


def _own_settings(file: Path) -> RelaySettings:
    if not (own := file.with_suffix(".toml")).is_file():
        raise InputError(f"{file}: no settings. Give --settings, or put {own.name} beside it.")
    return read_relay_settings(own)
