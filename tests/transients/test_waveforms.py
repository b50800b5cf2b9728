"""Simulated waveforms against solutions of the exact line."""

import numpy as np
import pytest
from support.lines import CASES
from support.transients import (
    exact_admittance,
    inverse_laplace,
    miss_of_peak,
    model_of,
    overhead_constants,
    relative_rms,
    resistive_bench,
)

import gridlane as gl

OMEGA = 2 * np.pi * 50
PHASES = np.sqrt(2 / 3) * 400e3 * np.exp(-1j * np.radians([90, 210, 330]))
GEOMETRIES = [name for name in CASES if name != "appendix_b"]


def phasors(transient, waveform, last=False):
    """Of the first or the last cycle."""
    count = round(0.02 / transient.time[1])
    cycle = slice(-count, None) if last else slice(count)
    return (
        2
        / count
        * np.exp(-1j * OMEGA * transient.time[cycle])
        @ getattr(transient, waveform)[cycle]
    )


@pytest.mark.parametrize("length", [1e3, 300e3])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_steady_state_obeys_the_exact_admittance_from_the_first_step(name, length):
    model = model_of(name, length)
    wiring = "ABCDEFGHIJKL"[: model.conductors]
    sending = gl.Terminal(gl.Sine(400e3), 1.0, 0.05, wiring=wiring)
    receiving = gl.Terminal(gl.Sine(380e3, -20), 2.0, 0.1, wiring=wiring)
    found = gl.simulate(model, sending, receiving, duration=0.025, step=2.5e-6)
    v, i = (
        np.r_[phasors(found, f"sending_{kind}"), phasors(found, f"receiving_{kind}")]
        for kind in ("voltage", "current")
    )
    assert relative_rms(i, exact_admittance(*model.line.constants(50), length)[0] @ v) < 1e-3
    sinusoid = (np.exp(1j * OMEGA * found.time)[:, None] * i[: model.conductors]).real
    assert abs(found.sending_current - sinusoid).max() < 1e-6 * abs(i).max()


def star(rows, branch, to_earth):
    """Three conductors and a star point."""
    admittance = np.zeros((4, 4))
    admittance[3, 3] = 1 / to_earth
    for row in rows:
        admittance[np.ix_([row, 3], [row, 3])] += np.array([[1, -1], [-1, 1]]) / branch
    return admittance


@pytest.mark.parametrize(
    ("kind", "km", "fault"),
    [
        ("AG", 120, star([0], 1e-6, 8)),
        ("BG", 0, star([1], 1e-6, 8)),
        ("CG", 200, star([2], 1e-6, 8)),
        ("AB", 120, star([0, 1], 4, np.inf)),
        ("BC", 80, star([1, 2], 4, np.inf)),
        ("CA", 200, star([2, 0], 4, np.inf)),
        ("ABG", 80, star([0, 1], 1e-6, 8)),
        ("BCG", 0, star([1, 2], 1e-6, 8)),
        ("CAG", 120, star([2, 0], 1e-6, 8)),
        ("ABC", 120, star([0, 1, 2], 8, np.inf)),
        ("ABCG", 80, star([0, 1, 2], 1e-6, 8)),
    ],
)
def test_a_fault_settles_at_the_nodal_solution(simd, kind, km, fault):
    model = model_of("horizontal_twin", 200e3)
    sending = gl.Terminal(gl.Sine(400e3), 9.0, 0.05, earth_resistance=2.0, earth_inductance=0.01)
    receiving = gl.Terminal(gl.Sine(400e3, -12), 12.0, 0.08)
    short = gl.Fault(kind, km * 1e3, 8.0, time=0.003)
    found = gl.simulate(model, sending, receiving, short, duration=0.4, step=2e-5)

    near = np.linalg.inv((9 + 0.05j * OMEGA) * np.eye(3) + 2 + 0.01j * OMEGA)
    far = np.eye(3) / (12 + 0.08j * OMEGA)
    nodal, z_y = np.zeros((10, 10), complex), model.line.constants(50)
    nodal[:6, :6] += exact_admittance(*z_y, max(km * 1e3, 0.01))[0]
    nodal[3:9, 3:9] += exact_admittance(*z_y, max(200e3 - km * 1e3, 0.01))[0]
    nodal[:3, :3] += near
    nodal[6:9, 6:9] += far
    nodal[np.ix_([3, 4, 5, 9], [3, 4, 5, 9])] += fault
    lagging = PHASES * np.exp(-1j * np.radians(12))
    v = np.linalg.solve(nodal, np.r_[near @ PHASES, 0, 0, 0, far @ lagging, 0])
    for waveform, expected in {
        "sending_voltage": v[:3],
        "sending_current": near @ (PHASES - v[:3]),
        "receiving_current": far @ (lagging - v[6:9]),
        "fault_current": fault[:3] @ v[[3, 4, 5, 9]],
    }.items():
        assert abs(phasors(found, waveform, last=True) - expected).max() < 1e-3 * abs(PHASES[0]) / (
            1 if "voltage" in waveform else 60
        )


