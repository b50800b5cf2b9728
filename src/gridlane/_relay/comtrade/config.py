"""The configuration of a COMTRADE record: its channels, rates, dates and data format."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from gridlane._errors import InputError, listed, quoted, warn
from gridlane._io.text import parse_number, plain_digits
from gridlane._relay.record import UNKNOWN_DATE

BINARY_FORMATS = ("BINARY", "BINARY32", "FLOAT32")
DATA_FORMATS = ("ASCII", *BINARY_FORMATS)
_LARGEST_COUNT = 2**53
_RATES = (1e-9, 1e12)  # samples per second; beyond these, times overflow or stand still
_COUNTS = re.compile(r'[\s"]*\d+[\s"]*([,;\t])[\s"]*\d+ *[AD]', re.IGNORECASE)
_COUNT = re.compile(r"([0-9]{1,9}) *([AD])")
_DATE = re.compile(r"([0-9]{1,4}) *[/.-] *([0-9]{1,2}) *[/.-] *([0-9]{1,4})")
_CLOCK = re.compile(r"([0-9]{1,2}) *: *([0-9]{1,2})(?: *: *([0-9]{1,2})(?:[.,]([0-9]*))?)?")


class Analog(NamedTuple):
    name: str
    phase: str
    unit: str
    gain: float
    offset: float
    skew_s: float
    maximum: float  #: of the raw values
    ratio: float  #: from the scaled values to primary ones


@dataclass(frozen=True)
class Config:
    station: str
    device: str
    revision_1991: bool
    analogs: list[Analog]
    status_names: list[str]
    nominal_frequency: float
    rates: list[tuple[float, int]]  #: each with the count of samples up to its end
    start: datetime
    trigger: datetime
    data_format: str
    stamp_s: float  #: the unit of the data's time stamps


class _Lines:
    """The lines that are not blank, as trimmed fields; errors name the current one."""

    def __init__(self, text: str, where: object, first_line: int) -> None:
        self._where = where
        self._lines = [
            (number, line)
            for number, line in enumerate(text.split("\n"), first_line)
            if line.strip(" \t\x1a,;") or line.strip() == ","  # that is two blank fields
        ]
        self._taken = 0
        self._number = first_line
        # A spreadsheet may have saved it with semicolons or tabs, and then with decimal commas.
        counts = _COUNTS.match(plain_digits(self._lines[1][1])) if len(self._lines) > 1 else None
        self._delimiter = counts[1] if counts else ","

    def __bool__(self) -> bool:
        return self._taken < len(self._lines)

    @property
    def place(self) -> str:
        return f"{self._where}, line {self._number}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def take(self, what: str, least: int, most: int) -> list[str]:
        """The next line's fields, padded to `most`."""
        if not self:
            raise self.error(f"the configuration ends here, before {what}.")
        self._number, line = self._lines[self._taken]
        self._taken += 1
        fields = [field.strip(" \t\x1a") for field in self._split(line)]
        while len(fields) > max(least, 1) and not fields[-1]:
            fields.pop()
        if not least <= len(fields) <= most:
            expected = str(most) if least == most else f"{least} to {most}"
            raise self.error(
                f"expected {what}, in {expected} field(s), but found {len(fields)}: {quoted(line)}."
            )
        return fields + [""] * (most - len(fields))

    def _split(self, line: str) -> list[str]:
        if '"' in line:
            with suppress(csv.Error):
                return next(csv.reader([line], delimiter=self._delimiter, strict=True))
        return line.split(self._delimiter)

    def number(self, text: str, what: str, default: float | None = None) -> float:
        if not text and default is not None:
            return default
        try:
            value: float | None = math.nan if "_" in text else float(text)
        except ValueError:
            value = parse_number(text, decimal_comma=self._delimiter != ",")
        if value is None or not math.isfinite(value):
            raise self.error(f"{what} is {quoted(text)}, which is not a number.")
        return value

    def count(self, text: str, what: str) -> int:
        value = self.number(text, what)
        if not value.is_integer() or not 0 <= value <= _LARGEST_COUNT:
            raise self.error(f"{what} is {quoted(text)}, which is not a count.")
        return int(value)


def parse_config(text: str, where: object, first_line: int = 1) -> Config:
    """Read the text of a ``.cfg`` file, whose first line has that number in the file `where`."""
    lines = _Lines(text, where, first_line)
    station, device, revision_1991 = _identity(lines)
    analog_count, status_count = _channel_counts(lines)
    analogs = [_analog(lines, f"analog channel {n + 1}") for n in range(analog_count)]
    statuses = [lines.take(f"status channel {n + 1}", 2, 5)[1] for n in range(status_count)]
    frequency = lines.number(lines.take("the nominal frequency", 1, 1)[0], "the frequency", 0.0)
    if frequency < 0:
        raise lines.error("the nominal frequency is negative.")
    rates = _rates(lines)
    start, decimals = _moment(lines, "the start", revision_1991)
    trigger, _ = _moment(lines, "the trigger", revision_1991)
    data_format = lines.take("the data format", 1, 1)[0].upper()
    if data_format not in DATA_FORMATS:
        raise lines.error(
            f"the data format {quoted(data_format)} is none of {listed(DATA_FORMATS)}."
        )
    multiplier = 1.0
    if lines and not revision_1991:
        multiplier = lines.number(lines.take("timemult", 1, 1)[0], "timemult", 1.0)
        if not 0 <= multiplier <= _RATES[1]:
            raise lines.error("timemult is out of range.")
    return Config(
        station=station,
        device=device,
        revision_1991=revision_1991,
        analogs=analogs,
        status_names=statuses,
        nominal_frequency=frequency,
        rates=rates,
        start=start,
        trigger=trigger,
        data_format=data_format,
        stamp_s=multiplier * (1e-9 if decimals > 6 else 1e-6),
    )


