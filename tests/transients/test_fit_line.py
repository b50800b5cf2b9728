import importlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.lines import CASES, reference_line
from support.transients import (
    exact_admittance,
    exact_h,
    exact_yc,
    least_hermitian_eigenvalue,
    model_of,
    relative_rms,
)

import gridlane as gl
from gridlane._transients.passivity import assess, margins

UNFITTED = np.geomspace(0.1, 1e6, 173)
AROUND_BAND = np.geomspace(1e-3, 1e8, 701)


def check_model(model):
    z, y = model.line.constants(UNFITTED)
    assert relative_rms(model.characteristic_admittance(UNFITTED), exact_yc(z, y)) < 1e-3
    error = relative_rms(model.propagation(UNFITTED), exact_h(z, y, model.length))
    assert error < 2e-3
    assert model.h_error == pytest.approx(error, rel=0.3)
    exact = exact_admittance(*model.line.constants([50, 60]), model.length)
    assert relative_rms(model.terminal_admittance([50, 60]), exact) < 1e-3
    assert model.passive
    assert model.passivity.frequency[0] <= 1.0001e-3 < 0.9999e8 <= model.passivity.frequency[-1]
    yc, h = model.characteristic_admittance(AROUND_BAND), model.propagation(AROUND_BAND)
    assert least_hermitian_eigenvalue(yc, h).min() > -1e-15


@pytest.mark.parametrize("length", [1e3, 300e3])
@pytest.mark.parametrize("name", [name for name in CASES if name != "appendix_b"])
def test_every_reference_line_is_accurate_and_passive(name, length):
    check_model(model_of(name, length))


@pytest.mark.parametrize("name", ["armoured_pair", "cable_flat", "double_circuit", "fem_buried"])
def test_lengths_between_are_too(name):
    check_model(model_of(name, 30e3))


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_any_tower_is_accurate_and_passive(seed):
    rng = np.random.default_rng(seed)
    wires = [
        {
            "phase": phase,
            "x": 4.0 * phase + rng.uniform(0, 3),
            "y": rng.uniform(6, 40),
            "radius": rng.uniform(0.004, 0.02),
            "resistivity": 10 ** rng.uniform(-7.7, -6.7),
        }
        for phase in range(rng.integers(2, 6))
    ]
    line = gl.Line.from_dict({"earth_resistivity": 10 ** rng.uniform(0, 4), "conductor": wires})
    check_model(gl.fit_line(line, 10 ** rng.uniform(2, 6), threads=1))


def test_a_transposed_line_has_a_balanced_model():
    model = model_of("horizontal_twin", 200e3, transposed=True)
    check_model(model)
    h = model.propagation([50, 5e3])
    np.testing.assert_allclose(np.roll(h, 1, axis=(1, 2)), h, atol=1e-4)


def test_the_fields_are_the_documented_formula():
    model, s = model_of("cable_flat", 30e3), 2j * np.pi * UNFITTED[:, None]
    yc = model.yc_constant + np.tensordot(1 / (s - model.yc_poles), model.yc_residues, 1)
    terms = np.exp(-s * model.delays[model.h_groups]) / (s - model.h_poles)
    np.testing.assert_allclose(model.characteristic_admittance(UNFITTED), yc, atol=1e-14)
    h = np.tensordot(terms, model.h_residues, 1)
    np.testing.assert_allclose(model.propagation(UNFITTED), h, atol=1e-9)


def test_a_looser_tolerance_and_a_narrower_band_need_fewer_poles():
    usual = model_of("horizontal_twin", 30e3)
    for options in ({"tolerance": 1e-2}, {"band": (10, 1e4)}):
        small = gl.fit_line(usual.line, 30e3, **options)
        assert small.passive
        assert small.h_error < 3 * small.tolerance
        assert len(small.h_poles) + len(small.yc_poles) < len(usual.h_poles) + len(usual.yc_poles)


@pytest.mark.parametrize(("length", "bound"), [(1.0, 3e-3), (30.0, 1e-3), (2e6, 1e-3)])
def test_very_short_and_very_long_lines(length, bound):
    model = gl.fit_line(reference_line("cable_trefoil"), length)
    exact = exact_admittance(*model.line.constants(UNFITTED), length)
    assert model.passive
    assert relative_rms(model.terminal_admittance(UNFITTED), exact) < bound


