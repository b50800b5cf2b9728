"""Reading and writing COMTRADE."""

import contextlib
import json
import struct
import warnings
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridlane as gl
from gridlane._core import comtrade as kernels
from gridlane._relay.comtrade import reader

pytestmark = pytest.mark.kernels

FORMATS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
CONFIG = """\
Sub,Relay,1999
3,2A,1D
1,VA,A,,kV,0.5,1,0,-32767,32767,1,1,P
2,IA,A,,A,2.5,0,,-32767,32767,1600,5,S
1,Trip,,,0
50
1
1000,3
02/03/2024,10:20:30.400000
02/03/2024,10:20:30.401000
ASCII
1
"""
DATA = "1,0,10,-4,0\n2,1000,20,8,1\n3,2000,-30,12,0\n"
ROWS = [(1, 0, 10, -4, 0), (2, 1000, 20, 8, 1), (3, 2000, -30, 12, 0)]
BINARY = b"".join(struct.pack("<IIhhH", *row) for row in ROWS)
BINARY_CONFIG = CONFIG.replace("ASCII", "BINARY")
PERSIAN = str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")


@pytest.fixture
def read(tmp_path):
    def run(config=CONFIG, data=DATA, names=("é r.cfg", "é r.dat"), **options):
        for name, content in zip(names, (config, data), strict=False):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return gl.read_comtrade(tmp_path / names[0], **options)

    return run


def assert_is_the_sample(record):
    np.testing.assert_array_equal(record.analog, [[6, 11, -14], [-10, 20, 30]])
    np.testing.assert_array_equal(record.status, [[False, True, False]])
    np.testing.assert_allclose(record.time, [0, 1e-3, 2e-3])
    assert record.start == datetime(2024, 3, 2, 10, 20, 30, 400000)
    assert (record.analog_units, list(record.analog_ratios)) == (["kV", "A"], [1, 320])


def combined(config, heading, data):
    return f"--- file type: CFG ---\n{config}--- file type: HDR ---\n{heading}\n".encode() + data


def test_the_public_records(shared):
    folder = shared / "comtrade-public"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))
    assert len(expected) == 13
    for name, known in expected.items():
        with warnings.catch_warnings(record=True) as given_warnings:
            warnings.simplefilter("always")
            record = gl.read_comtrade(folder / name)
        assert len(given_warnings) == (name == "wisp_4.CFG"), name
        assert record.analog.shape == (known["analog_channels"], known["samples"])
        assert record.status.shape == (known["status_channels"], known["samples"])
        assert record.nominal_frequency == known["nominal_frequency"]
        assert record.start == datetime.fromisoformat(known["start"])
        assert record.trigger == datetime.fromisoformat(known["trigger"])
        assert known["first_analog_name"] in (None, record.analog_names[0])
        for sample, seconds in known["time"]:
            assert record.time[sample] == pytest.approx(seconds, abs=2e-6), name
        for channel, sample, value in known["analog"]:
            wanted = np.nan if value is None else value
            assert record.analog[channel, sample] == pytest.approx(wanted, rel=1e-6, nan_ok=True)
        assert np.nansum(np.abs(record.analog)) == pytest.approx(known["analog_abs_sum"], rel=1e-6)
        assert np.isnan(record.analog).sum() == known["missing"]
        ones = {str(c): count for c, count in enumerate(record.status.sum(axis=1)) if count}
        assert ones == known["status_ones"]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: text.replace("\n", "\n\n") + "\x1a",
        lambda text: text.replace("\n", ",,\n,,,\n"),
        lambda text: text.rstrip(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace(",", ",\t"),
        lambda text: text.replace(",", ";").replace(".", ",").replace(";10;", ";10,0;"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.translate(PERSIAN),
        lambda text: text.replace("ASCII", "ascii").replace("2A,1D", "2a,1d").replace(",S", ",s"),
        lambda text: text.replace(",20,", ",2.0D+01,").replace(",0.5,", ",5d-1,"),
        lambda text: text.replace(",10,", ",+000010,").replace(",12,", ',"12",'),
        lambda text: text if "Sub" in text else "Fault 12\nn,t,VA,IA,Trip\n" + text,
    ],
)
def test_files_as_users_save_them(read, save):
    assert_is_the_sample(read(save(CONFIG), save(DATA)))


