import contextlib
import csv

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridlane as gl
from gridlane._io.tables import read_table
from gridlane._io.writing import atomic_write, write_csv


def read(text, folder):
    (folder / "t.csv").write_text(text, "utf-8")
    return read_table(folder / "t.csv", ("to_bus", "value"))


@pytest.mark.parametrize(
    "text",
    [
        "to_bus,value\n1,2.5\n2,\n",
        "Readings, May\n\nValue;Remark;To Bus;\n2,5;a, b;1;\n;;;\n;;2;\n",
        "sep=;\nto_bus;value\n1;2.5\n2\n",
        "TO-BUS\tVALUE\n۱\t۲٫۵\n# a comment\n 2 \t\n",
        '"to_bus","value"\n1,"2,5"\nto_bus,value\n2,""\n',
        "to_bus   value\n1   0.25D+01\n2\n",
    ],
)
def test_one_table_however_it_was_saved(text, tmp_path):
    table = read(text, tmp_path)
    np.testing.assert_equal(
        [table.numbers("to_bus"), table.numbers("value")], [[1, 2], [2.5, np.nan]]
    )


def test_a_workbook_is_searched_for_the_sheet_with_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet()
    for row in (["Title"], [], ["value", "to bus"], [2.5, 1], [None, 2]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", ("to_bus", "value"))
    np.testing.assert_equal(table.numbers("value"), [2.5, np.nan])
    assert table.place(1).endswith("line 5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("to_bus;value\n1;1,234\n", "line 2.*ambiguous"),
        ("to_bus;value\n1;0,5\n2;1.234\n", "one decimal mark"),
        ("to_bus,value\n1,2,5\n", "line 2: 3 cells"),
        ("to_bus,value\n1,2\n\n2,x\n", 'line 4: "x" in column "value"'),
        ("value,to_bus\n#DIV/0!,2\n", 'line 2: "#DIV/0!"'),
        ("value,to_bus\n#N/A,2\n", 'line 2: "#N/A"'),
        ("to_bus,value,value\n1,2,3\n", "more than one column"),
        ("to_bus,size\n1,2\n", r"no header with the column\(s\) value"),
        ("PK\x03\x04 not a workbook", "not a readable .xlsx"),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    with pytest.raises(gl.InputError, match=message):
        read(text, tmp_path).numbers("value")


@settings(max_examples=200)
@given(st.text('0123456789,;.\t\n" e-#'))
def test_any_body_gives_numbers_or_an_input_error(tmp_path, body):
    with contextlib.suppress(gl.InputError):
        table = read("to_bus;value\n" + body, tmp_path)
        assert table.numbers("value").shape == (len(table),)


def test_text_cannot_become_a_formula_and_numbers_stay_exact(tmp_path):
    write_csv(tmp_path / "t.csv", {"=name": ["=1+1", "@x", "ok"], "z": [-0.1j, np.nan, 1 / 3]})
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "'@x", "ok"]
    assert (rows[1][2], rows[2][1], float(rows[3][1])) == ("-0.1", "", 1 / 3)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path, failure):
    (tmp_path / "result").write_text("old")
    with (
        pytest.raises((KeyboardInterrupt, gl.InputError)),
        atomic_write(tmp_path / "result") as file,
    ):
        file.write(b"half")
        raise failure
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("result", "old")]
