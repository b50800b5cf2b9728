import _thread
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import lines as measure
from support.lines import band, complex_entry, random_tower, random_trench, reference

import gridlane as gl

line_of = cache(measure.reference_line)

# From an independent implementation: roughness by points per decade, and the condition number.
EXPECTED = {
    "cable_flat": ({3: 0.155, 10: 0.0186, 1000: 2.5e-5}, 2.54),
    "double_circuit": ({3: 0.158, 10: 0.0259, 1000: 2.8e-6}, 2.24),
    "horizontal_twin": ({10: 0.0035, 1000: 3.6e-7}, 1.12),
    "armoured_pair": ({10: 0.0190, 1000: 2.0e-6}, 3.81),
    "cable_trefoil": ({10: 0.0194, 1000: 2.1e-6}, 2.47),
    "corridor": ({10: 0.212, 1000: 9.3e-5}, 6.93),
    "cable_two_circuits": ({10: 0.0186, 1000: 5.0e-5}, 2.61),
}


def assert_diagonalises(modes, z, y, every=1):
    modes, z, y = modes._at(slice(None, None, every)), z[::every], y[::every]
    assert measure.residual(modes, y @ z).max() < 1e-12
    assert np.max(measure.paper_errors(modes, y @ z)) < 1e-12
    assert abs(modes.tv.swapaxes(1, 2) @ modes.ti - np.eye(z.shape[1])).max() < 1e-10
    assert abs(np.linalg.norm(modes.ti, axis=1) - 1).max() < 1e-12
    assert measure.coupling(modes, z) < 1e-2


def assert_same_modes(one, other):
    np.testing.assert_allclose(one.eigenvalues, other.eigenvalues, rtol=1e-8)
    assert abs((one.ti.conj() * other.ti).sum(axis=1)).min() > 0.999


@pytest.mark.parametrize("method", ["jacobi", "triangular", "pso"])
@pytest.mark.parametrize("case", [case for case in EXPECTED if case != "cable_two_circuits"])
def test_modes_are_exact_smooth_and_well_conditioned(case, method, simd):
    assert_meets_the_measures(case, method)


def test_twelve_modes_with_a_cluster_of_six(simd):
    assert_meets_the_measures("cable_two_circuits", "jacobi")


@pytest.mark.parametrize("method", ["triangular", "pso"])  # too slow for the sanitizers
def test_twelve_modes_by_the_papers_methods(method):
    assert_meets_the_measures("cable_two_circuits", method)


def assert_meets_the_measures(case, method):
    line, (roughness, condition) = line_of(case), EXPECTED[case]
    for density in [10] if method == "pso" else roughness:
        modes, every = gl.sweep(line, band(density), method), 1 + density // 60
        assert_diagonalises(modes, *line.constants(band(density)), every)
        assert measure.roughness(modes) < max(1.2 * roughness[density], 1e-4)
        assert np.linalg.cond(modes.ti[::every]).max() < 1.1 * condition
        assert modes.fallbacks == 0
    if method != "pso":
        assert_same_modes(modes._at(slice(None, None, 100)), gl.sweep(line, band(10), method))


def test_the_worked_example_of_the_paper():
    published = reference("appendix_b")["published"]
    modes = gl.sweep(line_of("appendix_b"), published["frequency"])
    mode = abs(modes.eigenvalues[-1]).argmax()
    eigenvalue = complex_entry(published, "eigenvalue")
    assert modes.eigenvalues[-1, mode] == pytest.approx(eigenvalue, rel=2e-3)
    for found, expected in zip(
        modes.tv[..., mode], complex_entry(published, "eigenvector"), strict=True
    ):
        overlap = np.vdot(found, expected)
        assert abs(found / np.linalg.norm(found) * overlap / abs(overlap) - expected).max() < 1e-4


def test_the_first_modes_fall_in_attenuation_and_are_as_real_as_can_be():
    modes = gl.sweep(line_of("corridor"), [50.0])
    t = modes.ti[0]
    assert (np.diff(modes.attenuation[0]) <= 0).all()
    assert abs((t * t).sum(axis=0).imag).max() < 1e-14
    assert (t[abs(t).argmax(axis=0), range(6)].real > 0).all()


@pytest.mark.parametrize("method", ["jacobi", "triangular"])
def test_each_phase_minimises_the_distance_from_the_straight_continuation(method):
    t = gl.sweep(line_of("double_circuit"), band(10), method).ti
    overlap = (t[2:].conj() * (2 * t[1:-1] - t[:-2])).sum(axis=1)
    assert abs(np.angle(overlap)).max() < 1e-13


