"""Other lines, rates and frequencies, and what happens around a fault in a real record."""

import dataclasses
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from support.relay_circuit import FAULT_TYPES, SHIPPED, Case, as_record, random_case
from support.relay_references import LINE, load_waves, part_of, reference, with_samples

import gridlane as gl

PLACES = (0.0, 0.12, 0.45, 0.62, 0.87, 1.0)  # behind the relay, on the line, at the remote bus
HARMONICS = ((2, 0.05), (3, 0.05), (5, 0.05))


@cache
def records_of(case):
    return case.records()


def assert_right(case, km=0.01):
    """`km` is the tolerance of the two-ended distance, as a share of the line."""
    local, remote = records_of(case)
    event = gl.relay(local, case.settings(), remote=remote)
    assert event.fault_type == case.kind
    assert event.direction == ("forward" if case.place else "reverse")
    assert event.inception_s == pytest.approx(case.inception_s, abs=2e-3)
    assert event.zone == (1 if 0 < case.place < 0.8 else None)
    assert not event.ct_saturated
    if 0 < case.place < 1:
        assert event.distance_km == pytest.approx(case.distance_km, abs=km * case.length_km)
        assert event.one_ended_km == pytest.approx(case.distance_km, abs=0.02 * case.length_km)
    return event


@pytest.mark.parametrize("seed", range(30))
def test_random_faults(seed):
    case = random_case(seed, kind=FAULT_TYPES[seed // 3], place=PLACES[seed % 6])
    event = assert_right(case, km=0.002)
    assert event.zone is None or event.trip_s - case.inception_s < 0.014


@pytest.mark.parametrize("seed", range(100, 112))
def test_harmonics_from_the_sources(seed):
    case = random_case(seed, place=PLACES[seed % 6], harmonics=HARMONICS)
    event = assert_right(case)
    assert event.distortion > 0.05
    assert event.zone is None or event.trip_s - case.inception_s < 1.5 / case.nominal


@pytest.mark.parametrize("seed", range(200, 206))
def test_noise(seed):
    assert_right(random_case(seed, place=PLACES[seed % 6], noise=0.003))


@pytest.mark.parametrize("seed", range(300, 306))
def test_breakers_that_open_cause_no_trip(seed):
    opens = tuple(0.12 + np.random.default_rng(seed).uniform(0.03, 0.08, 2))
    assert_right(
        random_case(seed, place=PLACES[seed % 6], opens_s=opens, duration_s=0.48, rate=2000)
    )


def test_zone_two_outlasts_the_remote_breaker():
    case = Case(place=0.9, opens_s=(np.inf, 0.19), duration_s=0.5, rate=2400)
    event = gl.relay(records_of(case)[0], case.settings())
    assert event.zone == 2
    assert 0.3 < event.trip_s - case.inception_s < 0.31


@pytest.mark.parametrize("opens_s", [(0.1, np.inf), (np.inf, 0.1)])
def test_interrupted_load_is_no_fault(opens_s):
    case = Case(kind=None, load_deg=35.0, opens_s=opens_s)
    assert gl.relay(records_of(case)[0], case.settings()).fault_type is None


def test_energising_a_line_is_no_fault():
    samples = load_waves(1200, 4000) * (np.arange(1200) > 500)
    samples += np.random.default_rng(0).normal(size=samples.shape)
    assert gl.relay(as_record(samples, 4000), LINE).fault_type is None


@pytest.mark.parametrize("first", range(400, 480, 7))
def test_a_glitch_in_one_current_does_not_trip(first):
    samples = load_waves(1200, 4000)
    samples[3, first : first + 4] += 3e4
    assert gl.relay(as_record(samples, 4000), LINE).trip_s is None


@pytest.mark.parametrize("knee", [0.5, 1.0, 2.0])
def test_a_saturating_core_is_flagged(knee):
    case = Case(place=0.2, angle_deg=270.0)
    record = records_of(case)[0]
    samples, flux = record.analog.copy(), 0.0
    # The core passes no current while its flux, the burden's volt-seconds, is at the knee.
    limit = knee * np.abs(samples[3, -80:]).max() * case.rate / (2 * np.pi * 50)
    for k, current in enumerate(record.analog[3]):
        samples[3, k] = np.clip(flux + current, -limit, limit) - flux
        flux += samples[3, k]
    event = gl.relay(with_samples(record, samples), case.settings())
    assert event.ct_saturated
    assert "saturated" in repr(event)


@pytest.mark.parametrize("hole", [330, 395, 424, 470, 520])
def test_a_missing_sample_near_the_fault(hole):
    record, _ = reference("ag_100km_90deg")
    samples = record.analog.copy()
    samples[3, hole] = np.nan
    event = gl.relay(with_samples(record, samples), LINE)
    assert (event.fault_type, event.zone) == ("AG", 1)
    assert event.distance_km == pytest.approx(100, abs=0.5)


def test_a_fault_soon_after_a_disturbance_is_still_found():
    record, _ = reference("ag_100km_90deg")
    samples = record.analog.copy()
    samples[0, 300:302] += 40
    event = gl.relay(with_samples(record, samples), LINE)
    assert (event.fault_type, event.zone) == ("AG", 1)
    assert event.distance_km == pytest.approx(100, abs=0.5)
    assert "hidden by an earlier" in event.notes[0]


def test_records_that_start_late_or_end_early_say_so():
    record, _ = reference("ag_100km_90deg")
    late = gl.relay(part_of(record, slice(380, None)), LINE)
    assert late.fault_type is None
    assert "start in a fault" in late.notes[0]
    early = gl.relay(part_of(record, slice(480)), LINE)
    assert (early.fault_type, early.zone, early.distance_km) == ("AG", 1, None)
    assert "Too little" in early.notes[0]


@pytest.mark.parametrize(("name", "kind"), [("abc_110km", "ABC"), ("cag_60km_10ohm", "ABG")])
def test_the_other_phase_order(name, kind):
    record, truth = reference(name)
    event = gl.relay(with_samples(record, record.analog[[0, 2, 1, 3, 5, 4]]), LINE)
    assert event.fault_type == kind
    assert event.distance_km == pytest.approx(truth["distance_km"], abs=0.5)
    assert "A, C, B" in event.notes[0]


@pytest.mark.parametrize(
    "kept",
    [
        np.r_[0:640, 640:800:40],  # a slow tail
        np.r_[0:200:40, 200:800],  # a slow start
        np.r_[0:400:4, 400:800],  # the fast rate starts at the trigger
        np.delete(np.arange(800), [100, 350, 351, 480]),  # lost rows
    ],
)
def test_changes_of_rate(kept):
    event = gl.relay(part_of(reference("ag_100km_90deg")[0], kept), LINE)
    assert np.diff(event.time) == pytest.approx(1 / 4000)
    assert (event.fault_type, event.zone) == ("AG", 1)
    assert event.inception_s == pytest.approx(0.1051, abs=1e-3)
    assert event.distance_km == pytest.approx(100, abs=0.5)


def test_the_stretch_with_the_trigger_is_taken():
    first, second = reference("bc_130km")[0], reference("ag_100km_90deg")[0]
    both = dataclasses.replace(
        first,
        time=np.r_[first.time, 5 + second.time],
        analog=np.hstack([first.analog, second.analog]),
        status=np.hstack([first.status, second.status]),
    )
    assert gl.relay(both, LINE).fault_type == "BC"
    later = gl.relay(dataclasses.replace(both, trigger=both.start + timedelta(seconds=5.1)), LINE)
    assert later.fault_type == "AG"
    assert later.inception_s == pytest.approx(5.1051, abs=1e-3)


def test_skewed_channels_are_aligned():
    samples = np.vstack([load_waves(801, 4000)[:3, :-1], load_waves(801, 4000)[3:, 1:]])
    record = dataclasses.replace(as_record(samples, 4000), analog_skew_s=np.repeat([0, 250e-6], 3))
    np.testing.assert_allclose(gl.relay(record, LINE).impedance[:, 100:-5], 400 + 90j, rtol=1e-4)


def test_an_unstated_nominal_frequency_is_found():
    event = gl.relay(as_record(load_waves(900, 4000, 59.5), 4000, nominal=0), LINE)
    assert (event.frequency[0], event.frequency[-1]) == (60, 59.5)


def test_the_shipped_example_is_what_its_index_says():
    for name, simulated in zip(("line-fault", "line-fault-remote"), SHIPPED.records(), strict=True):
        samples = gl.read_comtrade(name).analog * np.repeat([1e3, 1], 3)[:, None]
        assert (np.abs(samples - simulated.analog).max(1) < 1e-4 * np.abs(samples).max(1)).all()
        assert gl.read_relay_settings(name) == SHIPPED.settings()
