"""Evaluates MATLAB expressions while it parses them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gridlane._grid.readers.matlab.scanner import Scanner
from gridlane._grid.readers.matlab.values import (
    CONSTANTS,
    FUNCTIONS,
    Calculator,
    Matrix,
    RefusedError,
    Subscript,
    Value,
    numeric,
    scalar,
)

DEEPEST_NESTING = 32
#: A text takes about the memory of this many numbers.
_WORK_PER_TEXT = 10

_RANGE, _SUM, _PRODUCT, _POWER = 2, 3, 4, 5
_BINDING = {
    **dict.fromkeys(("==", "~=", "!=", "<", "<=", ">", ">="), 1),
    ":": _RANGE,
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", ".*", "./"), _PRODUCT),
    **dict.fromkeys(("^", ".^"), _POWER),
}
_SIGNS = {"-": np.negative, "+": np.positive, "~": np.logical_not, "!": np.logical_not}
_ROW_ENDS = (";", "\n", "]", "")


@dataclass(frozen=True)
class Block:
    """Rows of a table as they stand in the text."""

    position: int
    rows: int
    plain: bool


class Expressions:
    """`variables` holds a field under its whole name, such as "mpc.bus"."""

    def __init__(self, scanner: Scanner, variables: dict[str, Value]) -> None:
        self.calculator = Calculator()
        #: The last table written out in brackets, and where its rows stand.
        self.last_table: tuple[Matrix, list[Block]] | None = None
        self._scanner = scanner
        self._variables = variables
        self._in_list = False
        self._end: int | None = None
        self._depth = 0

    def evaluate(self, weakest: int = 1) -> Value:
        """The expression at the scanner, as far as its operators bind at least like `weakest`."""
        value = self._signed(weakest)
        while (binding := self._binding()) >= weakest:
            if binding == _RANGE:
                bounds = [value]
                while self._scanner.take(":"):
                    bounds.append(self.evaluate(_SUM))
                value = self.calculator.sequence(bounds)
            else:
                operator = self._scanner.advance()
                value = self.calculator.combine(operator, value, self.evaluate(binding + 1))
            while self._scanner.text in ("'", ".'"):  # only after a power: a^b' is (a^b)'
                self._scanner.advance()
                value = numeric(value).T
        return value

    def subscripts(self, matrix: Matrix) -> list[Subscript]:
        """``(rows, columns)`` after the name of `matrix`."""
        scanner = self._scanner
        found: list[Subscript] = []
        with self.nested():
            scanner.expect("(")
            while not found or scanner.take(","):
                # A row vector's one subscript counts its columns.
                lone = not found and matrix.shape[0] == 1 and self._one_subscript()
                self._end = matrix.shape[1 if found or lone else 0]
                value = None if scanner.take(":") else self.evaluate()
                found.append(numeric(value) if isinstance(value, str | list) else value)
        scanner.expect(")")
        return found

    @contextmanager
    def nested(self, in_list: bool = False) -> Iterator[None]:
        if self._depth >= DEEPEST_NESTING:
            raise RefusedError(f"this is nested more than {DEEPEST_NESTING} deep.")
        outer = self._in_list, self._end, self._depth
        self._in_list, self._depth = in_list, self._depth + 1
        yield
        self._in_list, self._end, self._depth = outer

    def _one_subscript(self) -> bool:
        depth = 0
        for character in self._scanner.source[self._scanner.start : self._scanner.start + 200]:
            depth += (character in "([") - (character in ")]")
            if depth < 0 or (depth == 0 and character == ","):
                return depth < 0
        return False

    def _binding(self) -> int:
        scanner = self._scanner
        binding = _BINDING.get(scanner.text, 0)
        # In a list, `1 -2` is two cells, and `1 - 2` and `1-2` are one.
        if binding == _SUM and self._in_list and scanner.spaced and not scanner.blank_follows():
            return 0
        return binding

    def _signed(self, weakest: int) -> Value:
        scanner = self._scanner
        if scanner.text in _SIGNS:
            with self.nested(self._in_list):
                sign = _SIGNS[scanner.advance()]
                return self.calculator.apply(sign, self.evaluate(max(weakest, _POWER)))
        value = self._operand()
        while weakest <= _POWER and scanner.text in ("'", ".'"):
            scanner.advance()
            value = numeric(value).T
        return value

    def _operand(self) -> Value:
        scanner = self._scanner
        if scanner.kind == "number":
            return scalar(float(scanner.advance().lower().replace("d", "e")))
        if scanner.kind == "string":
            quoted = scanner.advance()
            return quoted[1:-1].replace(2 * quoted[0], quoted[0])
        if scanner.kind == "name":
            return self._named()
        if scanner.text == "(":
            return self._bracketed()
        if scanner.text not in ("[", "{"):
            raise scanner.unexpected("a value")
        with self.nested(in_list=True):
            return self._table() if scanner.text == "[" else self._cell_array()

    def _bracketed(self) -> Value:
        with self.nested():
            self._scanner.expect("(")
            value = self.evaluate()
        self._scanner.expect(")")
        return value

    def _named(self) -> Value:
        scanner = self._scanner
        position, name = scanner.start, scanner.advance()
        called = scanner.text == "(" and not (self._in_list and scanner.spaced)
        if name in self._variables:
            value = self._variables[name]
            if not called:
                return value
            matrix = value if isinstance(value, np.ndarray) else numeric(value)
            return self.calculator.select(matrix, self.subscripts(matrix))
        if name == "end" and self._end is not None:
            return scalar(float(self._end))
        if called and name in FUNCTIONS:
            return self.calculator.apply(FUNCTIONS[name], self._bracketed())
        if called:
            cause = f"{name[:60]}() is not supported; the functions are {', '.join(FUNCTIONS)}."
            raise scanner.error(cause, position)
        if name.lower() in CONSTANTS:
            return scalar(CONSTANTS[name.lower()])
        raise scanner.error(f'"{name[:60]}" is not a number, and has not been set.', position)

    def _table(self) -> Matrix:
        scanner, opening = self._scanner, self._scanner.start
        parts: list[Matrix] = []
        blocks: list[Block] = []
        numbers = 0

        def append(rows: Matrix, position: int, plain: bool) -> None:
            nonlocal numbers
            numbers += rows.size
            self.calculator.check_size(numbers)
            if rows.size:
                parts.append(rows)
                blocks.append(Block(position, rows.shape[0], plain))

        while scanner.text != "]":
            if scanner.kind == "end":
                raise scanner.error("this table is not closed: the file ends first.", opening)
            position = scanner.stop
            if (rows := scanner.plain_rows()) is not None:
                append(rows, position, plain=True)
                continue
            scanner.advance()
            position = scanner.start
            append(self._row(), position, plain=False)
        scanner.advance()
        self._check_widths(parts, blocks)
        table = self.calculator.join(parts, axis=0)
        self.last_table = table, blocks
        return table

    def _row(self) -> Matrix:
        scanner, start = self._scanner, self._scanner.start
        cells = []
        while scanner.text not in _ROW_ENDS:
            if scanner.text == "=":
                raise scanner.error('the table above this line is not closed by "]".')
            value = self.evaluate()
            cells.append(value if isinstance(value, np.ndarray) else numeric(value))
            if not (scanner.take(",") or scanner.spaced or scanner.text in _ROW_ENDS):
                raise scanner.unexpected("a blank or a comma between two cells")
        if len(cells) > 3 and scanner.has_decimal_comma(start):
            cause = "this row mixes blanks with commas between digits; decimals need a point."
            raise scanner.error(cause, start)
        return self.calculator.join(cells, axis=1)

    def _check_widths(self, parts: list[Matrix], blocks: list[Block]) -> None:
        """Blame the first row whose width is not that of most rows."""
        rows_of_width: dict[int, int] = {}
        for part in parts:
            rows_of_width[part.shape[1]] = rows_of_width.get(part.shape[1], 0) + part.shape[0]
        usual = max(rows_of_width, key=rows_of_width.__getitem__, default=0)
        for part, block in zip(parts, blocks, strict=True):
            if part.shape[1] != usual:
                raise self._scanner.draft.error(
                    f"this row has {part.shape[1]} values, but others of its table have {usual}.",
                    f"line {self.line_of_row([block], 0)}",
                )

    def line_of_row(self, blocks: list[Block], row: int) -> int:
        for block in blocks:
            if row < block.rows:
                break
            row -= block.rows
        if block.plain:
            return self._scanner.line_of_plain_row(block.position, row)
        return self._scanner.line(block.position)

    def _cell_array(self) -> list[str]:
        scanner, opening = self._scanner, self._scanner.start
        scanner.advance()
        texts: list[str] = []
        while not scanner.take("}"):
            if scanner.kind == "end":
                raise scanner.error("this list is not closed: the file ends first.", opening)
            if scanner.text in (";", "\n", ","):
                while plain := scanner.plain_texts():
                    texts += plain
                    self.calculator.spend(_WORK_PER_TEXT * len(plain))
                scanner.advance()
            else:
                value = self.evaluate()
                texts.append(value if isinstance(value, str) else "")
        return texts
