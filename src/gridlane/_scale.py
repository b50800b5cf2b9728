"""The one road by which work reaches an executor: a shared model, and pieces that use it."""

import hashlib
import pickle
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from gridlane._errors import GridlaneError, InputError

Shared = TypeVar("Shared")
Piece = TypeVar("Piece")
Result = TypeVar("Result")

# Dask's executor fails a task whose worker dies just as its result arrives. Pieces have no side
# effects that a second run would spoil.
_RETRIES = 2
_ASSUMED_WORKERS = 128
_MODELS_KEPT = 4
_models: OrderedDict[bytes, Any] = OrderedDict()
_models_lock = threading.Lock()


def run_pieces(
    function: Callable[[Shared, Piece], Result],
    shared: Shared,
    pieces: Iterable[Piece],
    executor: Executor | None,
    *,
    in_flight: int = 2048,
) -> Iterator[Result]:
    """Yield ``function(shared, piece)`` for each piece, in order; here if `executor` is None.

    `function` must be defined at the top level of a module. A worker process unpickles `shared`
    once and keeps it, with whatever analysis is cached on it, for later pieces and later calls.
    At most `in_flight` pieces are under way or waiting to be consumed.
    """
    if executor is None:
        yield from (function(shared, piece) for piece in pieces)
        return
    if not callable(getattr(executor, "submit", None)):
        raise InputError("executor must be a concurrent.futures.Executor, or None.")
    model = pickle.dumps(shared, protocol=pickle.HIGHEST_PROTOCOL)
    key = hashlib.sha256(model).digest()
    pending: deque[tuple[Future[Result], Piece]] = deque()

    def submit(piece: Piece) -> Future[Result]:
        try:
            return executor.submit(_run_piece, function, key, model, piece)
        except Exception as error:  # each kind of executor has its own for having been shut down
            raise _stopped(error) from error

    def oldest_result() -> Result:
        future, piece = pending.popleft()
        for _ in range(_RETRIES):
            if not _is_lost(future, executor):
                return future.result()
            future = submit(piece)
        try:
            _is_lost(future, executor)
            return future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise _stopped(error) from error

    try:
        for piece in pieces:
            pending.append((submit(piece), piece))
            if len(pending) >= in_flight:
                yield oldest_result()
        while pending:
            yield oldest_result()
    finally:
        for future, _ in pending:
            future.cancel()


def worker_count(executor: Executor) -> int:
    """How many tasks it runs at once, as far as it shows; only to size the pieces."""
    if (client := getattr(executor, "_client", None)) is not None:
        with suppress(Exception):  # if the scheduler is gone, the first task will say so
            return max(int(sum(client.nthreads().values())), 1)
    return int(getattr(executor, "_max_workers", _ASSUMED_WORKERS))


def _is_lost(future: Future[Any], executor: Executor) -> bool:
    """Wait for a task, and tell whether it failed for a reason that is not the job's own."""
    while not future.done():
        wait([future], timeout=1)
        # Dask's executor never settles a task whose result was on its way when the client closed.
        if getattr(getattr(executor, "_client", None), "status", None) == "closed":
            raise _stopped("the connection to the scheduler was lost")
    return future.cancelled() or not isinstance(future.exception(), GridlaneError | None)


def _stopped(cause: object) -> GridlaneError:
    return GridlaneError(f"the executor stopped before the job was done: {cause}")


def _run_piece(
    function: Callable[[Any, Piece], Result], key: bytes, model: bytes, piece: Piece
) -> Result:
    with _models_lock:
        if key not in _models:
            _models[key] = pickle.loads(model)
            if len(_models) > _MODELS_KEPT:
                _models.popitem(last=False)
        _models.move_to_end(key)
        shared = _models[key]
    return function(shared, piece)