@pytest.mark.parametrize("names", [("R.CFG", "R.DAT"), ("R.cfg", "R.DAT"), ("R.Cfg", "r.dat")])
def test_suffixes_in_any_case(read, names):
    assert_is_the_sample(read(names=names))


@pytest.mark.parametrize(
    ("year", "written", "meant"),
    [
        ("", "02/03/99,10:20:30.4", datetime(1999, 2, 3, 10, 20, 30, 400000)),
        ("", "2/3/15,1:2:3", datetime(2015, 2, 3, 1, 2, 3)),
        (",1999", "2/3/2015,1:2:3.25", datetime(2015, 3, 2, 1, 2, 3, 250000)),
        (",2013", "2015-03-02,23:59:60.123456789", datetime(2015, 3, 3, 0, 0, 0, 123456)),
    ],
)
def test_the_month_comes_first_only_in_1991(read, year, written, meant):
    config = CONFIG.replace(",1999", year).replace("02/03/2024,10:20:30.400000", written)
    assert read(config).start == meant


def test_a_cyrillic_configuration_beside_binary_data(read):
    config = BINARY_CONFIG.replace("Trip", "Пуск").encode("cp1251")
    assert_is_the_sample(read(config, BINARY))
    assert read(config, BINARY, encoding="cp1251").status_names == ["Пуск"]


@pytest.mark.parametrize("heading", ["--- file type: DAT BINARY: 42 ---", "-- File Type DAT --"])
def test_binary_data_in_a_single_file_are_not_taken_for_text(read, heading):
    assert BINARY.count(b"\n")
    assert_is_the_sample(read(combined(BINARY_CONFIG, heading, BINARY + b"\r\n"), names=["r.cff"]))


def test_errors_in_a_single_file_name_its_own_lines(read):
    data = combined(CONFIG, "--- file type: DAT ASCII ---", DATA.replace("20,8", "x,8").encode())
    with pytest.raises(gl.InputError, match='line 17: channel "VA" is "x"'):
        read(data, names=["r.cff"])


@pytest.mark.parametrize(
    ("rates", "stamps", "times"),
    [
        ("2\n1000,2\n100,5", [""] * 5, [0, 1, 2, 12, 22]),
        ("2\n1000,2\n100,5", [0, 1000, 11000, 21000, 31000], [0, 1, 11, 21, 31]),
        ("1\n1000,5", [0, 1000, 2000, 9000, 10000], [0, 1, 2, 9, 10]),  # a gap
        ("1\n1000,5", [0, 10, 20, 30, 4000], [0, 1, 2, 3, 4]),  # stamps that cannot be right
        ("0\n0,5", [-500, 500, 700, 1500, 2500], [0, 1, 1.2, 2, 3]),
        ("0\n0,5", [2**32 - 2000, 2**32 - 1000, 0, 1000, 2000], [0, 1, 2, 3, 4]),
    ],
)
def test_times(read, rates, stamps, times):
    data = "".join(f"1,{stamp},0,0,0\n" for stamp in stamps)
    np.testing.assert_allclose(1e3 * read(CONFIG.replace("1\n1000,3", rates), data).time, times)


def test_missing_samples(read):
    record = read(data="1,0,,99999,0\n2,1000,999999,NaN,1\n3,2000,-1,99998,0\n")
    np.testing.assert_array_equal(np.isnan(record.analog), [[1, 1, 0], [1, 1, 0]])
    wide = CONFIG.replace("32767,1,1", "1000000,1,1")
    assert read(wide, DATA.replace(",10,", ",99999,")).analog[0, 0] == 50000.5
    binary = read(BINARY_CONFIG, struct.pack("<IIhhH", 1, 0, -32768, -1, 0) * 3)
    np.testing.assert_array_equal(binary.analog[:, 0], [np.nan, -2.5])


@pytest.mark.parametrize(
    ("config", "data", "rows", "message"),
    [
        (CONFIG, DATA + "4,3000,1,1,0\n", 4, "hold 4 samples, but the configuration declares 3"),
        (CONFIG, DATA + "4,3000,1", 3, "line 4: the last row is cut off"),
        (BINARY_CONFIG, BINARY + b"abc", 3, "3 bytes after sample 3"),
        (BINARY_CONFIG, BINARY[:28], 2, "truncated"),
        (CONFIG.replace("1000,3", "1000,9000000000000"), DATA, 3, "truncated"),
        (CONFIG.replace("02/03/2024", "02/23/2024"), DATA, 3, "wrong way round"),
    ],
)
def test_whole_rows_are_kept_with_a_warning(read, config, data, rows, message):
    with pytest.warns(gl.InputWarning, match=message):
        assert len(read(config, data).time) == rows


