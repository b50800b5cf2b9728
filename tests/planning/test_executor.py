import os
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
from support.planning import assert_same_plan, real_study, study39

import gridlane as gl
from gridlane._grid.variants import VariantSolver


class Watched(Executor):
    """Calls `before(number)` as each task is submitted."""

    def __init__(self, executor, before=lambda number: None):
        self.executor, self.before, self.tasks = executor, before, 0

    def submit(self, *arguments):
        self.tasks += 1
        self.before(self.tasks)
        return self.executor.submit(*arguments)


def assert_same_scores(executor):
    study = study39(outages=[[1, 2], [3, 4]], level=[{"load_scale": 0.9}, {"load_scale": 0.8}])
    plans = [np.random.default_rng(0).integers(0, 4, (200, 2, 5))]
    local, remote = (gl.evaluate_plans(study, *plans, executor=each) for each in (None, executor))
    for name in ("lambda_max", "profile", "violation", "binding_state"):
        np.testing.assert_array_equal(getattr(remote, name), getattr(local, name))


def test_a_pool_gives_the_local_result_and_analyses_the_network_once(monkeypatch):
    study, built = study39(load_scale=1.2345), []
    local, original = gl.plan_var(study), VariantSolver.__init__
    monkeypatch.setattr(VariantSolver, "__init__", lambda *a: (built.append(1), original(*a))[1])
    with ThreadPoolExecutor(2) as pool:
        assert_same_plan(gl.plan_var(study, executor=(watched := Watched(pool))), local)
    assert watched.tasks > 5
    assert len(built) == 1


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", scheduler_port=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_scores(client, monkeypatch):
    monkeypatch.setattr("gridlane._planning.scoring._TASK_SECONDS", (0.005, 1))
    assert_same_scores(watched := Watched(client.get_executor()))
    assert watched.tasks > 1


def test_a_search_survives_a_worker_that_is_killed(client):
    victim = min(client.run(os.getpid).values())
    executor = Watched(client.get_executor(), lambda number: number == 6 and os.kill(victim, 9))
    assert_same_plan(gl.plan_var(real_study(), executor=executor), gl.plan_var(real_study()))
    assert executor.tasks > 6
