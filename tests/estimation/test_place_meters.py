import itertools
import json
import pickle

import numpy as np
import pytest
from support.estimation import DATA, DenseModel, graph_network, table_of

import gridlane as gl

KNOWN = json.loads((DATA / "design.json").read_text())
QUICK = {"population": 11, "generations": 5, "restarts": 2}


def dense_variance(net, table):
    return (DenseModel(net, table).deviations(gl.power_flow(net))[0] ** 2).sum()


@pytest.mark.parametrize("seed", [*range(10), 14])  # the last needs an uphill move of a PMU
def test_reaches_the_best_known_design(seed):
    design = gl.place_meters(gl.read_network("case14"), meters=30, pmus=2, seed=seed)
    best = KNOWN["best_known_30_meters_2_pmus"]
    assert design.variance == pytest.approx(best["variance"], rel=1e-6)
    assert design.pmu_buses.tolist() == best["pmu_buses"]
    assert len(set(design.meters)) == 30


def test_four_pmus_beside_fixed_meters_are_the_best_of_all_1001(simd):
    net = gl.read_network("case14")
    flows = [
        (t, *ends) for ends in zip(net.from_bus, net.to_bus, strict=True) for t in ("pf", "qf")
    ]
    fixed = table_of(("vm", 1), *flows, sigma=[0.004] + [0.8] * 40)
    design = gl.place_meters(net, meters=0, pmus=4, existing=fixed, **QUICK)
    best = KNOWN["four_pmus_beside_fixed_meters"]["best"]
    assert design.pmu_buses.tolist() == best["buses"]
    assert design.variance == pytest.approx(best["variance"], rel=1e-6)
    assert design.measurements.type[:41].tolist() == fixed.type.tolist()


@pytest.mark.parametrize("pmus", [0, 3])
def test_the_variance_is_that_of_a_dense_inverse_and_the_table_can_be_estimated(simd, pmus):
    net = gl.read_network("case30")
    design = gl.place_meters(net, meters=70, pmus=pmus, **QUICK)
    assert (len(design.meters), design.pmu_buses.size) == (70, pmus)
    assert design.variance == pytest.approx(dense_variance(net, design.measurements), rel=1e-5)
    state = gl.estimate(net, design.measurements)
    np.testing.assert_allclose(state.vm, gl.power_flow(net).vm, atol=1e-8)


def test_the_search_scores_by_the_same_variance(simd):
    net = gl.read_network("case14")
    design = gl.place_meters(net, meters=122, pmus=14, **QUICK)  # the only design there is
    np.testing.assert_allclose(design.history, dense_variance(net, design.measurements), 1e-5)


def test_no_single_exchange_improves_the_result(simd):
    net = graph_network(4, [(1, 2), (2, 3), (3, 4), (4, 1)], p_load=[0, 30, 60, 10], r=0.03)
    every = gl.place_meters(net, meters=28, pmus=0, **QUICK)
    design = gl.place_meters(net, meters=10, pmus=0, population=2, generations=0, restarts=1)
    chosen = [every.meters.index(meter) for meter in design.meters]
    flow = gl.power_flow(net)
    h = DenseModel(net, every.measurements).jacobian(np.r_[flow.vm, np.radians(flow.va_deg)])
    for out, new in itertools.product(chosen, set(range(28)) - set(chosen)):
        singular = np.linalg.svd(
            h[[new if row == out else row for row in chosen]], compute_uv=False
        )
        assert (np.maximum(singular, 1e-9) ** -2).sum() > design.variance * (1 - 1e-5)


def test_a_part_without_a_pmu_keeps_its_slack():
    columns = {"bus_type": [3, 1, 3, 1], "gen_bus": [1, 3], "p_load": [0, 30, 0, 40], "r": 0.02}
    design = gl.place_meters(graph_network(4, [(1, 2), (3, 4)], **columns), 20, 1, **QUICK)
    assert np.count_nonzero(design.va_std_deg == 0) == 1
    assert design.history.min() == pytest.approx(design.variance, rel=1e-5)


def test_existing_meters_are_not_bought_again_and_forbidden_buses_stay_bare():
    net = gl.read_network("case14")
    existing = table_of(*(("vm", bus) for bus in net.bus), ("va", 9))
    design = gl.place_meters(net, 20, 2, existing=existing, forbidden=[2, 6], **QUICK)
    assert not {2, 6, 9} & set(design.pmu_buses)
    assert all(kind != "vm" and bus not in (2, 6) for kind, bus, _, _ in design.meters)


def test_halving_all_sigmas_quarters_the_variance():
    net = gl.read_network("case14")
    halved = {"vm": 0.002, "p": 0.5, "q": 0.5, "pf": 0.4, "qf": 0.4}
    halved |= {"pmu_vm": 0.0005, "va": 0.01, "im": 0.001, "ia": 0.05}
    coarse, fine = (gl.place_meters(net, 122, 14, sigmas=s, **QUICK) for s in (None, halved))
    assert fine.variance == pytest.approx(coarse.variance / 4)


def test_threads_do_not_change_the_result():
    net = gl.read_network("case30")
    one, three = (gl.place_meters(net, 70, 2, threads=count, **QUICK) for count in (1, 3))
    assert (one.meters, one.variance) == (three.meters, three.variance)


@pytest.mark.parametrize("counts", [(0, 0), (20, 0), (5, 1)])
def test_too_few_meters_are_unobservable(counts):
    with pytest.raises(gl.UnobservableError, match="Ask for more") as raised:
        gl.place_meters(gl.read_network("case14"), *counts, **QUICK)
    assert sorted(itertools.chain(*raised.value.islands)) == list(range(1, 15))


@pytest.mark.parametrize(
    "options",
    [
        {"meters": 123},
        {"pmus": 15},
        {"pmus": -1},
        {"seed": -1},
        {"restarts": 0},
        {"sigmas": {"x": 1}},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(gl.InputError, match=next(iter(options))):
        gl.place_meters(gl.read_network("case14"), **options)


def test_the_result_pickles_shows_itself_and_saves(tmp_path):
    design = pickle.loads(pickle.dumps(gl.place_meters(gl.read_network("case14"), **QUICK)))
    assert repr(design).startswith("MeterDesign(30 meters, PMUs at ")
    assert "PMU" in [text.get_text() for text in design.plot().legends[0].texts]
    design.save(tmp_path / "design.csv")
    assert gl.read_measurements(tmp_path / "design.csv").to_pandas().equals(design.to_pandas())
