"""`simulate`: a line between two terminals, in time."""

import math
from collections.abc import Sequence

import numpy as np

from gridlane._arrays import Complexes, read_only
from gridlane._errors import InputError, quoted
from gridlane._jobs import thread_count, whole_number
from gridlane._transients.checks import positive
from gridlane._transients.circuit import Circuit, Switches
from gridlane._transients.discrete import Section
from gridlane._transients.fault import Fault, circuit_rows
from gridlane._transients.fit_line import SHORTEST, fit_line
from gridlane._transients.model import LineModel
from gridlane._transients.sources import Sine, Step
from gridlane._transients.stepping import run
from gridlane._transients.terminal import End, Terminal
from gridlane._transients.transient import SteadyState, Transient

_LONGEST_USUAL_STEP = 1e-5  # s; it resolves the travelling waves that a recorder can see
_MOST_STEPS = 10**11
_PARTS_KEPT = 64
_CYCLES_AFTER, _CROSSINGS_AFTER = 5, 10  # the usual duration past the last event


def simulate(
    model: LineModel,
    sending: Terminal,
    receiving: Terminal | None = None,
    fault: Fault | None = None,
    *,
    duration: float | None = None,
    step: float | None = None,
    keep_every: int = 1,
    threads: int | None = None,
) -> Transient:
    """Simulate a line between two terminals, starting in the steady state of their sines.

    Parameters
    ----------
    model
        From `fit_line` or `read_line_model`.
    sending, receiving
        What is at each end; None leaves the receiving end open.
    fault
        Within the line, it makes two parts, which are fitted like `model` and kept with it.
    duration
        In seconds. By default until five cycles after the last event, or without a sine, ten
        crossings of the line.
    step
        In seconds, at most the shortest delay. By default a round number of at most 10 µs, a
        quarter of that delay, and a twentieth of a pulse's front.
    keep_every
        Only every so many steps go into the result.
    threads
        For fitting the parts; None uses every core. The steps themselves are serial.

    Raises
    ------
    InputError
        If the fault is off the line, or the step is longer than the shortest delay.
    """
    if not isinstance(model, LineModel):
        raise InputError(f"model must come from gl.fit_line, not be {quoted(model)}.")
    if not isinstance(fault, Fault | None):
        raise InputError(f"fault must be a Fault or None, not {quoted(fault)}.")
    every = whole_number("keep_every", keep_every, 1, _MOST_STEPS)
    ends = End.of("sending", sending, model.line), End.of("receiving", receiving, model.line)
    n, frequency = model.conductors, _sine_frequency(ends)
    conductance = fault._conductance(ends[0].wiring) if fault else np.zeros((n, n))
    parts, fault_node = _split(model, fault, thread_count(threads))
    step = _checked_step(step, parts, ends, frequency)
    circuit = Circuit([Section(part, step) for part in parts], ends, conductance, fault_node, step)

    closings = [-1 if end.closing_time is None else _index(end.closing_time, step) for end in ends]
    steady = None
    if frequency:
        before = Switches((closings[0] < 0, closings[1] < 0), faulted=False)
        steady = SteadyState(frequency, circuit.start_steady(before, frequency))
    inception = _inception(fault, ends[0], steady, step) if fault else None
    events = [index * step for index in (*closings, inception or 0)]
    steps = _step_count(duration, step, events, model, ends, frequency)
    if inception is not None and inception >= steps:
        raise InputError(
            f"the fault closes at {inception * step:g} s, after the duration of {duration:g} s. "
            "Lengthen the duration, or give the fault an earlier time."
        )
    outputs = read_only(run(circuit, frequency or 0.0, closings, inception, steps, every))
    time = np.arange(len(outputs), dtype=float)
    time *= step * every
    return Transient(
        model,
        fault,
        None if inception is None else inception * step,
        step,
        read_only(time),
        *np.split(outputs, 5, axis=1),
        _wiring=ends[0].wiring,
        _steady=steady,
    )


def _sine_frequency(ends: Sequence[End]) -> float | None:
    found = {s.frequency for end in ends for s in end.sources if isinstance(s, Sine)}
    if len(found) > 1:
        raise InputError(
            f"the sines have {min(found):g} and {max(found):g} Hz; "
            "a steady state needs one frequency."
        )
    return float(found.pop()) if found else None


