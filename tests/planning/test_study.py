import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planning import keys39, real_study, study39

import gridlane as gl
from gridlane._io.examples import examples

TEXT = examples("studies")["study39"].file.read_text()
NET39 = gl.read_network("case39")
ULTC = {"branch": [12, 11], "bus": 12}


def test_the_shipped_study_is_read_as_written():
    study = pickle.loads(pickle.dumps(gl.read_study("study118")))
    assert repr(study) == (
        "Study('study118': 20 candidate buses, 3 ULTCs, 1 state; stability, profile, cost)"
    )
    assert (study.load_scale, study.voltage_limits, study.population) == (1.5, (0.94, 1.06), 50)
    assert study.max_reactors.tolist() == [4] * 20
    assert study.ultcs[1] == gl.Ultc(branch=(30, 17), bus=17)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        ("# étude\n" + TEXT).encode("cp1252"),
        TEXT.upper().replace("TRUE", "true").encode(),
        TEXT.replace("1.25", '"1,25"').replace("100.0", '"1.0D+02"').encode(),
        TEXT.replace("1.25", "۱.۲۵").encode(),
        json.dumps(keys39()).encode(),
    ],
    ids=["bom", "utf-16", "code page", "capitals", "numbers", "Persian", "json"],
)
def test_files_as_users_save_them(saved, tmp_path):
    (path := tmp_path / "my étude.TOML").write_bytes(saved)
    scores = gl.evaluate_plans(gl.read_study(path), [[3, 1, 0, 1, 3]])
    assert scores.lambda_max[0] == pytest.approx(1.1369074, abs=1e-6)
    assert scores.cost[0] == 4240


@pytest.mark.parametrize("written", ["grids/net.m", "grids\\net.m"])
def test_the_network_is_found_beside_the_study(written, tmp_path):
    (tmp_path / "grids").mkdir()
    gl.read_network("case39").scaled(0.5).save(tmp_path / "grids" / "net.m")
    (tmp_path / "a.json").write_text(json.dumps(keys39(network=written)))
    assert gl.read_study(tmp_path / "a.json").network.p_load.sum() == pytest.approx(6254.23 / 2)


def test_a_network_in_the_working_folder_is_not_taken_for_one_beside_the_study(
    tmp_path, monkeypatch
):
    (tmp_path / "studies").mkdir()
    gl.read_network("case39").save(tmp_path / "net.m")
    (tmp_path / "studies" / "a.json").write_text(json.dumps(keys39(network="net.m")))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gl.InputError, match=r"network: studies.net.m: no such file"):
        gl.read_study("studies/a.json")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": "case93"}, "network: case93: no such file or shipped example"),
        ({"network": 39}, "network: expected the path"),
        ({"objectives": ["stabilty"]}, 'objectives: unknown objective "stabilty". Did you mean'),
        ({"objectives": []}, "at least one objective"),
        ({"lod_scale": 1}, 'unknown key "lod_scale". Did you mean "load_scale"'),
        ({"load_scale": 0}, "load_scale: it must be greater than 0"),
        ({"voltage_limits": [1.1, 0.9]}, "lower limit 1.1 must be below"),
        ({"voltage_limits": [90, 110]}, "90 is no value in per unit"),
        ({"margin": "guess"}, "unknown margin"),
        ({"banks": {"buses": [7, 99]}}, "banks, buses: case39 has no bus 99"),
        ({"banks": {"buses": [7, 7]}}, "bus 7 is listed twice"),
        ({"banks": {"buses": [7.5]}}, "expected a whole number"),
        ({"banks": {"size_mvar": 0}}, "banks, size_mvar: it must be greater than 0"),
        ({"banks": {"size_mvar": [1, 1, -5, 1, 1]}}, "size_mvar 3: it must be greater than 0"),
        ({"banks": {"size_mvar": None}}, 'the key "size_mvar" is missing'),
        ({"banks": {"size_mvar": [10, 20]}}, '"size_mvar" has 2 values and "buses" has 5'),
        ({"banks": {"size_mvar": []}}, '"size_mvar" has 0 values'),
        (
            {"banks": {"max_capacitors": -1}},
            "max_capacitors: it must be greater than or equal to 0",
        ),
        ({"banks": {"max_capacitors": 10**6}}, "less than or equal to 1000"),
        ({"banks": {"max_capacitors": 0}}, "nothing to plan"),
        ({"banks": {"fixed_cost": -1}}, "fixed_cost: it must be"),
        ({"banks": {"candidates": 3}}, 'either "buses" or'),
        ({"ultc": [ULTC | {"branch": [12, 1]}]}, "ultc 1: .* no branch between buses 12 and 1"),
        ({"ultc": [ULTC | {"bus": 13}]}, "ultc 1: .* not one of its ends"),
        ({"ultc": [{"branch": [2, 30], "bus": 30}]}, "a generator holds it"),
        ({"ultc": [ULTC, ULTC]}, "another ULTC"),
        ({"ultc": [ULTC | {"tap_limits": [0, 1]}]}, "tap_limits must be above 0"),
        ({"outages": [[1, 2], [1, 3]]}, "outages 2: .* no branch between buses 1 and 3"),
        ({"outages": [1, 2]}, r"outages 1: expected \[from, to\]"),
        ({"outages": "some"}, 'expected "all" or a list'),
        ({"level": [{"load_scale": 1, "weight": 0}]}, "at least one weight"),
        ({"level": [{"name": "a", "load_scale": 1}] * 2}, 'two levels are named "a"'),
        ({"level": [{"name": "a"}]}, 'level 1: the key "load_scale" is missing'),
        ({"search": {"population": 1}}, "search, population: it must be"),
        ({"search": {"mutation": 20}}, "search, mutation: it must be"),
    ],
)
def test_mistakes_are_named_with_their_place(changes, message):
    with pytest.raises(gl.InputError, match=message):
        study39(**changes)


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "all", "7", "1-2"]),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)
PLACES = [
    (None, key) for key in [*keys39(), "voltage_limits", "outages", "level", "ultc", "q_limits"]
]
PLACES += [("banks", key) for key in ("buses", "size_mvar", "max_reactors", "fixed_cost")]
PLACES += [("ultc", key) for key in ("branch", "bus", "circuit", "voltage", "tap_limits")]


