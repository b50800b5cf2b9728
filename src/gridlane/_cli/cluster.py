"""``--scheduler``: an executor on a running Dask cluster."""

import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from gridlane._errors import GridlaneError, InputError

_PATIENCE_S = 4


@contextmanager
def connected(address: str | None) -> Iterator[Executor | None]:
    """The executor of the scheduler at `address`; None without an address."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the gridlane folder, run pip install ".[cluster]".'
        ) from None
    for name in ("distributed", "tornado.application"):  # they log tracebacks as they retry
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # advice for programmers
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except Exception:  # the type of its time-out differs between versions
            raise InputError(
                f"--scheduler: {address} has no workers. Start one with `dask worker {address}`."
            ) from None
        try:
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, OSError) as error:
            raise GridlaneError(f"the cluster at {address} failed: {error}") from None
