"""The estimators against their definitions, and the stream against the whole record."""

import os

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.relay_circuit import as_record
from support.relay_references import LINE, load_waves, reference, with_harmonics, with_samples

import gridlane as gl
from gridlane._relay.event import summary_of
from gridlane._relay.findings import ALGORITHMS

pytestmark = pytest.mark.kernels


def decay_rate(line, nominal):
    (r1, x1), (r0, x0) = line.z1_ohm_per_km, line.z0_ohm_per_km
    return np.pi * nominal * (r1 / x1 + (2 * r1 + r0) / (2 * x1 + x0))


def direct_taps(n, rate, nominal, line):
    """The twice-summed least-squares fit of a window of n samples, written out as matrices."""
    j = np.arange(n)
    angle, offset = (
        2 * np.pi * nominal / rate * (j - n + 1),
        np.exp(-decay_rate(line, nominal) * j / rate),
    )
    model = [np.cos(angle), -np.sin(angle), offset, j / n * offset][
        : 3 + (n >= 0.6 * rate / nominal)
    ]
    twice = np.linalg.matrix_power(np.tri(n), 2)
    fit = np.column_stack([twice @ np.transpose(model), np.ones(n), j])
    norms = np.linalg.norm(fit, axis=0)
    inverse = np.linalg.pinv(fit / norms, rcond=1e-15) / norms[:, None]
    return (inverse[0] + 1j * inverse[1]) @ twice


def loop_impedances(phasors, line):
    z1, z0 = complex(*line.z1_ohm_per_km), complex(*line.z0_ohm_per_km)
    v, i = phasors[:3], phasors[3:]
    earth = v / (i + (z0 - z1) / (3 * z1) * i.sum(axis=0))
    return np.concatenate([earth, (v - np.roll(v, -1, 0)) / (i - np.roll(i, -1, 0))])


@pytest.mark.parametrize(
    ("rate", "nominal", "r1"),
    [(4000, 50, 0.028), (5000, 60, 0.028), (720, 60, 0.05), (15360, 60, 0.0), (2400, 50, 0.5)],
)
def test_the_recursion_is_the_direct_fit(simd, rate, nominal, r1):
    line = gl.RelaySettings(100.0, (r1, 0.325), (3 * r1 + 1e-3, 1.03))
    window = round(rate / nominal)
    samples = load_waves(25 * window + 3, rate, nominal)
    samples[3:] += np.random.default_rng(0).normal(0, 8, samples[3:].shape)
    event = gl.relay(as_record(samples, rate, nominal), line)
    windows = np.lib.stride_tricks.sliding_window_view(samples, window, axis=1)
    expected = loop_impedances(windows @ direct_taps(window, rate, nominal, line), line)
    assert np.isnan(event.impedance[:, : window - 1]).all()
    np.testing.assert_allclose(event.impedance[:, window - 1 :], expected, rtol=3e-6)


def test_the_window_restarts_at_the_pickup_and_grows(simd):
    record, _ = reference("cg_80km_25ohm")
    event = gl.relay(record, LINE)
    pickup = round(event.pickup_s * 4000)
    samples = record.analog * np.repeat([1e3, 1], 3)[:, None]
    assert np.isnan(event.impedance[:, pickup : pickup + 11]).all()
    for n in range(12, 81):
        expected = loop_impedances(
            samples[:, pickup : pickup + n] @ direct_taps(n, 4000, 50, LINE), LINE
        )
        np.testing.assert_allclose(event.impedance[:, pickup + n - 1], expected, rtol=1e-5)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("rate", "nominal"), [(4000, 50), (1000, 60)])
def test_every_algorithm_measures_a_steady_load(simd, algorithm, rate, nominal):
    event = gl.relay(as_record(load_waves(403, rate, nominal), rate, nominal), LINE, algorithm)
    assert event.fault_type is event.trip_s is event.distance_km is event.inception_s is None
    np.testing.assert_allclose(event.impedance[:, 110:], 400 + 90j, rtol=1e-6)


