"""Splits a RAW file into its sections, and their records into columns of numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter

import numpy as np

from gridlane._arrays import Floats
from gridlane._grid.readers.draft import Draft
from gridlane._grid.readers.psse.fields import OMITTED, TEXT, Dialect

REVISIONS = range(32, 36)
#: A 100,000-bus case has about 700,000 lines.
MOST_LINES = 3_000_000

_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer"),
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "transfer", "owner", "FACTS", "switched shunt", "GNE"),
    "induction machine",
)
_SECTION_END = re.compile(r"0(?:[\s,;]*(?:$|/|@!)|\s+END\b)", re.IGNORECASE)
_END_COMMENT = re.compile(r"END OF ([A-Z -]+?) DATA", re.IGNORECASE)
_SECTION_NAMED = {name.lower(): name for name in _SECTIONS} | {
    "system switching device": "switching device",
    "vsc dc line": "VSC DC",
    "inter-area transfer": "transfer",
    "facts device": "FACTS",
    "facts control device": "FACTS",
}
_FILE_END = re.compile(r"Q[\s,;]*(?:$|/)|\x1a", re.IGNORECASE)
_HEADER = re.compile(rf"(?:[01]|{OMITTED})(?:[\s,]+[-\d.]|$)")
_BUS_RECORD = re.compile(rf"\d+[\s,]+{TEXT}[\s,]+[-\d.eE+]+[\s,]+[1-4](?:[\s,]|$)")
_NAME = re.compile(r"""\s*\d+\s*[,;]?\s*(?:'(.*?)'(?=[\s,;/]|$)|"([^"]*)"|([^\s,;/]*))""")
_MOST_LINES_ABOVE_HEADER = 20
_LINE_START = 200
_LONGEST_LINE = 10_000
_ROWS_AT_ONCE = 2000

#: A field's position from 0 and its default, or None if the field is required.
Field = tuple[int, float | None]


@dataclass(frozen=True)
class Records:
    """Columns of some lines of the file, by PSS/E's names for the fields."""

    lines: list[int]
    columns: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def place(self, row: int) -> str:
        return _place(self.lines[row])