@pytest.mark.parametrize("count", [1, 2, 3, 8, 9, 10, 11, 17, 258, 600])
def test_counts_around_a_set_of_lanes(count, simd):
    f = np.linspace(50, 51, count)
    z, y = line_of("armoured_pair").constants(f)
    for method in ("jacobi", "triangular"):
        assert_diagonalises(gl.decompose(f, z, y, method), z, y)


def test_threads_and_executors_change_nothing(monkeypatch, simd):
    monkeypatch.setattr("gridlane._lines.pieces._PIECE_BYTES", 2**20)
    line, f = line_of("cable_flat"), band(700)
    alone = gl.sweep(line, f, threads=1)
    with ThreadPoolExecutor(2) as executor:
        others = gl.sweep(line, f, threads=5), gl.sweep(line, f, executor=executor)
    for other in others:
        for name in ("eigenvalues", "ti", "tv"):
            assert (getattr(other, name) == getattr(alone, name)).all()


def test_an_uneven_grid_gives_the_same_modes():
    line, even = line_of("cable_flat"), band(10)
    crowded = np.r_[np.linspace(40, 70, 2000), np.linspace(5e4, 2e5, 3000)]
    f = np.unique(np.r_[even, crowded, 10 ** np.random.default_rng(1).uniform(-1, 9, 500)])
    modes = gl.sweep(line, f)
    assert_diagonalises(modes, *line.constants(f), every=7)
    common, coarse = np.searchsorted(f, even), gl.sweep(line, even)
    assert abs((modes.ti[common].conj() * coarse.ti).sum(axis=1)).min() > 0.999
    steps = np.linalg.norm(np.diff(modes.ti, axis=0), axis=1).max(axis=1)
    assert (steps < np.diff(np.log(f)) + 1e-5).all()


@pytest.mark.parametrize("method", ["jacobi", "triangular"])
def test_a_transposed_line_has_one_constant_orthogonal_matrix(method, simd):
    f = band(100)
    z, y = line_of("double_circuit").transposed().constants(f)
    modes = gl.decompose(f, z, y, method)
    assert_diagonalises(modes, z, y)
    assert abs(modes.ti - modes.ti[0].real).max() < 1e-9
    assert np.linalg.cond(modes.ti[0]) < 1 + 1e-9


def test_repeated_modes_that_turn_do_not_drift_within_their_cluster():
    line = line_of("cable_two_circuits").transposed()
    coarse = gl.sweep(line, band(10))
    assert measure.roughness(coarse) < 1.2 * 0.0186  # that of the line as it is
    assert_same_modes(gl.sweep(line, band(200))._at(slice(None, None, 20)), coarse)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([random_tower, random_trench]), st.integers(1, 5))
def test_roughness_of_any_line_falls_with_the_square_of_the_step(seed, layout, count):
    line = gl.Line.from_dict(layout(np.random.default_rng(seed), count))
    coarse, fine = gl.sweep(line, band(200)), gl.sweep(line, band(800))
    assert_diagonalises(fine, *line.constants(band(800)), every=31)
    assert measure.roughness(fine) < max(measure.roughness(coarse) / 10, 1e-4)
    assert_same_modes(fine._at(slice(None, None, 4)), coarse)


@pytest.mark.parametrize(("layout", "count"), [(random_tower, 48), (random_trench, 24)])
def test_forty_eight_modes(layout, count):
    line = gl.Line.from_dict(layout(np.random.default_rng(0), count))
    f = np.r_[np.geomspace(1e4, 3e5, 16), 3e5 + np.arange(1, 20)]
    modes = gl.sweep(line, f)
    assert_diagonalises(modes, *line.constants(f))
    assert modes.fallbacks == 0


def two_modes(f, detuning, coupling):
    z = (1 + 10j) * 1e-4 * (np.eye(2) + np.zeros((len(f), 1, 1)))
    z[:, 0, 0] += 1e-4 * detuning
    z[:, 1, 1] -= 1e-4 * detuning
    z[:, 0, 1] = z[:, 1, 0] = 1e-4 * coupling
    return z, 1e-10j * f[:, None, None] * np.eye(2)


def test_a_narrow_avoided_crossing_is_followed_and_a_true_one_is_crossed(simd):
    f = np.linspace(1000, 1020, 4001)
    avoided = gl.decompose(f, *two_modes(f, (f - 1010.3) / 100, 1e-3))
    assert abs(np.vdot(avoided.ti[0, :, 0], avoided.ti[-1, :, 0])) < 0.05
    assert measure.roughness(avoided) < 2e-3
    crossed = gl.decompose(f, *two_modes(f, (f - 1010) / 100, 0))
    assert abs(crossed.ti - crossed.ti[0]).max() < 1e-12


