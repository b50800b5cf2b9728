import json
import re

import numpy as np
import pytest
from support.networks import FILES, SUBSTATION, assert_same, assert_voltages, changed, read

import gridlane as gl

TWO_WINDINGS = re.search(r"(?s)3,5,0,.*?1\.05,0\.0\n", SUBSTATION)[0]


@pytest.fixture(scope="module")
def substation():
    return gl.read_network(FILES / "substation.raw")


def test_the_public_files_solve_from_a_flat_start(shared):
    answers = json.loads((shared / "raw-public" / "expected.json").read_text())
    assert len(answers) == 9
    for name, answer in answers.items():
        net = gl.read_network(shared / "raw-public" / name)
        assert net.bus[~net.auxiliary].tolist() == answer["bus"]
        flow = gl.power_flow(net, q_limits=answer["q_limits"], start="flat")
        expected = ("bus", "vm", "va_deg", "vm_tolerance", "va_tolerance_deg")
        assert_voltages(flow, *(answer[key] for key in expected))


def test_each_record_reaches_the_model(substation):
    net = substation
    assert net.bus_name.tolist() == [
        "GRID, NORTH",
        "Café A/B",
        "TOWN",
        "UNIT",
        "WORKS",
        "star 2-3-4",
    ]
    assert net.auxiliary.tolist() == [False] * 5 + [True]
    loads = (net.q_load, net.q_load_current, net.q_load_admittance)
    assert [part[2] for part in loads] == [20, 2, 1]
    assert net.b_shunt.tolist() == [0, 0, 10, 0, 2.5, 0]
    assert (net.from_bus.tolist(), net.to_bus.tolist()) == ([1, 2, 3, 4, 3], [2, 6, 6, 6, 5])
    np.testing.assert_allclose(net.x, [0.08, 0.08, 0.02, 0.12, 0.48 * 1.05**2])
    np.testing.assert_allclose(net.tap, [1, 1.025, 1, 1, 0.975 / 1.05])
    assert net.shunt_to.tolist() == [-0.03j, 0.001 - 0.004j, 0, 0, 0]
    assert net.shift_deg.tolist() == [0, 0, 0, -30, 0]


# One transformer of 25 MVA and 115/10.5 kV, on buses of 110 and 10 kV, in each of the codes.
RATIOS = {
    1: ("0.975,115", "1.05,10.5"),
    2: ("107.25,115", "10.5,10.5"),
    3: (f"{107.25 / 115},115", "1,10.5"),
}
IMPEDANCES = {1: "0.012,0.48,25", 2: "0.003,0.12,25", 3: f"75000,{np.hypot(0.003, 0.12)},25"}
MAGNETISING = {1: f"{3e-4 * (110 / 115) ** 2},{-4e-4 * (110 / 115) ** 2}", 2: "30000,0.002"}


@pytest.mark.parametrize("cm", [1, 2])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cw", [1, 2, 3])
def test_every_code_describes_the_same_transformer(tmp_path, substation, cw, cz, cm):
    lines = [f"3,5,0,'1',{cw},{cz},{cm},{MAGNETISING[cm]}", IMPEDANCES[cz], *RATIOS[cw], ""]
    net = read(tmp_path, "a.raw", changed(SUBSTATION, TWO_WINDINGS, "\n".join(lines)))
    assert_same(net, substation, but=["shunt_from", "rating_mva"], rtol=1e-13)
    assert net.shunt_from[-1] == pytest.approx((3e-4 - 4e-4j) * (110 / 115) ** 2)


