import numpy as np
import pytest
from support.estimation import DATA, reference

import gridlane as gl


def test_estimate_prints_the_optimum_and_the_bad_rows(cli):
    _, _, expected = reference("case30_gross")
    arguments = "estimate", "case30", DATA / "case30_gross.csv", "--bad-data-threshold", 4
    fields = cli(*arguments, "--json").json
    assert fields["removed"] == expected["removal_order"]
    np.testing.assert_allclose(fields["vm"], expected["vm"], atol=1e-8)
    assert "Removed as bad data" in cli(*arguments).out
    assert "try --bad-data-threshold auto" in cli(*arguments[:3]).out


@pytest.mark.parametrize(("case", "rows"), [(14, [54]), (118, [100, 500, 760])])
def test_the_shipped_tables_lose_the_rows_that_were_spoilt(cli, case, rows):
    run = cli(
        "estimate", f"case{case}", f"readings{case}", "--bad-data-threshold", "auto", "--json"
    )
    assert sorted(run.json["removed"]) == rows


def test_measure_makes_a_table_that_estimate_takes(cli):
    assert (
        cli("measure", "case30", "--pmus", "6,10", "--gross-errors", 9, "--out", "m.csv").status
        == 0
    )
    assert cli("estimate", "case30", "m.csv", "--bad-data-threshold", 4, "--json").json[
        "removed"
    ] == [9]
    assert cli("measure", "case30", "--like", "m.csv", "--out", "m.csv").status == 2


@pytest.mark.parametrize("suffix", [".npy", ".csv"])
def test_snapshots_come_from_an_array_or_a_table(cli, suffix):
    _, table, expected = reference("case14_scada")
    np.save("day.npy", [table.value, table.value * np.nan])
    with open("day.csv", "w") as file:
        cells = [("time", *range(88)), ("00:00", *table.value), ("00:15", *[""] * 88)]
        file.writelines(",".join(map(str, row)) + "\n" for row in cells)
    arguments = "--values", f"day{suffix}", "--out", "s.npz", "--report", "s.html", "--json"
    run = cli("estimate", "case14", DATA / "case14_scada.csv", *arguments)
    assert run.json["converged"] == [True, False]
    np.testing.assert_allclose(np.load("s.npz")["vm"][0], expected["vm"], atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("estimate", "case14", DATA / "case14_unobservable.csv"), 1, "10, 11"),
        (("estimate", "case14", "readings118"), 2, "has no bus 15"),
        (("estimate", "case14", "readings14", "--bad-data-threshold", "0"), 2, "positive"),
        (("estimate", "case14", "readings14", "--scheduler", "x"), 2, "--values"),
        (("estimate", "case14", "readings14", "--values", DATA / "design.json"), 2, "no header"),
        (("place", "case14", "--installed", "2,x"), 2, '--installed: "x"'),
        (("place", "case14", "--costs", "2:5"), 2, "NAME=NUMBER"),
        (("place", "case14", "--meters", 30, "--survive-loss"), 2, "one at a time"),
        (("place", "case14", "--forbidden", "7,8"), 1, "8 cannot be seen"),
    ],
)
def test_failures_have_a_status_and_a_message(cli, arguments, status, message):
    run = cli(*arguments)
    assert (run.status, run.out) == (status, "")
    assert message in run.err


def test_place_passes_its_flags_on(cli):
    assert cli("place", "case14", "--zero-injection", "--json").json["buses"] == [2, 6, 9]
    fields = cli("place", "case14", "--installed", 1, "--costs", "7=5, 8=9", "--json").json
    assert {1, 7} <= set(fields["buses"])
    assert fields["cost"] == 8
    fields = cli("place", "case14", "--meters", 32, "--generations", 5, "--json").json
    assert (len(fields["meters"]), len(fields["pmu_buses"])) == (32, 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("estimate", "<i>net.m", "readings14"), ("voltage (pu)", "normalised residual")),
        (("place", "<i>net.m"), ("seen by one PMU",)),
        (("place", "<i>net.m", "--generations", 5), ("bus meter", "generation")),
    ],
)
@pytest.mark.skipif("sys.platform == 'win32'", reason="no such file name there")
def test_reports_have_their_plots_and_keep_names_as_text(cli, tmp_path, arguments, words):
    gl.read_network("case14").save("<i>net.m")
    assert cli(*arguments, "--report", "page.html").status == 0
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(word in page for word in ("<svg", *words))
    assert "<i>net" not in page


@pytest.mark.parametrize("kind", ["estimate", "estimates", "pmus", "design"])
def test_files_of_the_first_format_keep_their_meaning(data, tmp_path, kind):
    net, table, _ = reference("case14_scada")
    result = {
        "estimate": lambda: gl.estimate(net, table),
        "estimates": lambda: gl.estimate_batch(net, table, [table.value]),
        "pmus": lambda: gl.place_pmus(net, zero_injection=True),
        "design": lambda: gl.place_meters(net, 122, 14, generations=1, restarts=1),
    }[kind]()
    result.save(tmp_path / "new.npz")
    old, new = np.load(data / "formats" / f"{kind}-1.npz"), np.load(tmp_path / "new.npz")
    for name in old.keys() - {"iterations"}:
        if old[name].dtype.kind == "f":
            np.testing.assert_allclose(new[name], old[name], rtol=1e-6, atol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(new[name], old[name], err_msg=name)
