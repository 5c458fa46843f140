"""A goal in the logarithms of its variables and outputs, where a power law is a straight line.

Stress, sag and mass are nearly power laws of a part's sizes, so SQP then needs few steps, however
wide the ranges are. One trial point decides whether logarithms suit a model.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, Goal, Point, Task
from explorer.analyses.optimize.local.local_problem import LEAST_STEP_SHARE, LocalProblem

# The trial point lies about this share of each variable's value, or of its range, away.
_TRIAL = 0.1
# The logarithm of an output is taken if it leaves at most this share of the plain error.
_BETTER = 0.7
# Logarithms of the variables are taken up to this ratio of errors. Far from the point they
# usually do better than near it, as they cannot step through a pole at 0.
_AS_GOOD = 1.2
# An error below this share of the change is no reason for any change of variables.
_STRAIGHT = 1e-4
# Below this share, long steps are safe.
_NEARLY_STRAIGHT = 0.02
# Below this share of an upper limit the logarithm goes on as its tangent, since a stress may
# pass through 0. Under a lower limit it is wanted all the way.
_KNEE_UPPER, _KNEE_LOWER, _KNEE_OBJECTIVE = 0.5, 1e-12, 1e-300
# Where a range begins at 0 or very near it, the logarithm's pole is moved this far below it.
_POLE_FOR_ZERO, _NEAREST_POLE = 1e-3, 1e-6
# However small a variable is, moving it by this share of its range must promise nothing.
_LEAST_SCALE_SHARE = 1e-2


class LogProblem(LocalProblem):
    """The coordinates still run from 0 to 1, but evenly in the logarithm where `pole` is finite.

    Attributes:
        is_straight: whether the trial point lay so near the tangent that long steps are safe.
        logs_objective: whether the objective is a logarithm.
    """

    def __init__(self, plain: LocalProblem, goal: Goal, pole: NDArray, error: float) -> None:
        self.goal, self.free, self.blocked = goal, plain.free, False
        self.is_straight = error < _NEARLY_STRAIGHT
        self.step, self.central = plain.step, plain.central
        self._plain, self._is_log = plain, ~np.isnan(pole)
        self._low = np.where(self._is_log, -pole, 1.0)
        self._span = np.log1p(1 / self._low)
        self._lengths, self._stencil = plain._lengths, None
        self.unit = np.where(self._is_log, 1.0, plain.unit)
        self.logs_objective = False

    def position(self, point: Point) -> NDArray:
        x = point.u[self.free]
        return np.where(self._is_log, np.log1p(x / self._low) / self._span, x)

    def stretch(self, u: NDArray) -> NDArray:
        """The change in the cube for each unit of the coordinates."""
        return np.where(self._is_log, (u[self.free] + self._low) * self._span, 1.0)

    def slopes(self, point: Point, values: NDArray | None = None) -> Task[NDArray]:
        return (yield from super().slopes(point, values)) * self.stretch(point.u)

    def step_scales(self, point: Point) -> NDArray:
        least = _LEAST_SCALE_SHARE / self.stretch(point.u)
        return np.maximum(self.unit, least * self._is_log)

    def covers(self, point: Point) -> bool:
        """An objective that has changed its sign has no logarithm."""
        return not self.logs_objective or abs(self.goal.of(point)[0]) < -np.log(_KNEE_OBJECTIVE)

    def objective_slope(self, point: Point) -> float:
        return abs(self._plain.objective(point)) if self.logs_objective else 1.0

    def _in_cube(self, point: Point, move: NDArray) -> NDArray:
        x = point.u[self.free]
        return x + np.where(self._is_log, (x + self._low) * np.expm1(self._span * move), move)

    def _step_lengths(self, u: NDArray) -> NDArray:
        return np.where(self._is_log, np.maximum(self.stretch(u), LEAST_STEP_SHARE), self._lengths)


def straightest(plain: LocalProblem, point: Point) -> Task[tuple[LocalProblem, NDArray]]:
    """The problem in the coordinates that suit it best, and its slopes in them."""
    goal, free = plain.goal, plain.free
    zero = goal.cube.zero[free]
    pole = np.where(zero == 0, -_POLE_FOR_ZERO, np.minimum(zero, -_NEAREST_POLE))
    x = point.u[free]
    move = _TRIAL * _direction(len(free)) * np.fmin(x - pole, plain.unit)
    move[np.abs(x + move - 0.5) > 0.5] *= -1
    if goal.cube.rules is None:
        u = plain.placed(point, move)
        values = yield np.concatenate([u[None], plain.stencil(point.u).points])
        trial, slopes = Point(u, values[0]), (yield from plain.slopes(point, values[1:]))
    else:
        trial, slopes = (yield from plain.moved(point, move)), (yield from plain.slopes(point))
    if trial.failed:
        return plain, slopes

    terms, move = goal.of(point), trial.u[free] - x
    log_move = np.where(np.isnan(pole), move, (x - pole) * np.log1p(move / (x - pole)))
    change, quantity = goal.of(trial) - terms, terms + goal.offset
    has_log = (quantity * goal.offset > 0) & (np.abs(terms) < HUGE)
    has_log[0] = quantity[0] != 0
    has_log[1 + goal.limits :] = False
    extent = np.abs(slopes) @ np.abs(move) + 100 * goal.noise
    error, logged = _errors(slopes @ move, change, quantity, has_log, extent, goal)
    log_error, log_logged = _errors(slopes @ log_move, change, quantity, has_log, extent, goal)
    # An equality rule is linear, and every step would have to be bent back onto it.
    may_bend = not np.isnan(pole).all() and not (goal.cube.rules and goal.cube.rules.has_equality)
    if may_bend and log_error < _AS_GOOD * error and error > _STRAIGHT:
        error, logged = log_error, log_logged
    elif logged.any():
        pole = np.full(len(free), np.nan)
    else:
        return plain, slopes
    variation = np.hypot.reduce(slopes * plain.unit, axis=1)
    log_goal, factors = _in_logarithms(goal, terms, logged, variation[0])
    problem = LogProblem(plain, log_goal, pole, error)
    problem.logs_objective = bool(logged[0])
    if goal.pieces and logged[0]:  # their rows are now ratios to the objective
        pieces = slice(1 + goal.limits, None)
        slopes[pieces] -= np.outer(terms[pieces] / quantity[0], slopes[0])
    return problem, slopes * factors[:, None] * problem.stretch(point.u)


@cache
def _direction(count: int) -> NDArray:
    rng = np.random.default_rng(0)
    return rng.uniform(0.4, 1, count) * np.where(np.arange(count) % 3 == 1, -1, 1)


def _errors(
    predicted: NDArray,
    change: NDArray,
    quantity: NDArray,
    has_log: NDArray,
    extent: NDArray,
    goal: Goal,
) -> tuple[float, NDArray[np.bool_]]:
    """The relative error of a linear prediction, and the terms that do better in logarithms."""
    plain = np.abs(change - predicted) / extent
    in_logs = np.abs(change - quantity * np.expm1(predicted / quantity)) / extent
    logged = has_log & (in_logs < _BETTER * plain) & (plain > _STRAIGHT)
    errors = np.fmin(np.where(logged, in_logs, plain), 1.0)
    rows = errors[1 : 1 + goal.limits][extent[1 : 1 + goal.limits] > 0]
    return float(errors[0] * (extent[0] > 0) + rows.sum() / max(len(rows), 1)), logged


def _in_logarithms(
    goal: Goal, terms: NDArray, logged: NDArray, variation: float
) -> tuple[Goal, NDArray]:
    """The goal with the logarithms of these terms, and each term's slope by its plain self.

    A row keeps its unit and its slope at the limit, so its slack and noise hold as they are.
    """
    columns = np.flatnonzero(logged)
    base, unit = goal.offset.copy(), goal.offset.copy()
    base[0] = terms[0] + goal.offset[0]
    unit[0] = np.sign(base[0])
    knee = np.where(base > 0, _KNEE_UPPER, _KNEE_LOWER)
    knee[0] = _KNEE_OBJECTIVE
    offset, base, unit, knee = (each[columns] for each in (goal.offset, base, unit, knee))
    pieces = slice(1 + goal.limits, None) if goal.pieces and logged[0] else None

    logs_objective, is_whole = bool(logged[0]), len(columns) == len(terms)
    # An objective that has changed its sign stays at its knee.
    lowest = np.where(columns == 0, np.log(_KNEE_OBJECTIVE), -HUGE / np.maximum(np.abs(unit), 1))

    def log_terms(u: NDArray, values: NDArray) -> NDArray:
        old = goal.terms(u, values)
        ratios = ((old if is_whole else old[..., columns]) + offset) / base
        logs = unit * np.maximum(_log_with_tangent(ratios, knee), lowest)
        if is_whole:
            return logs
        new = old.copy()
        new[..., columns] = logs
        if pieces:
            ratios = 1 + old[..., pieces] / (old[..., :1] + offset[0])
            logs = unit[0] * _log_with_tangent(ratios, _KNEE_UPPER)
            new[..., pieces] = np.clip(logs, -HUGE, 0)
        return new

    factors = np.ones(len(terms))
    factors[columns] = unit / base / np.maximum((terms[columns] + offset) / base, knee)
    scale, noise = goal.scale.copy(), goal.noise.copy()
    # A scale from far beyond the limit would let a step overrun it by many decades.
    scale[columns] = np.minimum(scale[columns], np.abs(base))
    if not logs_objective:
        return replace(goal, scale=scale, terms=log_terms), factors
    scale[0] = min(variation, abs(terms[0]) or variation, abs(base[0])) / abs(base[0])
    noise[0] = goal.noise[0] / goal.scale[0] * scale[0]
    if pieces:
        ratios = np.maximum(1 + terms[pieces] / base[0], _KNEE_UPPER)
        scale[pieces], factors[pieces] = scale[0], factors[0] / ratios
    return replace(goal, scale=scale, noise=noise, floor=0.5, terms=log_terms), factors


def _log_with_tangent(ratio: NDArray, knee: NDArray | float) -> NDArray:
    return np.log(np.maximum(ratio, knee)) + np.minimum(ratio - knee, 0.0) / knee
