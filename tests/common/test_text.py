import contextlib
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridlane as gl
from gridlane._io.quantities import UNITS, parse_quantity
from gridlane._io.settings import Section, read_settings
from gridlane._io.text import decode, locate, parse_number, read_bytes

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_reads_the_same_however_it_was_saved(encoding, end):
    text = "Poste d’Évry\nx = 1\n"
    assert decode((text.replace("\n", end) + "\x1a").encode(encoding), "f") == text


def test_binary_data_and_wrong_encodings_are_named():
    with pytest.raises(gl.InputError, match="f, line 2: binary"):
        decode(b"some text\nand\0more of it", "f")
    with pytest.raises(gl.InputError, match="byte 1 is not valid ascii"):
        decode(b"a\xff", "f", encoding="ascii")
    with pytest.raises(gl.InputError, match="unknown encoding"):
        decode(b"a", "f", encoding="klingon")


def test_files_that_cannot_be_read_are_named(tmp_path):
    (tmp_path / "big").write_bytes(bytes(100))
    with pytest.raises(gl.InputError, match="larger than the limit"):
        read_bytes(tmp_path / "big", limit=99)
    for source, message in ((tmp_path, "folder"), (tmp_path / "x", "no such"), (3, "path")):
        with pytest.raises(gl.InputError, match=message):
            locate(source, "lines")


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="needs an endless file")
def test_an_endless_file_is_refused():
    with pytest.raises(gl.InputError, match="larger than the limit"):
        gl.read_line("/dev/zero")


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.0D+02", 100), (" −۱۲٫۵ ", -12.5), ("٣", 3), (".5", 0.5), ("1_0", None), ("nan", None)],
)
def test_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("15.2 mm", "length", 0.0152),
        ("28 feet", "length", 8.5344),
        ("0,927in", "length", 0.0235458),
        ("2 Miles", "length", 3218.688),
        ("1.609344 Ω/mile", "resistance per length", 1e-3),
        ("0.3048 ohms per 1000 ft", "resistance per length", 1e-3),
        ("17 nΩ·m", "resistivity", 1.7e-8),
        ("1.7 µohm-cm", "resistivity", 1.7e-8),
        ("100 ohmm", "resistivity", 100),
        ("10MHz", "frequency", 1e7),
    ],
)
def test_quantities(text, dimension, value):
    assert parse_quantity(text, dimension) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "dimension", "message"),
    [
        ("1,234 m", "length", "ambiguous"),
        ("1 234 m", "length", "not a unit"),
        ("5 mHz", "frequency", "prefix"),
        ("5 Mohm", "resistance", "prefix"),
        ("5 Mm", "length", "prefix"),
        ("1e999 m", "length", "finite"),
        ("3 m", None, "plain number"),
    ],
)
def test_doubtful_quantities_are_refused(text, dimension, message):
    with pytest.raises(gl.InputError, match=message):
        parse_quantity(text, dimension)


@settings(max_examples=400)
@given(st.text("0123456789.,+-eEdD mkΩµ/²۵ftin\n") | st.text(), st.sampled_from([None, *UNITS]))
def test_any_text_is_a_finite_quantity_or_an_input_error(text, dimension):
    with contextlib.suppress(gl.InputError):
        assert abs(parse_quantity(text, dimension)) < float("inf")


class Sample(Section):
    size: int = 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size = 1\nSIZE = 2", "given twice"),
        ('{"size": 1, "size": 2}', "given twice"),
        ("size = 15 mm", "line 1.*needs quotes"),
        ("size = “1”", "straight quotes"),
        ('{"size":\n}', "line 2: not valid JSON"),
        ("size = " + "[" * 5000, "nested|TOML"),
        ('{"size": ' + "[" * 100_000, "nested"),
        ("size = " + "9" * 5000, "digits"),
        ("version = 2", "format version"),
    ],
    ids=range(9),
)
def test_bad_settings_name_the_file_and_the_cause(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    with pytest.raises(gl.InputError, match=f"s.toml.*({message})"):
        read_settings(tmp_path / "s.toml", Sample)
