"""Network files as editors and spreadsheets save them, and as accidents damage them."""

import json
import os
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.networks import FEEDER, FILES, SUBSTATION, assert_same, read

import gridlane as gl
from gridlane._grid.readers import SIZE_LIMIT

SAMPLES = {".m": FEEDER, ".raw": SUBSTATION}
PERSIAN = str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")
EVERY_FORMAT = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r"),
    "double spaced": lambda text: text.replace("\n", "\n\n").replace("...\n\n", "...\n"),
    "no blank lines": lambda text: text.replace("\n\n", "\n"),
    "indented": lambda text: "  " + text.replace("\n", " \t\n  "),
    "no last line end": str.rstrip,
    "Persian digits": lambda text: text.translate(PERSIAN),
    "Fortran exponents": lambda text: re.sub(r"(\d\.\d+)", r"\1D+00", text),
    "typographic signs": lambda text: re.sub(r"-(\d)", "−\\1", text).replace("\t", "\u00a0"),
}


def outside_quotes(text, change):
    return "".join(p if p[:1] == "'" else change(p) for p in re.split(r"('[^'\n]*')", text))


def as_spreadsheet(separator):
    def change(part):
        return part.replace(",", separator).replace(".", ",")

    return lambda text: outside_quotes(text, change).replace("\n", separator * 3 + "\n")


ONE_FORMAT = {
    (".m", "commas"): lambda text: re.sub(r"(?<=[\df])\t", ", ", text),
    (".m", "no semicolons"): lambda text: text.replace("0;", "0").replace(".9;", ".9"),
    (".m", "letter case"): lambda text: text.replace("mpc.gen", "mpc.Gen").replace("Inf", "INF"),
    (".m", "a script"): lambda text: text.partition("\n")[2],
    (".m", "another name"): lambda text: text.replace("mpc", "grid"),
    (".raw", "blanks"): lambda text: outside_quotes(text, lambda part: part.replace(",", " ")),
    (".raw", "tabs"): lambda text: outside_quotes(text, lambda part: part.replace(",", "\t")),
    (".raw", "semicolons and decimal commas"): as_spreadsheet(";"),
    (".raw", "tabs and decimal commas"): as_spreadsheet("\t"),
    (".raw", "padded rows"): lambda text: text.replace("\n", ",,,\n"),
    (".raw", "double quotes"): lambda text: text.replace("'", '"'),
    (".raw", "a title above"): lambda text: "Exported on Monday\n\n" + text,
    (".raw", "lower case"): lambda text: text.replace("\nQ", "\nq"),
    (".raw", "a title like data"): lambda text: text.replace("FIVE BUSES", "2031 'PEAK' 1 CASE"),
}
FORMS = ONE_FORMAT | {(s, name): form for s in SAMPLES for name, form in EVERY_FORMAT.items()}


@pytest.mark.parametrize(("suffix", "form"), FORMS)
def test_an_ordinary_file_equals_the_clean_one(tmp_path, suffix, form):
    saved = read(tmp_path, f"mon réseau{suffix.upper()}", FORMS[suffix, form](SAMPLES[suffix]))
    assert_same(saved, read(tmp_path, f"clean{suffix}", SAMPLES[suffix]))


@pytest.mark.parametrize("name", ["feeder.m", "feeder.mat", "substation.raw", "ring.json"])
def test_under_another_suffix_the_content_decides(tmp_path, name):
    assert_same(read(tmp_path, "a.txt", (FILES / name).read_bytes()), gl.read_network(FILES / name))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.m", "\n", "empty"),
        ("a.sav", bytes(100), "no network that gridlane reads"),
        ("a.csv", "a,b\n1,2\n", "no network that gridlane reads"),
        ("a.raw", FEEDER, "not a RAW file"),
        ("a.json", "[" * 100_000, "nested"),
    ],
    ids=range(5),
)
def test_another_kind_of_file_is_refused(tmp_path, name, content, message):
    with pytest.raises(gl.InputError, match=message):
        read(tmp_path, name, content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "huge.m").touch()
    os.truncate(tmp_path / "huge.m", SIZE_LIMIT + 1)
    with pytest.raises(gl.InputError, match="256 MiB"):
        gl.read_network(tmp_path / "huge.m")


def read_or_refuse(folder, name, content):
    """Any error but an `InputError` fails the test, and so does a warning from NumPy."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gl.InputWarning)
        try:
            assert read(folder, name, content).bus.size > 0
        except gl.InputError as error:
            assert name in str(error)


PIECES = st.sampled_from(
    [
        *"[](){}'\",;:=%/-+*^~.\n\t Q0",
        "",
        "...",
        "end",
        "if",
        "1e999",
        "-1",
        "nan",
        "1e-320",
        "9" * 30,
        "mpc.bus",
        "mpc",
        "function",
        "\n0\n",
        "[]",
        "34",
        "35",
        "2",
        "3",
        "²",
        "\x0c",
    ]
)
EDITS = st.lists(st.tuples(st.integers(0, 10**6), st.booleans(), PIECES), min_size=1, max_size=4)


@pytest.mark.parametrize("suffix", SAMPLES)
@settings(max_examples=80)
@given(edits=EDITS)
def test_damaged_text_gives_a_network_or_an_input_error(tmp_path, suffix, edits):
    tokens = re.findall(r"[\w.]+|\s+|.", SAMPLES[suffix])
    for position, keep, piece in edits:
        at = position * 7919 % len(tokens)
        tokens[at] = piece + tokens[at] * keep
    read_or_refuse(tmp_path, f"a{suffix}", "".join(tokens))


@settings(max_examples=80)
@given(edits=st.dictionaries(st.integers(128, 1800), st.integers(0, 255), min_size=1, max_size=4))
def test_a_damaged_mat_file_gives_a_network_or_an_input_error(tmp_path, edits):
    content = bytearray((FILES / "feeder.mat").read_bytes())
    for position, byte in edits.items():
        content[position] = byte
    read_or_refuse(tmp_path, "a.mat", bytes(content))


VALUES = st.sampled_from(
    [None, "x", "", [], [[1]], {}, {"re": 1}, True, 0, -1, 0.5, 1e308, 10**400]
)


@settings(max_examples=30)
@given(data=st.data())
def test_a_damaged_pandapower_file_gives_a_network_or_an_input_error(tmp_path, data):
    document = json.loads((FILES / "ring.json").read_text())
    entries = document["_object"]
    name = data.draw(st.sampled_from(sorted(entries)))
    if isinstance(entries[name], dict) and data.draw(st.integers(0, 9)):
        table = json.loads(entries[name]["_object"])
        row = data.draw(st.sampled_from([*table["data"], table["index"], table["columns"]]))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(VALUES)
        entries[name]["_object"] = json.dumps(table)
    else:
        entries[name] = data.draw(VALUES)
    read_or_refuse(tmp_path, "a.json", json.dumps(document))


@given(position=st.integers(0, 99), value=VALUES)
def test_a_damaged_file_of_our_own_gives_a_network_or_an_input_error(
    data, tmp_path, position, value
):
    document = json.loads((data / "formats" / "network-1.json").read_text())
    document[list(document)[position % len(document)]] = value
    read_or_refuse(tmp_path, "a.json", json.dumps(document))
