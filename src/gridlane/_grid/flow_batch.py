"""The power flows of many scenarios on one network."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Floats, Ints
from gridlane._errors import listed, warn
from gridlane._grid.analysis import Analysis, Tables, analyse, named_buses
from gridlane._grid.flow_batch_result import PowerFlowBatch
from gridlane._grid.gathering import gather
from gridlane._grid.kernel import SOLVED, Batch, Kernel, Options, new_answers
from gridlane._grid.network import Network
from gridlane._grid.scenarios import rows_of, scenario_tables
from gridlane._grid.single import checked_options
from gridlane._grid.starts import Starts, batch_starts
from gridlane._grid.ultc import Ultc
from gridlane._io.text import PathLike
from gridlane._jobs import progress, require_memory, thread_count
from gridlane._scale import run_pieces

# Bus voltages in one task of an executor: tens of milliseconds of work, and 16 MB each way.
_VOLTAGES_PER_PIECE = 2**20
_PIECES_IN_FLIGHT = 32
_SMALLEST_PIECE = 8  # one set of lanes
_VOLTAGES = ("vm", "va_deg")


class _Setup(NamedTuple):
    network: Network
    ultcs: tuple[Ultc, ...]
    options: Options
    start: str
    threads: int | None


def power_flow_batch(
    net: Network,
    p_load: ArrayLike | None = None,
    q_load: ArrayLike | None = None,
    threads: int | None = None,
    *,
    p_gen: ArrayLike | None = None,
    g_shunt: ArrayLike | None = None,
    b_shunt: ArrayLike | None = None,
    outages: ArrayLike | Iterable[Iterable[int] | int | None] | None = None,
    q_limits: bool = False,
    release: bool = True,
    ultcs: Iterable[Ultc] = (),
    start: str = "case",
    tolerance: float = 1e-8,
    executor: Executor | None = None,
    folder: PathLike | None = None,
) -> PowerFlowBatch:
    """Solve the power flows of S scenarios, side by side in SIMD lanes and threads.

    Each array replaces the network's column of the same name, and a single row serves all
    scenarios. What is not given stays as in the network; the slack takes up the difference. A
    scenario without a solution is NaN, and no scenario's result depends on the others.

    Parameters
    ----------
    net
        The network, of B buses, G generators and L branches.
    p_load, q_load : (S, B) float
        Load of constant power, MW and Mvar.
    threads
        None uses every core; with an `executor`, it is one thread for each task.
    p_gen : (S, G) float
        Generation, MW.
    g_shunt, b_shunt : (S, B) float
        MW drawn and Mvar supplied at 1 pu.
    outages
        Per scenario, the position of a branch that is out (-1 or None for none) or a list of
        them; or an (S, L) array that is True where a branch is out. A part that is cut off takes
        its first generator bus as slack, or is NaN if it has none.
    q_limits, release, ultcs, tolerance
        As in `power_flow`.
    start
        As in `power_flow`. Scenarios begin at the network's own solution from this start, and go
        back to the start itself only if that fails.
    executor
        Any `concurrent.futures.Executor` to run pieces of the batch on. The result is the same.
    folder
        Write the voltages piece by piece to ``vm.npy`` and ``va_deg.npy`` in this
        folder, and map them from there, for results that exceed the memory.

    Returns
    -------
    PowerFlowBatch

    Warns
    -----
    InputWarning
        As `power_flow`, and for scenarios that hold NaN or infinity or that split the network.

    Examples
    --------
    >>> import gridlane as gl
    >>> net = gl.read_network("case14")
    >>> gl.power_flow_batch(net, p_load=[net.p_load, 9 * net.p_load]).converged.tolist()
    [True, False]
    """
    analysis = analyse(net, ultcs)
    options, start = checked_options(analysis, q_limits, release, start, tolerance)
    columns = {"p_load": p_load, "q_load": q_load, "p_gen": p_gen}
    tables, count = scenario_tables(
        net, columns | {"g_shunt": g_shunt, "b_shunt": b_shunt}, outages
    )
    threads = thread_count(threads, executor)
    setup = _Setup(net, analysis.ultcs, options, start, threads)
    if folder is None:
        advice = "Pass folder= to write the voltages to disk."
        require_memory(16.0 * count * net.bus.size, f"A batch of {count:,} scenarios", advice)
    with progress("Power flows", count) as advance:
        if executor is None and folder is None:
            answers = _solve(setup, (tables, count), advance)
        else:
            answers = _solve_in_pieces(setup, tables, count, executor, folder, advance)
    _warn_of_scenarios(analysis, tables, answers)
    out = tables.get("outages", np.empty((1, 0), np.int32))
    return PowerFlowBatch(
        network=net,
        bus=net.bus,
        converged=answers["status"] == SOLVED,
        outages=np.broadcast_to(out, (count, out.shape[1])).astype(np.int64),
        ultcs=analysis.ultcs,
        fallbacks=int(answers["fallbacks"].sum()),
        **{
            name: answers[name]
            for name in ("vm", "va_deg", "losses_mw", "islanded", "iterations", "taps")
        },
    )


def _solve(
    setup: _Setup, piece: tuple[Tables, int], advance: Callable[[int], None] | None = None
) -> Tables:
    """Every scenario goes from the quickest way of solving it to the surest, until one works."""
    tables, count = piece
    analysis, options = analyse(setup.network, setup.ultcs), setup.options
    answers = new_answers(
        count,
        vm=np.empty((count, analysis.bus.size)),
        va_deg=np.empty((count, analysis.bus.size)),
        losses_mw=np.empty(count),
        taps=np.empty((count, len(analysis.ultcs))),
    )
    batch = Batch(analysis, analysis.tables | tables, answers, thread_count(setup.threads))
    starts = batch_starts(analysis, setup.start)
    if starts.warm:
        _solve_warm(batch, starts, options._replace(usual_sign=starts.sign), advance)
        advance = None
    batch.start_from(starts.cold)
    batch.run(Kernel.IN_LANES, np.flatnonzero(batch.unsolved()), options, advance)
    batch.fall_back(options)
    batch.blank_unsolved()
    return answers | {"fallbacks": np.array([batch.fallbacks])}


def _solve_warm(
    batch: Batch, starts: Starts, options: Options, advance: Callable[[int], None] | None
) -> None:
    batch.start_from(starts.warm)
    # These keep the base case's Jacobian in all but its values.
    is_near = np.full(batch.unsolved().shape, not (options.q_limits or batch.analysis.ultcs))
    if "outages" in batch.problems:
        is_near &= (batch.problems["outages"] < 0).all(axis=1)
    batch.run(Kernel.NEAR_START, np.flatnonzero(is_near), options, advance)
    batch.run(Kernel.IN_LANES, np.flatnonzero(is_near & batch.unsolved()), options)
    batch.run(Kernel.IN_LANES, np.flatnonzero(~is_near), options, advance)


def _solve_in_pieces(
    setup: _Setup,
    tables: Tables,
    count: int,
    executor: Executor | None,
    folder: PathLike | None,
    advance: Callable[[int], None],
) -> Tables:
    buses = setup.network.bus.size
    size = max(_VOLTAGES_PER_PIECE // buses, _SMALLEST_PIECE)
    spans = [slice(first, min(first + size, count)) for first in range(0, max(count, 1), size)]
    pieces = ((rows_of(tables, rows), rows.stop - rows.start) for rows in spans)
    results = run_pieces(_solve, setup, pieces, executor, in_flight=_PIECES_IN_FLIGHT)
    small: list[Tables] = []

    def voltages() -> Iterator[Tables]:
        for answers in results:
            advance(len(answers["status"]))
            yield {name: answers.pop(name) for name in _VOLTAGES}
            small.append(answers)

    large = gather(voltages(), _VOLTAGES, (count, buses), folder)
    return large | {name: np.concatenate([each[name] for each in small]) for name in small[0]}


def _warn_of_scenarios(analysis: Analysis, tables: Tables, answers: Tables) -> None:
    failed = np.flatnonzero(answers["status"] != SOLVED)
    for name, table in tables.items() if failed.size else ():
        finite = np.isfinite(table if len(table) == 1 else table[failed]).all(axis=1)
        if not finite.all():
            rows = failed[np.broadcast_to(~finite, failed.shape)]
            warn(f"{name} is not finite in {_named_scenarios(rows.tolist())}: the result is NaN.")
    split = np.flatnonzero(answers["islanded"] & (answers["status"] == SOLVED))
    if split.size:
        warn(
            f"outages split the network in {_named_scenarios(split.tolist())}. A part without a "
            "slack takes its first generator bus as one, and a part without either is NaN"
            f"{_first_dead(analysis, answers['vm'], split)}."
        )


def _first_dead(analysis: Analysis, vm: Floats, rows: Ints) -> str:
    for row in rows:
        if (dead := analysis.bus[np.isnan(vm[row]) & analysis.live]).size:
            return f", as for {named_buses(dead)} in scenario {row}"
    return ""


def _named_scenarios(rows: list[int]) -> str:
    return f"scenario{'' if len(rows) == 1 else 's'} {listed(rows)}"
