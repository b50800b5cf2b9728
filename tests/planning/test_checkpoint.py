import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support.planning import assert_same_plan, keys39, real_study, study39

import gridlane as gl
from gridlane._planning import checkpoint
from gridlane._planning.scoring import Scorer

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

# Saves after every batch, so that even a short search is met between and within writes.
PROGRAM = """
import os, signal, sys
from gridlane._cli.app import main
from gridlane._planning import checkpoint
checkpoint._LEAST_INTERVAL_S = checkpoint._WORK_PER_WRITE = 0
{}
main(["plan", "study.json", "--checkpoint", "run.ckpt", "--json"])
"""
DIE_IN_FOURTH_WRITE = """
writes = []
os.fsync = lambda file: writes.append(0) or len(writes) == 4 and signal.raise_signal(9)
"""
FILL_THE_DISK = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
"""
KEYS = keys39(banks={"max_capacitors": 8, "size_mvar": 30}, search={"generations": 25})


@pytest.fixture(scope="module")
def uninterrupted():
    return gl.plan_var(gl.read_study(KEYS))


@pytest.fixture
def scored(monkeypatch):
    """The sizes of the batches that reach the kernel."""
    sizes, original = [], Scorer.for_search

    def counting(self, genes, margin):
        sizes.append(len(genes))
        return original(self, genes, margin)

    monkeypatch.setattr(Scorer, "for_search", counting)
    return sizes


def start(folder, preamble=""):
    (folder / "study.json").write_text(json.dumps(KEYS))
    command = [sys.executable, "-B", "-c", PROGRAM.format(preamble)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, text=True, **pipes)


def wait_for_size(process, path, size):
    while not (path.exists() and path.stat().st_size > size):
        assert process.poll() is None, process.communicate()
        time.sleep(0.001)


def assert_resumes(path, uninterrupted, scored):
    saved = len(np.load(path, allow_pickle=False)["genes"])
    assert 0 < saved < uninterrupted.evaluations
    assert_same_plan(gl.plan_var(gl.read_study(KEYS), checkpoint=path), uninterrupted)
    on_resuming = sum(scored)
    scored.clear()
    gl.plan_var(gl.read_study(KEYS))
    assert on_resuming <= sum(scored) - saved
    assert sorted(os.listdir(path.parent)) == ["run.ckpt", "study.json"]


@posix
def test_a_search_killed_twice_ends_in_the_same_plan(tmp_path, uninterrupted, scored):
    for size in (0, 50_000):
        with start(tmp_path) as process:
            wait_for_size(process, tmp_path / "run.ckpt", size)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert_resumes(tmp_path / "run.ckpt", uninterrupted, scored)


@posix
def test_a_search_killed_while_it_writes(tmp_path, uninterrupted, scored):
    with start(tmp_path, DIE_IN_FOURTH_WRITE) as process:
        assert process.wait() == -signal.SIGKILL
    assert len(list(tmp_path.glob(".*.part"))) == 1
    assert_resumes(tmp_path / "run.ckpt", uninterrupted, scored)


@posix
def test_ctrl_c_prints_the_plan_and_can_be_resumed(tmp_path, uninterrupted, scored):
    with start(tmp_path, "signal.signal(signal.SIGINT, signal.default_int_handler)") as process:
        wait_for_size(process, tmp_path / "run.ckpt", 20_000)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 0, err
    assert json.loads(out)["interrupted"]
    assert "again to resume" in err
    assert_resumes(tmp_path / "run.ckpt", uninterrupted, scored)


@posix
def test_a_write_that_runs_out_of_room_keeps_the_last_checkpoint(tmp_path, uninterrupted, scored):
    with start(tmp_path, FILL_THE_DISK) as process:
        _, err = process.communicate()
    assert process.returncode == 2
    assert err.startswith("InputError: run.ckpt: cannot be written")
    assert "last good checkpoint is kept" in err
    assert_resumes(tmp_path / "run.ckpt", uninterrupted, scored)


def test_a_disk_that_is_full_at_the_start_stops_before_any_work(tmp_path, monkeypatch, scored):
    def full(file):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gl.InputError, match="cannot be written: No space left"):
        gl.plan_var(study39(), checkpoint=tmp_path / "run.ckpt")
    assert not scored
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("algorithm", ["improved", "published"])
def test_a_finished_search_is_repeated_without_scoring(algorithm, tmp_path, scored):
    study, path = real_study(), tmp_path / "run.ckpt"
    plain = gl.plan_var(study, algorithm=algorithm)
    assert_same_plan(gl.plan_var(study, algorithm=algorithm, checkpoint=path), plain)
    scored.clear()
    again = gl.plan_var(real_study(), algorithm=algorithm, checkpoint=path, threads=1)
    assert_same_plan(again, plain)
    np.testing.assert_array_equal(again.front.binding_state, plain.front.binding_state)
    assert not scored


@pytest.fixture
def stored(data, tmp_path):
    """A checkpoint of `study39()`, stopped after two generations."""
    return shutil.copyfile(data / "formats" / "checkpoint-1.npz", tmp_path / "run.ckpt")


def test_a_checkpoint_of_version_1_resumes(stored, scored):
    plan = gl.plan_var(study39(), checkpoint=stored)
    assert plan.banks.tolist() == [0, 0, 1, 0, 2]
    assert sum(scored) < plan.evaluations


def assert_refused(path, message, study=None, **arguments):
    before = path.read_bytes()
    with pytest.raises(gl.InputError, match=message):
        gl.plan_var(study or study39(), checkpoint=path, **arguments)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "changes",
    [
        {"load_scale": 1.2},
        {"voltage_limits": [0.9, 1.09]},
        {"margin": "sensitivity"},
        {"q_limits": False},
        {"outages": [[1, 2]]},
        {"level": [{"load_scale": 0.9}]},
        {"banks": {"cost_per_bank": 31}},
        {"banks": {"buses": [8, 7, 11, 12, 13]}},
        {"ultc": [{"branch": [12, 11], "bus": 12}]},
        {"search": {"population": 18}},
        {"network": gl.read_network("case39").replace(r=0.001)},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_checkpoint_of_another_study_is_refused(changes, stored):
    assert_refused(stored, "another study", study39(**changes))


def test_a_checkpoint_of_another_search_is_refused(stored):
    assert_refused(stored, 'seed "0", not "1"', seed=1)
    assert_refused(stored, 'objectives "stability, profile", not "cost"', objectives="cost")
    assert_refused(stored, 'algorithm "improved"', algorithm="published")


def test_any_damage_is_refused(stored):
    whole, study = stored.read_bytes(), study39()
    flipped = (
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 97)
    )
    for damaged in (b"", b"notes", whole[:-1], whole[: len(whole) // 2], whole + b"\0", *flipped):
        stored.write_bytes(damaged)
        assert_refused(stored, "damaged, or no checkpoint", study)


def test_a_later_version_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "VERSION", 2)
        gl.plan_var(study39(), "cost", checkpoint=tmp_path / "run.ckpt")
    assert_refused(tmp_path / "run.ckpt", 'version is "2"', objectives="cost")


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(gl.InputError, match="does not exist"):
        gl.plan_var(study39(), checkpoint=tmp_path / "missing" / "run.ckpt")
