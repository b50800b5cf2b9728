"""pandapower's own power flow is the reference."""

import copy
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from support.networks import assert_same, assert_voltages, read

import gridlane as gl

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


def assert_solves_as_in_pandapower(net, q_limits=False):
    ours = gl.read_network(net)
    assert ours.bus[~ours.auxiliary].tolist() == net.bus.index.tolist()
    flow = gl.power_flow(ours, q_limits=q_limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp(net, numba=False, enforce_q_lims=q_limits, tolerance_mva=1e-9, max_iteration=30)
    assert_voltages(flow, net.res_bus.index, net.res_bus.vm_pu, net.res_bus.va_degree)
    return flow


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network(sn_mva=10.0, f_hz=60.0)
    for index, kv in {9: 110, 4: 110, 0: 20, 7: 10, 2: 20, 3: 20, 5: 20}.items():
        pp.create_bus(net, kv, index=index, name=f"bus {index}")
    pp.create_ext_grid(net, 9, vm_pu=1.02, va_degree=20)
    pp.create_line_from_parameters(net, 9, 4, 30, 0.1, 0.4, 9, 0.6, g_us_per_km=0.2, parallel=2)
    for start, end in ((0, 2), (2, 3), (3, 0)):
        pp.create_line(net, start, end, 4.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_transformer3w(net, 4, 0, 7, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_transformer(net, 4, 5, "40 MVA 110/20 kV", tap_pos=-2)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 30.0, 150.0
    for bus, mw in ((2, 6.0), (3, 4.0), (7, 9.0), (5, 12.0)):
        pp.create_load(net, bus, mw, mw / 3, scaling=0.9)
    return net


def setting(table, **values):
    def change(net):
        for column, value in values.items():
            net[table][column] = value

    return change


def tabulated(net):
    net.trafo[["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [-2, 0], "voltage_ratio": [0.96, 1.0], "angle_deg": 2.0}
        | {"vk_percent": [15.0, 16.0], "vkr_percent": 0.3}
    )


def stepped_shunt(net):
    pp.create_shunt(net, 3, -1, step=2, max_step=2, step_dependency_table=True)
    net.shunt["id_characteristic_table"] = 0
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-1.0, -2.7], "p_mw": 0.01}
    )


def joined_bus(net, **switch):
    bus = pp.create_bus(net, 20)
    pp.create_switch(net, 3, bus, "b", **switch)
    pp.create_sgen(net, bus, 3.0, 1.0)


def dead_end(net):
    bus = pp.create_bus(net, 20, in_service=False)
    pp.create_line(net, 3, bus, 20.0, "NA2XS2Y 1x240 RM/25 12/20 kV")


CHANGES = {
    "as built": lambda net: None,
    "tap on the low side": setting("trafo", tap_side="lv", parallel=2),
    "cross regulator": setting("trafo", tap_step_degree=60.0),
    "low cross regulator": setting("trafo", tap_step_degree=60.0, tap_side="lv"),
    "ideal shifter": setting("trafo", tap_changer_type="Ideal", tap_step_degree=np.nan),
    "no tap changer": setting("trafo", tap_changer_type=None),
    "second tap": setting(
        "trafo",
        tap2_pos=2.0,
        tap2_neutral=0.0,
        tap2_step_percent=1.0,
        tap2_side="lv",
        tap2_step_degree=0.0,
        tap2_changer_type="Ratio",
    ),
    "uneven T": setting(
        "trafo", i0_percent=3.0, leakage_reactance_ratio_hv=0.2, leakage_resistance_ratio_hv=0.7
    ),
    "tap table": tabulated,
    "medium tap": setting("trafo3w", tap_side="mv", vn_hv_kv=115.0, vn_lv_kv=10.5),
    "tap at the star": setting("trafo3w", tap_at_star_point=True, tap_step_degree=10.0),
    "low tap at the star": setting(
        "trafo3w", tap_at_star_point=True, tap_side="lv", tap_step_degree=0.0
    ),
    "losses on the low side": setting("trafo3w", loss_side="lv"),
    "voltage-dependent loads": setting("load", const_z_p_percent=30.0, const_i_q_percent=50.0),
    "generator": lambda net: pp.create_gen(net, 3, 5.0, 1.0, scaling=0.5),
    "second slack": lambda net: pp.create_ext_grid(net, 4, 1.01, 19.0),
    "storage": lambda net: pp.create_storage(net, 3, 2.0, 10.0, q_mvar=0.5),
    "motor": lambda net: pp.create_motor(net, 3, 2.0, 0.8, efficiency_percent=90),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 3, 1.0, 0.5, q_c_mvar=0.4),
    "shunt": lambda net: pp.create_shunt(net, 3, -1.0, 0.01, vn_kv=21.0, step=2, max_step=3),
    "shunt table": stepped_shunt,
    "ward": lambda net: pp.create_ward(net, 3, 1.0, 0.5, 0.7, 0.2),
    "extended ward": lambda net: pp.create_xward(net, 3, 1.0, 0.5, 0.7, 0.2, 1.0, 9.0, 1.01),
    "impedance": lambda net: pp.create_impedance(net, 0, 3, 0.02, 0.1, 50, gf_pu=0.01, bt_pu=0.02),
    "closed switch": joined_bus,
    "switch with impedance": lambda net: joined_bus(net, z_ohm=0.5),
    "line open at its start": lambda net: pp.create_switch(net, 2, 2, "l", closed=False),
    "line open at its end": lambda net: pp.create_switch(net, 3, 2, "l", closed=False),
    "line to a bus out of service": dead_end,
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_element_solves_as_in_pandapower(template, change):
    net = copy.deepcopy(template)
    CHANGES[change](net)
    assert_solves_as_in_pandapower(net)


@pytest.mark.parametrize(("bus", "kind"), [(5, "t"), (7, "t3")])
def test_a_transformer_open_at_one_end_still_magnetises(template, bus, kind):
    net = copy.deepcopy(template)
    net.trafo["i0_percent"] = 5.0
    pp.create_switch(net, bus, 0, kind, closed=False)
    with pytest.warns(gl.InputWarning, match=f"bus {bus}"):
        assert_solves_as_in_pandapower(net)


@pytest.mark.parametrize("name", ["example_multivoltage", "case118"])
def test_pandapowers_examples(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = getattr(networks, name)()
    assert_solves_as_in_pandapower(net, q_limits=name == "case118")


def test_losses_and_loading_agree(template):
    net = copy.deepcopy(template)
    flow = assert_solves_as_in_pandapower(net)
    losses = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
    assert flow.losses_mw == pytest.approx(losses, rel=1e-6)
    np.testing.assert_allclose(flow.loading_percent[:4], net.res_line.loading_percent, rtol=0.06)


@pytest.mark.parametrize("mw", [2.0, -2.0])
def test_a_dc_line_is_a_generator_at_each_end(template, mw):
    net = copy.deepcopy(template)
    pp.create_dcline(net, 5, 3, mw, 2.0, 0.1, 1.02, 0.98)
    with pytest.warns(gl.InputWarning, match="DC lines"):
        assert_solves_as_in_pandapower(net)


def test_what_is_not_modelled_is_named(template):
    net = copy.deepcopy(template)
    pp.create_svc(net, 3, 1.0, -10.0, 1.0, 145.0)
    pp.set_user_pf_options(net, trafo_model="pi")
    with pytest.warns(gl.InputWarning) as caught:
        gl.read_network(net)
    assert ["svc" in str(caught[0].message), "trafo_model" in str(caught[1].message)] == [True] * 2


def test_a_saved_net_equals_the_live_one_which_is_left_alone(template, tmp_path):
    before = pp.to_json(template)
    assert_same(read(tmp_path, "net.json", before), gl.read_network(template), rtol=1e-12)
    assert pp.to_json(template) == before


def test_a_net_of_pandapower_2(template):
    old = copy.deepcopy(template)
    new = copy.deepcopy(template)
    for part in "pq":
        new.load[f"const_z_{part}_percent"] = 40.0
        del old.load[f"const_z_{part}_percent"]
    old.load["const_z_percent"] = 40.0
    old.trafo = old.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    assert_same(gl.read_network(old), gl.read_network(new))


def test_objects_named_in_a_file_are_never_built(template, tmp_path):
    document = json.loads(pp.to_json(template))
    document["_object"]["extra"] = {"_module": "no_such_module", "_class": "X", "_object": "{}"}
    assert read(tmp_path, "net.json", json.dumps(document)).bus.size == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (setting("load", bus=77), "load 0: the bus table lacks bus 77"),
        (setting("load", p_mw=np.nan), "load 0: p_mw is missing"),
        (setting("line", length_km="far"), 'line 0: length_km is "far"'),
        (setting("line", length_km=0.0), "line 0: branch 9-4 has no impedance"),
        (setting("trafo", vkr_percent=50.0), "trafo 0: vkr_percent is larger"),
        (setting("bus", vn_kv=0.0), "bus 9: vn_kv must be positive"),
        (setting("trafo", tap_dependency_table=True), "trafo 0: trafo_characteristic_table has no"),
    ],
)
def test_a_bad_element_is_named(template, change, message):
    net = copy.deepcopy(template)
    change(net)
    with pytest.raises(gl.InputError, match=message):
        gl.read_network(net)
