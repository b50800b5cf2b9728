"""Tables, files and pickles of power flows, batches and margins."""

import csv
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from support.power_flow import case, reference, two_buses

import gridlane as gl

RESULTS = {
    "power-flow": lambda net: gl.power_flow(net, q_limits=True),
    "power-flow-batch": lambda net: gl.power_flow_batch(net, np.outer([1, 9], net.p_load)),
    "margin": lambda net: gl.margin(net, q_limits=True),
}


@pytest.fixture(params=RESULTS)
def kind(request):
    return request.param


@pytest.fixture
def result(kind):
    return RESULTS[kind](case("case14"))


def test_a_result_pickles_and_is_frozen(result):
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert len(repr(copy)) < 80
    assert copy.to_pandas().equals(result.to_pandas())
    with pytest.raises(AttributeError):
        copy.vm = None


def test_every_format_holds_the_voltages(result, tmp_path):
    for suffix in ("npz", "mat", "csv"):
        result.save(tmp_path / f"result.{suffix}")
    assert_array_equal(np.load(tmp_path / "result.npz")["vm"], result.vm)
    assert_array_equal(loadmat(tmp_path / "result.mat", squeeze_me=True)["vm"], result.vm)
    with (tmp_path / "result.csv").open() as file:
        first = next(csv.DictReader(file))
    assert float(first.get("vm") or first["vm_1"]) == 1.06


def test_todays_file_holds_all_that_version_1_did(kind, result, data, tmp_path):
    result.save(tmp_path / "now.npz")
    stored, now = np.load(data / "formats" / f"{kind}-1.npz"), np.load(tmp_path / "now.npz")
    assert (stored["format"], stored["format_version"]) == (now["format"], 1)
    assert set(stored) <= set(now)
    assert_allclose(np.atleast_2d(stored["vm"])[0], reference("case14")["vm"], atol=1e-8)


def test_power_flow_tables_balance():
    flow = gl.power_flow(case("case14"))
    buses, units, branches = (flow.to_pandas(table) for table in ("bus", "generator", "branch"))
    assert buses.loc[14, "vm"] == pytest.approx(1.0355299459)
    assert buses.p_gen.sum() - buses.p_load.sum() == pytest.approx(13.393272)
    assert units.p_gen.sum() == pytest.approx(buses.p_gen.sum())
    assert branches.losses_mw.sum() == pytest.approx(13.393272)
    with pytest.raises(gl.InputError, match='Did you mean "branch"'):
        flow.to_pandas("branches")


def test_loading_is_that_of_the_busier_end():
    flow = gl.power_flow(two_buses(30, 40, rating_mva=100.0))
    assert flow.loading_percent[0] == pytest.approx(50 / flow.vm[1])
    assert np.isnan(gl.power_flow(two_buses()).loading_percent[0])


def test_batch_tables_have_a_row_per_scenario():
    flows = RESULTS["power-flow-batch"](case("case14"))
    assert_allclose(flows.to_pandas().vm_max, [1.09, np.nan])
    assert flows.to_pandas("va_deg").loc[0, 14] == pytest.approx(-16.03364453)


def test_margin_tables_name_buses_and_events():
    margin = RESULTS["margin"](case("case14"))
    assert margin.to_pandas().participation.idxmax() == 14
    assert margin.to_pandas("curve").index[-1] == pytest.approx(1.777995)
    assert sorted(margin.to_pandas("events").bus) == [2, 3, 6, 8]
    assert gl.margin(case("case14")).to_pandas("events").empty
