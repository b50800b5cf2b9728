import pickle
import tracemalloc

import numpy as np
import pytest
from support.transients import model_of

import gridlane as gl

SENDING = gl.Terminal(gl.Sine(400e3), 1.3, 0.064)
RECEIVING = gl.Terminal(gl.Sine(400e3, -12), 2.0, 0.095)


@pytest.fixture
def model():
    return model_of("horizontal_twin", 200e3, transposed=True)


@pytest.mark.parametrize("angle", [0, 45, 90, 270, -30])
def test_the_fault_closes_at_the_angle_of_phase_a(model, angle):
    fault = gl.Fault("BC", 200e3, angle_deg=angle, time=0.02)
    found = gl.simulate(model, SENDING, RECEIVING, fault, duration=0.05)
    assert 0.02 <= found.inception_s < 0.04
    at = round(found.inception_s / found.step)
    now, quarter_earlier = found.sending_voltage[[at, at - 500], 0]
    assert np.exp(1j * np.arctan2(now, -quarter_earlier)) == pytest.approx(
        np.exp(1j * np.radians(angle)), abs=2e-3
    )
    assert not found.fault_current[:at].any()
    assert found.fault_current[at].any()


def test_a_wave_arrives_no_sooner_than_light(model):
    found = gl.simulate(model, gl.Terminal(gl.Step(1.0)), step=1e-6)
    arrival = found.time[np.argmax(abs(found.receiving_voltage[:, 0]) > 0.01)]
    assert 1 <= arrival / (200e3 / 299_792_458) < 1.01


@pytest.mark.parametrize(("front", "tail"), [(1.2e-6, 50e-6), (10e-6, 350e-6), (2e-6, 8e-6)])
def test_a_surge_has_its_front_and_tail_times(model, front, tail):
    surge = gl.Surge(-1e6, front, tail, time=3e-6, phases="b")
    found = gl.simulate(model, gl.Terminal(surge), duration=2 * tail)
    shape = found.sending_voltage[:, 1] / -1e6
    crest = shape.argmax()
    low, high = np.interp([0.3, 0.9], shape[:crest], found.time[:crest])
    half = np.interp(-0.5, -shape[crest:], found.time[crest:])
    assert shape[crest] == pytest.approx(1, abs=1e-3)
    assert (high - low) / 0.6 == pytest.approx(front, rel=5e-3)
    assert half - low + 0.3 * front == pytest.approx(tail, rel=5e-3)
    assert abs(found.sending_voltage[:, 0]).max() < 1e-6


def test_a_surge_adds_to_the_steady_state(model):
    sine, surge = gl.Sine(400e3), gl.Surge(1e6, time=1e-4)
    both, first, second = (
        gl.simulate(model, gl.Terminal(source, 300.0), step=1e-7, duration=1e-3).receiving_voltage
        for source in ([sine, surge], sine, surge)
    )
    np.testing.assert_allclose(both, first + second, atol=1e-3)


def test_sheaths_are_earthed_and_a_fault_can_join_one_to_its_core():
    cable = model_of("cable_flat", 30e3)
    fault = gl.Fault("AB", 30e3, time=0.0, conductors=(3, 4))
    found = gl.simulate(cable, gl.Terminal(gl.Sine(132e3), 1, 0.01), None, fault, duration=0.01)
    assert not found.sending_voltage[:, 1::2].any()
    assert abs(found.receiving_voltage[:, 2]).max() < 1
    assert abs(found.receiving_voltage[:, 0]).max() > 50e3


def test_the_second_circuit_can_be_faulted():
    fault = gl.Fault("BG", 0.0, circuit=2)
    found = gl.simulate(model_of("double_circuit", 30e3), SENDING, RECEIVING, fault)
    assert np.flatnonzero(found.fault_current.any(axis=0)).tolist() == [4]
    np.testing.assert_array_equal(found.sending_voltage[:, :3], found.sending_voltage[:, 3:])
    assert abs(found.record().analog[4]).max() == pytest.approx(
        abs(found.sending_current).max(), 1e-2
    )


def test_kept_steps_are_those_of_the_full_run(simd, model):
    fault = gl.Fault("AG", 120e3, time=0.0123)
    full, some = (gl.simulate(model, SENDING, RECEIVING, fault, keep_every=k) for k in (1, 7))
    np.testing.assert_array_equal(some.fault_current, full.fault_current[::7])
    np.testing.assert_allclose(some.time, full.time[::7], rtol=1e-14)


