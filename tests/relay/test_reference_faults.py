"""Decisions and accuracy on faults that ngspice simulated, and on a real one."""

import dataclasses
import pickle

import numpy as np
import pytest
from support.relay_references import FAULTS, LINE, NAMES, reference, with_harmonics

import gridlane as gl
from gridlane._relay.measures import measure

LINE_OHM = abs(200 * (0.028 + 0.325j))
ORDINARY = [
    name
    for name in NAMES
    if (truth := reference(name)[1])["on_line"]
    and truth["fault_resistance_ohm"] <= 10
    and truth["stress"] in (None, "ramp")
]


def expected_zone(name, truth):
    if truth["direction"] == "forward" and truth["distance_km"] < 160:
        return 1
    return 2 if name == "ag_170km_90deg" else None  # the only record that outlasts the delay


@pytest.mark.parametrize("name", NAMES)
def test_type_direction_and_trip(simd, name):
    record, truth = reference(name)
    event = gl.relay(record, LINE)
    assert (event.fault_type, event.direction) == (truth["fault_type"], truth["direction"])
    assert event.zone == expected_zone(name, truth)
    assert event.ct_saturated == (truth["stress"] == "ct")
    assert (event.distance_km is None) == (truth["distance_km"] is None)
    if truth["fault_type"]:
        assert event.inception_s == pytest.approx(truth["inception_s"], abs=2e-3)
        assert event.on_line == truth["on_line"]
    if event.zone == 2:
        assert 0.3 < event.trip_s - truth["inception_s"] < 0.34


@pytest.mark.parametrize("name", ORDINARY)
def test_speed_and_accuracy(name):
    record, truth = reference(name)
    event = gl.relay(record, LINE)
    settling, ripple, final = measure(event, truth["loop"], truth["inception_s"], 50)
    assert settling <= 0.016
    assert ripple <= 0.01
    assert abs(final - complex(*truth["loop_impedance_ohm"])) <= 0.01 * LINE_OHM
    assert event.distance_km == pytest.approx(truth["distance_km"], abs=0.5)
    if truth["distance_km"] <= 130:
        assert event.trip_s - truth["inception_s"] <= 0.012


@pytest.mark.parametrize(
    ("algorithm", "median_ms"),
    [
        ("tracking", 6.4),
        ("published", 10.0),
        ("tss", 7.1),
        ("ranjbar-cory", 13.1),
        ("youssef", 21.4),
        ("dft", 18.9),
    ],
)
def test_median_settling_is_that_of_an_independent_prototype(algorithm, median_ms):
    names = [name for name in NAMES if reference(name)[1]["on_line"] and "stress" not in name]
    settling = [
        measure(gl.relay(record, LINE, algorithm), truth["loop"], truth["inception_s"], 50)[0]
        for record, truth in map(reference, names)
    ]
    assert 1e3 * np.median(settling) == pytest.approx(median_ms, abs=0.15)


@pytest.mark.parametrize("name", [*ORDINARY, "cg_80km_25ohm"])
def test_two_ends_need_no_common_clock_rate_or_zero_sequence(name):
    record, truth = reference(name)
    far = gl.read_comtrade(FAULTS / truth["remote"])
    far = dataclasses.replace(
        far, time=far.time[:-37:2], analog=far.analog[:, 37::2], status=far.status[:, 37::2]
    )
    wrong_z0 = dataclasses.replace(LINE, z0_ohm_per_km=(0.2, 0.8))
    event = gl.relay(record, wrong_z0, remote=far)
    assert event.two_ended
    assert event.distance_km == pytest.approx(truth["distance_km"], abs=0.5)


def test_a_remote_record_without_the_fault_leaves_the_one_ended_distance():
    record, _ = reference("bc_130km")
    for other, note in (("no_fault_load_step", "no fault to locate"), ("ag_reverse", "behind it")):
        event = gl.relay(record, LINE, remote=reference(other)[0])
        assert not event.two_ended
        assert event.distance_km == pytest.approx(130, abs=0.5)
        assert note in event.notes[0]