@pytest.mark.parametrize(
    ("config", "data", "message"),
    [
        (
            CONFIG,
            DATA.replace("20,8", "2o,8"),
            r'r.dat, line 2: channel "VA" is "2o", not a number',
        ),
        (CONFIG, DATA.replace("8,1", "8,7"), 'line 2: status "Trip" is "7", not 0 or 1'),
        (CONFIG, DATA.replace("20,8", "20,5,1"), "line 2: 6 field"),
        (CONFIG, "\n\n" + DATA.replace("20,8,", ""), "line 4: 3 field"),
        (CONFIG, DATA.replace("20", "1e999", 1), "line 2"),
        (CONFIG, "", "no whole sample"),
        (CONFIG, DATA.replace(",", ";").replace("000", ".000"), '"1.000" is ambiguous'),
        (CONFIG, BINARY, "binary data"),
        (BINARY_CONFIG, DATA, "the data are text"),
        (CONFIG.replace("ASCII", "FLOAT32"), BINARY, "rows have 14 bytes"),
        (CONFIG.replace("0.5", "half"), DATA, "r.cfg, line 3: the multiplier of analog channel 1"),
        (CONFIG.replace("0.5", "0,5"), DATA, "line 3: expected analog channel 1"),
        (CONFIG.replace("3,2A", "900000001,900000000A"), DATA, "line 5: expected analog channel 3"),
        (CONFIG.replace("1\n1000,3", "999999999\n1000,3"), DATA, "line 9"),
        (CONFIG.replace("1\n1000,3", "0\n0,3"), DATA.replace("1000", ""), "sample 2 has no time"),
        (CONFIG.replace("02/03", "31/02"), DATA, "line 9: the start is"),
        (CONFIG.replace("ASCII", "HEX"), DATA, "line 11: the data format"),
        (CONFIG[:60], DATA, "ends here, before analog channel 2"),
    ],
)
def test_bad_files_name_the_line_and_the_cause(read, config, data, message):
    with pytest.raises(gl.InputError, match=message):
        read(config, data)


def test_a_missing_or_oversized_data_file(read, monkeypatch):
    with pytest.raises(gl.InputError, match="its data file r.dat is missing"):
        read(names=["r.cfg"])
    monkeypatch.setattr(reader, "DATA_LIMIT", 10)
    with pytest.raises(gl.InputError, match="larger than the limit"):
        read()


def test_many_channels_over_short_lines_allocate_nothing(read):
    config = CONFIG.replace("3,2A,1D", "20002,2A,20000D").replace("1,Trip,,,0\n", "1,s,0\n" * 20000)
    with pytest.raises(gl.InputError, match="line 1: 1 field"), pytest.warns(gl.InputWarning):
        read(config, "1\n" * 2_000_000)


def random_record(count=700, uneven=False):
    rng = np.random.default_rng(0)
    analog = rng.normal(size=(3, count)) * [[400], [1e-3], [0]]
    analog[0, 5] = np.nan
    return gl.Record.from_arrays(
        np.cumsum(rng.uniform(1e-4, 2e-4, count)) if uneven else np.arange(count) / 3840,
        analog,
        ["Ua", "I, ü", "spare"],
        ["kV", "A", ""],
        nominal_frequency=60,
        status=rng.random((19, count)) < 0.5,
        status_names=[f"S{n}" for n in range(19)],
        start=datetime(2024, 3, 2, 1, 2, 3, 456),
        trigger_s=0.1,
    )


@pytest.mark.parametrize("data_format", FORMATS)
@pytest.mark.parametrize("suffix", [".cfg", ".cff"])
@pytest.mark.parametrize("uneven", [False, True])
def test_we_and_the_comtrade_package_read_what_we_write(tmp_path, data_format, suffix, uneven):
    record, path = random_record(uneven=uneven), tmp_path / f"out{suffix}"
    gl.write_comtrade(record, path, data_format=data_format)
    step = {"ASCII": 1e-5, "BINARY": 3.1e-5}.get(data_format, 2e-7)
    ours = gl.read_comtrade(path)
    assert ours.analog_names == ["Ua", "I  ü", "spare"]
    theirs = pytest.importorskip("comtrade").load(str(path), use_double_precision=True)
    assert (ours.start, ours.trigger) == (record.start, record.trigger)
    assert (theirs.start_timestamp, theirs.trigger_timestamp) == (record.start, record.trigger)
    for back in (ours, theirs):
        np.testing.assert_allclose(back.time, record.time, atol=1e-9)
        np.testing.assert_array_equal(back.status, record.status)
        for written, found in zip(record.analog, back.analog, strict=True):
            np.testing.assert_allclose(found, written, atol=step * np.nanmax(np.abs(written)))


