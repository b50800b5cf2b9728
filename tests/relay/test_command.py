"""``gridlane relay``."""

import csv
import dataclasses
import re
import shutil

import numpy as np
import pytest
from support.relay_circuit import as_record
from support.relay_references import FAULTS, LINE, load_waves, reference

import gridlane as gl


@pytest.fixture
def folder(tmp_path):
    LINE.save(tmp_path / "line.toml")
    (tmp_path / "records").mkdir()
    for name in ("ag_reverse", "bc_130km", "no_fault_load_step"):
        for suffix in (".cfg", ".dat"):
            shutil.copy(FAULTS / f"{name}{suffix}", tmp_path / "records")
    return tmp_path / "records"


def test_the_shipped_example_from_both_ends(cli, tmp_path):
    run = cli("relay", "line-fault", "--remote", "line-fault-remote", "--report", "fault.html")
    assert "AG, forward" in run.out
    assert float(re.search(r"both ends +([\d.]+) km", run.out)[1]) == pytest.approx(96, abs=0.1)
    page = (tmp_path / "fault.html").read_text("utf-8")
    for text in ("pickup", "zone 1 trip", "Earth loops", "ranjbar-cory", "not a certified relay"):
        assert text in page


def test_json_holds_the_findings_and_out_the_arrays(cli, folder):
    arguments = ("relay", folder / "bc_130km.cfg", "--settings", "line.toml", "--algorithm", "dft")
    found = cli(*arguments, "--json", "--out", "event.npz").json
    assert (found["fault_type"], found["zone"], found["algorithm"]) == ("BC", 1, "dft")
    assert not {"time", "impedance", "frequency"} & set(found)
    with np.load("event.npz") as saved:
        assert saved["impedance"].shape == (6, 801)


def test_without_settings_it_writes_a_file_to_fill_in(cli, folder, tmp_path):
    record, template = folder / "bc_130km.cfg", tmp_path / "bc_130km.toml"
    run = cli("relay", record)
    assert run.status == 0
    assert re.search(r"4 +IA +A +A", run.out)
    assert "line_length_km" in cli("relay", record, "--settings", template).err
    filled = re.sub("(?m)^# (line_length|z[01]_)", r"\1", template.read_text("utf-8"))
    template.write_text(filled, "utf-8")
    assert cli("relay", record, "--settings", template, "--json").json["fault_type"] == "BC"
    assert "left as it is" in cli("relay", record).err
    assert template.read_text("utf-8") == filled


def test_a_bad_file_does_not_stop_a_folder(cli, folder):
    (folder / "=broken.cfg").write_text("not a record")
    run = cli(
        "relay", folder, "--settings", "line.toml", "--out", "all.csv", "--report", "all.html"
    )
    assert run.status == 0
    assert "=broken.cfg, line 1" in run.err
    assert re.search(r"bc_130km.cfg +BC +forward +130.02", run.out)
    with open("all.csv", encoding="utf-8") as file:
        rows = [
            (row["file"], row["fault_type"], bool(row["error"])) for row in csv.DictReader(file)
        ]
    assert rows[:2] == [("'=broken.cfg", "", True), ("ag_reverse.cfg", "AG", False)]


def test_a_folders_records_may_bring_their_own_settings(cli, folder):
    assert cli("relay", folder).status == 2
    LINE.save(folder / "bc_130km.toml")
    rows = cli("relay", folder, "--json").json["records"]
    assert [row["fault_type"] for row in rows] == [None, "BC", None]
    assert "no settings" in rows[0]["error"]


def test_a_table_of_samples_is_read_and_never_overwritten(cli, folder):
    reference("bc_130km")[0].save("fault.csv")
    assert cli("relay", "fault.csv", "--settings", "line.toml", "--json").json["zone"] == 1
    run = cli("relay", "fault.csv", "--settings", "line.toml", "--out", "fault.csv")
    assert (run.status, "one of the inputs" in run.err) == (2, True)


def test_names_stay_text(cli, folder, tmp_path):
    names = ["<script>x</script>", r"$\frac{$", "[red]\x1b[2J", "IA", "IB", "IC"]
    dataclasses.replace(reference("bc_130km")[0], analog_names=names).save("odd.cfg")
    run = cli("relay", "odd.cfg", "--report", "odd.html")
    assert "[red]" in run.out
    assert "\x1b" not in run.out
    assert "<script>" not in (tmp_path / "odd.html").read_text("utf-8")


def test_the_page_of_a_long_record_without_a_fault_stays_small(cli, folder, tmp_path):
    samples = load_waves(300_000, 4000, impedance=60 + 50j)
    samples *= np.random.default_rng(0).normal(1, 0.002, samples.shape)
    gl.write_comtrade(as_record(samples, 4000), "long.cfg")
    run = cli("relay", "long.cfg", "--settings", "line.toml", "--report", "long.html")
    assert re.search("fault +none", run.out)
    assert (tmp_path / "long.html").stat().st_size < 1e6
