"""Settings, tables of samples, and the choice of channels."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from support.relay_references import LINE, reference

import gridlane as gl

REQUIRED = "line_length_km = 200\nz1_ohm_per_km = [0.028, 0.325]\nz0_ohm_per_km = [0.275, 1.03]\n"
FULL = gl.RelaySettings(
    52.27,
    (0.0422, 0.3084),
    (0.1795, 0.6269),
    c1_nf_per_km=11,
    nominal_frequency_hz=50,
    voltage_channels=['母线 "Ua"', 6, 7],
    current_ratio=320,
    invert_currents=True,
    zones=[gl.RelayZone(0.85, shape="quadrilateral"), gl.RelayZone(1.3, 0.4)],
)
TABLE = "time,VA (kV),IA (A)\n0.5,1.5,10\n0.501,2.25,\n0.502,-3.5,30\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="input.toml"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_settings_survive_saving(tmp_path, suffix):
    FULL.save(tmp_path / f"line{suffix}")
    assert gl.read_relay_settings(tmp_path / f"line{suffix}") == pickle.loads(pickle.dumps(FULL))


def test_stored_files_of_version_one_still_open(data):
    assert gl.read_relay_settings(data / "formats" / "relay-settings-1.toml") == FULL
    with np.load(data / "formats" / "relay-event-1.npz") as event:
        assert (event["format"], event["format_version"]) == ("gridlane.relay_event", 1)
        assert event["impedance"].shape == (6, len(event["time"]))
    with np.load(data / "formats" / "record-1.npz") as record:
        assert (record["format"], record["format_version"]) == ("gridlane.record", 1)
        assert record["analog"].shape == (len(record["analog_names"]), len(record["time"]))


def test_settings_take_units_and_nameplate_ratios(file):
    text = REQUIRED.replace("200", '"124 mi"') + 'Current_Ratio = "1600/5"\n'
    found = gl.read_relay_settings(
        file(text + '[[zone]]\nreach = 1\ndelay_s = "250 ms"\nshape = "MHO"')
    )
    assert (found.line_length_km, found.current_ratio) == (pytest.approx(199.558656), 320)
    assert found.zones == (gl.RelayZone(1.0, 0.25),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REQUIRED.replace("line_length_km", "length_km"), 'Did you mean "line_length_km"'),
        (REQUIRED.replace("200", "-1"), "line_length_km: it must be greater"),
        (REQUIRED.replace("[0.028, 0.325]", "0.325"), r"z1_ohm_per_km: expected \[R, X\]"),
        (REQUIRED.replace("1.03", "0"), "z0_ohm_per_km: .* X > 0"),
        (REQUIRED.replace("1.03", "nan"), "z0_ohm_per_km 2: .*not a finite"),
        (REQUIRED + "voltage_channels = [1, 2]", "phases A, B and C"),
        (REQUIRED + "voltage_channels = [0, 1, 2]", "number from 1"),
        (REQUIRED + 'current_ratio = "5/0"', "not a ratio"),
        (REQUIRED + '[[zone]]\nreach = 1\nshape = "circle"', "zone 1, shape"),
        (REQUIRED + "[[zone]]\nreach = 80", "zone 1, reach"),
        (json.dumps({"line_length_km": 1}), '"z1_ohm_per_km" is missing'),
    ],
)
def test_bad_settings_name_the_key(file, text, message):
    with pytest.raises(gl.InputError, match=message):
        gl.read_relay_settings(file(text))


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace(".", ",").encode("utf-16"),
        "Recorder 7\n\n" + TABLE.replace("time", " Time [s]").replace(" (kV)", "_kV"),
        "t,VA,IA\nms,kV,A\n0,1.5,10\n1,2.25,NaN\n2,-3.5,30\n",
        "n,VA [kV],remark,IA_A,time_us\n1,1.5,start,10,0\n2,2.25,,,1000\n3,-3.5,,30,2000\n",
    ],
)
def test_tables_as_users_save_them(file, text):
    record = gl.read_samples(file(text, "samples.csv"))
    assert (record.analog_names, record.analog_units) == (["VA", "IA"], ["kV", "A"])
    np.testing.assert_allclose(record.time, [0, 1e-3, 2e-3], atol=1e-15)
    np.testing.assert_array_equal(record.analog, [[1.5, 2.25, -3.5], [10, np.nan, 30]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("0.502", "0.501"), "line 4: the time does not rise"),
        (TABLE.replace("0.501", ""), "line 3: the time is missing"),
        (TABLE.replace("2.25", "2.2x"), 'line 3: "2.2x" in column "VA'),
        (TABLE.replace("time", "time (h)"), "not a unit of time"),
        (TABLE.replace("time", "when"), "no header"),
        (TABLE[:20], "no samples"),
        (TABLE.replace("\n", "\ns,V,A\n", 1), 'line 2: the unit "V" contradicts'),
    ],
)
def test_bad_tables_name_the_line(file, text, message):
    with pytest.raises(gl.InputError, match=message):
        gl.read_samples(file(text, "samples.csv"))


def test_a_record_goes_through_a_table(tmp_path):
    record = pickle.loads(pickle.dumps(reference("bc_130km")[0]))
    record.save(tmp_path / "fault.csv")
    back = gl.read_samples(tmp_path / "fault.csv")
    np.testing.assert_array_equal(back.analog, record.analog)
    assert gl.relay(back, LINE).distance_km == pytest.approx(130, abs=0.1)
    assert list(record.to_pandas())[:2] == ["VA (kV)", "VB (kV)"]
    assert repr(record) == "Record(LOCAL: 6 analog and 0 status channels, 801 samples over 0.2 s)"


def test_rounded_times_are_made_even(file):
    rows = "".join(f"{k / 3840:.4f},{k}\n" for k in range(3841))
    record = gl.read_samples(file("time,VA (V)\n" + rows, "samples.csv"))
    np.testing.assert_allclose(record.time, np.arange(3841) / 3840, atol=1e-12)


@pytest.mark.parametrize(
    ("time", "analog", "message"),
    [
        ([0, 1, 1], np.ones((6, 3)), r"time\[2\] does not"),
        ([0, np.nan, 2], np.ones((6, 3)), "finite"),
        ([0, 1, 2], np.ones((3, 6)), "one row per channel"),
    ],
)
def test_bad_arrays(time, analog, message):
    with pytest.raises(gl.InputError, match=message):
        gl.Record.from_arrays(time, analog)


def relabelled(order, names, units=None, phases=None):
    record = reference("bg_20km_full_offset")[0]
    return gl.Record.from_arrays(
        record.time,
        record.analog[order],
        names.split(","),
        units or [record.analog_units[row] for row in order],
        phases=phases,
        nominal_frequency=50,
    )


def assert_located(record, **settings):
    event = gl.relay(record, dataclasses.replace(LINE, **settings))
    assert (event.fault_type, event.distance_km) == ("BG", pytest.approx(20, abs=0.1))


@pytest.mark.parametrize(
    ("order", "names", "phases"),
    [
        ([5, 4, 3, 2, 1, 0], "Ic,Ib,Ia,Uc,Ub,Ua", None),
        ([1, 0, 2, 0, 3, 5, 4, 3], "UL2,UL1,UL3,3U0,I1,I3,I2,I4", None),
        ([2, 0, 1, 4, 3, 5, 0], "F7-VCN,F5-VAN,F6-VBN,Line I_S,Line I_R,Line I_T,VAB", None),
        ([1, 0, 2, 5, 4, 3, 3], "a,b,c,d,e,f,g", ["B", "A", "C", "L3", "L2", "L1", "N"]),
        ([0, 2, 1, 3, 5, 4], "Voltage A,Voltage C,Voltage B,Current R,Current B,Current Y", None),
        ([0, 1, 2, 3, 4, 5], "one,two,three,four,five,six", None),
    ],
)
def test_channels_are_found_by_unit_and_phase(order, names, phases):
    assert_located(relabelled(order, names, phases=phases))


def test_two_sets_of_channels_must_be_told_apart():
    record = relabelled([0, 1, 2, 4, 5, 3, 3, 4, 5], "VA,VB,VC,IA,IB,IC,IA,Ib2,Ic2")
    with pytest.raises(gl.InputError, match='Candidates: 4 "IA", 5 "IB", 6 "IC", 7 "IA"'):
        gl.relay(record, LINE)
    assert_located(record, current_channels=[7, "IB2", "Ic2"])
    for channels, message in (
        (["IA", 8, 9], "channels 4, 7 are all"),
        ([7, 8, 10], 'no channel "10"'),
        ([7, 7, 9], "repeats a channel"),
    ):
        with pytest.raises(gl.InputError, match=message):
            assert_located(record, current_channels=channels)
    with pytest.raises(gl.InputError, match='"A" is not a unit of voltage'):
        assert_located(record, voltage_channels=[4, 5, 6])


def test_voltages_between_phases_are_not_taken():
    with pytest.raises(gl.InputError, match="phase voltages"):
        gl.relay(relabelled([0, 1, 2, 3, 4, 5], "UAB,UBC,UCA,IA,IB,IC"), LINE)


def test_secondary_values_prefixes_and_polarity():
    record = reference("bg_20km_full_offset")[0]
    ratios = np.repeat([4000.0, 2000.0], 3)
    secondary = dataclasses.replace(
        record,
        analog=record.analog * np.repeat([1e3, -1e3], 3)[:, None] / ratios[:, None],
        analog_units=["volt"] * 3 + ["mA"] * 3,
        analog_ratios=ratios,
    )
    assert_located(secondary, invert_currents=True)
    unrated = dataclasses.replace(secondary, analog_ratios=np.full(6, np.nan))
    assert_located(unrated, invert_currents=True, voltage_ratio=4000, current_ratio=2000)
    with pytest.raises(gl.InputError, match="Set voltage_ratio"):
        gl.relay(unrated, LINE)


def test_channels_without_units_are_taken_as_volts_and_amperes_with_a_warning():
    record = relabelled([0, 1, 2, 3, 4, 5], "VA,VB,VC,IA,IB,IC", units=[""] * 6)
    with pytest.warns(gl.InputWarning, match="no unit"):
        assert_located(record, voltage_ratio=1000)