def test_secondary_values_keep_their_ratio(read, tmp_path):
    read().save(tmp_path / "again.cfg")
    assert_is_the_sample(gl.read_comtrade(tmp_path / "again.dat"))


@pytest.mark.parametrize("data_format", ["ASCII", "FLOAT32"])
def test_long_files_are_read_in_pieces(tmp_path, data_format):
    record, path = random_record(50_000), tmp_path / "long.cfg"
    gl.write_comtrade(record, path, data_format=data_format)
    back = gl.read_comtrade(path, threads=3)
    np.testing.assert_array_equal(back.status, record.status)
    np.testing.assert_allclose(back.analog, record.analog, atol=0.01)
    if data_format == "ASCII":
        data = path.with_suffix(".dat")
        data.write_bytes(data.read_bytes().replace(b"\n49000,", b"\n49000,?"))
        with pytest.raises(gl.InputError, match="line 49000: the time stamp"):
            gl.read_comtrade(path, threads=3)


@settings(max_examples=100)
@given(
    st.floats(-1e30, 1e30) | st.integers(-(10**20), 10**20),
    st.sampled_from(["{}", "{:+.6E}", "{:012.3f}"]),
)
def test_numbers_are_read_as_python_reads_them(read, value, form):
    text = form.format(value)
    config = CONFIG.replace("0.5,1,0,-32767,32767", "1,0,0,0,1e40")
    found = read(config, DATA.replace(",20,", f",{text},")).analog[0, 1]
    assert found == pytest.approx(float(text), rel=1e-15, abs=1e-290)


PIECES = [
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b"-",
    b"+",
    b".",
    b"e",
    b"9" * 25,
    b"0",
    b"1",
    b"\0",
    b'"',
]
PIECES += [b"\xff\xfe", b"\x1a", b"1e308", b"1e-320", b"nan", b"A", b"BINARY32", b"\xdb\xb1", b"/"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 500), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=4)
    ),
    max_size=4,
)


def edited(content, edits):
    for place, removed, inserted in edits:
        place %= len(content) + 1
        content = content[:place] + inserted + content[place + removed :]
    return content


@pytest.mark.filterwarnings("ignore::gridlane.InputWarning")
@settings(max_examples=400)
@given(st.booleans(), st.sampled_from(["config", "data", "combined"]), EDITS)
def test_any_file_gives_a_record_or_an_input_error(read, binary, part, edits):
    config, data = (BINARY_CONFIG, BINARY) if binary else (CONFIG, DATA.encode())
    try:
        if part == "combined":
            whole = combined(config, "--- file type: DAT ---", data)
            record = read(edited(whole, edits), names=["r.cff"])
        elif part == "config":
            record = read(edited(config.encode(), edits), data)
        else:
            record = read(config, edited(data, edits))
    except gl.InputError as error:
        assert "r.c" in str(error) or "r.dat" in str(error)
    else:
        assert record.time[0] == 0
        assert np.isfinite(record.time).all()


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*PIECES, b"1,2,3,4,1", b"12345678"]), max_size=12),
    st.sampled_from(",;\t"),
    st.sampled_from("\n\r"),
)
def test_the_parser_stays_within_its_bytes(pieces, delimiter, line_end):
    """On an array of the exact size, with no terminator after it for a stray read to hide in."""

    def refuse(line, offset, field):
        assert offset < len(data)
        assert field <= 5
        raise gl.InputError

    data, scaling = np.frombuffer(b"".join(pieces), np.uint8).copy(), np.ones((2, 3))
    with contextlib.suppress(gl.InputError):
        stamps, _, _ = kernels.text(data, scaling, 1, False, delimiter, line_end, int, refuse, 1)
        assert 4 * len(stamps) <= len(data)
    for kind, row_bytes in enumerate((16, 20, 20)):
        assert len(kernels.binary(data, scaling, 17, kind, 1)[0]) == len(data) // row_bytes
