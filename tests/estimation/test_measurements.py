import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.estimation import DATA, DenseModel, reference, vector, wrap

import gridlane as gl

HEADER = "type,bus,to_bus,circuit,value,sigma\n"
CLEAN = HEADER + "vm,1,,,1.06,0.004\npf,1,2,1,156.5,0.8\ndva,2,14,,-11.25,0.02\n"
SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title, capitals and gaps": (
        "Relevé du poste\n\n" + CLEAN.upper().replace(",", " , ") + ",,,,,\n"
    ).encode("cp1252"),
    "Persian digits": CLEAN.translate(str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")).encode(),
    "Fortran numbers": CLEAN.replace("156.5", "1.565D+02").replace(",14,", ",14.0,").encode(),
    "zeros for empty cells": CLEAN.replace("vm,1,,,", "vm,1,0,0,").encode(),
    "other columns, in another order": (
        b"sigma,Note,value,To Bus,bus,type\n"
        b"0.004,a,1.06,,1,vm\n0.8,,156.5,2,1,pf\n0.02,c,-11.25,14,2,dva\n"
    ),
}


def assert_clean(table):
    assert table.type.tolist() == ["vm", "pf", "dva"]
    assert (table.bus.tolist(), table.to_bus.tolist()) == ([1, 1, 2], [-1, 2, 14])
    assert table.circuit.tolist() == [1, 1, 1]
    assert (table.value.tolist(), table.sigma.tolist()) == (
        [1.06, 156.5, -11.25],
        [0.004, 0.8, 0.02],
    )


@pytest.fixture
def file(tmp_path):
    return tmp_path / "méters 1.CSV"


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(file, form):
    file.write_bytes(SAVED_AS[form])
    assert_clean(gl.read_measurements(file))


def test_workbooks_and_data_frames_read_the_same(file, tmp_path):
    file.write_text(CLEAN)
    frame = pd.read_csv(file)
    frame.to_excel(tmp_path / "meters.xlsx", startrow=2)
    as_text = pd.read_csv(file, dtype=str).rename(columns=str.upper)
    for source in (tmp_path / "meters.xlsx", frame, as_text, frame.convert_dtypes()):
        assert_clean(gl.read_measurements(source))


def test_a_table_survives_saving_pickling_and_pandas(tmp_path):
    _, table, _ = reference("case118_scada_pmu")
    table.save(tmp_path / "copy.csv")
    copies = gl.read_measurements(tmp_path / "copy.csv"), gl.read_measurements(table.to_pandas())
    for copy in (*copies, pickle.loads(pickle.dumps(table)), table[:100] + table[100:]):
        pd.testing.assert_frame_equal(copy.to_pandas(), table.to_pandas(), check_exact=True)
        assert not copy.value.flags.writeable


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("pg,1,,,1,1", 'unknown type "pg"'),
        (",1,,,1,1", 'unknown type ""'),
        ("pf,1,2,,-50,-1.5", "sigma is -1.5; it must be positive"),
        ("p,1,,,0,0", "sigma is 0; it must be positive"),
        ("p,1,,,1,", "sigma is empty"),
        ("p,1,,,1,1e999", "sigma is inf"),
        ("p,1,,,,1", "value is empty"),
        ("p,1,,,nan,1", '"nan" in column "value" is not a number'),
        ("p,1.5,,,1,1", "bus is 1.5"),
        ("p,1e30,,,1,1", "bus is 1e"),
        ("p,1,2,,1,1", "to_bus is 2, but a p row belongs to one bus"),
        ("pf,1,,,1,1", "to_bus is empty"),
        ("dva,3,3,,1,1", "bus and to_bus are both 3"),
        ("pf,1,2,0,1,1", "circuit is 0"),
        ("vm,99,,,1,1", "case14 has no bus 99"),
        ("dva,1,99,,1,1", "case14 has no bus 99"),
        ("im,1,14,,1,1", "case14 has no branch between buses 1 and 14"),
        ("qf,2,1,2,1,1", "case14 has no circuit 2 between buses 2 and 1, only 1"),
    ],
)
def test_a_bad_row_names_its_line(file, row, cause):
    file.write_text(f"{CLEAN}\n{row}\n")
    with pytest.raises(gl.InputError, match=f"méters 1.CSV, line 6: {cause}"):
        gl.estimate(gl.read_network("case14"), file)