def _identity(lines: _Lines) -> tuple[str, str, bool]:
    # A comma in a station's name is against the standard, but harmless here.
    fields = lines.take("the station and the device", 1, 8)
    while len(fields) > 2 and not fields[-1]:
        fields.pop()
    if len(fields) == 2:
        return fields[0], fields[1], True
    year = lines.count(fields[-1], "the revision year")
    return ",".join(fields[:-2]), fields[-2], year in (91, 1991)


def _channel_counts(lines: _Lines) -> tuple[int, int]:
    total, *parts = lines.take('the channel counts, such as "8,6A,2D"', 2, 3)
    counts = {"A": 0, "D": 0}
    for part in filter(None, parts):
        if not (match := _COUNT.fullmatch(plain_digits(part).upper())):
            raise lines.error(f'{quoted(part)} is not a channel count such as "6A" or "2D".')
        counts[match[2]] = int(match[1])
    if lines.count(total, "the number of channels") != sum(counts.values()):
        warn(f"{lines.place}: {total} channels are not {counts['A']} analog plus {counts['D']}.")
    return counts["A"], counts["D"]


def _analog(lines: _Lines, what: str) -> Analog:
    _, name, phase, _, unit, gain, offset, skew, _, most, primary, secondary, side = lines.take(
        what, 7, 13
    )
    if side[:1].upper() not in ("", "P", "S"):
        raise lines.error(f"{what} ends in {quoted(side)}, not in P (primary) or S (secondary).")
    ratio = 1.0
    if side[:1].upper() == "S":
        above = lines.number(primary, "the primary rating", 0.0)
        below = lines.number(secondary, "the secondary rating", 0.0)
        # Spare channels often have no ratings; the relay refuses such a channel if it needs it.
        ratio = above / below if above and below else math.nan
    return Analog(
        name=name,
        phase=phase,
        unit=unit,
        gain=lines.number(gain, f"the multiplier of {what}"),
        offset=lines.number(offset, f"the offset of {what}", 0.0),
        skew_s=1e-6 * lines.number(skew, f"the skew of {what}", 0.0),
        maximum=lines.number(most, f"the largest value of {what}", 0.0),
        ratio=ratio,
    )


def _rates(lines: _Lines) -> list[tuple[float, int]]:
    count = lines.count(lines.take("the number of rates", 1, 1)[0], "the number of rates")
    rates: list[tuple[float, int]] = []
    for _ in range(max(count, 1)):
        rate_text, last_text = lines.take("a sample rate and its last sample", 2, 2)
        rate = lines.number(rate_text, "the sample rate", 0.0)
        last = lines.count(last_text, "the last sample")
        if rate and not _RATES[0] <= rate <= _RATES[1]:
            raise lines.error(f"the sample rate {quoted(rate_text)} is out of range.")
        if rates and last < rates[-1][1]:
            raise lines.error(f"this rate ends at sample {last}, before the one above it does.")
        rates.append((rate if count else 0.0, last))
    return rates


def _moment(lines: _Lines, what: str, month_first: bool) -> tuple[datetime, int]:
    """The date and time, and how many decimals its seconds have."""
    date_text, clock_text = map(plain_digits, lines.take(f"the date and time of {what}", 2, 2))
    if not date_text.strip("0/.- "):
        warn(f"{lines.place}: {what} has no date.")
        date_text = UNKNOWN_DATE.date().isoformat()
    date, clock = _DATE.fullmatch(date_text), _CLOCK.fullmatch(clock_text or "0:0")
    if date and clock:
        hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
        decimals = clock[4] or ""
        rest = timedelta(seconds=second, microseconds=int(decimals[:6].ljust(6, "0")))
        with suppress(ValueError, OverflowError):
            if second <= 60:  # a leap second
                year, month, day = _calendar_date(lines, date, month_first)
                return datetime(year, month, day, hour, minute) + rest, len(decimals)
    form = "mm/dd/yy" if month_first else "dd/mm/yyyy"
    written = quoted(f"{date_text},{clock_text}")
    raise lines.error(f"{what} is {written}, which is no date of the form {form},hh:mm:ss.ssssss.")


def _calendar_date(lines: _Lines, date: re.Match[str], month_first: bool) -> tuple[int, int, int]:
    first, second, year = map(int, date.groups())
    if len(date[1]) == 4:
        return first, second, year
    if len(date[3]) <= 2:
        year += 2000 if year < 70 else 1900
    month, day = (first, second) if month_first else (second, first)
    if 1 <= day <= 12 < month <= 31:
        warn(f"{lines.place}: day and month are the wrong way round in {quoted(date[0])}.")
        month, day = day, month
    return year, month, day
