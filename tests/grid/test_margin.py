import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.power_flow import (
    REFERENCES,
    ULTCS_118,
    case,
    random_network,
    receiving_vm,
    reference,
    resonant_chain,
    two_buses,
    with_banks,
)

import gridlane as gl

METHODS = ["continuation", "sensitivity"]


def near(expected, method):
    return pytest.approx(expected, **{"abs": 1e-6} if method == "continuation" else {"rel": 1e-3})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("key", ["", "_qlim"])
@pytest.mark.parametrize("name", REFERENCES)
def test_margins_are_the_references(simd, name, key, method):
    margin, expected = gl.margin(case(name), method, q_limits=bool(key)), reference(name)
    assert margin.lambda_max == near(expected[f"lambda_max{key}"], method)
    assert margin.weakest_bus == margin.weakest_buses[0] == expected[f"weakest_bus{key}"]
    assert margin.ending == ("limit" if key and name in ("case39", "case118") else "fold")
    assert (margin.loading[0], margin.loading[-1]) == (pytest.approx(1.0), margin.lambda_max)
    assert np.all(np.diff(margin.loading) > 0)
    assert_allclose(margin.vm[0], expected[f"vm{key}"], atol=1e-8)


@pytest.mark.parametrize("name", ["case14", "case118", "case300", "case1354pegase"])
def test_latched_margins_are_matpowers(name):
    margin = gl.margin(case(name), q_limits=True, release=False)
    assert margin.lambda_max == near(reference(name)["lambda_max_qlim_latched"], "continuation")


@pytest.mark.parametrize("plan", reference("case118_plans")["plans"])
def test_margins_with_capacitors_are_the_references(plan):
    net = with_banks(case("case118"), plan["buses"], plan["mvar"])
    assert gl.margin(net).lambda_max == pytest.approx(plan["lambda_max"], abs=1e-6)
    assert gl.margin(net, q_limits=True).lambda_max == pytest.approx(
        plan["lambda_max_qlim"], abs=1e-6
    )


@given(p=st.floats(0.01, 2), q=st.floats(-0.5, 1), method=st.sampled_from(METHODS))
def test_the_nose_of_two_buses_has_the_closed_form(p, q, method):
    q *= p
    margin = gl.margin(two_buses(100 * p, 100 * q), method)
    nose = 1 / (0.2 * (q + np.hypot(p, q)))
    assert margin.lambda_max == near(nose, method)
    assert margin.margin_mw == pytest.approx(100 * p * (margin.lambda_max - 1))
    assert margin.margin_mvar == pytest.approx(100 * q * (margin.lambda_max - 1))
    nose_vm = np.sqrt(0.5 - 0.1 * q * nose)
    assert margin.vm[-1, 1] == pytest.approx(
        nose_vm, abs=1e-4 if method == "continuation" else 0.01
    )


@pytest.mark.parametrize(
    ("direction", "added_pu"),
    [
        ("active", np.sqrt(0.46**2 / 0.01 - 0.16) - 0.3),
        ("reactive", 2.491 - 0.4),
        ("apparent", 25 / 9 - 0.5),
    ],
)
def test_load_grows_at_one_bus_in_per_unit(direction, added_pu):
    margin = gl.margin(two_buses(30, 40), direction=direction, bus=2)
    assert margin.lambda_max - 1 == pytest.approx(added_pu, abs=1e-6)
    assert np.hypot(margin.margin_mw, margin.margin_mvar) == pytest.approx(100 * added_pu)


def test_reactive_load_at_a_generator_first_uses_up_its_range():
    net = two_buses(0, bus_type=[3, 2], gen_bus=[1, 2], q_max=40.0)
    margin = gl.margin(net, q_limits=True, direction="reactive", bus=2)
    assert margin.events == (gl.LimitEvent(pytest.approx(1.4), 2, "generator", "max"),)
    assert margin.lambda_max == pytest.approx(1.4 + 2.5, abs=1e-6)


@pytest.mark.parametrize(("name", "ultcs"), [("case39", ()), ("case118", ULTCS_118[1:])])
def test_limits_hold_at_every_point_of_the_curve(name, ultcs):
    margin = gl.margin(case(name), q_limits=True, ultcs=ultcs)
    for point in range(0, margin.loading.size - 1, 2):
        flow = gl.power_flow(case(name).scaled(margin.loading[point]), q_limits=True, ultcs=ultcs)
        assert_allclose(margin.vm[point], flow.vm, atol=1e-6)
        assert_allclose(margin.taps[point], flow.taps, atol=1e-6)


def test_events_are_where_the_power_flow_changes_mode():
    net = case("case39")
    events = gl.margin(net, q_limits=True).events
    assert {event.state for event in events} == {"max", "regulating"}
    for event in events[:-1]:
        before, after = (
            gl.power_flow(net.scaled(event.loading + change), q_limits=True)
            for change in (-1e-6, 1e-6)
        )
        was, now = ({*flow.at_q_max, *flow.at_q_min} for flow in (before, after))
        assert was ^ now == {event.bus}
        assert (event.bus in after.at_q_max) == (event.state == "max")


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_past_which_the_voltage_would_rise_ends_the_curve(method):
    # Holding 1 pu takes Q = (1 - cos d) / x at P = sin d / x; beyond 60 degrees dV/dQ is negative.
    q_max = 1000 * (1 - np.cos(np.deg2rad(70)))
    net = two_buses(100, bus_type=[3, 2], gen_bus=[1, 2], q_max=q_max)
    margin = gl.margin(net, method, q_limits=True)
    assert margin.lambda_max == near(10 * np.sin(np.deg2rad(70)), method)
    assert (margin.ending, margin.events[-1].state) == ("limit", "max")


