import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from support.estimation import DenseModel, assert_same_state, graph_network, reference, table_of

import gridlane as gl
from gridlane._estimation import batch


def snapshots(net, table, count):
    """At different loads, each with its own noise and time base."""
    rng = np.random.default_rng(0)
    loads = np.linspace(0.6, 1.1, 5)
    exact = np.array(
        [gl.generate_measurements(net.scaled(x), like=table, noise=0).value for x in loads]
    )
    values = exact[rng.integers(5, size=count)] + rng.normal(0, table.sigma, (count, len(table)))
    return values + rng.uniform(-180, 180, (count, 1)) * np.isin(table.type, ("va", "ia"))


def one_of(states, row):
    return SimpleNamespace(vm=states.vm[row], va_deg=states.va_deg[row])


def assert_identical(found, expected, rows=slice(None)):
    for name in ("vm", "va_deg", "objective", "converged"):
        np.testing.assert_array_equal(getattr(found, name)[rows], getattr(expected, name)[rows])


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9])
@pytest.mark.parametrize("name", ["case30_scada", "case30_scada_pmu"])
def test_each_snapshot_is_at_its_optimum(simd, name, count):
    net, table, _ = reference(name)
    values = snapshots(net, table, count)
    states = gl.estimate_batch(net, table, values)
    assert states.vm.shape == states.va_deg.shape == (count, 30)
    assert states.converged.all()
    assert states.fallbacks == 0
    for row in range(count):
        single = gl.estimate(net, table.replace(value=values[row]))
        assert_same_state(single, states.vm[row], states.va_deg[row], 1e-8)
        assert states.objective[row] == pytest.approx(single.objective, rel=1e-8)
    if count:
        model = DenseModel(net, table.replace(value=values[-1]))
        assert model.distance_to_optimum(one_of(states, -1)) < 1e-8


@pytest.mark.parametrize("dropped", ["va", "im", "ia"])
def test_any_pmu_rows_will_do(dropped):
    net, table, _ = reference("case30_scada_pmu")
    table = table[table.type != dropped]
    values = snapshots(net, table, 9)
    states = gl.estimate_batch(net, table, values)
    for row in range(9):
        single = gl.estimate(net, table.replace(value=values[row]))
        assert_same_state(single, states.vm[row], states.va_deg[row])


@pytest.mark.parametrize("name", ["case14_scada", "case14_scada_pmu"])
def test_a_failed_snapshot_harms_no_other(simd, name):
    net, table, _ = reference(name)
    values = snapshots(net, table, 20)
    clean = gl.estimate_batch(net, table, values, threads=1)
    values[0] *= 1e200
    values[3, 5], values[12, 0] = np.nan, np.inf
    values[9, 10] += 300 * table.sigma[10]  # slow to converge, but solvable
    states = gl.estimate_batch(net, table, values, threads=3)
    assert np.flatnonzero(~states.converged).tolist() == [0, 3, 12]
    assert np.isnan(states.vm[[0, 3, 12]]).all()
    assert np.isnan(states.objective[[0, 3, 12]]).all()
    assert_identical(states, clean, np.delete(np.arange(20), [0, 3, 9, 12]))


@pytest.mark.parametrize("placeholder", [0.0, 1.0])
def test_the_values_of_the_table_may_be_placeholders(placeholder):
    net, table, expected = reference("case118_scada_pmu")
    values = np.array([np.full(len(table), np.nan), table.value])
    states = gl.estimate_batch(net, table.replace(value=placeholder), values)
    assert states.converged.tolist() == [False, True]
    assert_same_state(one_of(states, 1), expected["vm"], expected["va_deg"])


def test_a_badly_conditioned_table_is_solved_on_the_robust_path():
    net, table, _ = reference("case14_scada")
    table = table.replace(sigma=np.where(table.value == 0, 1e-10, table.sigma))
    states = gl.estimate_batch(net, table, [table.value] * 2)
    assert states.fallbacks == 2
    assert_same_state(gl.estimate(net, table), states.vm[1], states.va_deg[1])


def test_currents_of_zero_stay_in_the_lanes(simd):
    net = graph_network(3, [(1, 2), (2, 3)], p_load=[0, 50, 0], r=0.01)
    table = gl.generate_measurements(net, pmus=[1], noise=0)
    table += table_of(("im", 2, 3), ("ia", 2, 3)).replace(value=0.0, sigma=[0.002, 0.1])
    values = np.tile(table.value, (10, 1))
    values[:, -2:] = np.column_stack([np.linspace(-0.002, 0.002, 10), np.linspace(-170, 170, 10)])
    states = gl.estimate_batch(net, table, values)
    assert states.fallbacks == 0
    np.testing.assert_allclose(states.vm - gl.power_flow(net).vm, 0, atol=1e-4)


def test_an_executor_gives_the_same_result(monkeypatch):
    net, table, _ = reference("case30_scada_pmu")
    values = snapshots(net, table, 50)
    values[20, 0] = np.nan
    monkeypatch.setattr(batch, "_VALUES_PER_PIECE", 16 * len(table))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = gl.estimate_batch(net, table, values, executor=pool)
    assert_identical(shared, gl.estimate_batch(net, table, values))


def test_voltages_can_go_to_disk_piece_by_piece(monkeypatch, tmp_path):
    net, table, _ = reference("case14_scada")
    values = snapshots(net, table, 20)
    monkeypatch.setattr(batch, "_VALUES_PER_PIECE", 1)
    stored = gl.estimate_batch(net, table, values, folder=tmp_path)
    assert_identical(stored, gl.estimate_batch(net, table, values))
    np.testing.assert_array_equal(np.load(tmp_path / "vm.npy"), stored.vm)


@pytest.mark.parametrize("values", [np.zeros(88), np.zeros((2, 87)), "text", None])
def test_values_of_the_wrong_shape_are_refused(values):
    net, table, _ = reference("case14_scada")
    with pytest.raises(gl.InputError, match="values must"):
        gl.estimate_batch(net, table, values)


def test_the_result_pickles_shows_itself_and_saves(tmp_path):
    net, table, expected = reference("case14_scada")
    states = pickle.loads(
        pickle.dumps(gl.estimate_batch(net, table, [table.value, table.value * np.nan]))
    )
    assert repr(states) == "StateEstimateBatch(2 snapshots of 14 buses, 1 converged)"
    assert states.chi2_limit == pytest.approx(expected["chi2_limit_99"], rel=1e-5)
    assert states.to_pandas().loc[0, "vm_14"] == pytest.approx(expected["vm"][13])
    assert states.plot().axes[1].get_xlabel() == "snapshot"
    states.save(tmp_path / "states.npz")
    assert np.load(tmp_path / "states.npz")["converged"].tolist() == [True, False]