WIRES = [
    {"phase": k + 1, "x": x, "y": y, "radius": 0.015, "resistivity": 3e-8}
    for k, (x, y) in enumerate([(-7.0, 18.0), (0.0, 24.0), (8.0, 18.0)])
]


@pytest.fixture(scope="module")
def tower():
    line = gl.Line.from_dict({"earth_resistivity": 200.0, "conductor": WIRES})
    return gl.fit_line(line, 50e3)


def laplace_voltages(s, impedances, emf):
    """Of the 50 km tower, whose six terminals have these (S, 6) impedances and sources."""
    admittance = exact_admittance(*overhead_constants(WIRES, 200.0, s), 50e3)
    system = np.eye(6) + impedances[:, :, None] * admittance
    return np.linalg.solve(system, emf[:, :, None])[:, :, 0]


def test_a_step_agrees_with_the_inverse_laplace_transform(simd, tower):
    resistances, rise = np.array([1.0] * 3 + [1e6] * 3), 1e-5

    def transform(s):
        emf = np.outer(-np.expm1(-s * rise) / (rise * s * s), np.eye(6)[0])
        return laplace_voltages(s, np.tile(resistances, (len(s), 1)), emf)

    ours = resistive_bench(tower, gl.Step(1, rise), resistances, 2e-7, 1e-3)
    assert miss_of_peak(*ours, *inverse_laplace(transform, 1e-3, 4096)) < 0.01


def test_energisation_agrees_with_the_inverse_laplace_transform(tower):
    def transform(s):
        emf = np.c_[PHASES / 2 / (s[:, None] - 1j * OMEGA), np.zeros((len(s), 3))]
        emf[:, :3] += PHASES.conj() / 2 / (s[:, None] + 1j * OMEGA)
        return laplace_voltages(
            s, np.c_[np.outer(2 + 0.06 * s, [1, 1, 1]), np.full((len(s), 3), 1e12)], emf
        )

    # A whole cycle later, the source is where it was at 0.
    breaker = gl.Terminal(gl.Sine(400e3), 2.0, 0.06, closing_time=0.02)
    found = gl.simulate(tower, breaker, step=1e-6, duration=0.025)
    voltages = np.hstack([found.sending_voltage, found.receiving_voltage])
    assert abs(voltages[found.time < 0.0199]).max() < 1e-100
    assert miss_of_peak(found.time - 0.02, voltages, *inverse_laplace(transform, 5e-3, 4096)) < 0.01


def test_a_step_on_a_cable_agrees_with_the_fourier_integral():
    model, rise, period = model_of("cable_flat", 1e3), 4e-6, 4e-3
    resistances = np.array([20.0] * 6 + [50.0] * 6)
    # A square wave whose half periods are long enough to settle is a train of steps.
    odd = np.arange(1, 8000, 2)
    s = 2j * np.pi * odd / period
    admittance = exact_admittance(*model.line.constants(odd / period), 1e3)
    gains = np.linalg.inv(np.eye(12) + resistances[:, None] * admittance)[:, :, 0]
    time = np.linspace(-1e-6, 60e-6, 200)
    series = (
        np.exp(time[:, None] * s) * -np.expm1(-s * rise) / (s * s * rise * period / 4)
    ) @ gains
    ours = resistive_bench(model, gl.Step(1, rise), resistances, 5e-8, 60e-6)
    assert miss_of_peak(*ours, time, (series - series[0]).real) < 0.01


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_million_steps_stay_bounded(name):
    """An ideal source and an open end reflect everything, and the step is near its limit."""
    model = model_of(name, 1e3)
    step, wiring = 0.93 * model.delays[0], "ABCDEFGHIJKL"[: model.conductors]
    sending = gl.Terminal(gl.Step(1.0), wiring=wiring)
    receiving = gl.Terminal(wiring="-" * model.conductors)
    found = gl.simulate(model, sending, receiving, step=step, duration=1e6 * step, keep_every=101)
    assert abs(found.receiving_voltage).max() < 3
    np.testing.assert_allclose(found.receiving_voltage[-1], np.eye(model.conductors)[0], atol=1e-3)
