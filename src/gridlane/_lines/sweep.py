"""`sweep` and `decompose`."""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gridlane._errors import InputError, choose
from gridlane._io.text import PathLike
from gridlane._jobs import Advance, progress, require_memory, thread_count, whole_number
from gridlane._lines import storage
from gridlane._lines.line import Line
from gridlane._lines.modes import Modes
from gridlane._lines.pieces import METHODS, SMOOTH_METHODS, Piece, Solved, bytes_per_frequency
from gridlane._lines.source import Source, checked_frequencies, tabulated
from gridlane._scale import run_pieces

_PIECES_IN_FLIGHT = 16  # each may wait in the client's memory


def sweep(
    line: Line,
    f: ArrayLike,
    method: str = "jacobi",
    seed: int = 0,
    threads: int | None = None,
    *,
    executor: Executor | None = None,
    folder: PathLike | None = None,
) -> Modes:
    """The modes of a line, each continued smoothly from one frequency to the next.

    Parameters
    ----------
    line
        From `read_line`.
    f
        (F,) frequencies in Hz, rising strictly.
    method
        ``"jacobi"``, the fastest; the paper's ``"triangular"`` and ``"pso"``, which give the same
        modes; or the baselines ``"newton"``, ``"levenberg"`` and ``"qr"``, which may jump.
    seed
        Of the swarm in ``"pso"``.
    threads
        None uses every core, or on an `executor` one per task. The result does not depend on it.
    executor
        Solves the pieces of the sweep, with the same result.
    folder
        A new or empty folder. The sweep is written there piece by piece, so it may be
        larger than memory, and the result maps its files. An executor's workers must see it.

    Raises
    ------
    InputError
        For a bad argument, or a result too large for memory.
    ConvergenceError
        If YZ has no full set of eigenvectors at some frequency.
    """
    if not isinstance(line, Line):
        raise InputError(f"line must come from read_line, but is a {type(line).__name__}.")
    frequency = checked_frequencies(f, rising=True)
    method, seed = _checked_options(method, seed)
    if folder is None or method != "jacobi":
        require_room(frequency.size, len(line.labels))
    source = line._source(frequency, thread_count(threads))
    if folder is None:
        return _solve(source, line, method, seed, threads, executor)
    with storage.new_folder(folder, source) as draft:
        whole = Piece.whole(source, method, seed)
        job = partial(_solve_into, draft), thread_count(threads, executor)
        mishaps = 0
        with progress("Sweeping", frequency.size) as advance:
            for count, failed in run_pieces(*job, whole.split(), executor):
                mishaps += failed
                advance(count)
        storage.describe(draft, line, method, *_counts(method, mishaps))
    return storage.read_modes(folder)


def decompose(
    f: ArrayLike,
    z: ArrayLike,
    y: ArrayLike,
    method: str = "jacobi",
    seed: int = 0,
    threads: int | None = None,
) -> Modes:
    """`sweep` for matrices from elsewhere.

    Parameters
    ----------
    f
        (F,) frequencies in Hz, rising strictly.
    z, y
        (F, n, n) in ohm/m and S/m, symmetric to 1e-10 of their largest entries.
    method, seed, threads
        As for `sweep`.
    """
    frequency = checked_frequencies(f, rising=True)
    method, seed = _checked_options(method, seed)
    source = tabulated(frequency, z, y, thread_count(threads))
    require_memory(frequency.size * bytes_per_frequency(source.size), "this decomposition")
    return _solve(source, None, method, seed, threads, None)


def require_room(count: int, size: int) -> None:
    """Refuse a sweep whose result would not fit in memory."""
    require_memory(
        count * (bytes_per_frequency(size) + 32),
        f"a sweep of {size} modes at {count:,} frequencies",
        "Use fewer, or write it to disk with the default method and folder= (--folder).",
    )


def _checked_options(method: str, seed: int) -> tuple[str, int]:
    return choose("method", method, METHODS), whole_number("seed", seed, 0) % 2**64


def _counts(method: str, mishaps: int) -> tuple[int, int]:
    """Fall-backs, and eigenpairs that did not converge."""
    return (mishaps, 0) if method in SMOOTH_METHODS else (0, mishaps)


def _solve(
    source: Source,
    line: Line | None,
    method: str,
    seed: int,
    threads: int | None,
    executor: Executor | None,
) -> Modes:
    whole, count = Piece.whole(source, method, seed), thread_count(threads, executor)
    with progress("Sweeping", source.frequency.size if executor else whole.steps) as advance:
        solved = (
            _gather(whole, count, executor, advance) if executor else whole.solve(count, advance)
        )
    counts = _counts(method, solved.mishaps)
    return Modes(source.frequency, *solved[:3], method, *counts, source, line, threads)


def _gather(whole: Piece, threads: int, executor: Executor, advance: Advance) -> Solved:
    count, size = whole.source.frequency.size, whole.source.size
    eigenvalues = np.empty((count, size), complex)
    ti, tv = (np.empty((count, size, size), complex) for _ in range(2))
    mishaps = 0
    results = run_pieces(
        _solve_piece, threads, whole.split(), executor, in_flight=_PIECES_IN_FLIGHT
    )
    for start, solved in results:
        rows = slice(start, start + len(solved.ti))
        eigenvalues[rows], ti[rows], tv[rows] = solved[:3]
        mishaps += solved.mishaps
        advance(len(solved.ti))
    return Solved(eigenvalues, ti, tv, mishaps)


def _solve_piece(threads: int, piece: Piece) -> tuple[int, Solved]:
    return piece.start, piece.solve(threads)


def _solve_into(folder: Path, threads: int, piece: Piece) -> tuple[int, int]:
    solved = piece.solve(threads)
    storage.write_rows(folder, piece.start, solved)
    return len(solved.ti), solved.mishaps