@pytest.mark.parametrize("name", [name for name in NAMES if "ct_sat" not in name])
@pytest.mark.parametrize("relative_to", [slice(80), slice(None)], ids=["load", "fault"])
def test_harmonics_cause_no_false_trip_and_leave_the_distance(name, relative_to):
    record, truth = reference(name)
    clean = gl.relay(record, LINE)
    amplitude = np.abs(record.analog[:, relative_to]).max(axis=1, keepdims=True)
    for seed in range(4):
        event = gl.relay(with_harmonics(record, truth["frequency_hz"], amplitude, seed), LINE)
        assert (event.fault_type, event.direction) == (truth["fault_type"], truth["direction"])
        assert event.zone == expected_zone(name, truth)
        assert not event.ct_saturated
        assert event.distance_km == pytest.approx(clean.distance_km, abs=2.0)


def test_a_quadrilateral_reaches_further_across_than_a_mho():
    record, _ = reference("cg_80km_25ohm")

    def zone_with(**shape):
        zones = [gl.RelayZone(0.5, **shape)]
        return gl.relay(record, dataclasses.replace(LINE, zones=zones)).zone

    assert zone_with(shape="mho") is None
    assert zone_with(shape="quadrilateral", resistive_reach=0.6) == 1
    assert zone_with(shape="quadrilateral", resistive_reach=0.2) is None


def test_an_event_pickles_prints_saves_and_plots(tmp_path):
    event = pickle.loads(pickle.dumps(gl.relay(reference("bc_130km")[0], LINE)))
    assert repr(event) == "RelayEvent(BC forward at 0.1008 s, 130.02 km, zone 1 after 10.7 ms)"
    assert event.to_pandas()["x_bc_ohm"].iloc[-1] == pytest.approx(130 * 0.325, rel=0.02)
    event.save(tmp_path / "event.npz")
    with np.load(tmp_path / "event.npz") as saved:
        assert saved["fault_type"] == "BC"
        np.testing.assert_array_equal(saved["impedance"], event.impedance)
    assert event.plot().axes[0].get_xlabel() == "R (Ω)"


def test_the_real_fault_agrees_with_both_recorders(cli, shared, tmp_path):
    line = "line_length_km=52.27\nz1_ohm_per_km=[0.0422,0.3084]\nz0_ohm_per_km=[0.1795,0.6269]\n"
    ends = {"xtz": ([5, 6, 7], [33, 34, 35], 32.85), "ygz": ([1, 2, 3], [45, 46, 47], 21.36)}
    for name, (voltages, currents, reported_km) in ends.items():
        channels = f"voltage_channels={voltages}\ncurrent_channels={currents}\n"
        (tmp_path / f"{name}.toml").write_text(line + channels)
        record = shared / "comtrade-public" / f"{name}.cfg"
        found = cli("relay", record, "--settings", f"{name}.toml", "--json").json
        assert (found["fault_type"], found["zone"], found["ct_saturated"]) == ("AG", 1, False)
        assert found["distance_km"] == pytest.approx(reported_km, abs=0.5)
    remote = ("--remote", record.with_stem("xtz"), "--remote-settings", "xtz.toml")
    both = cli("relay", record, "--settings", "ygz.toml", *remote, "--json").json
    assert both["distance_km"] == pytest.approx(52.27 - 31.5, abs=0.1)


@pytest.mark.parametrize("name", ORDINARY)
def test_harmonics_that_come_with_the_fault_leave_the_distance(name):
    record, truth = reference(name)
    amplitude = np.abs(record.analog[:, :80]).max(axis=1, keepdims=True)
    distorted = with_harmonics(
        record, truth["frequency_hz"], amplitude * (record.time > truth["inception_s"])
    )
    assert gl.relay(distorted, LINE).distance_km == pytest.approx(truth["distance_km"], abs=2.0)


@pytest.mark.parametrize("seed", [3, 11])
def test_harmonics_in_a_weak_sources_small_currents(seed):
    record, truth = reference("stress_cvt")
    amplitude = np.abs(record.analog[:, :80]).max(axis=1, keepdims=True) * np.repeat(
        [[0], [1]], 3, 0
    )
    event = gl.relay(with_harmonics(record, 50, amplitude, seed), LINE)
    assert (event.zone, event.distance_km) == (None, pytest.approx(truth["distance_km"], abs=0.5))
