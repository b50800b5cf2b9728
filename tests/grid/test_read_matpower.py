import io
import json
import struct
import warnings
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from support.networks import FEEDER, FILES, assert_same, assert_voltages, changed, read

import gridlane as gl
from gridlane._grid.readers.matlab import binary, scanner

ANSWERS = [json.loads(line) for line in (FILES / "matpower_answers.jsonl").read_text().splitlines()]
TABLES = {
    "baseMVA": 100.0,
    "bus": np.array([[1, 3, 0, 0, 0, 0, 1, 1, 0, 0], [2, 1, 50.5, 5, 0, 0, 1, 1, 0, 0]]),
    "gen": np.array([[1, 0, 0, 99, -99, 1, 100, 1]], np.int16),
    "branch": np.array([[1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1]]),
}


def test_every_case_of_matpower_has_an_answer(matpower_data):
    assert {a["case"] for a in ANSWERS} == {path.stem for path in matpower_data.glob("case*.m")}


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["case"])
def test_a_case_solves_to_matpowers_answer(answer, matpower_data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.InputWarning)  # DC lines, and unequal set points
        net = gl.read_network(matpower_data / f"{answer['case']}.m")
        flow = gl.power_flow(net)
    sizes = (net.bus.size, net.gen_bus.size, net.x.size)
    assert sizes == (answer["buses"], answer["generators"], answer["branches"])
    assert_voltages(flow, answer["bus"], answer["vm"], answer["va_deg"])
    live = net.bus_type != 4
    weights = 2 + np.sin(np.arange(1, live.sum() + 1))
    assert np.average(flow.vm[live], weights=weights) == pytest.approx(answer["mean_vm"], abs=1e-8)
    mean_angle = np.average(flow.va_deg[live], weights=weights)
    assert mean_angle == pytest.approx(answer["mean_va_deg"], abs=1e-5)
    assert flow.losses_mw == pytest.approx(answer["losses_mw"], rel=1e-6, abs=1e-6)


def test_ohms_and_kilowatts_are_converted():
    net = gl.read_network(FILES / "feeder.m")
    np.testing.assert_allclose(net.x, np.array([1.6, 2.0, 2.4]) / 40)
    np.testing.assert_allclose(net.p_load, [0, 1.2005, 0.8, 0.3])
    assert net.bus_name.tolist() == ["Source", "Café Müller", "Mill's yard", "Farm"]
    assert net.q_max.tolist() == [np.inf, 1.5]


def test_the_tap_stays_at_the_from_end_whatever_the_voltages(tmp_path):
    text = FEEDER + "mpc.bus(:, BASE_KV) = [0 0.4 0 110];"
    net = read(tmp_path, "a.m", text)
    assert (net.from_bus[2], net.tap.tolist()) == (30, [1, 1, 0.98])
    assert_same(net, gl.read_network(FILES / "feeder.m"), but=["base_kv"])


# The values are Octave's for the same statements.
PROGRAMS = [
    ("v = [1 -50/2 3 - 1 4-1];", [1, -25, 2, 3]),
    ("v = [-2^2, 2^-1 2^3^2, -(1+2)*2];", [-4, 0.5, 64, -6]),
    ("a = 2; v = [a (3) -a +a];", [2, 3, -2, 2]),
    ("v = [1.5D+01 .5 5. 1.e1];", [15, 0.5, 5, 10]),
    ("v = 2.^[1 2 3 4] ./ [1 2 4 8] .* (1:4);", [2, 4, 6, 8]),
    ("v = [8:-2:1]';", [8, 6, 4, 2]),
    ("v = [1 2 ... and a remark\n 3 4];", [1, 2, 3, 4]),
    ("v = [sqrt(16) sin(acos(0.6)) abs(-pi) exp(log(2))];", [4, 0.8, np.pi, 2]),
    ("a = [1 2; 3 4]; v = [a(2, :) a(:, end)'];", [3, 4, 2, 4]),
    ("a = [1 2; 3 4]; v = [a(1, end) a(end, 1) a(end - 1, 1) 0];", [2, 3, 1, 0]),
    ("a = [5 6 7]; v = [a(end) a(1:2) a(1, end)];", [7, 5, 6, 7]),
    ("v = [1 2]; v(4) = 9;", [1, 2, 0, 9]),
    ("v = [1; 2; 3; 4; 5]; v(2, :) = [];", [1, 3, 4, 5]),
    ("v = [1 5 2 7]; v(v > 4) = 0;", [1, 0, 2, 0]),
    ("a = [1 2 3 4]; v = a; a(1) = 9;", [1, 2, 3, 4]),
    ("v = 1:4;\n%{\nv = 0;\n%{\n%}\nv = 0;\n%}\n", [1, 2, 3, 4]),
    ("v = 1:4; if 0, k = find(isinf(v(end)) & 'end'); for i = 1:2, v = 0; end, end", [1, 2, 3, 4]),
    (
        "if 1 > 2\n v = 0;\nelseif ~0\n if 0, v = 1; else v = 2:5; end\nelse\n v = 9;\nend",
        [2, 3, 4, 5],
    ),
    ("[a b c d e f g h i j k l m n o p q r s] = idx_brch; v = [k l r s];", [11, 14, 12, 13]),
    ("define_constants; v = [VG MU_PMAX PC1 ANGMAX];", [6, 22, 11, 13]),
]


