"""MATLAB's values and what can be done with them, within limits of size and work."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Always two-dimensional; of doubles, or of flags after a comparison.
Matrix = NDArray[Any]
#: A matrix, a string, or a cell array (of which only the texts are kept).
Value = Matrix | str | list[str]
#: `None` stands for the colon: everything.
Subscript = Matrix | None

#: The branch table of a 100,000-bus case has about 3 million numbers.
MOST_NUMBERS = 30_000_000
#: Numbers computed or copied by all statements together. This bounds both time and memory.
MOST_WORK = 100_000_000

FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
CONSTANTS = {"pi": np.pi, "inf": np.inf, "nan": np.nan, "true": True, "false": False}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


class RefusedError(Exception):
    """An operation that cannot be done. The interpreter adds the file and the line."""


def scalar(number: float) -> Matrix:
    return np.array([[number]])


def numeric(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise RefusedError("text stands where a number is needed.")
    return value.astype(np.float64, copy=False)


def _size(matrix: Matrix) -> str:
    return f"{matrix.shape[0]} by {matrix.shape[1]}"


class Calculator:
    """Carries out operations, and counts their work. None changes a matrix in place."""

    def __init__(self) -> None:
        self._work = 0

    def check_size(self, numbers: float) -> None:
        if not numbers <= MOST_NUMBERS:
            raise RefusedError(f"a table may hold at most {MOST_NUMBERS:,} numbers.")

    def spend(self, numbers: float) -> None:
        """Account for a result of this size, before it is made."""
        self.check_size(numbers)
        self._work += int(numbers)
        if self._work > MOST_WORK:
            raise RefusedError(f"the statements compute more than {MOST_WORK:,} numbers.")

    def apply(self, function: Callable[[Matrix], Matrix], argument: Value) -> Matrix:
        matrix = numeric(argument)
        self.spend(matrix.size)
        return function(matrix)

    def combine(self, operator: str, left: Value, right: Value) -> Matrix:
        a, b = numeric(left), numeric(right)
        if (
            (operator == "*" and a.size != 1 and b.size != 1)
            or (operator == "/" and b.size != 1)
            or (operator == "^" and (a.size != 1 or b.size != 1))
        ):
            raise RefusedError(
                f'matrix algebra is not supported; ".{operator}" works cell by cell.'
            )
        try:
            rows, columns = a.shape if a.shape == b.shape else np.broadcast_shapes(a.shape, b.shape)
        except ValueError:
            raise RefusedError(f"the sizes {_size(a)} and {_size(b)} do not agree.") from None
        self.spend(rows * columns)
        return _OPERATORS[operator.lstrip(".")](a, b)

    def sequence(self, bounds: list[Value]) -> Matrix:
        """``first:last`` or ``first:step:last``."""
        if len(bounds) > 3 or any(numeric(bound).size != 1 for bound in bounds):
            raise RefusedError("a range is first:last or first:step:last, of single numbers.")
        first, *middle, last = (numeric(bound)[0, 0] for bound in bounds)
        step = middle[0] if middle else 1.0
        # The allowance keeps the last member of a range such as 0:0.1:0.3.
        count = np.maximum(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self.spend(count)
        return np.atleast_2d(first + step * np.arange(int(count)))

    def join(self, parts: list[Matrix], axis: int) -> Matrix:
        """Matrices below (`axis` 0) or beside (1) each other; empty ones do not count."""
        parts = [part for part in parts if part.size]
        if len({part.shape[1 - axis] for part in parts}) > 1:
            raise RefusedError("the parts between these brackets differ in size.")
        self.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis) if parts else np.zeros((0, 0))

    def select(self, matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
        rows, columns = self._cells(matrix, subscripts, may_grow=False)
        chosen = matrix[np.ix_(rows, columns)]
        return chosen.reshape(-1, 1) if len(subscripts) == 1 and subscripts[0] is None else chosen

    def assign(self, matrix: Matrix, subscripts: list[Subscript], value: Matrix) -> Matrix:
        """``matrix(subscripts) = value``. As in MATLAB, the matrix grows where it must."""
        rows, columns = self._cells(matrix, subscripts, may_grow=True)
        if value.size != 1 and value.shape != (rows.size, columns.size):
            vectors = 1 in value.shape and 1 in (rows.size, columns.size)
            if not vectors or value.size != rows.size * columns.size:
                raise RefusedError(
                    f"{_size(value)} values do not fit {rows.size} by {columns.size} cells."
                )
            value = value.reshape(rows.size, columns.size)
        height = max(matrix.shape[0], int(rows.max(initial=-1)) + 1)
        width = max(matrix.shape[1], int(columns.max(initial=-1)) + 1)
        self.spend(height * width)
        changed = np.zeros((height, width))
        changed[: matrix.shape[0], : matrix.shape[1]] = matrix
        changed[np.ix_(rows, columns)] = value
        return changed

    def delete(self, matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
        """``matrix(rows, :) = []`` or ``matrix(:, columns) = []``."""
        rows, columns = self._cells(matrix, subscripts, may_grow=False)
        if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
            raise RefusedError("only whole rows or whole columns can be deleted.")
        self.spend(matrix.size)
        if subscripts[1] is None:
            return np.delete(matrix, rows, axis=0)
        return np.delete(matrix, columns, axis=1)

    def _cells(
        self, matrix: Matrix, subscripts: list[Subscript], may_grow: bool
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        if len(subscripts) == 1 and 1 in matrix.shape:
            subscripts = [None, *subscripts] if matrix.shape[0] == 1 else [*subscripts, None]
        if len(subscripts) != 2:
            raise RefusedError("a table takes two subscripts: (rows, columns).")
        rows, columns = (
            self._indices(subscript, length, noun, may_grow)
            for subscript, length, noun in zip(
                subscripts, matrix.shape, ("row", "column"), strict=True
            )
        )
        self.spend(rows.size * columns.size)
        return rows, columns

    def _indices(
        self, subscript: Subscript, length: int, noun: str, may_grow: bool
    ) -> NDArray[np.intp]:
        self.spend(length if subscript is None else subscript.size)
        if subscript is None:
            return np.arange(length)
        numbers = subscript.ravel(order="F")
        if numbers.dtype == np.bool_:
            numbers = np.flatnonzero(numbers) + 1.0
        last = MOST_NUMBERS if may_grow else length
        valid = (numbers >= 1) & (numbers <= last) & (numbers == np.rint(numbers))
        if not valid.all():
            raise RefusedError(
                f"there is no {noun} {numbers[~valid][0]:g}: the table's run from 1 to {length}."
            )
        indices: NDArray[np.intp] = numbers.astype(np.intp) - 1
        return indices
