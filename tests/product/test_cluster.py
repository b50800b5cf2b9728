"""Every job gives its local result on Dask workers, which are processes on this machine."""

import os
import signal
import socket
import threading
import time
from concurrent.futures import Executor

import numpy as np
import pytest

import gridlane as gl
from gridlane._scale import run_pieces

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("gridlane._lines.pieces._PIECE_BYTES", 2**20)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def sweep(executor):
    modes = gl.sweep(gl.read_line("cable-flat"), np.logspace(-1, 9, 20_000), executor=executor)
    return modes.eigenvalues, modes.ti, modes.tv


def flows(executor):
    net = gl.read_network("case118")
    scale = np.random.default_rng(0).uniform(0.9, 1.1, (3000, net.bus.size))
    scale[7] = 9  # no solution
    batch = gl.power_flow_batch(net, net.p_load * scale, net.q_load * scale, executor=executor)
    return batch.vm, batch.va_deg, batch.converged


def scores(executor):
    banks = np.random.default_rng(0).integers(0, 4, (600, 5))
    scored = gl.evaluate_plans(gl.read_study("study39"), banks, executor=executor)
    return scored.lambda_max, scored.profile, scored.feasible


def plan(executor):
    found = gl.plan_var(gl.read_study("study39"), seed=3, executor=executor)
    return found.banks, found.lambda_max, found.evaluations


def states(executor):
    readings = gl.read_measurements("readings118")
    noise = np.random.default_rng(0).normal(size=(2000, len(readings)))
    values = readings.value + readings.sigma * noise
    batch = gl.estimate_batch(gl.read_network("case118"), readings, values, executor=executor)
    return batch.vm, batch.va_deg, batch.objective


@pytest.mark.parametrize("job", [sweep, flows, scores, plan, states])
def test_the_result_is_the_local_one(job, client):
    np.testing.assert_equal(job(client.get_executor(pure=False)), job(None))


def test_a_worker_unpickles_the_shared_model_once(client):
    def identify(model, _):
        model.append(None)
        return os.getpid(), len(model)

    seen = list(run_pieces(identify, [], range(20), client.get_executor(pure=False)))
    assert len(set(seen)) == 20 and len({pid for pid, _ in seen}) <= 2


def test_the_command_line_reaches_a_scheduler(client, cli):
    remote = cli("plan", "study39", "--json", "--scheduler", client.scheduler.address).json
    local = cli("plan", "study39", "--json").json
    assert (remote["banks"], remote["lambda_max"]) == (local["banks"], local["lambda_max"])


class Saboteur(Executor):
    """Kills a worker once some, but not all, of the tasks have ended."""

    def __init__(self, client):
        self.executor = client.get_executor(pure=False)
        self.victim = min(client.run(os.getpid).values())
        self.futures, self.unfinished_at_kill, self.lock = [], None, threading.Lock()

    def submit(self, *task):
        self.futures.append(self.executor.submit(*task))
        self.futures[-1].add_done_callback(self.strike)
        return self.futures[-1]

    def strike(self, _):
        with self.lock:
            if self.unfinished_at_kill is None and sum(f.done() for f in self.futures) >= 5:
                os.kill(self.victim, signal.SIGKILL)
                self.unfinished_at_kill = sum(not future.done() for future in self.futures)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_worker_killed_halfway_changes_nothing(client):
    saboteur = Saboteur(client)
    np.testing.assert_equal(sweep(saboteur), sweep(None))
    assert saboteur.unfinished_at_kill > 0


def test_a_closed_port_is_a_clear_error(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        start = time.monotonic()
        run = cli("sweep", "cable-flat", "--scheduler", address)
    assert run.status == 2 and f"no Dask scheduler answers at {address}" in run.err
    assert time.monotonic() - start < 60  # bounded, not a speed target
