import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.lines import (
    CASES,
    complex_entry,
    random_tower,
    random_trench,
    reference,
    reference_line,
    relative_error,
)

import gridlane as gl
from gridlane._core import lines as kernels

MU_0 = 4e-7 * math.pi


def single(**keys):
    conductor = {"phase": 1, "x": 0, "y": 20, "radius": 0.01} | keys
    return gl.Line.from_dict({"earth_resistivity": 100, "conductor": [conductor]})


@pytest.mark.parametrize("case", CASES)
def test_matrices_match_the_closed_forms_in_extended_precision(case, simd):
    expected, line = reference(case), reference_line(case)
    z, y = line.constants(expected["frequency"])
    assert list(line.labels) == expected["order"]
    assert relative_error(z, complex_entry(expected, "Z")) < 1e-12
    assert relative_error(y, complex_entry(expected, "Y")) < 1e-11
    assert (z == z.swapaxes(1, 2)).all() and (y == y.swapaxes(1, 2)).all()


@pytest.mark.parametrize(
    "case", ["ieee13_config601", "pscad_cable_pair", "fem_overhead", "fem_buried"]
)
def test_matrices_match_published_figures(case):
    published = reference(case)["published"]
    found = dict(zip("ZY", reference_line(case).constants(published["frequency"]), strict=True))
    for key, tolerance in published["tolerance"].items():
        expected = complex_entry(published, key)
        assert relative_error(found[key][:, : expected.shape[1]], expected) < tolerance


def test_data_sheet_in_feet_and_miles_gives_the_published_feeder():
    published = reference("ieee13_config601")["published"]
    z, y = gl.read_line("feeder-601").constants(60)
    assert relative_error(z, complex_entry(published, "Z")) < published["tolerance"]["Z"]
    assert relative_error(y, complex_entry(published, "Y")) < published["tolerance"]["Y"]


@pytest.mark.parametrize("bore", [0, 0.004, 0.0099, 0.00999])
def test_data_sheet_values_hold_at_low_frequency(bore):
    f, gmr = 1e-3, 0.0078 if bore < 0.005 else 0.0099
    z = single(dc_resistance="0.1 ohm/km", gmr=gmr, inner_radius=bore).constants(f)[0].item()
    # Carson's leading terms; the next is some 3e-4 of these.
    depth = 658.8716 * math.sqrt(100 / f)
    assert z.real == pytest.approx(1e-4 + math.pi * MU_0 * f / 4, rel=1e-7)
    assert z.imag == pytest.approx(MU_0 * f * math.log(depth / gmr), rel=2e-5)


@pytest.mark.parametrize("case", ["cable_flat", "double_circuit", "horizontal_twin"])
def test_shipped_examples_are_the_reference_lines(case):
    assert gl.read_line(case.replace("_", "-")).to_dict() == reference_line(case).to_dict()


@pytest.mark.parametrize("x", [0.0, 30.0, 2000.0])
def test_distant_conductors_match_carsons_closed_form(x, simd):
    mp = pytest.importorskip("mpmath")
    wire = {"radius": 0.01, "resistivity": 3e-8}
    conductors = [wire | {"phase": 1, "x": 0, "y": 5}, wire | {"phase": 2, "x": x, "y": 7}]
    line = gl.Line.from_dict({"earth_resistivity": 300, "conductor": conductors})
    for f in (0.7, 3e3):
        with mp.workdps(40):
            gamma = mp.sqrt(2j * mp.pi * f * MU_0 / 300)
            ends = (gamma * (12 + 1j * x), gamma * (12 - 1j * x))
            j = sum(mp.pi / (2 * z) * (mp.struveh(1, z) - mp.bessely(1, z)) - z**-2 for z in ends)
            expected = 1j * f * MU_0 * (mp.log(mp.hypot(12, x) / mp.hypot(2, x)) + j)
        assert line.constants(f)[0][0, 0, 1] == pytest.approx(complex(expected), rel=1e-11)


def test_waves_in_a_soil_of_little_loss_are_resolved():
    geometry = reference("cable_flat")["geometry"]
    line = gl.Line.from_dict(geometry | {"soil": "alipio-visacro", "earth_resistivity": 5000})
    f = np.array([2.1e8, 5.3e8, 9.9e8])
    rise = 1.26 * 0.2**-0.73 * (1j * f / 1e6) ** 0.54 / math.cos(0.27 * math.pi)
    soil = (1 + rise) / 5000 + 24j * math.pi * f * 8.8541878128e-12
    parts = line._constants
    direct = kernels.primitive_impedance(
        parts._places, parts._tubes, parts._cable_of, True, f, soil, 1
    )
    assert relative_error(line.constants(f)[0], direct) < 1e-11


@pytest.mark.parametrize("count", [1, 7, 8, 9, 33])
def test_a_frequency_gives_the_same_matrices_on_any_grid(count, simd):
    line = gl.read_line("horizontal-twin")
    f = 10 ** np.random.default_rng(count).uniform(0, 3, count)
    together = line.constants(f)[0]
    assert (together == np.concatenate([line.constants(each)[0] for each in f])).all()


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([random_tower, random_trench]), st.integers(1, 4))
def test_every_line_absorbs_power_and_stores_energy(seed, layout, count):
    line = gl.Line.from_dict(layout(np.random.default_rng(seed), count))
    z, y = line.constants([1e-3, 50, 1e4, 1e7])
    for part in (z.real, z.imag, y.imag):
        assert np.linalg.eigvalsh(part).min() > 0


def test_sequence_values_are_the_diagonal_of_the_symmetrical_components():
    expected = reference("double_circuit")
    a = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3)))
    values = reference_line("double_circuit").sequence(expected["frequency"])
    for key, zero, positive in (("Z", values.z0, values.z1), ("Y", values.y0, values.y1)):
        components = np.linalg.inv(a) @ complex_entry(expected, key)[:, 3:, 3:] @ a
        np.testing.assert_allclose(zero[:, 1], components[:, 0, 0], rtol=1e-11)
        np.testing.assert_allclose(positive[:, 1], components[:, 1, 1], rtol=1e-11)
    assert len(values.to_pandas()) == 2 * len(expected["frequency"])


def test_sequence_values_of_cables_take_the_sheaths_as_earthed():
    geometry = gl.read_line("cable-flat").to_dict()
    for phase, cable in enumerate(geometry["cable"], 1):
        cable["layer"][0]["phase"], cable["layer"][2]["phase"] = phase, 0
    earthed, whole = (
        gl.Line.from_dict(geometry).sequence(50),
        gl.read_line("cable-flat").sequence(50),
    )
    for name in ("z1", "z0", "y1", "y0"):
        np.testing.assert_allclose(getattr(whole, name), getattr(earthed, name), rtol=1e-11)


def test_transposing_averages_over_every_order_of_the_cables():
    z = complex_entry(reference("cable_flat"), "Z")
    orders = [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
    rows = [np.ravel([(2 * k, 2 * k + 1) for k in order]) for order in orders]
    expected = np.mean([z[:, each][:, :, each] for each in rows], axis=0)
    line = gl.read_line("cable-flat").transposed()
    assert relative_error(line.constants(reference("cable_flat")["frequency"])[0], expected) < 1e-12


def test_two_phases_have_no_sequence_values_and_cannot_be_transposed():
    line = gl.read_line("armoured-pair")
    for attempt in (line.transposed, lambda: line.sequence(50)):
        with pytest.raises(gl.InputError, match="three-phase"):
            attempt()