@settings(max_examples=150)
@given(st.sampled_from(PLACES), JUNK)
def test_any_value_gives_a_study_or_an_input_error(place, value):
    keys = keys39(network=NET39, ultc=[dict(ULTC)])
    table, key = place
    {None: keys, "banks": keys["banks"], "ultc": keys["ultc"][0]}[table][key] = value
    try:
        assert isinstance(gl.read_study(keys), gl.Study)
    except gl.InputError as error:
        assert str(error).startswith("study")


def test_all_outages_leave_out_and_list_those_that_island():
    study = real_study(outages="all")
    assert list(map(str, study.islanding_outages)) == ["7-8"]
    assert len(study.outages) == 19
    assert len(study.states) == 2 * 20
    assert str(study.states[21]) == "night, branch 1-2 out"


def test_a_listed_outage_that_islands_gives_a_warning():
    with pytest.warns(gl.InputWarning, match="split the network and are left out: 7-8"):
        study = real_study(outages=[[8, 7], [1, 2], [2, 1]])
    assert list(map(str, study.outages)) == ["1-2"]


def test_parallel_branches_need_a_circuit():
    keys = {"network": "case118", "banks": {"buses": 2, "size_mvar": 10}}
    with pytest.raises(gl.InputError, match="give a circuit from 1 to 2"):
        gl.read_study(keys | {"outages": [[42, 49]]})
    study = gl.read_study(keys | {"outages": [[49, 42, 2], "42-49#1"]})
    assert [(str(each), each.index) for each in study.outages] == [("42-49#2", 66), ("42-49#1", 65)]


def test_proposed_buses_are_those_where_a_bank_adds_most_margin():
    study = study39(banks={"buses": None, "candidates": 4, "size_mvar": 20})
    net, gains = NET39.scaled(1.25), {}
    for at in np.flatnonzero(net.bus_type == 1):
        banked = net.replace(b_shunt=net.b_shunt + 20 * (np.arange(39) == at))
        gains[net.bus[at]] = gl.margin(banked, q_limits=True).lambda_max
    assert study.proposed
    assert set(study.buses) == set(sorted(gains, key=gains.get)[-4:])


def test_proposed_buses_can_mend_the_voltages():
    banks = {"size_mvar": 10, "max_capacitors": 6, "candidates": 8}
    keys = {"network": "case118", "load_scale": 1.5, "voltage_limits": [0.94, 1.06], "banks": banks}
    plan = gl.plan_var(gl.read_study(keys | {"search": {"generations": 5}}), "cost")
    assert plan.feasible
    assert not plan.before.feasible[0]


def test_buses_are_proposed_for_a_load_that_has_no_power_flow():
    study = study39(load_scale=1.32, banks={"buses": None, "candidates": 4})
    plan = gl.plan_var(study, "cost")
    assert np.isnan(plan.before.lambda_max[0])
    assert plan.feasible