@pytest.mark.parametrize("loss_tangent", [5e-3, 3e-2])
def test_lossy_insulation_stays_passive_and_warns_of_its_error(loss_tangent):
    table = reference_line("pscad_cable_pair").to_dict()
    for cable in table["cable"]:
        cable["layer"][1]["loss_tangent"] = loss_tangent
    with pytest.warns(gl.InputWarning, match="A large loss tangent sets such a floor"):
        model = gl.fit_line(gl.Line.from_dict(table), 300.0)
    yc, h = model.characteristic_admittance(AROUND_BAND), model.propagation(AROUND_BAND)
    assert least_hermitian_eigenvalue(yc, h).min() > 0
    assert max(model.yc_error, model.h_error) < 3 * loss_tangent


def test_the_widest_band_at_the_finest_tolerance():
    model = gl.fit_line(reference_line("fem_overhead"), 2e3, band=(1e-3, 1e8), tolerance=1e-5)
    f = np.geomspace(1e-3, 1e8, 100)
    assert model.passive
    assert (
        relative_rms(model.propagation(f), exact_h(*model.line.constants(f), 2e3)) < 20 * 1e-5
    )  # else it would warn


def test_the_model_does_not_depend_on_the_threads(simd):
    one, three = (gl.fit_line(reference_line("pscad_cable_pair"), 5e3, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.h_residues, three.h_residues)
    np.testing.assert_array_equal(one.passivity.margin, three.passivity.margin)


@pytest.mark.parametrize("count", [1, 7, 8, 9, 300])
@pytest.mark.parametrize("gain", [1.0, 1.01])
def test_the_margin_has_the_sign_of_the_least_eigenvalue(simd, count, gain):
    model, f = model_of("cable_flat", 1e3), np.geomspace(1e6, 10, count)
    h = replace(model._h, coefficients=gain * model._h.coefficients)
    expected = least_hermitian_eigenvalue(model.characteristic_admittance(f), h(f))
    np.testing.assert_array_equal(margins(model._yc, h, 2 * np.pi * f, 2) > 0, expected > 0)


def test_the_margin_of_one_wire_is_the_power_it_absorbs(simd):
    wire = {"phase": 1, "x": 0, "y": 10, "radius": 0.01, "resistivity": 3e-8}
    model = gl.fit_line(gl.Line.from_dict({"earth_resistivity": 100, "conductor": [wire]}), 2e4)
    f = model.passivity.frequency
    yc, h = model.characteristic_admittance(f)[:, 0, 0], model.propagation(f)[:, 0, 0]
    absorbed = (yc.real * (1 - abs(h) ** 2) - 2 * abs(yc.imag * h.imag)) / abs(yc)
    np.testing.assert_allclose(model.passivity.margin, absorbed, rtol=1e-3, atol=1e-13)


@pytest.mark.parametrize("hertz", [2e-3, 777.0, 6e7])
def test_a_narrow_violation_is_found_inside_and_outside_the_band(hertz):
    model, omega = model_of("pscad_cable_pair", 30e3), 2 * np.pi * hertz
    spike = np.array([-1e-6 + 1j, -1e-6 - 1j]) * omega
    h = replace(
        model._h,
        poles=np.r_[spike, model._h.poles],
        coefficients=np.r_[[3e-6 * omega * np.eye(2), np.zeros((2, 2))], model._h.coefficients],
        groups=np.r_[0, 0, model._h.groups],
    )
    test = assess(model._yc, h, model.band, 1)
    assert not test.passive
    assert "NOT passive" in repr(test)
    assert test.frequency[test.margin.argmin()] == pytest.approx(hertz, rel=1e-4)


def test_a_model_that_stays_active_says_so(monkeypatch, cli):
    module = importlib.import_module("gridlane._transients.fit_line")
    monkeypatch.setattr(module, "enforce", lambda *_: None)
    with pytest.warns(gl.InputWarning, match="is NOT passive"):
        model = gl.fit_line(reference_line("armoured_pair"), 1e3)
    assert not model.passive
    assert "NOT passive" in repr(model)
    assert "NOT PASSIVE" in model.to_spice()
    yc, h = model.characteristic_admittance(AROUND_BAND), model.propagation(AROUND_BAND)
    assert least_hermitian_eigenvalue(yc, h).min() < 0
    model.save("active.npz")
    assert cli("fit", "active.npz").status == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"length": 0}, "length must be a number from 1 to"),
        ({"length": np.nan}, "length must be"),
        ({"length": "far"}, "length must be"),
        ({"band": (1e6, 0.1)}, "band must be two frequencies"),
        ({"band": 1e6}, "band must be two frequencies"),
        ({"tolerance": 1}, "tolerance must be a number from 1e-05 to 0.01"),
        ({"line": "cable-flat"}, "must come from gl.read_line"),
    ],
)
def test_bad_input_says_what_would_work(change, message):
    with pytest.raises(gl.InputError, match=message):
        gl.fit_line(**{"line": reference_line("fem_overhead"), "length": 1e3} | change)