@pytest.mark.parametrize(
    ("status", "legs"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_the_status_takes_single_windings_out(tmp_path, status, legs):
    net = read(tmp_path, "a.raw", changed(SUBSTATION, "'THREE',1", f"'THREE',{status}"))
    assert net.branch_in_service[1:4].tolist() == legs
    assert (net.shunt_to[1:4] * legs).sum() == (0.001 - 0.004j if status else 0)


def test_a_leg_without_impedance_is_joined(tmp_path):
    nearly, exactly = (
        gl.power_flow(read(tmp_path, "a.raw", changed(SUBSTATION, "0.004,0.20", f"0.005,{x}")))
        for x in (0.240001, 0.24)
    )
    assert_voltages(exactly, nearly.bus, nearly.vm, nearly.va_deg)


def in_revision(revision):
    """The substation in the layout of a later revision, with a breaker from bus 2 to bus 1."""
    text = changed(SUBSTATION, "100.00, 33", f"100.00, {revision}")
    text = changed(text, "BUSES\n\n", "BUSES\n\nGENERAL, THRSHZ=0.0001\n0 / END\n@! I,'NAME'\n")
    text = changed(text, "0.12,200.0,0.0,0.0,", "0.12,'LINE',200.0," + "0," * 11)
    breaker = "2,1,'B',0.0,50," + "0," * 11 + "0,1\n0 / END OF SWITCHING DEVICES\n"
    text = changed(text, "2,3,4,", breaker + "2,3,4,")
    text = text.replace(",0.0,0.0,0,0,1.1", ",0.0" * 11 + ",0,0" + ",0" * (revision - 34) + ",1.1")
    if revision == 35:
        text = re.sub(r"(,1\.0[12],0),(\d+\.0,0\.0,1\.0)", r"\1,0,\2", text)
        text = changed(text, "5,1,0,1,1.05,0.95,0,", "5,'1',1,0,1,1.05,0.95,0,0,")
    return text


@pytest.mark.parametrize("revision", [34, 35])
def test_later_revisions_have_their_own_layouts(tmp_path, substation, revision):
    net = read(tmp_path, "a.raw", in_revision(revision))
    assert (net.x[1], net.rating_mva[1], net.branch_in_service[1]) == (1e-8, 50, False)
    branches = net.to_pandas("branch").drop(index=1)
    assert_same(net.replace(**{name: branches[name] for name in branches}), substation)


def test_distributed_generation_lowers_its_load(tmp_path):
    text = changed(in_revision(34), "3.5,0.0,0.0,0.0,0.0,1,1,0", "3.5,0,0,0,0,1,1,0,2.5,1.0,1")
    net = read(tmp_path, "a.raw", text)
    assert (net.p_load[4], net.q_load[4]) == (10, 2.5)


@pytest.mark.parametrize(("mode", "limits"), [("2,0.6", (-40, 40)), ("3,-0.6", (-40, -40))])
def test_a_renewable_unit_takes_its_limits_from_its_power_factor(tmp_path, mode, limits):
    net = read(tmp_path, "a.raw", changed(SUBSTATION, "40.0,0.0,1,1.0", f"40,0,1,1,,,,,,,{mode}"))
    assert (net.q_min[1], net.q_max[1]) == pytest.approx(limits)


def test_a_swing_bus_without_a_running_unit_stays_the_slack(tmp_path, substation):
    net = read(tmp_path, "a.raw", changed(SUBSTATION, "1.0,1,100.0,999.0", "1.0,0,100.0,999.0"))
    np.testing.assert_allclose(gl.power_flow(net).vm, gl.power_flow(substation).vm)


def test_fields_left_out_take_their_defaults(tmp_path, substation):
    text = changed(SUBSTATION, "110.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9", "110.0")
    text = changed(text, "5,'1 ',1,1,1,12.5,3.5,0.0,0.0,0.0,0.0,1,1,0", "5,,, ,,12.5 3.5 / load")
    text = changed(text, "3,'1 ',1,0.5", "3,\f,1,0.5")
    assert_same(read(tmp_path, "a.raw", text), substation)


def test_a_name_may_hold_an_apostrophe(tmp_path, substation):
    net = read(tmp_path, "a.raw", changed(SUBSTATION, "'TOWN'", "'O'HARE'"))
    assert net.bus_name[2] == "O'HARE"
    assert_same(net, substation, but=["bus_name"])


def test_a_number_may_follow_a_quote_directly(tmp_path, substation):
    text = changed(SUBSTATION, "3,5,0,'1 ',1,1,1,0.0,0.0,2,'TWO',1", "3,5,,'1 '1,1,1,0,0,2,'TWO',1")
    assert_same(read(tmp_path, "a.raw", text), substation)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.01,0,50.0", "1.01,3,50.0", "remote voltage regulation.*: 4"),
        ("0 / END OF TWO-", "'LINK',1,5.0,100\n0 / END OF TWO-", "two-terminal DC lines"),
        ("0 / END OF VSC", "'LINK',1,5.0\n0 / END OF VSC", "VSC DC lines"),
        ("0 / END OF FACTS", "'SVC',3,0,1\n0 / END OF FACTS", "FACTS devices"),
        ("0 / END OF INDUCTION", "5,'1',1\n0 / END OF INDUCTION", "induction machines"),
        ("0.9,33,0,0.0,0.0\n1.05", "0.9,33,7,0.0,0.0\n1.05", "impedance correction.*: 26"),
        (SUBSTATION[SUBSTATION.index("0 / END OF AREA") :], "", "cut short"),
    ],
    ids=range(7),
)
def test_what_is_not_modelled_is_named(tmp_path, old, new, message):
    with pytest.warns(gl.InputWarning, match=message):
        read(tmp_path, "a.raw", changed(SUBSTATION, old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33, 0, 1, 50.00", " 30", "line 1: the file is of revision 30"),
        (" 33,", " 36,", "revision 36"),
        (", 33, 0, 1, 50.00 /", " / PSS/E-29.0", "its comment names 29"),
        ("0, 100.00", "1, 100.00", "changes to another case"),
        ("5,'1 ',1,1,1,12.5", "9,'1 ',1,1,1,12.5", "line 12: the bus table lacks bus 9"),
        ("12.5", "12.S", r"line 12: PL \(field 6\) must be a number, not .12.S"),
        ("12.5", "1_2", "line 12: PL"),
        ("12.5", "nan", "line 12: PL .* not a finite"),
        ("'TOWN'", "'TOWN", "line 6: a quote"),
        ("1,-2,'1 '", "1,-8,'1 '", "line 19: branch 1-8 ends at bus 8"),
        ("0.01,0.08", "0,0", "line 19: branch 1-2 has no impedance"),
        ("0.012,0.48,100.0", "0.012", r"line 27: X1-2 \(field 2\) is missing"),
        ("3,5,0,'1 ',1", "3,5,0,'1 ',4", "line 26: CW must be from 1 to 3"),
        ("1.05,0.0\n", "", "line 26: this transformer needs 4 lines"),
        ("0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA\n", "", "line 41: .* says switched"),
        (" 33,", " 34,", "line 30: .* switching device data of revision 34"),
        ("1.05,0.0\n", "0.0,0.0\n", "line 29: the ratio WINDV2"),
        (SUBSTATION[SUBSTATION.index("0 / END OF BRANCH") :], "", "line 19: .* cut short"),
    ],
    ids=range(18),
)
def test_a_malformed_file_names_its_line(tmp_path, old, new, message):
    with pytest.raises(gl.InputError, match=message):
        read(tmp_path, "a.raw", changed(SUBSTATION, old, new))