def test_dft_is_the_full_cycle_fourier_transform(simd):
    record, _ = reference("bc_130km")
    samples = record.analog * np.repeat([1e3, 1], 3)[:, None]
    spectra = np.fft.fft(np.lib.stride_tricks.sliding_window_view(samples, 80, axis=1))
    found = gl.relay(record, LINE, "dft").impedance[:, 79:]
    np.testing.assert_allclose(found, loop_impedances(spectra[..., 1], LINE), rtol=1e-4)


@pytest.mark.parametrize(("frequency", "nominal", "rate"), [(48, 50, 4000), (62.37, 60, 1000)])
def test_the_frequency_locks_within_two_and_a_half_cycles(simd, frequency, nominal, rate):
    event = gl.relay(as_record(load_waves(800, rate, frequency), rate, nominal), LINE)
    locked = event.time > 2.5 / nominal
    assert event.frequency[0] == nominal
    np.testing.assert_allclose(event.frequency[locked], frequency, atol=1e-9)
    np.testing.assert_allclose(event.impedance[:, locked], 400 + 90j, rtol=1e-5)


def test_the_frequency_locks_through_harmonics(simd):
    record = as_record(load_waves(800, 4000, 48.0), 4000)
    event = gl.relay(with_harmonics(record, 48.0, record.analog.max(1, keepdims=True)), LINE)
    assert event.fault_type is None
    np.testing.assert_allclose(event.frequency[240:], 48.0, atol=0.1)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_missing_sample_blanks_one_window_of_its_own_loops(simd, value):
    samples = load_waves(1200, 4000)
    samples[1, 470] = value
    event = gl.relay(as_record(samples, 4000), LINE)
    blank = np.zeros((6, 1200), bool)
    blank[:, :79] = blank[[1, 3, 4], 470:550] = True
    assert event.fault_type is None
    np.testing.assert_array_equal(np.isnan(event.impedance), blank)
    np.testing.assert_allclose(event.impedance[~blank], 400 + 90j, rtol=1e-6)


def test_no_current_gives_no_impedance(simd):
    event = gl.relay(as_record(load_waves(400, 4000) * np.repeat([1, 0], 3)[:, None], 4000), LINE)
    assert np.isnan(event.impedance).all()


def eventful_record():
    """A drifting frequency, gaps and current steps for 25 s, and then a fault."""
    count, rng = 100_000, np.random.default_rng(1)
    fault = reference("ag_170km_90deg")[0].analog * np.repeat([1e3, 1], 3)[:, None]
    phase = np.arange(count) * np.pi / 40 + 30 * np.sin(np.arange(count) / 9000)
    samples = (
        np.cos(phase - np.arange(6)[:, None] * 2 * np.pi / 3) * np.repeat([326e3, 500], 3)[:, None]
    )
    samples[:, rng.integers(count, size=40)] = np.nan
    for k in rng.integers(count, size=150):
        samples[0, k : k + 2] += 4e4
    return as_record(np.hstack([samples, np.full((6, 400), np.nan), fault]), 4000)


@pytest.mark.parametrize("algorithm", ["tracking", "published", "tss"])
def test_threads_do_not_change_a_bit(algorithm):
    record = eventful_record()
    one, three = (gl.relay(record, LINE, algorithm, threads) for threads in (1, 3))
    assert len(np.unique(one.frequency)) > 50 or algorithm == "tss"
    assert one.fault_type == "AG"
    assert summary_of(one) == summary_of(three)
    np.testing.assert_array_equal(one.impedance, three.impedance)


def assert_stream_matches(record, sizes, algorithm="tracking"):
    whole = gl.relay(record, LINE, algorithm)
    scale = 1e3 if record.analog_units[0] == "kV" else 1.0
    line = gl.RelaySettings(**(vars(LINE) | {"voltage_ratio": scale}))
    stream = gl.RelayStream(line, 4000, 50, algorithm=algorithm)
    cuts = np.cumsum(np.resize(sizes, len(record.time)))
    blocks = np.split(record.analog, cuts[cuts < len(record.time)], axis=1)
    events = [stream.push(block[:3], block[3:]) for block in blocks]
    assert summary_of(events[-1]) == summary_of(whole)
    for name in ("time", "impedance", "frequency"):
        joined = np.concatenate([getattr(event, name) for event in events], axis=-1)
        np.testing.assert_array_equal(joined, getattr(whole, name))
    return events


