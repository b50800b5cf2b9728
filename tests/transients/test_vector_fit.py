import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.lines import reference_line
from support.transients import exact_yc, relative_rms

import gridlane as gl


def rational(f, poles, residues, constant=0.0):
    return np.tensordot(1 / (2j * np.pi * f[:, None] - poles), residues, 1) + constant


def with_conjugates(values):
    return np.concatenate([values, np.conj(values[np.imag(values) != 0])])


# The 18th-order example of Gustavsen and Semlyen, in Hz, without its proportional term.
POLES = 2 * np.pi * with_conjugates(np.array(
    [-4500, -41000, -100 + 5e3j, -120 + 15e3j, -3e3 + 35e3j, -200 + 45e3j, -1500 + 45e3j,
     -500 + 70e3j, -1e3 + 73e3j, -2e3 + 90e3j]
))  # fmt: skip
RESIDUES = 2 * np.pi * with_conjugates(np.array(
    [-3000, -83000, -5 + 7e3j, -20 + 18e3j, 6e3 + 45e3j, 40 + 60e3j, 90 + 10e3j,
     5e4 + 80e3j, 1e3 + 45e3j, -5e3 + 92e3j]
))  # fmt: skip


def test_resonant_poles_and_residues_are_recovered(simd):
    f = np.linspace(1, 1e5, 100)
    fit = gl.vector_fit(f, rational(f, POLES, RESIDUES, 0.2), poles=18)
    nearest = abs(POLES[:, None] - fit.poles).argmin(axis=1)
    np.testing.assert_allclose(fit.poles[nearest], POLES, rtol=1e-8)
    np.testing.assert_allclose(fit.residues[nearest], RESIDUES, rtol=1e-6)
    assert fit.constant == pytest.approx(0.2)


@pytest.mark.parametrize("samples", [3, 4, 7, 8, 9, 17])  # around a full set of lanes
@pytest.mark.parametrize("responses", [1, 4, 7, 8])  # and a full block of columns
def test_real_poles_with_a_sample_at_zero_hertz(simd, samples, responses):
    f = np.r_[0, np.geomspace(1, 1e3, samples - 1)]
    residues = np.random.default_rng(0).normal(size=(2, responses)) * [[900], [30]]
    fit = gl.vector_fit(f, rational(f, np.array([-900, -30]), residues, 1.5), poles=2)
    np.testing.assert_allclose(fit.poles, [-900, -30], rtol=1e-8)
    np.testing.assert_allclose(fit.residues, residues, rtol=1e-7)


@pytest.mark.parametrize(
    "f",
    [
        np.geomspace(0.1, 1e7, 200),
        np.sort(10 ** np.random.default_rng(1).uniform(-1, 7, 200)),
        np.r_[np.geomspace(0.1, 9e3, 30), np.linspace(1e4, 1e7, 900)],
    ],
)
def test_any_rising_grid_fits_a_wide_band(f):
    def diffusion(f):
        return 1 / np.sqrt(1 + 2j * np.pi * f)

    fit = gl.vector_fit(f, diffusion(f), poles=20)
    between = np.geomspace(f[0], f[-1], 777)
    assert relative_rms(fit(between), diffusion(between)) < 2e-5


@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(0, 3), st.integers(0, 6))
def test_a_rational_function_is_reproduced_even_with_poles_to_spare(seed, reals, pairs, spare):
    rng = np.random.default_rng(seed)
    angles = np.r_[np.zeros(reals + 1), rng.uniform(0.3, 1.55, pairs)]
    upper = -(10 ** rng.uniform(1, 5, len(angles))) * np.exp(-1j * angles)
    gains = abs(upper) * (rng.normal(size=len(upper)) + 1j * rng.normal(size=len(upper)) * angles)
    f, scale = np.geomspace(0.3, 1e5, 150), 10.0 ** rng.integers(-200, 200)
    response = rational(f, with_conjugates(upper), with_conjugates(gains), 1.0)
    fit = gl.vector_fit(f, scale * response, poles=1 + reals + 2 * pairs + spare)
    assert relative_rms(fit(f) / scale, response) < 1e-9
    assert np.all(fit.poles.real < 0)
    np.testing.assert_allclose(fit(-f), fit(f).conj(), rtol=1e-12)  # a real impulse response


