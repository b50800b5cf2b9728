"""Which of a record's channels are the three voltages and the three currents."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gridlane._errors import InputError, listed, quoted, warn
from gridlane._io.text import plain_digits
from gridlane._relay.record import Record
from gridlane._relay.settings import RelaySettings

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "к": 1e3, "К": 1e3, "m": 1e-3, "M": 1e6}
_PHASE_LABELS = ("ABC", "RST", "RYB", "123", "UVW")
_CYRILLIC = str.maketrans("АВС", "ABC")  # the look-alikes that Russian recorders write
_NOT_A_PHASE = re.compile(r"(?<![A-Z])3?[UVI]_?[0ONGE](?![A-Z0-9])|NEUTRAL|RESIDUAL")
_BETWEEN_PHASES = re.compile(r"(?<![A-Z])[UV][_ ]?(AB|BC|CA|L?12|L?23|L?31|21|32|13|L\d-?L\d)\b")


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str
    unit_pattern: re.Pattern[str]  #: its group is the prefix
    name_pattern: re.Pattern[str]  #: its group is the phase

    def prefix_of(self, unit: str) -> float | None:
        match = self.unit_pattern.fullmatch(unit.strip())
        return _PREFIXES.get(match[1]) if match else None

    def phase_in(self, name: str) -> str:
        found = self.name_pattern.findall(plain_digits(name).upper().translate(_CYRILLIC))
        return str(found[-1]) if found else ""


def _quantity(name: str, unit: str, units: str, symbols: str) -> Quantity:
    phase = r"[-_ (]*(?:PHASE|PH|L)?[-_ ]*([ABCRSTYUVW123])[NGE]?(?![A-Z0-9])"
    return Quantity(
        name,
        unit,
        re.compile(rf"(\w??)(?i:{units})(?i:[ _]?(?:peak|pk|prim|sec))?"),
        re.compile(rf"(?<![A-Z])(?:{symbols}){phase}"),
    )


VOLTAGE = _quantity("voltage", "V", "v|volts?|в", "VOLTAGE|VOLT|V|U|PHASE")
CURRENT = _quantity("current", "A", "a|amps?|amperes?|а", "CURRENT|CURR|I|PHASE")


def pick_channels(record: Record, settings: RelaySettings) -> tuple[list[int], list[float]]:
    """The rows of VA VB VC IA IB IC, and the factors to primary volts and amperes."""
    rows: list[int] = []
    scales: list[float] = []
    for quantity, wanted, ratio, sign in (
        (VOLTAGE, settings.voltage_channels, settings.voltage_ratio, 1),
        (
            CURRENT,
            settings.current_channels,
            settings.current_ratio,
            1 - 2 * settings.invert_currents,
        ),
    ):
        three = _named(record, quantity, wanted) if wanted else find_channels(record, quantity)
        if len({*rows, *three}) != len(rows) + 3:
            raise InputError(f"{name_of(record)}: {quantity.name}_channels repeats a channel.")
        rows += three
        scales += [sign * _scale(record, quantity, row, ratio) for row in three]
        if bare := [_label(record, row) for row in three if not record.analog_units[row].strip()]:
            warn(f"{name_of(record)}: no unit for {listed(bare)}; taken as {quantity.unit}.")
    return rows, scales


def name_of(record: Record) -> str:
    return record.source or "the record"


def find_channels(record: Record, quantity: Quantity) -> list[int]:
    """The only three of that quantity, by their unit and by their phase field or name."""
    names = [name.upper() for name in record.analog_names]
    fields = [phase.strip().upper().translate(_CYRILLIC) for phase in record.analog_phases]
    candidates = [
        row
        for row, unit in enumerate(record.analog_units)
        if quantity.prefix_of(unit) or (not unit.strip() and quantity.phase_in(names[row]))
    ]
    phased = [
        row
        for row in candidates
        if fields[row] not in ("N", "G", "AB", "BC", "CA")
        and not _NOT_A_PHASE.search(names[row])
        and not _BETWEEN_PHASES.search(names[row])
    ]
    by_field = [re.sub(r"^[LVUI](?=.)|(?<=.)[NGE]$", "", fields[row]) for row in phased]
    by_name = [quantity.phase_in(names[row]) for row in phased]
    for labels in (by_field, by_name):
        sets = [each for each in _PHASE_LABELS if all(phase in labels for phase in each)]
        if len(sets) == 1 and all(labels.count(phase) == 1 for phase in sets[0]):
            return [phased[labels.index(phase)] for phase in sets[0]]
        if sets:
            break
    if len(phased) == 3 and not any(by_name):
        return phased
    if not candidates:
        units = listed(map(quoted, dict.fromkeys(record.analog_units))) or "none"
        raise InputError(f"{name_of(record)}: no channel is a {quantity.name}; its units: {units}.")
    found = listed((_label(record, row) for row in candidates), 24)
    raise InputError(
        f"{name_of(record)}: cannot tell which channels are the three phase {quantity.name}s. "
        f"Candidates: {found}. Name phases A, B and C in the settings, as in "
        f"{quantity.name}_channels = [1, 2, 3]."
    )


def _label(record: Record, row: int) -> str:
    return f"{row + 1} {quoted(record.analog_names[row])}"


def _named(record: Record, quantity: Quantity, wanted: Sequence[int | str]) -> list[int]:
    place, count = f"{name_of(record)}, {quantity.name}_channels", len(record.analog_names)
    # Settings files pass through plain_digits, so names are compared in that form.
    names = [plain_digits(name).strip() for name in record.analog_names]
    rows = []
    for item in wanted:
        text = plain_digits(str(item)).strip()
        found = [] if isinstance(item, int) else [r for r in range(count) if names[r] == text]
        if not found and re.fullmatch("[0-9]{1,9}", text):
            found = [int(text) - 1] if 1 <= int(text) <= count else []
        elif not found:
            found = [r for r in range(count) if names[r].casefold() == text.casefold()]
        if len(found) > 1:
            numbers = listed(row + 1 for row in found)
            raise InputError(
                f"{place}: channels {numbers} are all {quoted(item)}. Give its number."
            )
        if not found:
            known = listed((_label(record, row) for row in range(count)), 24)
            raise InputError(
                f"{place}: there is no channel {quoted(item)}. The record has {known}."
            )
        rows += found
    return rows


def _scale(record: Record, quantity: Quantity, row: int, ratio: float | None) -> float:
    place, unit = f"{name_of(record)}, channel {_label(record, row)}", record.analog_units[row]
    prefix = quantity.prefix_of(unit.strip() or quantity.unit)
    if prefix is None:
        raise InputError(
            f"{place}: {quoted(unit)} is not a unit of {quantity.name}. If the text is garbled, "
            "give the file's encoding."
        )
    factor = float(record.analog_ratios[row]) if ratio is None else ratio
    if not math.isfinite(factor):
        raise InputError(
            f"{place}: its values are secondary, but it has no ratings. Set {quantity.name}_ratio."
        )
    return prefix * factor
