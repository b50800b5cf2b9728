"""Runs the statements of a MATPOWER case file. Nothing in the file is ever executed as code."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridlane._grid.readers.draft import Draft
from gridlane._grid.readers.matlab.expressions import Block, Expressions
from gridlane._grid.readers.matlab.scanner import Scanner
from gridlane._grid.readers.matlab.values import RefusedError, Value, numeric, scalar


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


#: What MATPOWER's index functions return, in order. A position is not always the column.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(*range(1, 5), *range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
        "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *(*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, *range(1, 6)
    ),
}
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_BRANCH_ENDS = ("elseif", "else", *_CLOSERS)
_SEPARATORS = (";", ",", "\n")


@dataclass
class _Origin:
    """Where a variable was set, and where its rows stand if it is a table written out."""

    position: int
    blocks: list[Block] = field(default_factory=list)


class Program:
    """The variables that a file leaves behind. `outputs` are the names that it returns."""

    def __init__(self, source: str, draft: Draft) -> None:
        self.variables: dict[str, Value] = {}
        self.outputs: list[str] = []
        self._scanner = Scanner(source, draft)
        self._expressions = Expressions(self._scanner, self.variables)
        self._origins: dict[str, _Origin] = {}
        self._structs: set[str] = set()
        self._returned = False
        try:
            with np.errstate(all="ignore"):
                self._run()
        except RefusedError as refusal:
            raise self._scanner.error(str(refusal)) from None

    def place(self, name: str, row: int | None = None) -> str:
        """Where the variable `name`, or one of its rows, stands in the file."""
        origin = self._origins[name]
        if row is not None and origin.blocks:
            return f"line {self._expressions.line_of_row(origin.blocks, row)}"
        line = f"line {self._scanner.line(origin.position)}"
        return line if row is None else f"{line}, row {row + 1} of {name}"

    def _run(self) -> None:
        scanner = self._scanner
        self._skip_separators()
        is_function = scanner.take("function")
        if is_function:
            self._header()
        self._statements()
        if self._returned:
            return
        if is_function and (scanner.take("end") or scanner.take("endfunction")):
            self._skip_separators()
        # What follows a second "function" runs only if it is called, and calls are refused.
        if scanner.kind != "end" and not (is_function and scanner.text == "function"):
            raise scanner.unexpected("a statement")

    def _header(self) -> None:
        names: list[str] = []
        while self._scanner.text not in ("\n", ";", ""):
            if self._scanner.text == "=":
                self.outputs, names = names, []
            elif self._scanner.kind == "name":
                names.append(self._scanner.text)
            self._scanner.advance()

    def _skip_separators(self) -> None:
        while self._scanner.text in _SEPARATORS:
            self._scanner.advance()

    def _statements(self) -> None:
        """Run up to the end of the enclosing block."""
        scanner = self._scanner
        self._skip_separators()
        while scanner.text not in (*_BRANCH_ENDS, "function", "endfunction", ""):
            self._statement()
            if self._returned:
                return
            if scanner.text not in (*_SEPARATORS, *_BRANCH_ENDS, ""):
                raise scanner.unexpected("the end of the statement")
            self._skip_separators()

    def _statement(self) -> None:
        scanner = self._scanner
        if scanner.text == "if":
            with self._expressions.nested():
                self._choice()
        elif scanner.text == "return":
            self._returned = True
        elif scanner.text == "[":
            self._column_names()
        elif scanner.text == "define_constants":
            for constants in _INDEX_FUNCTIONS.values():
                scanner.count(len(constants))
                for name, number in constants.items():
                    self._set(name, scalar(float(number)), _Origin(scanner.start))
            scanner.advance()
        elif scanner.kind == "name":
            self._assignment()
        else:
            raise scanner.unexpected("a statement")

    def _choice(self) -> None:
        scanner, opening = self._scanner, self._scanner.start
        chosen = False
        while scanner.text not in _CLOSERS:
            if scanner.text not in ("if", "elseif", "else"):
                raise scanner.error('this "if" has no "end".', opening)
            otherwise = scanner.advance() == "else"
            if not chosen and (otherwise or self._condition()):
                chosen = True
                self._statements()
                if self._returned:
                    return
            else:
                self._skip_branch()
        scanner.advance()

    def _condition(self) -> bool:
        value = self._expressions.calculator.apply(np.abs, self._expressions.evaluate())
        if np.isnan(value).any():
            raise RefusedError("the condition is not a number.")
        if self._scanner.kind == "symbol" and self._scanner.text not in _SEPARATORS:
            raise self._scanner.unexpected("the end of the condition")
        return bool(value.size and value.all())

    def _skip_branch(self) -> None:
        """Pass over statements that do not run: they may use any part of the language."""
        scanner = self._scanner
        blocks = brackets = 0
        while scanner.kind != "end" and (brackets or blocks or scanner.text not in _BRANCH_ENDS):
            token = scanner.advance()
            brackets += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if not brackets:  # inside brackets, "end" is a subscript
                blocks += (token in _OPENERS) - (token in _CLOSERS)

    def _column_names(self) -> None:
        """``[PQ, PV, ...] = idx_bus``: the names are the file's own, bound by position."""
        scanner, position = self._scanner, self._scanner.start
        scanner.advance()
        names = []
        while scanner.kind == "name" or scanner.text == "~":
            names.append(scanner.advance())
            scanner.take(",")
        scanner.expect("]")
        scanner.expect("=")
        if scanner.text not in _INDEX_FUNCTIONS:
            raise scanner.unexpected(f"one of {', '.join(_INDEX_FUNCTIONS)}")
        numbers = _INDEX_FUNCTIONS[scanner.text].values()
        if len(names) > len(numbers):
            raise RefusedError(f"{scanner.text} gives {len(numbers)} values, not {len(names)}.")
        scanner.advance()
        if scanner.take("("):
            scanner.expect(")")
        for name, number in zip(names, numbers, strict=False):
            self._set(name, scalar(float(number)), _Origin(position))

    def _assignment(self) -> None:
        scanner, position = self._scanner, self._scanner.start
        name = scanner.advance()
        if scanner.text == "(" and name in self.variables:
            self._change_cells(name, position)
        elif not scanner.take("="):
            raise scanner.error(
                f'"{name[:60]}" is not supported here. A case file may hold assignments and "if"; '
                "for more, run it in MATLAB or Octave and write the result with savecase.",
                position,
            )
        elif scanner.take("struct"):
            if scanner.take("("):
                scanner.expect(")")
            self._forget(name)
        else:
            value = self._expressions.evaluate()
            table = self._expressions.last_table
            self._forget(name)
            self._set(
                name, value, _Origin(position, table[1] if table and table[0] is value else [])
            )

    def _change_cells(self, name: str, position: int) -> None:
        calculator = self._expressions.calculator
        matrix = numeric(self.variables[name])
        subscripts = self._expressions.subscripts(matrix)
        self._scanner.expect("=")
        value = numeric(self._expressions.evaluate())
        if value.shape == (0, 0):
            changed = calculator.delete(matrix, subscripts)
        else:
            changed = calculator.assign(matrix, subscripts, value)
        same_rows = changed.shape[0] == matrix.shape[0]
        self._set(name, changed, self._origins[name] if same_rows else _Origin(position))

    def _forget(self, name: str) -> None:
        """A struct that is overwritten loses its fields."""
        if name in self._structs:
            self._scanner.count(len(self.variables) // 50)
            for known in [known for known in self.variables if known.startswith(f"{name}.")]:
                del self.variables[known]

    def _set(self, name: str, value: Value, origin: _Origin) -> None:
        self.variables[name], self._origins[name] = value, origin
        while "." in name:
            name = name.rpartition(".")[0]
            self._structs.add(name)
