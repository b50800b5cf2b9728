from concurrent.futures import Executor, Future, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import gridlane as gl
from gridlane._scale import run_pieces


class Unreliable(Executor):
    """Ends the tasks with the given numbers in `error`, or if that is None, cancels them."""

    def __init__(self, failing, error):
        self.failing, self.error, self.count = failing, error, 0

    def submit(self, function, *arguments):
        future, self.count = Future(), self.count + 1
        if self.count not in self.failing:
            future.set_result(function(*arguments))
        elif self.error:
            future.set_exception(self.error)
        else:
            future.cancel()
        return future


def powers(executor):
    return list(run_pieces(pow, 2, range(5), executor, in_flight=2))


@pytest.mark.parametrize("error", [ValueError("not enough values to unpack"), None])
def test_a_lost_task_is_run_again(error):
    assert powers(Unreliable({2, 4}, error)) == [1, 2, 4, 8, 16]


def test_the_jobs_own_error_is_not_tried_again():
    executor = Unreliable({1}, gl.InputError("no such bus"))
    with pytest.raises(gl.InputError, match="no such bus"):
        powers(executor)
    assert executor.count == 2


def test_an_executor_that_has_stopped_is_an_error_not_a_hang():
    shut = ThreadPoolExecutor()
    shut.shutdown()
    silent = SimpleNamespace(submit=lambda *_: Future(), _client=SimpleNamespace(status="closed"))
    for executor in (shut, silent, Unreliable(range(99), None)):
        with pytest.raises(gl.GridlaneError, match="executor stopped"):
            powers(executor)
