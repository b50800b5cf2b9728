import time

import numpy as np
import pytest
from support import lines as measure
from support.lines import band, reference_line

import gridlane as gl

MILLION = band(100_000)


def assert_same_eigenvalues(ours, theirs):
    nearest = abs(ours[:, :, None] - theirs[:, None]).min(axis=2)
    assert (nearest.max(axis=1) < 1e-11 * abs(theirs).max(axis=1)).all()


@pytest.mark.parametrize(
    ("case", "method", "target"),
    [
        ("cable_flat", "jacobi", 10),
        ("cable_two_circuits", "jacobi", 10),
        ("cable_flat", "triangular", 2),
    ],
)
def test_decompose(versus, case, method, target):
    f = band(2000)
    z, y = reference_line(case).constants(f)
    product, n = y @ z, z.shape[1]
    ours, theirs = versus(
        f"decompose, {method}, {n}×{n}, 20,001 frequencies",
        lambda: gl.decompose(f, z, y, method, threads=1),
        "numpy.linalg.eig",
        lambda: np.linalg.eig(product),
        target=target,
        rounds=3,
    )
    assert_same_eigenvalues(ours.eigenvalues, theirs[0])


def sweep_from_geometry(f, threads=1):
    return gl.sweep(gl.read_line("cable-flat"), f, threads=threads)


def test_million_point_sweep(versus):
    z, y = gl.read_line("cable-flat").constants(MILLION[::50])
    product = y @ z
    ours, theirs = versus(
        "sweep from geometry, 1,000,001 frequencies",
        lambda: sweep_from_geometry(MILLION),
        "numpy.linalg.eig alone",
        lambda: np.linalg.eig(product),
        target=10,
        rounds=3,
        peer_share=len(product) / MILLION.size,
    )
    assert_same_eigenvalues(ours.eigenvalues[::50], theirs[0])


def test_sweep_beside_its_floor(versus):
    ours, filled = versus(
        "sweep from geometry, 1,000,001 frequencies",
        lambda: sweep_from_geometry(MILLION),
        "floor: filling as much memory",
        lambda: np.ones((MILLION.size, 78), complex),
        rounds=2,
    )
    assert filled.nbytes == ours.ti.nbytes + ours.tv.nbytes + ours.eigenvalues.nbytes


def test_sweep_threads(two_threads):
    one, two = two_threads(
        "sweep, 1,000,001 frequencies", lambda n: sweep_from_geometry(MILLION, n), target=1.6
    )
    assert (one.ti == two.ti).all()


@pytest.mark.parametrize(
    ("method", "per_decade"), [("jacobi", 20_000), ("triangular", 2000), ("pso", 50)]
)
def test_sweep_instruction_sets(each_simd, method, per_decade):
    line, f = gl.read_line("cable-flat"), band(per_decade)
    results = each_simd(
        f"sweep, {method}, {f.size:,} frequencies", lambda: gl.sweep(line, f, method, threads=1)
    )
    assert_same_eigenvalues(results[0].eigenvalues[::50], results[-1].eigenvalues[::50])


def prepare_sweep(count):
    line, f = gl.read_line("cable-flat"), np.geomspace(0.1, 1e9, count)
    return lambda: gl.sweep(line, f, threads=1)


def test_sweep_size(tenfold):
    _, peak = tenfold("sweep, frequencies", prepare_sweep, 100_000)
    assert peak is None or peak < 1.4 * 1e6 * 16 * (2 * 36 + 6)


def numpy_swarm(basis, target, rng):
    """The swarm of cpp/lines/swarm.hpp, vectorised over its particles."""
    shape = (30, basis.shape[1])
    x, velocity = rng.uniform(-1, 1, shape), np.zeros(shape)
    own_best, own_cost = x.copy(), np.full(30, np.inf)
    iterations = 50 * shape[1]
    for pulls in 1.49618 * rng.random((iterations + 1, 2, *shape)):
        x /= np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
        miss = x @ basis.T - target
        cost = np.einsum("ij,ij->i", miss, miss)
        better = cost < own_cost
        own_best[better], own_cost[better] = x[better], cost[better]
        best = own_best[own_cost.argmin()]
        velocity = 0.7298 * velocity + pulls[0] * (own_best - x) + pulls[1] * (best - x)
        x += velocity
    return best


def test_swarm(versus):
    f = band(10)
    z, y = reference_line("double_circuit").constants(f)
    exact = gl.decompose(f, z, y).ti
    # The peer is handed its eigenvectors, and is timed on the swarm alone.
    vectors, rng = exact * np.exp(1j), np.random.default_rng(0)

    def peer():
        t = exact.copy()
        for k in range(1, len(f)):
            target = 2 * t[k - 1] - t[max(k - 2, 0)]
            for j, x in enumerate(vectors[k].T):
                basis = np.stack([x.copy().view(float), (1j * x).view(float)], axis=1)
                free = numpy_swarm(basis, target[:, j].copy().view(float), rng)
                t[k, :, j] = x * complex(*free)
        return t

    ours, theirs = versus(
        "decompose, pso, 6×6",
        lambda: gl.decompose(f, z, y, "pso", threads=1),
        "the same swarm in NumPy",
        peer,
        target=100,
        rounds=2,
    )
    assert abs(ours.ti - theirs).max() < 1e-3


def test_comparison_of_the_paper(show_table):
    rows = []
    for case, per_decade in np.ndindex(2, 2):
        name, f = ("cable-flat", "double-circuit")[case], band((3, 10)[per_decade])
        z, y = gl.read_line(name).constants(f)
        for method in ("jacobi", "triangular", "pso", "newton", "levenberg", "qr"):
            times = []
            for _ in range(3):
                start = time.perf_counter()
                modes = gl.decompose(f, z, y, method, threads=1)
                times.append(time.perf_counter() - start)
            errors = [f"{each.max():.0e}" for each in measure.paper_errors(modes, y @ z)]
            rough, spent = f"{measure.roughness(modes):.3g}", f"{1e3 * min(times):.1f}"
            rows.append((name, str(f.size // 10), method, *errors, rough, spent))
            assert method != "jacobi" or measure.residual(modes, y @ z).max() < 1e-12
    columns = ("line", "points per decade", "method", "e₁", "e₂", "roughness", "time (ms)")
    show_table("The modal methods, from 0.1 Hz to 1 GHz", columns, rows)
