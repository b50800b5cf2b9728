"""The one road by which work reaches an executor: a shared model, and pieces that use it."""

import hashlib
import pickle
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, TypeVar

from gridlane._errors import GridlaneError, InputError

Shared = TypeVar("Shared")
Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MODELS_KEPT = 4
_models: OrderedDict[bytes, Any] = OrderedDict()
_models_lock = threading.Lock()


def run_pieces(
    function: Callable[[Shared, Piece], Result],
    shared: Shared,
    pieces: Iterable[Piece],
    executor: Executor | None,
    *,
    in_flight: int = 256,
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
    pending: deque[Future[Result]] = deque()
    try:
        for piece in pieces:
            pending.append(executor.submit(_run_piece, function, key, model, piece))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except (BrokenExecutor, CancelledError) as error:
        raise GridlaneError(f"the executor stopped before the job was done: {error}") from error
    finally:
        for future in pending:
            future.cancel()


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
