from pathlib import Path

import numpy as np
import pytest

import gridlane as gl

LINE = ("horizontal-twin", "--length-km", 200)


def test_fit_saves_a_model_that_both_commands_read(cli):
    fitted = cli("fit", *LINE, "--to", "100kHz", "--json", "--out", "model.npz").json
    assert fitted["passive"]
    assert fitted["band"] == [0.1, 1e5]
    assert fitted["delays"][0] == pytest.approx(200e3 / 3e8, rel=0.01)
    assert cli("fit", "model.npz", "--json", "--out", "model.cir").json == fitted
    assert ".subckt horizontal_twin s1 s2 s3 r1 r2 r3 earth" in Path("model.cir").read_text()
    assert cli("simulate", "model.npz", "--fault", "bc", "--json").json["fault"]["distance"] == 1e5
    assert cli("fit", "model.npz", "--length-km", 50, "--json").json["length"] == 50e3


def test_the_relay_runs_on_a_simulated_fault(cli):
    flags = ("--transposed", "--fault", "AG", "--at-km", 120, "--frequency", 60)
    run = cli("simulate", *LINE, *flags, "--out", "ag.cfg", "--remote", "far.cfg")
    assert "AG at 120 km" in run.out
    assert "ag.toml" in run.err
    event = cli("relay", "ag.cfg", "--settings", "ag.toml", "--json").json
    assert (event["fault_type"], event["zone"]) == ("AG", 1)
    assert event["distance_km"] == pytest.approx(120, abs=1)
    assert gl.read_comtrade("far.cfg").nominal_frequency == 60


def test_energisation_closes_at_the_angle(cli):
    cli("simulate", *LINE, "--sending", 0, "--angle-deg", 30, "--kv", 230, "--out", "e.npz")
    voltage = np.load("e.npz")["sending_voltage"][:, 0]
    assert voltage[abs(voltage) > 1][0] == pytest.approx(230e3 * np.sqrt(2 / 3) / 2)


@pytest.mark.parametrize("event", ["step", "surge"])
def test_a_pulse_has_the_peak_asked_for(cli, event):
    run = cli("simulate", "cable-flat", "--length-km", 2, "--event", event, "--kv", 90, "--json")
    assert run.json["peak_sending_voltage"] == pytest.approx([90e3, 0, 0, 0, 0, 0], abs=50)


@pytest.mark.parametrize("command", [("fit",), ("simulate", "--fault", "AG", "--step", "2us")])
def test_a_report_is_small_and_keeps_names_as_text(cli, command):
    cli("examples", "horizontal-twin", "--out", "$x$ & y.toml")
    assert cli(*command, "$x$ & y.toml", "--length-km", 200, "--report", "r.html").status == 0
    page = Path("r.html").read_text("utf-8")
    assert "$x$ &amp; y" in page
    assert page.count("<svg") >= 2
    assert len(page) < 2e6


def test_the_relay_settings_never_replace_the_line_file(cli):
    cli("examples", "horizontal-twin", "--out", "tower.toml")
    before = Path("tower.toml").read_bytes()
    run = cli("simulate", "tower.toml", "--length-km", 50, "--fault", "AG", "--out", "tower.cfg")
    assert run.status == 2
    assert "one of the inputs" in run.err
    assert Path("tower.toml").read_bytes() == before
    assert not Path("tower.cfg").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "cable-flat"), "--length-km 200"),
        (("fit", "cable-flat", "--length-km", "nan"), "--length-km must be"),
        (("fit", *LINE, "--out", "x.s2p"), ".s6p"),
        (("simulate", *LINE, "--at-km", 250), "from 0 to 200 km"),
        (("simulate", *LINE, "--fault", "AD"), "unknown fault type"),
        (("simulate", *LINE, "--step", "1ms"), "Use 0.0005 s or less"),
        (("simulate", *LINE, "--event", "surge", "--fault", "AG"), "do not go with"),
        (("simulate", *LINE, "--sending", "1+20j"), "R,X"),
        (("simulate", *LINE, "--out", "a.cfg", "--remote", "a.cfg"), "the same record"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    run = cli(*arguments)
    assert run.status == 2
    assert message in run.err