@pytest.mark.kernels
def test_a_defective_matrix_is_an_error_that_names_its_frequency():
    f = np.arange(1.0, 6.0)
    with pytest.raises(gl.ConvergenceError, match="at 3 Hz"):
        gl.decompose(f, *two_modes(f, 1 + (f - 3) / 10, 1j))


@pytest.mark.parametrize("method", ["jacobi", "triangular"])
def test_matrices_of_no_physical_line_take_the_path_that_pivots(method, simd):
    rng, f = np.random.default_rng(0), np.linspace(1, 2, 200)
    start, slope = rng.normal(size=(2, 2, 1, 4, 4)) + 1j * rng.normal(size=(2, 2, 1, 4, 4))
    z, y = (each + each.swapaxes(1, 2) for each in start + 0.3 * slope * f[:, None, None])
    y[:, 0, 0] = 0
    modes = gl.decompose(f, z, y, method)
    assert_diagonalises(modes, z, y)
    assert modes.fallbacks == f.size and measure.roughness(modes) < 1e-3


@pytest.mark.kernels
def test_the_fast_path_resumes_after_a_stretch_that_it_cannot_solve():
    f = np.linspace(1, 2, 400)
    z, y = two_modes(f, f, 0.5)
    y = 1e-10j * np.array([[[(each - 1.5) ** 2, 1], [1, 1]] for each in f])
    y *= np.exp(0.5j)
    y[:, 1, 1] *= 30
    modes = gl.decompose(f, z, y)
    assert_diagonalises(modes, z, y)
    assert 0 < modes.fallbacks < f.size and measure.roughness(modes) < 1e-3


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["newton", "levenberg", "qr"])
def test_baselines_solve_a_line_whose_modes_are_well_apart(method):
    line, f = line_of("horizontal_twin"), np.geomspace(10, 1e4, 31)
    z, y = line.constants(f)
    modes = gl.sweep(line, f, method)
    assert_diagonalises(modes, z, y)
    assert modes.unconverged == 0
    if method != "qr":
        assert_same_modes(modes, gl.sweep(line, f))


@pytest.mark.kernels
def test_baselines_jump_where_the_modes_of_a_cable_merge():
    rough = {
        method: measure.roughness(gl.sweep(line_of("cable_flat"), band(10), method))
        for method in ("newton", "levenberg", "qr")
    }
    assert rough["qr"] > 3 and rough["newton"] > 0.5
    assert rough["levenberg"] == pytest.approx(0.046, rel=0.1)
    assert gl.sweep(line_of("double_circuit"), band(10), "levenberg").unconverged > 0


def test_the_swarm_depends_on_its_seed_alone():
    first, again, other = (
        gl.sweep(line_of("cable_flat"), band(3), "pso", seed, threads).ti
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    assert (first == again).all() and (first != other).any()


def test_ctrl_c_ends_a_long_sweep():
    line, f = line_of("cable_two_circuits"), band(5000)  # minutes of swarming
    line.constants(band(2))
    threading.Timer(0.5, _thread.interrupt_main).start()
    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        gl.sweep(line, f, "pso")
    assert time.monotonic() - start < 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": [1, 3, 2]}, r"rise strictly, but f\[2\] = 2 Hz"),
        ({"f": [1, 1, 2]}, "rise strictly"),
        ({"f": [0, 1, 2]}, r"f\[0\] is 0 Hz"),
        ({"f": [1, np.nan, 2]}, r"f\[1\] is nan"),
        ({"f": []}, "list of frequencies"),
        ({"f": "abc"}, "real numbers"),
        ({"f": [1, 2]}, r"shape \(2, n, n\)"),
        ({"z": np.ones((3, 2, 3))}, "z has"),
        ({"z": [[[1, 2], [2.001, 1]]] * 3}, r"z\[0\], at 1 Hz, is not symmetric"),
        ({"y": [[[1, np.inf], [2, 1]]] * 3}, r"y\[0, 0, 1\] is"),
        ({"y": [[[1, 0], [0, np.nan]]] * 3}, r"y\[0, 1, 1\] is"),
        ({"y": np.full((3, 2, 2), 1e200)}, "no line has"),
        ({"method": "jacoby"}, 'Did you mean "jacobi"'),
        ({"threads": 0}, "threads must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments(change, message):
    f = np.array([1.0, 2, 3])
    z, y = two_modes(f, 1, 0)
    with pytest.raises(gl.InputError, match=message):
        gl.decompose(**{"f": f, "z": z, "y": y} | change)
