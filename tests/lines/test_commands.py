import numpy as np
import pytest
from support.lines import complex_entry, reference


def test_constants_as_json_are_per_metre(cli):
    expected = reference("double_circuit")
    fields = cli("constants", "double-circuit", "-f", expected["frequency"][5], "--json").json
    np.testing.assert_allclose(np.dot(fields["z"], [1, 1j]), complex_entry(expected, "Z")[5], 1e-11)
    assert len(fields["z1"]) == 2


def test_constants_per_mile_show_the_published_figure(cli):
    run = cli("constants", "feeder-601", "-f", "60Hz", "--per", "mile", "--out", "z.csv")
    assert "Ω/mile" in run.out and "6.304" in run.out and "positive" in run.out


@pytest.mark.parametrize("points", [1, 300])
def test_a_sweep_writes_its_arrays_and_its_page(cli, tmp_path, points):
    arguments = "--points", points, "--to", "1MHz", "--out", "m.npz", "--report", "m.html"
    fields = cli("sweep", "horizontal-twin", *arguments, "--json").json
    assert fields["residual"] < 1e-12 and fields["points"] == points
    assert np.load(tmp_path / "m.npz")["ti"].shape == (points, 3, 3)
    assert (tmp_path / "m.html").read_text("utf-8").count("<svg") == 4


def test_a_sweep_goes_to_a_folder(cli, tmp_path):
    assert cli("sweep", "cable-flat", "--points", 50, "--folder", "s").status == 0
    assert np.load(tmp_path / "s" / "tv.npy").shape == (50, 6, 6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cable-flatt",), 'Did you mean "cable-flat"'),
        (("cable-flat", "--from", "0"), "--from: 0 Hz"),
        (("cable-flat", "--from", "nan"), "--from"),
        (("cable-flat", "--from", "2e9"), "must be below --to"),
        (("cable-flat", "--points", "0"), "--points"),
        (("cable-flat", "--points", "999999999"), "GB of memory"),
        (("cable-flat", "--out", "m.xls"), "suffix"),
        (("cable-flat", "--report", "nowhere/m.html"), "does not exist"),
    ],
)
def test_bad_requests_exit_with_2(cli, arguments, message):
    run = cli("sweep", *arguments)
    assert (run.status, run.out) == (2, "") and message in run.err