class RawFile:
    """`sections` gives the lines of each section, counted from 0."""

    def __init__(self, text: str, draft: Draft) -> None:
        self.draft = draft
        if text.count("\n") > MOST_LINES:
            raise draft.error(f"the file has more than {MOST_LINES:,} lines.")
        self._written = text.split("\n")
        if max(map(len, self._written)) > _LONGEST_LINE:
            line = next(k for k, text in enumerate(self._written) if len(text) > _LONGEST_LINE)
            raise draft.error(f"a line may have {_LONGEST_LINE:,} characters.", _place(line))
        self._dialect = Dialect(text)
        header = self._find_header()
        self.revision, self.base_mva = self._read_header(header)
        self.sections = self._split(self._after_titles(header))

    def read(self, lines: list[int], **fields: Field) -> Records:
        """The given fields of `lines`."""
        table = np.empty((len(lines), len(fields)))
        for start in range(0, len(lines), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            table[rows] = self._numbers(lines[rows], fields)
        records = Records(lines, dict(zip(fields, table.T, strict=True)))
        for name, (position, default) in fields.items():
            column = records[name]
            field = f"{name} (field {position + 1})"
            limit = name in ("QT", "QB", "PT", "PB")
            usable = ~np.isnan(column) if limit else np.isfinite(column)
            self.draft.require(usable, records.place, f"{field} is not a finite number.")
            given = column != float(OMITTED)
            if default is None:
                self.draft.require(given, records.place, f"{field} is missing.")
            else:
                column[~given] = default
        return records

    def first_fields(self, line: int, count: int) -> list[str]:
        """With "" for those left out."""
        found = self._plain(line).split()[:count]
        return ["" if text == OMITTED else text for text in found] + [""] * (count - len(found))

    def bus_names(self) -> list[str]:
        matches = (_NAME.match(self._written[line][:_LINE_START]) for line in self.sections["bus"])
        return [match[match.lastindex or 0].strip() if match else "" for match in matches]

    def _numbers(self, lines: list[int], fields: Mapping[str, Field]) -> Floats:
        positions = [position for position, _ in fields.values()]
        text = "\n".join([self._written[line] for line in lines])
        if (numbers := self._dialect.regular_columns(text, positions)) is not None:
            return numbers
        width = max(positions) + 1
        pick, padding = itemgetter(*positions), [OMITTED] * width
        rows = []
        for line, plain in zip(lines, self._dialect.plain(text).split("\n"), strict=True):
            if "'" in plain or '"' in plain:
                raise self.draft.error("a quote is opened and not closed.", _place(line))
            rows.append(self._row(pick(plain.split(None, width) + padding), line, fields))
        return np.array(rows)

    def _plain(self, line: int) -> str:
        """The start of a line, enough to tell what kind it is."""
        return self._dialect.plain(self._written[line].lstrip()[:_LINE_START]).strip()

    def _filled(self, start: int) -> Iterator[tuple[int, str]]:
        """From `start`, the lines that hold more than a comment, with their first characters."""
        for line, text in enumerate(self._written[start:], start):
            first = text.lstrip(" \t,;\x0c")[:2]
            if first and first[0] != "/" and first != "@!":
                yield line, first[0]

    def _row(self, texts: Iterable[str], line: int, fields: Mapping[str, Field]) -> list[float]:
        numbers = []
        for text, (name, (position, _)) in zip(texts, fields.items(), strict=True):
            try:  # Fortran writes 1.0D+02, and only Python would take 1_2 for a number
                numbers.append(float(text.lower().replace("d", "e").replace("_", "?")))
            except ValueError:
                found = "quoted text" if text == TEXT else repr(text[:40])
                cause = f"{name} (field {position + 1}) must be a number, not {found}."
                raise self.draft.error(cause, _place(line)) from None
        return numbers

    def _find_header(self) -> int:
        for line, _ in islice(self._filled(0), _MOST_LINES_ABOVE_HEADER):
            if _HEADER.match(self._plain(line)):
                return line
        raise self.draft.error(
            'this is not a RAW file: it does not start with a line such as "0, 100.0, 33".'
        )

    def _read_header(self, line: int) -> tuple[int, float]:
        header = self.read([line], IC=(0, 0), SBASE=(1, 100), REV=(2, 0))
        revision = header["REV"][0]
        if revision not in REVISIONS:
            found = f"is of revision {revision:g}" if revision else "states no revision"
            if not revision and (named := re.search(r"PSS\D{1,12}(\d\d)", self._written[line])):
                found = f"states no revision, and its comment names {named[1]}"
            raise self.draft.error(
                f"the file {found}; revisions {REVISIONS[0]} to {REVISIONS[-1]} can be read.",
                _place(line),
            )
        if header["IC"][0] != 0:
            cause = "IC = 1 marks changes to another case. Save the whole case instead."
            raise self.draft.error(cause, _place(line))
        return int(revision), self.draft.base_mva(header["SBASE"][0], _place(line))

    def _after_titles(self, header: int) -> int:
        """The first line of data. Editors add and drop blank lines, and titles are often blank."""
        titles = 0
        for line in range(header + 1, len(self._written)):
            written = self._written[line].strip(" \t,;")
            if not written or written.startswith("@!"):
                continue
            text = self._plain(line)
            if titles == 2 or _BUS_RECORD.match(text):
                return line
            if line > header + 2 and (_SECTION_END.match(text) or _is_numeric_record(text)):
                return line
            titles += 1
        return len(self._written)

    def _split(self, start: int) -> dict[str, list[int]]:
        names = [name for name in _SECTIONS if self.revision >= 34 or name != "switching device"]
        first = next((self._plain(line) for line, _ in self._filled(start)), "")
        if self.revision >= 34 and (first[:1].isalpha() or _SECTION_END.match(first)):
            names.insert(0, "system-wide")
        sections: dict[str, list[int]] = {name: [] for name in ("system-wide", *_SECTIONS)}
        for line, letter in self._filled(start):
            text = self._written[line].lstrip(" \t,;") if letter in "0Qq\x1a" else ""
            if text and _FILE_END.match(text):
                return sections
            if text and _SECTION_END.match(text):
                self._check_comment(line, names[0], bool(sections[names[0]]))
                del names[0]
                if not names:
                    return sections
            else:
                sections[names[0]].append(line)
        self._check_ending(names, sections[names[0]])
        return sections

    def _check_comment(self, line: int, section: str, has_records: bool) -> None:
        """One "0" too few or too many shifts all later sections. The comments can reveal it."""
        match = _END_COMMENT.search(self._written[line][:_LINE_START])
        named = _SECTION_NAMED.get(match[1].lower(), section) if match else section
        if has_records and named != section:
            raise self.draft.error(
                f"this line ends the {section} data of revision {self.revision}, but its comment "
                f'says {named}. Is a line with "0" missing or extra above, or the revision wrong?',
                _place(line),
            )

    def _check_ending(self, unfinished: list[str], begun: list[int]) -> None:
        """The file has no "Q" at its end: is anything lost?"""
        if "switched shunt" not in unfinished:
            return
        cause = f'the file ends in its {unfinished[0]} data, without "Q". Is it cut short?'
        if begun or "transformer" in unfinished:
            raise self.draft.error(cause, _place(begun[-1] if begun else len(self._written) - 1))
        self.draft.warn(cause)


def _place(line: int) -> str:
    return f"line {line + 1}"


def _is_numeric_record(text: str) -> bool:
    fields = text.split()
    return (len(fields) == 1 and text.isdigit()) or (len(fields) > 2 and fields[0].isdigit())
