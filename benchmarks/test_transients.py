"""Fitting and simulation, beside scikit-rf, pyvectorfit and ngspice."""

import warnings

import numpy as np
import pytest
from support.transients import (
    exact_h,
    exact_yc,
    miss_of_peak,
    needs_ngspice,
    ngspice_deck,
    relative_rms,
    resistive_bench,
    run_ngspice,
)

import gridlane as gl

SENDING = gl.Terminal(gl.Sine(400e3), 1.3, 0.064)
RECEIVING = gl.Terminal(gl.Sine(400e3, -12), 2.0, 0.095)


def admittance(name, samples=401):
    f = np.geomspace(0.1, 1e7, samples)
    return f, exact_yc(*gl.read_line(name).constants(f))


@pytest.mark.parametrize("name", ["cable-flat", "double-circuit"])
def test_vector_fit_beside_scikit_rf(versus, name):
    skrf = pytest.importorskip("skrf")
    f, yc = admittance(name)
    network = skrf.Network(f=f, s=yc, f_unit="hz")

    def peer():
        fitter = skrf.vectorFitting.VectorFitting(network)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fitter.vector_fit(20, 0, "log", enforce_dc=False)
        return fitter

    job = f"vector_fit of Yc, {name}"
    fit, fitter = versus(job, lambda: gl.vector_fit(f, yc), "scikit-rf", peer, target=10, rounds=3)
    theirs = np.array([fitter.get_model_response(i, j, f) for i, j in np.ndindex(6, 6)])
    assert relative_rms(fit(f), yc) <= relative_rms(theirs.T.reshape(yc.shape), yc)


@pytest.mark.parametrize(("name", "length"), [("cable-flat", 10e3), ("double-circuit", 100e3)])
def test_fit_line_beside_pyvectorfit(versus, name, length):
    """The peer is handed Z and Y at 20 points per decade; our time includes computing them."""
    pyvectorfit = pytest.importorskip("pyvectorfit")
    line, f = gl.read_line(name), np.geomspace(0.1, 1e6, 141)
    z, y = line.constants(f)

    def peer():  # with its usual 12 poles, the cable's model does not become passive
        model, _ = pyvectorfit.fit_line(f, z, y, length, yc_poles=20)
        return pyvectorfit.enforce_passivity(model, f)[0]

    def ours():
        return gl.fit_line(gl.read_line(name), length, threads=1)

    ours()  # loads SciPy's modules, as the peer's import has
    job = f"fit_line, {length / 1e3:g} km of {name}"
    model, theirs = versus(job, ours, "pyvectorfit", peer, target=5, rounds=1)
    yc, h = exact_yc(z, y), exact_h(z, y, length)
    assert model.passive
    assert relative_rms(model.characteristic_admittance(f), yc) <= relative_rms(
        theirs.yc.response(f), yc
    )
    assert relative_rms(model.propagation(f), h) <= relative_rms(theirs.h.response(f), h)


@needs_ngspice
def test_transient_beside_ngspice(versus, tmp_path):
    model = gl.fit_line(gl.read_line("horizontal-twin"), 200e3)
    resistances, step, duration = [10.0] * 3 + [1e4] * 3, 1e-6, 4e-3
    ngspice_deck(tmp_path, model, "PWL(0 0 50u 1000)", resistances, step, duration)
    ours, theirs = versus(
        "4,000 steps of a 200 km line",
        lambda: resistive_bench(model, gl.Step(1000, 50e-6), resistances, step, duration),
        "ngspice",
        lambda: run_ngspice(tmp_path),
        target=20,
        rounds=2,
    )
    assert miss_of_peak(*ours, *theirs) < 0.01


def test_vector_fit_with_each_instruction_set(each_simd):
    f, yc = admittance("cable-flat")
    fits = each_simd("vector_fit of Yc, cable-flat", lambda: gl.vector_fit(f, yc), rounds=10)
    assert all(fit.relative_error < 1e-4 for fit in fits)


def test_fit_line_with_each_instruction_set(each_simd):
    line = gl.read_line("cable-flat")
    models = each_simd("fit_line, 1 km of cable-flat", lambda: gl.fit_line(line, 1e3, threads=1))
    assert all(model.passive and model.h_error < 2e-3 for model in models)


def test_fit_line_on_two_threads(two_threads):
    line = gl.read_line("cable-flat")
    one, two = two_threads(
        "fit_line, 1 km of cable-flat", lambda n: gl.fit_line(line, 1e3, threads=n)
    )
    np.testing.assert_array_equal(one.h_residues, two.h_residues)


def fault_run(steps):
    """A thousand steps are kept, so the peak is the working memory."""
    model = gl.fit_line(gl.read_line("double-circuit"), 200e3)
    fault = gl.Fault("AG", 120e3)

    def run(duration=steps * 1e-5):
        return gl.simulate(
            model, SENDING, RECEIVING, fault, duration=duration, keep_every=steps // 1000
        )

    run(0.11)  # fits the two parts
    return run


def test_steps_with_each_instruction_set(each_simd):
    first, *others = each_simd("100,000 steps of a fault on double-circuit", fault_run(100_000))
    for other in others:
        np.testing.assert_allclose(other.fault_current, first.fault_current, atol=1e-3)


def test_steps_at_ten_times_the_size(tenfold):
    small, large = tenfold("steps of a fault on double-circuit", fault_run, 100_000)
    assert small is None or large < small + 2e6


def long_fit(samples):
    f, yc = admittance("cable-flat", samples)
    gl.vector_fit(f[::20], yc[::20], 2)  # loads LAPACK
    return lambda: gl.vector_fit(f, yc)


def test_vector_fit_at_ten_times_the_size(tenfold):
    _, large = tenfold("samples of Yc in vector_fit", long_fit, 4_000)
    assert large is None or large < 8 * 40_000 * 36 * 16