def test_working_memory_does_not_grow_with_the_steps(model):
    peaks = []
    for steps in (20_000, 200_000):
        tracemalloc.start()
        gl.simulate(model, SENDING, RECEIVING, duration=steps * 1e-5, keep_every=steps // 100)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_the_record_is_the_butterworth_filters_output(model):
    from scipy import signal

    found = gl.simulate(model, SENDING, RECEIVING, gl.Fault("AG", 120e3, angle_deg=90, time=0.04))
    record = found.record("receiving", sample_rate=4000)
    waveforms = np.hstack([found.receiving_voltage / 1e3, found.receiving_current]).T
    expected = signal.lfilter(*signal.butter(2, 4000 / 3, fs=1e5), waveforms)[:, ::25]
    scale = abs(expected).max(axis=1, keepdims=True)
    assert abs((record.analog - expected) / scale)[:, 20:].max() < 5e-4
    # Unlike that filter, ours starts settled: the first cycle equals the second.
    assert abs((record.analog[:, :80] - record.analog[:, 80:160]) / scale).max() < 1e-7


@pytest.mark.parametrize(("kind", "km"), [("AG", 120), ("BC", 80), ("CAG", 120), ("ABC", 80)])
def test_the_relay_finds_a_simulated_fault(model, kind, km):
    found = gl.simulate(model, SENDING, RECEIVING, gl.Fault(kind, km * 1e3, angle_deg=60))
    event = gl.relay(found.record(), found.relay_settings(), remote=found.record("receiving"))
    assert (event.fault_type, event.zone) == (kind, 1)
    assert event.one_ended_km == pytest.approx(km, abs=1)
    assert event.distance_km == pytest.approx(km, abs=0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": 1e-3}, r"longer than the shortest delay, 0.00067.* Use 0.0005 s or less"),
        ({"step": 5e-4, "fault": gl.Fault("AG", 120e3)}, "80 km between the fault and an end"),
        ({"step": -1}, "step must be a positive number"),
        ({"step": 1e-300}, "Lengthen the step"),
        ({"fault": gl.Fault("AG", 201e3)}, "201 km is off the line; place it from 0 to 200 km"),
        ({"fault": gl.Fault("AG", -1)}, "off the line"),
        ({"fault": gl.Fault("AG", 0.5)}, "place it at the end, or at least 1 m"),
        ({"fault": gl.Fault("AG", 0), "duration": 0.05}, "after the duration"),
        ({"fault": gl.Fault("AG", 0, circuit=2)}, "no phase A in a circuit 2"),
        ({"fault": gl.Fault("AB", 0, conductors=[1, 1])}, "needs 2 different conductors"),
        ({"fault": gl.Fault("AG", 0, angle_deg=0), "sending": gl.Terminal()}, "needs a steady"),
        ({"duration": 1e200}, "Shorten the duration"),
        ({"duration": 9e5}, "GB of memory"),
        ({"sending": gl.Terminal(wiring="AB")}, 'sending end: wiring .* as in "ABC"'),
        ({"sending": gl.Terminal(gl.Step(1, phases="D"))}, "has no phase D"),
        ({"receiving": gl.Terminal(None, -1)}, "receiving end: resistance must not be negative"),
        ({"receiving": gl.Terminal(None, np.inf)}, "put - in the wiring"),
        ({"receiving": gl.Terminal(None, [1, 2])}, "give one value, 3 values or a 3×3 matrix"),
        ({"receiving": gl.Terminal(gl.Sine(1, 0, 60))}, "needs one frequency"),
        ({"receiving": 50}, "must be a Terminal or None"),
        ({"model": "cable-flat"}, "must come from gl.fit_line"),
    ],
)
def test_a_bad_bench_says_what_would_work(model, change, message):
    with pytest.raises(gl.InputError, match=message):
        gl.simulate(**{"model": model, "sending": SENDING} | change)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gl.Fault("AX", 1),
        lambda: gl.Fault("AG", np.nan),
        lambda: gl.Fault("AG", 1, -1),
        lambda: gl.Sine(1, 0, 0),
        lambda: gl.Step(1, -1),
        lambda: gl.Surge(1, 8e-6, 20e-6),
        lambda: gl.Terminal(400e3),
        lambda: gl.Terminal(closing_time=-1),
    ],
)
def test_a_bad_part_is_refused_when_it_is_made(make):
    with pytest.raises(gl.InputError):
        make()


def test_a_fault_type_may_be_spelt_in_any_order():
    assert gl.Fault(" acg", 0).fault_type == "CAG"


def test_the_result_prints_pickles_and_tabulates(model):
    found = gl.simulate(model, SENDING, RECEIVING, gl.Fault("AG", 120e3))
    assert repr(found).startswith(
        "Transient(horizontal_twin, AG at 120 km, 0.2 s in steps of 1e-05 s"
    )
    copy = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(copy.record().analog, found.record().analog)
    np.testing.assert_array_equal(found.to_pandas()["fault_current_1_a"], found.fault_current[:, 0])
    with pytest.raises(gl.InputError, match="Use at most 25000 Hz"):
        found.record(sample_rate=1e5)