def _split(model: LineModel, fault: Fault | None, threads: int) -> tuple[list[LineModel], int]:
    """The sections from the sending end on, and the node that the fault is at."""
    if fault is None:
        return [model], 0
    near, far = float(fault.distance), model.length - fault.distance
    rounding = 1e-9 * model.length
    if min(near, far) < -rounding:
        raise InputError(
            f"a fault at {near / 1e3:g} km is off the line; place it from 0 to "
            f"{model.length / 1e3:g} km."
        )
    if min(near, far) <= rounding:
        return [model], int(near > far)
    if min(near, far) < SHORTEST:
        raise InputError(
            f"the fault is {min(near, far):g} m from an end; place it at the end, or at least "
            f"{SHORTEST:g} m from it."
        )
    return [_part(model, length, threads) for length in (near, far)], 1


def _part(model: LineModel, length: float, threads: int) -> LineModel:
    part = model._parts.get(length)
    if part is None:
        part = fit_line(
            model.line, length, band=model.band, tolerance=model.tolerance, threads=threads
        )
        if len(model._parts) >= _PARTS_KEPT:
            model._parts.clear()
        model._parts[length] = part
    return part


def _checked_step(
    step: float | None, parts: Sequence[LineModel], ends: Sequence[End], frequency: float | None
) -> float:
    shortest = min(parts, key=lambda part: part.delays[0])
    delay = float(shortest.delays[0])
    if step is None:
        fine = [source._resolving_step() for end in ends for source in end.sources]
        return _round_down(min(_LONGEST_USUAL_STEP, delay / 4, *fine))
    step = positive("step", step)
    if step > delay:
        where = (
            f"the {shortest.length / 1e3:g} km between the fault and an end"
            if parts[1:]
            else "the line"
        )
        raise InputError(
            f"a step of {step:g} s is longer than the shortest delay, {delay:.4g} s along {where}. "
            f"Use {_round_down(delay):g} s or less."
        )
    if frequency and step * frequency > 0.25:
        raise InputError(
            f"a step of {step:g} s cannot follow a sine of {frequency:g} Hz. "
            f"Use {_round_down(0.01 / frequency):g} s or less."
        )
    return step


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    digit, exponent = f"{value:.9e}".split("e")
    return float(f"{max(d for d in (1, 2, 5) if d <= float(digit))}e{exponent}")


def _index(time: float, step: float) -> int:
    """The step nearest to a time."""
    return round(min(time / step, 2 * _MOST_STEPS))


def _inception(fault: Fault, sending: End, steady: SteadyState | None, step: float) -> int:
    if fault.angle_deg is None:
        return _index(fault.time, step)
    phasors: Complexes = steady.phasors if steady else np.zeros(len(sending.wiring), complex)
    voltage = phasors[circuit_rows(sending.wiring, "A", fault.circuit)[0]]
    if steady is None or voltage == 0:
        raise InputError(
            "an inception angle needs a steady voltage on phase A: add a Sine whose breaker is "
            "closed from the start, or give the fault a time alone."
        )
    turns = steady.frequency * fault.time + np.angle(1j * voltage) / (2 * np.pi)
    slack = steady.frequency * step / 2  # an angle that has only just passed is not waited for
    wait = (fault.angle_deg / 360 - turns + slack) % 1 - slack
    return max(0, _index(fault.time + wait / steady.frequency, step))


def _step_count(
    duration: float | None,
    step: float,
    events: Sequence[float],
    model: LineModel,
    ends: Sequence[End],
    frequency: float | None,
) -> int:
    """With both ends of the duration."""
    if duration is None:
        passed = [
            pulse.time + (pulse.rise_time if isinstance(pulse, Step) else pulse.tail_time)
            for end in ends
            for pulse in end.pulses()
        ]
        after = _CYCLES_AFTER / frequency if frequency else _CROSSINGS_AFTER * model.delays[0]
        duration = max(*events, *passed) + after
    steps = positive("duration", duration) / step
    if steps > _MOST_STEPS:
        raise InputError(
            f"{duration:g} s at a step of {step:g} s is more than {_MOST_STEPS:.0e} steps. "
            "Shorten the duration or lengthen the step."
        )
    return math.floor(steps + 1e-6) + 1