def test_a_stream_of_single_samples_is_the_whole_record(simd):
    events = assert_stream_matches(reference("ag_170km_90deg")[0], [1])
    first = next(event for event in events if event.zone)
    assert first.trip_s == first.time[0]  # it knows of the trip at that very sample


@settings(max_examples=30)
@given(
    st.sampled_from(["ag_170km_90deg_48hz", "stress_ct_saturation", "stress_frequency_ramp"]),
    st.lists(st.integers(0, 300), max_size=5),
    st.sampled_from(ALGORITHMS),
    st.booleans(),
    st.integers(0, 799),
)
def test_any_blocks_give_the_whole_records_result(name, sizes, algorithm, distorted, hole):
    record, truth = reference(name)
    amplitude = distorted * np.abs(record.analog[:, :80]).max(1, keepdims=True)
    record = with_harmonics(record, truth["frequency_hz"], amplitude)
    record.analog[hole % 6, hole] = np.nan
    assert_stream_matches(record, [*sizes, 37], algorithm)


def test_a_long_stream_of_long_and_short_blocks():
    assert_stream_matches(eventful_record(), [961, 5, 960, 2500, 1, 959, 130])


def test_a_stream_does_not_grow():
    stream, block = gl.RelayStream(LINE, 4000, 50), load_waves(800, 4000)
    block[0, 400:402] += 4e4  # a pickup in every block
    memory = []
    for _ in range(2):
        for _ in range(1500):
            stream.push(block[:3], block[3:])
        memory.append(psutil.Process().memory_info().rss)
    # The samples alone would be 58 MB; the sanitizer holds freed memory back.
    assert memory[1] - memory[0] < 2e6 or "asan" in os.environ.get("LD_PRELOAD", "")


def test_what_comes_later_changes_nothing_before(simd):
    record, _ = reference("ag_170km_90deg_48hz")
    altered = record.analog.copy()
    altered[:, 500:] *= -3
    before, after = (gl.relay(r, LINE).impedance for r in (record, with_samples(record, altered)))
    np.testing.assert_array_equal(before[:, :500], after[:, :500])


@given(st.integers(0, 2**32), st.sampled_from([600, 1000, 4000]), st.sampled_from(ALGORITHMS))
def test_wild_samples_give_a_result(seed, rate, algorithm):
    rng = np.random.default_rng(seed)
    samples = load_waves(rate // 2, rate, rng.uniform(46, 54))
    for _ in range(6):
        first, rows = rng.integers(rate // 10, rate // 2), rng.random(6) < 0.5
        factor = rng.choice([0, -1, 0.3, 30, 1e9, 1e300, np.nan])
        with np.errstate(all="ignore"):
            samples[rows, first : first + rng.integers(1, rate // 8)] *= factor
    event = gl.relay(as_record(samples, rate), LINE, algorithm)
    assert event.distance_km is None or np.isfinite(event.distance_km)
    assert event.trip_s is None or event.direction == "forward"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gl.RelayStream(LINE, 500, 50), "10 per cycle"),
        (lambda: gl.RelayStream(LINE, 4000), "nominal_frequency"),
        (
            lambda: gl.RelayStream(LINE, 4000, 50).push(np.ones((5, 3)), np.ones((5, 3))),
            r"\(3, n\)",
        ),
        (lambda: gl.RelayStream(LINE, 4000, 50).push(np.ones(3), np.ones((3, 2))), "currents 2"),
        (lambda: gl.relay(reference("bc_130km")[0], LINE, "fft"), 'Did you mean "dft"'),
        (lambda: gl.relay("fault.cfg", LINE), "must be a Record"),
        (lambda: gl.relay(reference("bc_130km")[0], "line.toml"), "read_relay_settings"),
        (lambda: gl.relay(as_record(load_waves(90, 4000), 4000), LINE), "under 2 cycles"),
        (lambda: gl.relay(as_record(load_waves(900, 4000, 60), 4000), LINE), "about 60 Hz"),
    ],
)
def test_bad_calls_are_explained(call, message):
    with pytest.raises(gl.InputError, match=message):
        call()