@pytest.mark.parametrize("method", METHODS)
def test_a_fold_just_before_a_release_is_not_missed(method):
    net = with_banks(case("case39").scaled(1.25), [7, 11, 12], 300.0)
    assert gl.margin(net, method, q_limits=True).lambda_max == near(1.1411121, method)


@pytest.mark.parametrize("method", METHODS)
def test_a_regulating_tap_changer_can_turn_the_curve_first(method):
    margin = gl.margin(case("case118").scaled(1.5), method, q_limits=True, ultcs=ULTCS_118[:1])
    assert margin.lambda_max == pytest.approx(1.262, abs=1e-3)
    assert 0.9 < margin.taps[-1, 0] < 1.1


@pytest.mark.parametrize(("ends", "state"), [((1, 2), "min"), ((2, 1), "max")])
def test_a_tap_changer_runs_to_its_limit_on_the_way(ends, state):
    net = two_buses(from_bus=ends[:1], to_bus=ends[1:])
    margin = gl.margin(net, ultcs=[gl.Ultc((1, 2), 2)])
    [event] = margin.events
    assert (event.device, event.bus, event.state) == ("ultc", 2, state)
    # Only at the source's end does the ratio raise the voltage behind the reactance.
    assert margin.lambda_max == pytest.approx(10 / 0.81 if state == "min" else 10, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_twin_feeders_that_fold_together_are_seen(method):
    net = gl.Network(
        bus=[1, 2, 3], bus_type=[3, 1, 1], p_load=[0, 50, 50], gen_bus=[1],
        from_bus=[1, 1], to_bus=[2, 3], x=0.1,
    )  # fmt: skip
    assert gl.margin(net, method).lambda_max == near(10.0, method)


def test_a_case_right_at_its_nose_has_a_margin_of_nothing():
    assert gl.margin(two_buses(499.999)).lambda_max == pytest.approx(500 / 499.999, abs=1e-6)


@pytest.mark.kernels
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), buses=st.integers(3, 30), q_limits=st.booleans())
def test_the_margin_is_the_same_from_further_along_the_curve(seed, buses, q_limits):
    net = random_network(seed, buses)
    margin = gl.margin(net, q_limits=q_limits)
    point = margin.loading.size // 2
    later = gl.margin(net.scaled(margin.loading[point]), q_limits=q_limits)
    assert_allclose(later.vm[0], margin.vm[point], atol=1e-6)
    assert later.lambda_max * margin.loading[point] == pytest.approx(margin.lambda_max, rel=1e-7)
    assert gl.margin(net, "sensitivity", q_limits).lambda_max == near(margin.lambda_max, "")


@pytest.mark.parametrize(
    "build", [lambda: case("case57"), resonant_chain], ids=["case57", "pivoted"]
)
def test_dv_dq_is_the_response_to_a_small_injection(simd, build):
    net = build()
    less, more = (
        gl.power_flow_batch(net, q_load=net.q_load + step * np.eye(net.bus.size), tolerance=1e-12)
        for step in (0.01, -0.01)
    )
    assert_allclose(gl.margin(net).dv_dq, np.diag(more.vm - less.vm) / 0.02, rtol=1e-5, atol=1e-12)


def test_a_margin_survives_vanishing_pivots():
    net = resonant_chain()
    margin = gl.margin(net)
    assert margin.fallbacks == 1
    nudged = gl.margin(net.replace(x=net.x + np.array([0, 1e-6, 0, 0, 0])))
    assert nudged.fallbacks == 0
    assert margin.lambda_max == pytest.approx(nudged.lambda_max, rel=1e-4)


def test_the_curve_is_on_the_closed_form():
    margin = gl.margin(two_buses(50, 20))
    loading = margin.loading[:-3]
    assert loading.size > 15
    assert_allclose(margin.vm[:-3, 1], receiving_vm(0.5 * loading, 0.2 * loading, 0.1), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_curve_without_an_end_is_an_error_not_a_hang(method):
    with pytest.raises(gl.ConvergenceError, match="without finding its end"):
        gl.margin(two_buses(0, q_load_admittance=[0, 50]), method)


def test_no_power_flow_at_the_start_is_a_convergence_error():
    with pytest.raises(gl.ConvergenceError, match="at bus 2"):
        gl.margin(two_buses(600))


@pytest.mark.parametrize(
    ("net", "arguments", "message"),
    [
        (two_buses(0), {}, "no load or generation"),
        (two_buses(0), {"method": "sensitivity"}, "no load or generation"),
        (two_buses(), {"direction": "active", "bus": 1}, "changes no voltage"),
        (two_buses(), {"direction": "apparent", "bus": 1}, "no power factor"),
        (two_buses(), {"direction": "active"}, "needs the bus"),
        (two_buses(), {"direction": "active", "bus": 9}, "no bus 9"),
        (two_buses(), {"bus": 2}, "say what grows"),
        (two_buses(), {"method": "sensitive"}, 'Did you mean "sensitivity"'),
    ],
)
def test_nothing_to_grow_and_bad_arguments_are_input_errors(net, arguments, message):
    with pytest.raises(gl.InputError, match=message):
        gl.margin(net, **arguments)