@pytest.mark.parametrize("name", ["cable_flat", "double_circuit"])
def test_yc_is_fitted_at_least_as_well_as_by_scikit_rf(name):
    skrf = pytest.importorskip("skrf")
    f = np.geomspace(0.1, 1e7, 101)
    yc = exact_yc(*reference_line(name).constants(f))[:, :2, :2]
    peer = skrf.vectorFitting.VectorFitting(skrf.Network(f=f, s=yc, f_unit="hz"))
    peer.vector_fit(20, 0, "log", enforce_dc=False)
    theirs = np.array([[peer.get_model_response(i, j, f) for j in (0, 1)] for i in (0, 1)])
    fit = gl.vector_fit(f, yc)
    assert fit.residues.shape == (20, 2, 2)
    assert fit.rms_error == pytest.approx(np.sqrt(np.mean(abs(fit(f) - yc) ** 2)), rel=1e-6)
    assert fit.relative_error <= relative_rms(theirs.transpose(2, 0, 1), yc)


def test_unstable_data_give_stable_poles():
    f = np.geomspace(1, 1e4, 80)
    assert np.all(gl.vector_fit(f, 1 / (2j * np.pi * f - 300), poles=4).poles.real < 0)


def test_a_pole_in_one_weak_response_is_found():
    f = np.geomspace(1, 1e4, 80)
    response = rational(f, np.array([-50, -4000]), np.diag([50, 4000e-7]))
    np.testing.assert_allclose(gl.vector_fit(f, response, 2).poles, [-4000, -50], rtol=1e-6)


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_a_flat_response_is_its_constant(level):
    f = np.geomspace(1, 1e4, 30)
    np.testing.assert_allclose(gl.vector_fit(f, np.full(30, level), 4)(f), level, atol=1e-12)


def test_weights_even_out_the_relative_error(simd):
    f = np.geomspace(1, 1e6, 120)
    response = (1 + 2j * np.pi * f[:, None]) ** np.array([-0.9, 0.6])
    worst = [
        abs(gl.vector_fit(f, response, 20, weights=weights)(f) / response - 1).max()
        for weights in (None, 1 / abs(response))
    ]
    assert worst[1] < 1e-4 < 1e-2 < worst[0]


def test_a_sample_of_zero_weight_is_ignored():
    f = np.geomspace(1, 1e4, 40)
    response, weights = 70 / (2j * np.pi * f + 200), np.ones(40)
    response[11], weights[11] = 1e3, 0
    fit = gl.vector_fit(f, response, 1, weights=weights, constant=False)
    np.testing.assert_allclose([*fit.poles, *fit.residues, fit.constant], [-200, 70, 0], rtol=1e-9)


def test_tolerance_finds_the_true_order():
    f = np.linspace(1, 1e5, 200)
    assert len(gl.vector_fit(f, rational(f, POLES, RESIDUES), tolerance=1e-8).poles) == 18


def test_a_tolerance_below_the_noise_is_reported():
    noise = np.random.default_rng(0).normal(size=60)
    with pytest.raises(gl.ConvergenceError, match="no fit with up to 8 poles"):
        gl.vector_fit(np.arange(60), 1 + 1e-3 * noise, tolerance=1e-6, max_poles=8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"poles": 10}, "10 samples cannot determine 10 poles: ask for at most 9"),
        ({"poles": 0}, "poles must be a whole number"),
        ({"poles": 2.5}, "poles must be a whole number"),
        ({"response": [1] * 9 + [np.nan]}, r"response\[9\] is .*nan.*Leave that frequency out"),
        ({"response": np.ones((3, 10))}, "first axis must run over the 10 frequencies"),
        ({"f": np.arange(10)[::-1]}, "Sort the samples"),
        ({"f": np.arange(10) - 1}, "from 0 Hz upwards"),
        ({"f": [0], "response": [1]}, "give at least 3 samples"),
        ({"weights": -np.ones(10)}, "must not be negative"),
        ({"weights": np.ones(9)}, "weights has the shape"),
        ({"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_input_says_what_would_work(change, message):
    with pytest.raises(gl.InputError, match=message):
        gl.vector_fit(**{"f": np.arange(10), "response": np.ones(10), "poles": 2} | change)


def test_the_result_prints_pickles_saves_and_plots(tmp_path):
    f = np.r_[0, np.geomspace(1, 1e4, 40)]
    fit = gl.vector_fit(f, 70 / (2j * np.pi * f + 200), 1)
    assert repr(fit).startswith("RationalFit(1 poles, 0 to 10000 Hz")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit))(f), fit(f))
    assert fit.to_pandas()["residue"][0] == pytest.approx(70)
    fit.save(tmp_path / "fit.npz")
    assert np.load(tmp_path / "fit.npz")["poles"] == pytest.approx([-200])
    assert fit.plot().axes[0].get_xlabel() == "frequency (Hz)"
