import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from support.planning import keys39, real_study, study39

import gridlane as gl


@pytest.fixture
def study(tmp_path):
    def write(**changes):
        (tmp_path / "study.json").write_text(json.dumps(keys39(**changes)))
        return "study.json"

    return write


@pytest.fixture(scope="module")
def real_plan():
    return gl.plan_var(real_study(), "profile")


def test_the_example_of_the_help(cli, tmp_path):
    example = cli("plan", "--help").out.split("Example:")[1].splitlines()[1].split()[1:]
    run = cli(*example)
    assert run.status == 0
    assert re.search(r"capacitor +13 +2 +200 +1,060", run.out)
    assert "1.0393 → 1.0830" in run.out
    page = (tmp_path / "plan.html").read_text("utf-8")
    for title in ("Equipment", "Voltages", "PV curves", "Pareto front", "Convergence"):
        assert f"<h2>{title}</h2>" in page


def test_json_has_the_fields_of_the_result(cli, study):
    fields = cli("plan", "study39", "--json", "--objectives", "Stability", "--seed", 3).json
    assert (fields["banks"], fields["ultcs"], fields["cost"]) == ([3, 1, 0, 1, 3], [], 4240)
    assert fields["feasible"] is True
    assert fields["criterion"] is None
    assert fields["lambda_max"] == pytest.approx(1.1369074, abs=1e-6)
    assert fields["before"]["lambda_max"] == pytest.approx(1.0393454, abs=1e-6)


def test_no_feasible_plan_names_the_limits_and_exits_with_1(cli, study):
    run = cli("plan", study(voltage_limits=[0.9, 1.06]), "--report", "plan.html")
    assert run.status == 1
    assert "Limits still broken" in run.out
    assert re.search(r"bus 36 is at 1.06\d\d pu, above 1.06", run.err)


def test_a_report_without_any_power_flow(cli, study, tmp_path):
    run = cli("plan", study(load_scale=2, banks={"buses": [7]}), "--report", "plan.html")
    assert run.status == 1
    assert "no power flow" in (tmp_path / "plan.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--objectives", "cost,loses"], 'unknown objective "loses"'),
        (["--out", "plan.xls"], "the suffix names the format"),
        (["--out", "study.json"], "one of the inputs"),
        (["--checkpoint", "study.json"], "one of the inputs"),
        (["--checkpoint", "a.npz", "--out", "a.npz"], "a file of its own"),
    ],
)
def test_bad_flags_exit_with_2(cli, study, flags, message):
    run = cli("plan", study(), *flags)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_states_are_shown_and_their_names_stay_text(cli, study, tmp_path):
    name = "=<script>$x^$[b]\x1b"
    levels = [{"name": name, "load_scale": 0.9}, {"load_scale": 0.8}]
    path = study(level=levels, outages=[[1, 2], [2, 30]], banks={"buses": [7, 12]})
    run = cli("plan", path, "--report", "plan.html")
    assert "=<script>$x^$[b] , branch 1-2 out" in run.out
    assert "are left out: 2-30" in run.out
    assert "\x1b" not in run.out
    assert "<script>" not in (tmp_path / "plan.html").read_text("utf-8")
    gl.evaluate_plans(gl.read_study(keys39(level=levels)), [[0] * 5]).save("scores.csv")
    assert pd.read_csv("scores.csv")["binding_state"][0].startswith("'=")


def test_the_saved_network_has_the_plan_applied(cli, study, tmp_path):
    fields = cli("plan", study(), "--json", "--out", "planned.m").json
    net = gl.read_network(tmp_path / "planned.m")
    assert net.b_shunt[net.bus_index([7, 8, 11, 12, 13])].tolist() == [0, 0, 100, 0, 200]
    assert gl.margin(net, q_limits=True).lambda_max == pytest.approx(fields["lambda_max"], abs=1e-6)


def test_the_network_of_a_level_has_its_banks_and_its_settled_taps():
    ultc = {"branch": [12, 11], "bus": 12, "voltage": 0.99}
    levels = [{"name": "Peak", "load_scale": 1}, {"name": "night", "load_scale": 0.9}]
    plan = gl.plan_var(study39(banks={"buses": [4]}, ultc=[ultc], level=levels), "profile")
    assert plan.ultcs.tolist() == [True]
    for name, counts, scale in zip(["peak", "night"], plan.schedule, [1.25, 1.125], strict=True):
        net = plan.network(name)
        assert net.b_shunt[3] == 100 * counts[0]
        assert net.p_load.sum() == pytest.approx(scale * 6254.23)
        assert gl.power_flow(net, q_limits=True).vm[11] == pytest.approx(0.99, abs=1e-7)
    with pytest.raises(gl.InputError, match="unknown level"):
        plan.network("noon")


def test_the_bill_adds_up(real_plan, tmp_path):
    real_plan.save(tmp_path / "bill.csv")
    bill = pd.read_csv(tmp_path / "bill.csv")
    assert bill["cost"].sum() == real_plan.cost
    assert (
        bill["count"].sum()
        == (real_plan.capacitors + real_plan.reactors).sum() + real_plan.ultcs.sum()
    )
    assert list(bill) == list(real_plan.to_pandas())
    assert len(real_plan.to_pandas("states")) == 8
    assert len(real_plan.to_pandas("front")) == len(real_plan.front)


def test_saved_plans_keep_the_keys_of_version_1(real_plan, data, tmp_path):
    for suffix in (".npz", ".mat", ".json"):
        real_plan.save(tmp_path / f"plan{suffix}")
    loaders = {".npz": np.load, ".json": lambda path: json.loads(path.read_text())}
    for suffix, load in loaders.items():
        old, new = load(data / "formats" / f"plan-1{suffix}"), load(tmp_path / f"plan{suffix}")
        assert set(old) <= set(new)
        for key in ("format", "format_version", "schedule", "cost", "binding_state"):
            np.testing.assert_array_equal(new[key], old[key])
    np.testing.assert_array_equal(loadmat(tmp_path / "plan.mat")["schedule"], real_plan.schedule)


def test_plots_have_labelled_axes(real_plan):
    scores = gl.evaluate_plans(real_plan.study, [[0, 0], [1, 2], [2, 3]])
    for figure in (real_plan.plot(), scores.plot()):
        assert all(axes.get_ylabel() for axes in figure.axes)
