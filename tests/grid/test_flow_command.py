import csv
import re

import numpy as np
import pytest
from support.networks import FEEDER, FILES, changed

import gridlane as gl

SCENARIOS = """scenario,load_scale,outage,p_load_9,P gen 2,b_shunt_14
base,,,,,
heavy,1.5,4-5,,,
collapse,9,,,,
=edited,,2 to 1 + 6-11,60.5,80,5
"""


def test_the_table_shows_matpowers_answer(cli):
    run = cli("flow", "case14")
    assert run.status == 0
    assert "13.3933 MW" in run.out
    assert "1.0355     -16.03" in run.out


def test_json_has_the_results_fields(cli):
    result = cli("flow", "case118", "--q-limits", "--start", "flat", "--json").json
    assert result["bus"] == list(range(1, 119))
    assert (result["at_q_max"], result["at_q_min"]) == ([103], [19, 32, 34, 92, 105])
    assert result["va_deg"][68] == pytest.approx(30)
    assert np.sum(result["p_from"]) + np.sum(result["p_to"]) == pytest.approx(result["losses_mw"])


def test_a_tap_changer_holds_its_bus(cli):
    result = cli("flow", "case118", "--ultcs", "8-5:5:1.005:0.9:1.1", "--json").json
    assert result["vm"][4] == pytest.approx(1.005)
    assert "Tap changers" in cli("flow", "case118", "--ultcs", "8-5#1:5").out


def test_files_are_written_and_names_stay_text(cli, tmp_path):
    (tmp_path / "$a$ <i>.m").write_text(changed(FEEDER, "Farm", "<script>\x1b[2J"), "utf-8")
    run = cli("flow", "$a$ <i>.m", "--out", "flow.npz", "--report", "flow.html")
    page = (tmp_path / "flow.html").read_text("utf-8")
    assert "\x1b" not in run.out
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "voltage (pu)" in page
    assert np.load(tmp_path / "flow.npz")["bus"].tolist() == [10, 30, 20, 40]


def test_a_dead_bus_is_null_and_named(cli, tmp_path):
    net = gl.read_network("case14")
    net.replace(branch_in_service=(net.from_bus != 14) & (net.to_bus != 14)).save(tmp_path / "a.m")
    run = cli("flow", "a.m", "--json", "--report", "a.html")
    assert run.json["vm"][13] is None
    assert "bus 14" in run.err


def test_a_lone_bus_has_a_report(cli, tmp_path):
    net = gl.Network(bus=[1], bus_type=3, p_load=5, gen_bus=[1], from_bus=[], to_bus=[], x=[])
    net.save(tmp_path / "a.m")
    for flags in ([], ["--each-outage"]):
        assert "1.0000 pu at bus 1" in cli("flow", "a.m", "--report", "a.html", *flags).out


def test_each_row_of_a_table_is_a_power_flow(cli, tmp_path):
    (tmp_path / "s.csv").write_text(SCENARIOS)
    result = cli("flow", "case14", "--scenarios", "s.csv", "--json", "--out", "all.csv").json
    net = gl.read_network("case14")
    branch = np.arange(20)
    expected = [
        net,
        net.scaled(1.5).replace(branch_in_service=branch != 6),
        net.replace(
            branch_in_service=~np.isin(branch, (0, 10)),
            p_load=np.where(net.bus == 9, 60.5, net.p_load),
            p_gen=np.where(net.gen_bus == 2, 80, net.p_gen),
            b_shunt=np.where(net.bus == 14, 5, net.b_shunt),
        ),
    ]
    assert result["converged"] == [True, True, False, True]
    for row, each in zip((0, 1, 3), expected, strict=True):
        np.testing.assert_allclose(result["vm"][row], gl.power_flow(each).vm, atol=1e-7)
    with (tmp_path / "all.csv").open() as file:
        assert [row["scenario"] for row in csv.DictReader(file)][2:] == ["collapse", "'=edited"]


def test_a_spreadsheets_table_gives_the_same(cli, tmp_path):
    (tmp_path / "s.csv").write_text(SCENARIOS)
    saved = "Winter cases\n\n" + SCENARIOS.upper().replace(",", ";").replace(".", ",")
    (tmp_path / "t.csv").write_text(saved, "utf-16")
    plain, other = (cli("flow", "case14", "--scenarios", f"{n}.csv", "--json").json for n in "st")
    assert plain["vm"] == other["vm"]


def test_each_outage_of_each_scenario(cli, tmp_path):
    (tmp_path / "s.csv").write_text("scenario,load_scale,outage\nlow,0.8,\nhigh,1.1,42-49#2\n")
    flags = ("--scenarios", "s.csv", "--each-outage", "--report", "a.html", "--json")
    result = cli("flow", "case118", *flags).json
    assert len(result["scenario"]) == 2 * 187
    net = gl.read_network("case118").scaled(1.1)
    parallel = (net.from_bus == 42) & (net.to_bus == 49)
    second = np.arange(186) == net.branch_index(42, 49, 2)
    for name, out in (("high, 42-49#1 out", parallel), ("high, 42-49#2 out", second)):
        expected = gl.power_flow(net.replace(branch_in_service=~out)).vm
        np.testing.assert_allclose(
            result["vm"][result["scenario"].index(name)], expected, atol=1e-7
        )


def test_the_worst_loading_of_a_batch_is_that_of_its_single_flow(cli):
    net = gl.read_network("case39")
    flow = gl.power_flow(net.replace(branch_in_service=np.arange(46) != net.branch_index(21, 22)))
    assert (
        f"{flow.loading_percent.max():.1f} % of 23-24" in cli("flow", "case39", "--each-outage").out
    )


def test_a_cluster_gives_the_local_result(cli):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", scheduler_port=0, **options) as cluster:
        flags = ("flow", "case30", "--each-outage", "--json")
        assert cli(*flags, "--scheduler", cluster.scheduler_address).json == cli(*flags).json


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("p_load_999\n1\n", "column p_load_999: case118 has no bus 999"),
        ("p_gen_2\n1\n", "bus 2 has no generator"),
        ("p_load_2,P load 2\n1,2\n", "twice"),
        ("load_scale\nmuch\n", "line 2"),
        ("outage\n1-2\n42-49\n", "line 3: .* 2 branches"),
        ("outage\n2031-04-05\n", "line 2: .* no list of branches"),
        ("load_scale\n", "no scenarios"),
        ("a,b\n1,2\n", "load_scale"),
    ],
)
def test_a_bad_table_is_refused(cli, tmp_path, table, message):
    (tmp_path / "s.csv").write_text(table)
    run = cli("flow", "case118", "--scenarios", "s.csv")
    assert run.status == 2
    assert re.search(message, run.err)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["case14", "--load-scale", "9"], 1, "mismatch"),
        (["case14", "--load-scale", "9", "--each-outage"], 1, "no scenario has a solution"),
        (["case14", "--load-scale", "nan"], 2, "--load-scale"),
        (["case141"], 2, 'Did you mean "case14"'),
        (["case14", "--ultcs", "4-7"], 2, "8-5:5"),
        (["case14", "--start", "warm"], 2, "flat"),
        (["case14", "--scheduler", "127.0.0.1:1"], 2, "is for a batch"),
        ([FILES / "feeder.mat", "--out", FILES / "feeder.mat"], 2, "one of the inputs"),
    ],
)
def test_exit_status_and_message(cli, arguments, status, message):
    run = cli("flow", *arguments)
    assert run.status == status
    assert message in run.err
