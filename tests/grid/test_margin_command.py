import numpy as np
import pytest
from support.networks import FILES

import gridlane as gl


def test_the_table_gives_the_margin_and_the_limits_on_the_way(cli):
    out = cli("margin", "case39", "--q-limits").out
    assert "1.299182" in out
    assert "at a limit" in out
    assert "generator reaches Q max" in out


@pytest.mark.parametrize(
    ("flags", "expected", "tolerance"),
    [
        ([], 2.135698, 1e-5),
        (["--method", "sensitivity"], 2.135698, 2e-3),
        (["--load-scale", "2"], 2.135698 / 2, 1e-5),
    ],
)
def test_json_has_matpowers_margin(cli, flags, expected, tolerance):
    result = cli("margin", "case39", "--json", *flags).json
    assert result["lambda_max"] == pytest.approx(expected, abs=tolerance)
    assert np.shape(result["vm"]) == (len(result["loading"]), 39)
    assert result["weakest_buses"][0] == result["weakest_bus"]


def test_generators_can_be_latched(cli):
    latched = cli("margin", "case118", "--q-limits", "--no-release", "--json").json
    assert latched["lambda_max"] == pytest.approx(2.055978, abs=1e-5)


def test_reactive_load_behind_a_reactance_collapses_at_a_quarter_of_its_susceptance(cli, tmp_path):
    net = gl.Network(bus=[1, 2], bus_type=[3, 1], gen_bus=[1], from_bus=[1], to_bus=[2], x=0.1)
    net.save(tmp_path / "two.m")
    flags = ("--direction", "reactive", "--bus", "2", "--json", "--report", "a.html")
    assert cli("margin", "two.m", *flags).json["margin_mvar"] == pytest.approx(250, abs=1e-3)
    assert "reactive load added at the bus (Mvar)" in (tmp_path / "a.html").read_text("utf-8")


def test_the_report_and_the_curves_are_written(cli, tmp_path):
    run = cli("margin", FILES / "substation.raw", "--report", "a.html", "--out", "a.csv", "--json")
    assert "PV curves" in (tmp_path / "a.html").read_text("utf-8")
    curves = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    assert curves[-1, 0] == pytest.approx(run.json["lambda_max"])


def test_plots_draw_the_results():
    net = gl.read_network("case14")
    margin, flow = gl.margin(net), gl.power_flow(net)
    weakest = margin.plot().axes[0].lines[0]
    assert weakest.get_label() == f"bus {margin.weakest_bus}"
    assert weakest.get_xdata()[-1] == pytest.approx(margin.lambda_max)
    drawn = np.nanmax([line.get_ydata() for line in flow.plot().axes[0].lines], axis=0)
    assert drawn.tolist() == flow.vm.tolist()


@pytest.mark.parametrize(
    ("flags", "status"),
    [(["--load-scale", "9"], 1), (["--load-scale", "0"], 2), (["--direction", "active"], 2)],
)
def test_exit_status(cli, flags, status):
    assert cli("margin", "case14", *flags).status == status
