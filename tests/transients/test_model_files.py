import contextlib
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.transients import (
    exact_admittance,
    exact_h,
    miss_of_peak,
    model_of,
    needs_ngspice,
    ngspice_deck,
    relative_rms,
    resistive_bench,
    run_ngspice,
)

import gridlane as gl

F = np.geomspace(0.1, 1e6, 50)


@pytest.fixture
def stored(data):
    return data / "formats" / "line_model_v1.npz"


def test_a_model_loads_as_it_was_saved(tmp_path):
    model = model_of("horizontal_twin", 200e3, transposed=True)
    model.save(tmp_path / "é model.NPZ")
    for copy in (gl.read_line_model(tmp_path / "é model.NPZ"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.terminal_admittance(F), model.terminal_admittance(F))
        np.testing.assert_array_equal(copy.line.constants(F), model.line.constants(F))
        assert repr(copy) == repr(model)


def test_a_file_of_version_1_opens(stored):
    model = gl.read_line_model(stored)
    assert model.passive
    assert model.length == 5e3
    assert relative_rms(model.propagation(F), exact_h(*model.line.constants(F), 5e3)) < 1e-3


def test_passivity_is_tested_again_on_loading(stored, tmp_path):
    arrays = dict(np.load(stored))
    np.savez(tmp_path / "edited.npz", **arrays | {"h_residues": 1.01 * arrays["h_residues"]})
    with pytest.warns(gl.InputWarning, match="NOT passive"):
        assert not gl.read_line_model(tmp_path / "edited.npz").passive


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("format_version", lambda version: 2, "format version 2 is unknown"),
        ("format", lambda _: "gridlane.modes", "this is no line model"),
        ("h_poles", np.negative, "h_poles must be stable"),
        ("h_residues", lambda r: r[1:], "h_residues has the wrong type or shape"),
        ("h_residues", lambda r: r * np.nan, "not finite"),
        ("yc_residues", lambda r: r * 1j, "real or conjugate"),
        ("yc_constant", np.triu, "must be symmetric"),
        ("h_groups", lambda groups: groups + 1, "must count up from 0"),
        ("delays", np.negative, "delays must be positive"),
        ("line", lambda _: "{}", "earth_resistivity"),
        ("name", lambda _: np.array([print], object), "damaged"),  # never unpickled
    ],
)
def test_a_wrong_file_is_refused_by_name(stored, tmp_path, name, change, message):
    arrays = dict(np.load(stored))
    np.savez(tmp_path / "bad.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(gl.InputError, match=f"bad.npz.*{message}"):
        gl.read_line_model(tmp_path / "bad.npz")


@given(st.data())
def test_a_damaged_file_is_refused_or_unchanged(stored, tmp_path, draws):
    content = bytearray(stored.read_bytes())
    place = draws.draw(st.integers(0, len(content) - 1))
    content[place : place + draws.draw(st.sampled_from([1, 9, 10**6]))] = draws.draw(
        st.binary(max_size=9)
    )
    (tmp_path / "damaged.npz").write_bytes(content)
    with contextlib.suppress(gl.InputError):
        model = gl.read_line_model(tmp_path / "damaged.npz")
        np.testing.assert_array_equal(model.h_residues, np.load(stored)["h_residues"])


@pytest.mark.parametrize("conductors", [1, 3])
def test_scikit_rf_reads_the_touchstone_file(tmp_path, conductors):
    skrf = pytest.importorskip("skrf")
    wires = [
        {"phase": k + 1, "x": k, "y": 10 + k, "radius": 0.01, "resistivity": 3e-8}
        for k in range(conductors)
    ]
    line = gl.Line.from_dict({"earth_resistivity": 100, "conductor": wires})
    path = tmp_path / f"line.s{2 * conductors}p"
    gl.fit_line(line, 20e3).save(path)
    network = skrf.Network(path)
    assert (network.f[0], network.f[-1]) == pytest.approx((0.1, 1e6))
    exact = skrf.network.y2s(exact_admittance(*line.constants(network.f), 20e3), 50)
    assert relative_rms(network.s, exact) < 1e-3


def test_a_touchstone_suffix_must_count_the_ports(tmp_path):
    with pytest.raises(gl.InputError, match=r"\.s4p"):
        model_of("pscad_cable_pair", 1e3).save(tmp_path / "line.s2p")


@needs_ngspice
@pytest.mark.parametrize(
    ("name", "length", "step"), [("horizontal_twin", 30e3, 5e-7), ("pscad_cable_pair", 1e3, 5e-8)]
)
def test_ngspice_agrees_on_the_exported_subcircuit(tmp_path, name, length, step):
    model = model_of(name, length)
    n, rise, duration = model.conductors, 40 * step, 3.5 * model.delays[0]
    resistances = [10.0] * n + [1e4] * n
    ngspice_deck(tmp_path, model, f"PWL(0 0 {rise} 1000)", resistances, step, duration)
    ours = resistive_bench(model, gl.Step(1000, rise), resistances, step, duration + step)
    assert miss_of_peak(*ours, *run_ngspice(tmp_path)) < 0.01


@settings(max_examples=20)
@given(
    st.text() | st.sampled_from(["x\n.control\nshell ls\n.endc", "#\r.end", "a\u2028b", "{1+1}"])
)
def test_a_name_adds_no_statement_to_an_export(name):
    model = model_of("pscad_cable_pair", 30e3)
    named = replace(model, line=gl.Line.from_dict(model.line.to_dict(), name=name))
    usual = model.to_spice().splitlines()
    for text in (named.to_spice(), model.to_spice(name)):
        assert text.isascii()
        changed = [line for line, old in zip(text.splitlines(), usual, strict=True) if line != old]
        allowed = r"\* Wideband .*|\.subckt [A-Za-z]\w* s1 s2 r1 r2 earth|\.ends [A-Za-z]\w*"
        assert all(re.fullmatch(allowed, line) for line in changed)
    usual = model.to_touchstone([50]).splitlines()
    assert named.to_touchstone([50]).splitlines()[1:] == usual[1:]


def test_the_table_has_a_row_per_term():
    model = model_of("pscad_cable_pair", 30e3)
    table = model.to_pandas()
    assert len(table) == 1 + len(model.yc_poles) + len(model.h_poles)
    assert table["residue_1_2"].iloc[-1] == model.h_residues[-1, 0, 1]
