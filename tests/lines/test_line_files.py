import contextlib
import copy
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridlane as gl

WIRE = {"phase": 1, "x": 0, "y": 10, "radius": 0.01, "resistivity": 3e-8}
CORE, COVER = {"radius": 0.01, "resistivity": 2e-8}, {"radius": 0.02, "permittivity": 2.3}
SHEATH, JACKET = {"radius": 0.022, "resistivity": 2e-7}, {"radius": 0.025, "permittivity": 2.3}


def overhead(*changes):
    merged = [{k: v for k, v in (WIRE | change).items() if v is not None} for change in changes]
    return {"earth_resistivity": 100, "conductor": merged}


def buried(*layers, depth=1):
    return {"earth_resistivity": 100, "cable": [{"x": 0, "depth": depth, "layer": list(layers)}]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (overhead({}, {"raduis": 1}), 'conductor 2: unknown key "raduis". Did you mean "radius"'),
        (overhead({"radius": None, "gmr": 0.008}), 'conductor 1: the key "radius" is missing'),
        (overhead({"resistivity": None}), 'the key "resistivity" is missing'),
        (overhead({"x": None}), 'conductor 1: the key "x" is missing'),
        (overhead({"y": 0}), r"conductor 1: at the height y = 0 m.*\[\[cable\]\]"),
        (overhead({}, {"x": 0.015}), "conductors 1 and 2 overlap"),
        (overhead({}, {"x": 1e6}), "conductors 1 and 2 are 1e.06 m apart"),
        (overhead({"radius": "3 kg"}), 'conductor 1, radius: "kg" is not a unit of length'),
        (overhead({"radius": "3 ohm"}), "not a unit of length"),
        (overhead({"radius": float("nan")}), "radius: .* not a finite number"),
        (overhead({"radius": -1}), "radius: -1 m is not between"),
        (overhead({"radius": True}), "expected a number"),
        (overhead({"resistivity": 0}), "resistivity: 0 ohm m is not between"),
        (overhead({"inner_radius": 0.01}), "inner_radius"),
        (overhead({"gmr": 0.02}), "gmr .* must be less than the radius"),
        (overhead({"gmr": 0.007, "permeability": 1}), "not both"),
        (overhead({"diameter": 0.02}), "not both"),
        (overhead({"phase": 0}), "every phase is 0"),
        (overhead({"phase": 1.5}), "phase: expected a whole number"),
        (overhead({"phase": -1}), "phase: it must be greater than or equal to 0"),
        (overhead(*[{"x": k} for k in range(257)]), "at most 256"),
        (overhead({}) | {"soil": "sand"}, 'soil: unknown soil "sand"'),
        (overhead({}) | {"conductor": WIRE}, "double brackets"),
        (overhead({}) | buried(CORE, COVER), "not modelled"),
        ({"earth_resistivity": 100}, r"no \[\[conductor\]\]"),
        (buried(COVER), "cable 1: layer 1 must conduct"),
        (buried(CORE, COVER, SHEATH), "last layer"),
        (buried(CORE, SHEATH, JACKET), "layers 1 and 2 both conduct"),
        (buried(CORE, JACKET, SHEATH, JACKET), "radius of layer 3"),
        (buried(CORE, COVER, depth=0.02), "not below the surface"),
        (buried(CORE | {"phase": 1}, COVER, SHEATH, JACKET), "cable 1, layer 3 has no phase"),
        (buried(CORE, COVER | {"phase": 1}), 'layer 2: an insulating layer takes no "phase"'),
        (buried(CORE | COVER), "cable 1, layer 1: give"),
        (buried(CORE, COVER, SHEATH | {"inner_radius": 0.021}, JACKET), "only layer 1"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cause(table, message, tmp_path):
    file = tmp_path / "tower.json"
    file.write_text(json.dumps(table))
    with pytest.raises(gl.InputError, match=message) as error:
        gl.read_line(file)
    assert str(error.value).startswith(str(file))


def test_units_case_and_encoding_change_nothing(tmp_path):
    file = tmp_path / "pylône 1.TOML"
    text = (
        'Version = 1\nEARTH_RESISTIVITY = "۱۰۰ Ω·m"\n[[Conductor]]\nPhase = 1\nx = "0"\n'
        'Y = "1.0D+03 cm"\ndiameter = "20,0 mm"\nresistivity = "0.03 ohm mm²/m"\n'
    )
    file.write_text(text, "utf-16", newline="\r\n")
    expected = gl.Line.from_dict(overhead({})).constants(50)
    np.testing.assert_allclose(gl.read_line(file).constants(50), expected, rtol=1e-14)


def test_a_line_survives_its_dictionary_and_pickling():
    line = gl.read_line("armoured-pair")
    z = line.constants(50)[0]
    for twin in (gl.Line.from_dict(line.to_dict()), pickle.loads(pickle.dumps(line))):
        assert (twin.constants(50)[0] == z).all()


@pytest.mark.kernels
@settings(max_examples=80)
@given(
    st.sampled_from([overhead({}, {"x": 1, "phase": 0}), buried(CORE, COVER, SHEATH, JACKET)]),
    st.data(),
)
def test_any_value_gives_finite_matrices_or_an_input_error(table, data):
    table = copy.deepcopy(table)
    parts = table.get("conductor") or table["cable"][0]["layer"]
    keys = ["radius", "inner_radius", "resistivity", "permeability", "y", "gmr", "loss_tangent"]
    value = st.integers(-13, 8).map(lambda power: 10.0**power) | st.floats() | st.text(max_size=3)
    data.draw(st.sampled_from(parts))[data.draw(st.sampled_from(keys))] = data.draw(value)
    with contextlib.suppress(gl.InputError):
        assert np.isfinite(gl.Line.from_dict(table).constants([1e-6, 50, 1e12])).all()
