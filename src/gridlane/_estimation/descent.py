"""Iterations in Python, for what the kernel's plain Gauss-Newton does not cover: weights that ruin
the gain matrix, steps that overshoot, and Huber's loss."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridlane._arrays import Bools, Floats
from gridlane._core.estimation import LAST_DECREASE, LEAST_PIVOT, MOST_ITERATIONS, TOLERANCE
from gridlane._estimation.problem import Point, Problem, Start

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

#: In sigmas. On Gaussian noise the estimator then keeps 95 % of the efficiency of least squares.
HUBER_BEND = 1.345
_HUBER_ITERATIONS = 300
# Beyond the bend the loss has no curvature; this share of it keeps the gain matrix regular.
_LEAST_CURVATURE = 1e-4
_NEAR_STEP = 1e-3  # as in the kernel
_LONGEST_STEP = 0.5  # of a damped iteration, in radians or as a share of the voltage
_HALVINGS = 12
_RUNAWAY = 1e3
_STIFF = 1e4  # times the length of the softest rows: squaring less costs at most eight digits


class Augmented:
    """Hachtel's system ``[αI S; S' -E'E/α]``, factored with pivoting. S are the stiff rows of √W H,
    and E the easy ones.

    It never forms S'S, so rows of any precision may stand side by side. With α near the least
    singular value of √W H, its condition is that of √W H and not the square (Björck).
    """

    def __init__(self, jacobian: csr_matrix, weight: Floats, states: Bools) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._root, self._states = np.sqrt(weight), states
        whitened = sparse.diags(self._root) @ jacobian[:, states]
        length = row_lengths(whitened)
        self._alpha = np.quantile(length[length > 0], 0.1) / 10
        self._is_stiff = length > _STIFF * self._alpha
        stiff, self._easy = whitened[self._is_stiff], whitened[~self._is_stiff]
        identity = self._alpha * sparse.identity(stiff.shape[0])
        gain = self._easy.T @ self._easy / self._alpha
        self._matrix = sparse.bmat([[identity, stiff], [stiff.T, -gain]], "csc")
        self._factors = splu(self._matrix)  # RuntimeError if it is singular

    def step(self, residual: Floats) -> Floats:
        step = np.zeros(self._states.size)
        step[self._states] = self._fit(self._root * residual)[0]
        return step

    def redundancy(self, row: int) -> float:
        """The share of an error in `row` that shows in its own residual."""
        return float(self._fit(1.0 * (np.arange(self._root.size) == row))[1][row])

    def _fit(self, target: Floats) -> tuple[Floats, Floats]:
        """The x that brings √W H x nearest to `target`, and what is left of that."""
        stiff, easy = target[self._is_stiff], target[~self._is_stiff]
        right = np.append(stiff, self._easy.T @ easy / -self._alpha)
        solution = self._factors.solve(right)
        solution += self._factors.solve(right - self._matrix @ solution)
        x, left = solution[stiff.size :], np.empty_like(target)
        left[self._is_stiff] = self._alpha * solution[: stiff.size]
        left[~self._is_stiff] = easy - self._easy @ x
        return x, left


def row_lengths(jacobian: csr_matrix) -> Floats:
    lengths: Floats = np.sqrt(jacobian.power(2) @ np.ones(jacobian.shape[1]))
    return lengths


def careful_objective(problem: Problem, point: Point) -> float:
    return _weighted_square(point, problem.jacobian(point), problem.residuals(point))


def _weighted_square(point: Point, jacobian: csr_matrix, residual: Floats) -> float:
    """Without the entries that are only rounding, which a tiny sigma would blow up."""
    rounding = 16 * np.finfo(float).eps * row_lengths(jacobian)
    return float(point.weight @ np.where(np.abs(residual) < rounding, 0, residual) ** 2)


def _is_last(point: Point, jacobian: csr_matrix, step: Floats) -> bool:
    short = bool(np.abs(step).max() < TOLERANCE)
    return short and _weighted_square(point, jacobian, jacobian @ step) < LAST_DECREASE


def least_squares(problem: Problem, point: Point, *, damped: bool) -> tuple[Point, int] | None:
    """The optimum and the iterations that it took, or None."""
    for iteration in range(1, MOST_ITERATIONS + 1):
        residual, jacobian = problem.residuals(point), problem.jacobian(point)
        step = _direction(problem, point, jacobian, point.weight, residual)
        length = np.abs(step).max()
        if not length < _RUNAWAY:
            return None
        if point.start == Start.NEAR and _is_last(point, jacobian, step):
            return (_moved(point, step), iteration) if np.nanmin(point.vm) > 0 else None
        if damped:
            step = _shortened(problem, point, step * min(1, _LONGEST_STEP / max(length, TOLERANCE)))
        point = _moved(point, step)
        if point.start == Start.FLAT or (point.start == Start.WARM and length < _NEAR_STEP):
            point = replace(point, start=Start(point.start + 1))
    return None


def huber(problem: Problem, point: Point) -> tuple[Point, int] | None:
    """From the least-squares optimum to that of Huber's loss, which grows only linearly in large
    residuals. It begins as reweighted least squares and turns into Newton's method."""
    root = np.sqrt(point.weight)
    for iteration in range(_HUBER_ITERATIONS):
        residual, jacobian = problem.residuals(point), problem.jacobian(point)
        reweighting = HUBER_BEND / np.maximum(np.abs(root * residual), HUBER_BEND)
        curvature = np.where(reweighting < 1, max(0.5**iteration, _LEAST_CURVATURE), 1.0)
        weight = point.weight * reweighting * curvature
        step = _direction(problem, point, jacobian, weight, residual / curvature)
        length = np.abs(step).max()
        if not np.isfinite(length):
            return None
        if _is_last(point, jacobian, step):
            return _moved(point, step), iteration + 1
        point = _moved(point, step * _huber_length(root * residual, root * (jacobian @ step)))
    return None


def _huber_length(residual: Floats, change: Floats) -> float:
    """The t in (0, 1] at which the loss of ``residual - t * change`` is least."""
    from scipy.optimize import brentq

    def slope(t: float) -> float:
        return float(np.clip(residual - t * change, -HUBER_BEND, HUBER_BEND) @ change)

    return float(brentq(slope, 0, 1)) if slope(1) < 0 < slope(0) else 1.0


def _direction(
    problem: Problem, point: Point, jacobian: csr_matrix, weight: Floats, residual: Floats
) -> Floats:
    """The Gauss-Newton step; NaN if there is none."""
    step, pivot = problem.kernels_at(point).solve_gain(weight, jacobian.T @ (weight * residual))
    if pivot > LEAST_PIVOT:
        return step
    try:
        return Augmented(jacobian, weight, problem.states(point)).step(residual)
    except RuntimeError:
        return np.full(step.size, np.nan)


def _shortened(problem: Problem, point: Point, step: Floats) -> Floats:
    """The step, halved until it lowers J and then for as long as that helps."""
    if point.start != Start.NEAR:
        return step  # its rows are not yet those of J

    def objective(change: Floats) -> float:
        return float(point.weight @ problem.residuals(_moved(point, change)) ** 2)

    before, now = objective(0 * step), objective(step)
    for _ in range(_HALVINGS):
        halved = objective(step / 2)
        if now <= min(before, halved):
            break
        step, now = step / 2, halved
    return step


def _moved(point: Point, step: Floats) -> Point:
    return replace(point, vm=point.vm * (1 + step[0::2]), va=point.va + step[1::2])
