"""What every long computation needs: a thread count, a progress report, and enough memory."""

import operator
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol

from gridlane._errors import InputError, quoted

# More than any machine has; it keeps per-thread workspaces from exhausting memory.
_MOST_THREADS = 1024
# Below this, asking the system for its free memory would cost more than the job.
_ALWAYS_FITS = 64 * 2**20


class Advance(Protocol):
    """Records finished units of work; a `note` replaces the text beside the bar."""

    def __call__(self, units: int = 1, note: str | None = None) -> None: ...


Display = Callable[[str, int | None], AbstractContextManager[Advance]]
progress_display: ContextVar[Display | None] = ContextVar("progress_display", default=None)


def _ignore(units: int = 1, note: str | None = None) -> None:
    pass


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Advance]:
    """Report a job's progress to the command line's bar; silent in a program.

    Only the outermost job is shown. The callable can be passed to a kernel as its `progress`.
    """
    display = progress_display.get()
    token = progress_display.set(None)
    try:
        with display(description, total) if display else nullcontext(_ignore) as advance:
            yield advance
    finally:
        progress_display.reset(token)


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """The argument `name` as an int within its bounds."""
    with suppress(TypeError):
        number = operator.index(value)
        if not isinstance(value, bool) and least <= number and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} must be a whole number {bounds}, not {quoted(value)}.")


def thread_count(threads: int | None, executor: object = None) -> int:
    """What `threads` asks for. None is every core that this process may use, or one per task."""
    if threads is not None:
        return whole_number("threads", threads, 1, _MOST_THREADS)
    if executor is not None:
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Refuse at once a job whose `size` in bytes is more than this process can get."""
    if size > _ALWAYS_FITS and size > (free := _free_memory()):
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"{advice}".rstrip()
        )


def _free_memory() -> int:
    import psutil

    process = psutil.Process()
    room = [int(psutil.virtual_memory().available)]
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        room.append(cap - process.memory_info().vms)
    with suppress(OSError, ValueError):  # no container, or one without a limit
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    return max(min(room), 0)