@pytest.mark.parametrize(
    ("text", "cause"),
    [(HEADER, "no rows"), ("", "no header"), ("type,bus,value\nvm,1,1\n", "sigma")],
)
def test_a_file_without_a_table_is_refused(file, text, cause):
    file.write_text(text)
    with pytest.raises(gl.InputError, match=cause):
        gl.read_measurements(file)


def test_a_missing_circuit_column_is_pointed_out_where_it_matters():
    frame = pd.read_csv(DATA / "case118_scada.csv").rename(columns={"circuit": "ckt"})
    with pytest.warns(
        gl.InputWarning, match='buses 42 and 49, and the table has no column "circuit"'
    ):
        gl.estimate(gl.read_network("case118"), frame)


def test_bad_frames_and_columns_are_named():
    frame = pd.DataFrame({"type": ["vm"] * 2, "bus": 1, "value": ["1", "high"], "sigma": 1})
    with pytest.raises(gl.InputError, match='row 1: value "high" is not a number'):
        gl.read_measurements(frame)
    with pytest.raises(gl.InputError, match='no column "sigma"'):
        gl.read_measurements(frame.drop(columns="sigma").assign(value=1))
    with pytest.raises(gl.InputError, match="of one length"):
        gl.Measurements(type=["vm"] * 2, bus=[1, 2, 3], value=1, sigma=1)


CELLS = st.sampled_from(
    ["", "vm", "pf", "dva", "ia", "1", "2", "-1", "0.5", "1e308", "1e-320", "x", '"']
)


@given(st.lists(st.lists(CELLS, min_size=5, max_size=7), max_size=3))
def test_any_rows_give_an_estimate_or_one_of_our_errors(file, rows):
    file.write_text((DATA / "case14_scada.csv").read_text() + "\n".join(map(",".join, rows)))
    try:
        state = gl.estimate(gl.read_network("case14"), file)
    except (gl.InputError, gl.ConvergenceError) as error:
        assert file.name in str(error)
    else:
        assert np.isfinite(state.vm).all()


def test_generated_readings_are_those_of_the_power_flow():
    net = gl.read_network("case118")
    table = gl.generate_measurements(net, pmus=[49, 89], noise=0)
    assert {2} < set(table.circuit[table.type == "im"])
    gap = table.value - DenseModel(net, table).readings(vector(gl.power_flow(net)))
    np.testing.assert_allclose(wrap(gap), 0, atol=1e-6)


def test_noise_is_seeded_and_of_the_stated_size():
    net = gl.read_network("case118")
    exact, noisy, again, other, gross = (
        gl.generate_measurements(net, **options)
        for options in ({"noise": 0}, {}, {}, {"seed": 1}, {"gross_errors": [4]})
    )
    assert np.array_equal(noisy.value, again.value)
    assert not np.array_equal(noisy.value, other.value)
    assert np.std((noisy.value - exact.value) / exact.sigma) == pytest.approx(1, abs=0.1)
    assert (gross.value - noisy.value)[4] == pytest.approx(20 * exact.sigma[4])


@pytest.mark.parametrize(
    "options", [{"pmus": [99]}, {"pmus": 2}, {"noise": -1}, {"gross_errors": [999]}, {"flow": 1}]
)
def test_bad_options_of_the_generator_are_named(options):
    with pytest.raises(gl.InputError, match=next(iter(options))):
        gl.generate_measurements(gl.read_network("case14"), **options)
