"""Tables as people save them: CSV with any separator and decimal mark, or ``.xlsx``."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import InputError, listed, quoted
from gridlane._io.text import decode, parse_number, plain_digits, read_bytes

SIZE_LIMIT = 512 * 2**20
_HEADER_WITHIN = 50  # rows; whatever stands above the header is a title
_SEPARATORS = (",", ";", "\t", "|", "،", "؛", " ")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE\n]")
# A spreadsheet's errors (#N/A, #DIV/0!, ####) are cells that went wrong, not comments.
_COMMENT = re.compile(r"#(?!(N/[ADV]|\S+[!?]|##+)$)")

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class UserTable:
    """The trimmed cells below a header, without empty rows."""

    path: Path
    header: list[str]  #: as written
    columns: list[Sequence[str]]
    lines: Ints  #: each row's line in the file, from 1
    separator: str  #: empty for a workbook

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in map(column_key, self.header)

    def place(self, row: int) -> str:
        """``meters.csv, line 12``."""
        return f"{self.path}, line {self.lines[row]}"

    def text(self, column: str | int) -> Sequence[str]:
        """The cells of a column, given by its `column_key` or its position."""
        return self.columns[self._position(column)]

    def numbers(self, column: str | int) -> Floats:
        """A column as numbers, with NaN for an empty cell; any other text is an `InputError`."""
        cells = self.text(column)
        joined = "\n".join(cells)
        comma = "," in joined and self._comma_is_decimal(column)
        if not _NOT_PLAIN.search(joined.replace(",", ".") if comma else joined):
            try:
                return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
            except ValueError:
                pass  # the loop below names the cell
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell:
                if (value := parse_number(cell, decimal_comma=comma)) is None:
                    raise InputError(f"{self._cell(row, column)} is not a number.")
                values[row] = value
        return values

    def _position(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        found = [i for i, name in enumerate(self.header) if column_key(name) == column]
        if len(found) != 1:
            count = "more than one" if found else "no"
            raise InputError(f"{self.path}: there is {count} column {quoted(column)}.")
        return found[0]

    def _cell(self, row: int, column: str | int) -> str:
        name = self.header[self._position(column)]
        return f"{self.place(row)}: {quoted(self.text(column)[row])} in column {quoted(name)}"

    def _comma_is_decimal(self, column: str | int) -> bool:
        """Whether the table shows that it is; ``1,234`` alone could be either."""
        cells = self.text(column)
        row = next(i for i, cell in enumerate(cells) if "," in cell)
        if parse_number(cells[row], decimal_comma=True) is None:
            return False
        if any("." in cell for cell in cells):
            raise InputError(
                f"{self._cell(row, column)} has a comma, and other cells there have a point. "
                "Use one decimal mark and no thousands separators."
            )
        for cell in itertools.chain(cells, *self.columns):
            if (
                "," in cell
                and not _COULD_BE_THOUSANDS.fullmatch(cell)
                and parse_number(cell, decimal_comma=True) is not None
            ):
                return True
        raise InputError(
            f"{self._cell(row, column)} is ambiguous: its comma may mark decimals or thousands. "
            "Write decimals with a point, and no thousands separators."
        )


def column_key(name: str) -> str:
    """A header cell in the form that readers ask for: ``" To Bus"`` is ``to_bus``."""
    return re.sub(r"[\s_-]+", "_", name.strip().lstrip("#").strip().lower())


def read_table(
    path: Path,
    required: Collection[str] = (),
    *,
    is_header: Callable[[list[str]], bool] | None = None,
    limit: int = SIZE_LIMIT,
    encoding: str | None = None,
) -> UserTable:
    """Read the table whose header has the `required` columns, or satisfies `is_header`.

    Both see the cells as `column_key` gives them.
    """
    data = read_bytes(path, limit=limit)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an .xls or encrypted workbook. Save it as .xlsx or .csv.")
    if data.startswith(b"PK\x03\x04"):
        readings = _sheets(data, path, limit)
    else:
        readings = _separations(plain_digits(decode(data, path, encoding=encoding)), path)
    fewest_missing = list(required)
    for separator, rows in readings:
        for _, cells in itertools.islice(rows, _HEADER_WITHIN):
            keys = [column_key(cell) for cell in cells]
            missing = [name for name in required if name not in keys]
            if not missing and (is_header is None or is_header(keys)):
                return _collect(path, cells, rows, separator)
            fewest_missing = min(fewest_missing, missing, key=len)
    wanted = f" with the column(s) {listed(fewest_missing)}" if fewest_missing else ""
    raise InputError(f"{path}: found no header{wanted} in the first {_HEADER_WITHIN} rows.")


def _collect(path: Path, header: list[str], rows: Rows, separator: str) -> UserTable:
    while header and not header[-1]:
        header = header[:-1]
    width = len(header)
    lines, body = [], []
    for line, cells in rows:
        if cells == header or _COMMENT.match(cells[0]):
            continue
        if len(cells) != width:
            # In a workbook a cell cannot spill into the next column, so that one is a remark.
            if separator and any(cells[width:]):
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under a header of {width}."
                    + (" Decimal commas need semicolons between cells." if separator == "," else "")
                )
            cells = cells[:width] + [""] * (width - len(cells))
        lines.append(line)
        body.append(cells)
    columns: list[Sequence[str]] = list(zip(*body, strict=True)) or [()] * width
    return UserTable(path, header, columns, np.array(lines, np.int64), separator)


def _filled(rows: Iterable[tuple[int, Iterable[str]]]) -> Rows:
    for line, cells in rows:
        trimmed = [cell.strip() for cell in cells]
        if any(trimmed):
            yield line, trimmed


def _separations(text: str, path: Path) -> Iterator[tuple[str, Rows]]:
    def split(separator: str) -> Iterator[tuple[int, list[str]]]:
        lines = (match[0] for match in re.finditer(".*\n|.+", text))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                if reader.line_num > 1 or not cells or not cells[0].lower().startswith("sep="):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}.") from None

    # Semicolons and tabs come first when present: the commas beside them are decimal marks.
    head = text[:4096]
    for separator in sorted(_SEPARATORS, key=lambda s: not (s in ";\t" and s in head)):
        yield separator, _filled(split(separator))


def _sheets(data: bytes, path: Path, limit: int) -> Iterator[tuple[str, Rows]]:
    import openpyxl

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: not a readable .xlsx workbook ({quoted(error)}).")

    def rows_of(name: str) -> Iterator[tuple[int, list[str]]]:
        try:
            book[name].reset_dimensions()  # some writers declare too few rows
            for line, row in enumerate(book[name].iter_rows(values_only=True), 1):
                yield line, ["" if cell is None else plain_digits(str(cell)) for cell in row]
        except Exception as error:
            raise damaged(error) from None

    try:  # openpyxl passes on whatever its ZIP and XML parsers raise
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > limit:
            raise ValueError(f"it unpacks to more than {limit // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise damaged(error) from None
    for sheet in book.worksheets:
        yield "", _filled(rows_of(sheet.title))