@pytest.mark.parametrize(("program", "expected"), PROGRAMS)
def test_statements_mean_what_they_mean_in_matlab(tmp_path, program, expected):
    net = read(tmp_path, "a.m", f"{FEEDER}{program}\nmpc.bus(:, PD) = v;\n")
    np.testing.assert_allclose(net.p_load, expected)


@pytest.mark.parametrize(
    "ending", ["return\nsystem('x');", "end\n", "end\nfunction other\nmpc.bus = 1;"]
)
def test_what_does_not_run_does_not_count(tmp_path, ending):
    assert_same(read(tmp_path, "a.m", FEEDER + ending), gl.read_network(FILES / "feeder.m"))


def test_format_version_1_returns_its_tables_one_by_one(tmp_path):
    text = FEEDER.replace("function mpc", "function [baseMVA, bus, gen, branch]")
    net = read(tmp_path, "a.m", text.replace("mpc.", ""))
    assert_same(net, gl.read_network(FILES / "feeder.m"), but=["bus_name"])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("system('ls');", '"system" is not supported'),
        ("mpc = scale_load(2, mpc);", r"scale_load\(\) is not supported"),
        ("for k = 1:3, mpc.bus(k, PD) = 0; end", '"for" is not supported'),
        ("if 1, k = find(mpc.bus); end", r"find\(\) is not supported"),
        ("if 0 || 1, mpc.baseMVA = 1; end", "end of the condition"),
        ("if 0\n", 'has no "end"'),
        ("x = y;", '"y" is not a number'),
        ("x = 3i;", "end of the statement"),
        ("x = mpc.bus(5, 1);", "no row 5"),
        ("x = mpc.bus * mpc.bus';", "matrix algebra"),
        ("mpc.bus(:, 3) = [1 2];", "do not fit"),
        ("x = 'open;", "quote"),
        ("x = [1 2", "not closed"),
        ("x = 1:1e12;", "at most 30,000,000"),
        ("x = 1; x(1e6, 1e6) = 1;", "at most 30,000,000"),
        ("x = (1:1e4) + (1:1e4)';", "at most 30,000,000"),
        ("x = " + "(" * 5000, "nested"),
        ("x = " + "-" * 5000 + "1", "nested"),
        ("if 1, " * 5000, "nested"),
    ],
    ids=lambda text: text[:30],
)
def test_a_statement_outside_the_language_names_its_line(tmp_path, statement, message):
    with pytest.raises(gl.InputError, match=rf"a.m, line 38: .*{message}"):
        read(tmp_path, "a.m", FEEDER + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20\t30\t1.2", "20\t99\t1.2", "line 21: branch 20-99 ends at bus 99"),
        ("1.2\t2.0", "0\t0", "line 21: branch 20-30 has no impedance"),
        ("\t40\t2\t300", "\t30\t2\t300", "line 11: bus 30 is listed twice"),
        ("\t-150.5", "", "line 10: this row has 12 values, but others of its table have 13"),
        ("\t10\t3\t0", "\t10\t3", "line 8: this row has 12 values"),
        ("1200.5", "1200,5", "line 9: .*decimals need a point"),
        ("1200.5", "12O0", "line 9: expected a blank or a comma"),
        ("1200.5", "1.200.5", "line 9: expected a blank or a comma"),
        ("1200.5", "NaN", "line 9: p_load is nan"),
        ("0.9;\n];", "0.9;\n", "line 14: "),
        ("baseMVA = 10", "baseMVA = -10", "line 4: the MVA base"),
        ("mpc.gen =", "mpc.gem =", 'sets no "gen"'),
    ],
)
def test_a_malformed_table_names_its_line(tmp_path, old, new, message):
    with pytest.raises(gl.InputError, match=message):
        read(tmp_path, "a.m", changed(FEEDER, old, new))


