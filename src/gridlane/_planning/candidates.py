"""Candidate buses for a study that names none.

Buses whose voltages break the limits come first, or no plan would be feasible. The others are the
load buses at which one bank adds most to the margin of the weakest states.
"""

import warnings

import numpy as np

from gridlane._arrays import Floats, Ints
from gridlane._errors import ConvergenceError, InputError, InputWarning
from gridlane._grid import margin
from gridlane._grid.analysis import analyse
from gridlane._grid.network import PQ
from gridlane._grid.variants import VariantSolver
from gridlane._planning.study import Study, network_in_state
from gridlane._planning.study_file import BanksTable

_WEAKEST_STATES = 3
_VIOLATING_STATES = 64
_LEAST_SHORTLIST = 200  # buses whose gain is computed; the rest take little part in the collapse
# A state without a power flow is judged at a lighter load.
_RELIEF, _RELIEF_STEPS = 0.85, 12


def propose_buses(study: Study, banks: BanksTable) -> Ints:
    """The numbers of `banks.candidates` buses, or of all load buses if they are fewer."""
    network = study.network
    analysis = analyse(network, ())
    eligible = np.flatnonzero((analysis.kind == PQ) & analysis.live & ~network.auxiliary)
    if not eligible.size:
        raise InputError('the network has no load bus to propose. Name the "buses".')
    count = min(banks.candidates, eligible.size)
    scale, collapse, violation = _without_banks(study)
    violating = np.argsort(-violation, kind="stable")[
        : min(_VIOLATING_STATES, (violation > 0).sum())
    ]
    chosen = _for_voltage(study, banks, violating, scale, most=count - count // 4)
    weakest = np.argsort(collapse, kind="stable")[
        : min(_WEAKEST_STATES, np.isfinite(collapse).sum())
    ]
    if not weakest.size:
        raise ConvergenceError(
            "no buses can be proposed: the network has no margin even at a seventh of its load."
        )
    rankings = [_by_gain(study, banks, eligible, state, scale[state]) for state in weakest]
    in_turn = np.array(rankings).T.ravel().tolist()
    return np.sort(network.bus[list(dict.fromkeys([*chosen, *in_turn]))[:count]])


def _solver(study: Study, buses: Ints) -> VariantSolver:
    return VariantSolver(
        study.network, buses, (), study.q_limits, study.margin, study.voltage_limits
    )


def _without_banks(study: Study) -> tuple[Floats, Floats, Floats]:
    """For each state: a load scale that has a power flow, its `lambda_max`, and its violation."""
    solver, pending = _solver(study, np.empty(0, np.int64)), np.arange(len(study.states))
    _, scale, outage = study._state_columns(pending)
    collapse, violation = np.full(pending.size, np.nan), np.zeros(pending.size)
    for step in range(_RELIEF_STEPS + 1):
        solved = solver.solve(np.empty((pending.size, 0)), None, scale[pending], outage[pending])
        collapse[pending] = solved.lambda_max * _RELIEF**step
        violation[pending] = np.nan_to_num(solved.violation)
        if not (pending := pending[~solved.converged]).size:
            break
        scale[pending] *= _RELIEF
    return scale, collapse, violation


def _for_voltage(
    study: Study, banks: BanksTable, states: Ints, scale: Floats, most: int
) -> list[int]:
    """Bus positions from a rough plan that keeps adding banks at the worst voltage.

    Relieving one bus relieves its neighbours, so the choices spread over the areas in trouble.
    """
    analysis = analyse(study.network, ())
    eligible = np.flatnonzero(analysis.live & ~study.network.auxiliary)
    held = np.where(analysis.kind == PQ, np.nan, analysis.set_point)[eligible]
    solver, chosen = _solver(study, eligible), list[int]()
    level, _, outage = study._state_columns(states)
    (low, high), size = study.voltage_limits, banks.size_mvar[0]
    capacitors, reactors = banks.max_capacitors[0], banks.max_reactors[0]
    counts = np.zeros((len(study.levels), eligible.size))
    step = max(capacitors, reactors) // 4 + 1
    for _ in range(8 * most if states.size else 0):
        in_service = counts[level]
        solved = solver.solve(size * in_service, None, scale[states], outage, False, voltages=True)
        assert solved.vm is not None
        vm = solved.vm[:, eligible]
        vm[np.isnan(vm) | np.isclose(vm, held)] = low  # no bank moves a regulated voltage
        under = (low - vm) * (in_service >= 0) * (in_service < capacitors)
        over = (vm - high) * (in_service <= 0) * (in_service > -reactors)
        state, bus = np.unravel_index(np.maximum(under, over).argmax(), vm.shape)
        if max(under[state, bus], over[state, bus]) <= 0 or len(set(chosen)) == most:
            break
        wanted = in_service[state, bus] + (step if under[state, bus] > 0 else -step)
        counts[level[state], bus] = np.clip(wanted, -reactors, capacitors)
        chosen.append(int(eligible[bus]))
    return chosen


def _by_gain(study: Study, banks: BanksTable, eligible: Ints, state: int, scale: float) -> Ints:
    """Bus positions, by the margin of one state with one capacitor bank there."""
    outage = int(study._branches_out[state % study._branches_out.size])
    if eligible.size > (most := max(4 * banks.candidates, _LEAST_SHORTLIST)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # given when the study's network was read
            nose = margin(network_in_state(study.network, scale, outage), q_limits=study.q_limits)
        eligible = eligible[np.argsort(-nose.participation[eligible], kind="stable")[:most]]
    one_each = banks.size_mvar[0] * np.eye(eligible.size)
    gains = _solver(study, eligible).solve(one_each, None, scale, [outage]).lambda_max
    return eligible[np.argsort(-gains.round(7), kind="stable")]