def test_a_fault_deep_in_a_long_table_names_its_line(tmp_path, matpower_data):
    lines = (matpower_data / "case1354pegase.m").read_text().split("\n")
    line = lines.index("mpc.branch = [") + 1500
    lines[line] = "\t1e6\t" + lines[line].split(None, 1)[1]
    with pytest.raises(gl.InputError, match=f"line {line + 1}: branch 1000000-"):
        read(tmp_path, "a.m", "\n".join(lines))


def test_work_is_bounded(tmp_path, monkeypatch):
    with pytest.raises(gl.InputError, match="compute more than"):
        read(tmp_path, "a.m", "x = 1:1e5;" + "x = -x;" * 2000)
    monkeypatch.setattr(scanner, "MOST_TOKENS", 1000)
    with pytest.raises(gl.InputError, match="more than 1,000 words"):
        read(tmp_path, "a.m", "x = 1;" * 300)


def test_dc_lines_are_named_in_a_warning(tmp_path):
    with pytest.warns(gl.InputWarning, match=r"dcline \(DC lines\)"):
        read(tmp_path, "a.m", FEEDER + "mpc.dcline = [10 40 1 5 4.9];")


def mat(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variables", [{"mpc": TABLES}, {"grid": TABLES, "x": 1}, TABLES])
def test_mat_files_from_scipy(tmp_path, variables, compressed):
    net = read(tmp_path, "a.mat", mat(variables, do_compression=compressed))
    assert (net.p_load.tolist(), net.q_min.tolist(), net.x.tolist()) == ([0, 50.5], [-99], [0.1])


def test_a_mat_file_from_octave():
    assert_same(gl.read_network(FILES / "feeder.mat"), gl.read_network(FILES / "feeder.m"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (mat({"mpc": TABLES})[:-20], "damaged"),
        (mat({"mpc": TABLES}, do_compression=True)[:-9], "damaged"),
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "-v7"),
        (mat({"a": TABLES, "b": TABLES}), "several cases"),
        (mat({"mpc": TABLES | {"bus": TABLES["bus"] * (1 + 1j)}}), "row 1 of mpc.bus"),
        (mat({"mpc": TABLES | {"gen": np.ones((1, 5))}}), "needs 8 columns"),
    ],
    ids=range(6),
)
def test_a_bad_mat_file_is_refused(tmp_path, content, message):
    with pytest.raises(gl.InputError, match=message):
        read(tmp_path, "a.mat", content)


def test_a_mat_file_may_not_inflate_without_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "MOST_INFLATED_BYTES", 2**20)
    packed = zlib.compress(bytes(2**21))
    with pytest.raises(gl.InputError, match="inflates"):
        read(tmp_path, "a.mat", mat({}) + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize("separator", [";", ";\n", "; % [kW]\n", "\n\n"])
def test_long_tables_need_no_token_for_each_number(tmp_path, monkeypatch, separator):
    monkeypatch.setattr(scanner, "MOST_TOKENS", 3000)
    rows = [f"{k} {k / 8} {'3/4' if k % 1000 == 0 else '7.5D-1'}" for k in range(20_000)]
    program = f"a = [{separator.join(rows)}];\nmpc.bus(:, [PD QD]) = a([1 778 9001 end], 2:3);"
    net = read(tmp_path, "a.m", FEEDER + program)
    assert net.p_load.tolist() == [0, 777 / 8, 9000 / 8, 19_999 / 8]
    assert net.q_load.tolist() == [0.75] * 4
