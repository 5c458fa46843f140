"""Sequential quadratic programming, with BFGS and a line search on an exact penalty.

SciPy's SLSQP can neither share its batches with other starts nor back away from a failed design.
An objective that is the greatest of several pieces is minimized in its epigraph form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Point, Task
from explorer.analyses.optimize.local.feasibility import project
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.qp import (
    Step,
    inverse_root,
    least_excess,
    newton_step,
    with_box,
)
from explorer.precision import EPSILON

# BFGS needs some iterations for each variable to learn the curvature.
_ITERATIONS, _ITERATIONS_A_VARIABLE = 60, 25
# The penalty on a row is this many times its multiplier, which makes it exact.
_PENALTY_FACTOR = 1.5
# Armijo's rule: a step must gain this share of what its slope promised.
_SUFFICIENT = 0.05
_MOST_CUTS = 10
# A cut step keeps between these shares of its length, and this share after a failed design.
_SHORTEST_CUT, _LONGEST_CUT, _CUT_AFTER_FAILURE = 0.1, 0.5, 0.4
# Steps that are cut below this share, so many more often than not, mark a kink or an edge.
_SHORT_STEP, _MOST_SHORT_STEPS, _SHORT_STEPS_OF_BIAS = 0.3, 5, 3
# At an optimum, a tenth of the cube along the unbalanced slope gains less than this share.
_STATIONARY = 3e-5
# A step that promises less than this share of the resolution is lost in round-off.
_EXHAUSTED = 1e-4
# Below this share of its scale an objective is 0, and has no relative precision.
_ZERO, _STATIONARY_AT_ZERO = 1e-11, 1e-6
# Contradictory linear constraints are relaxed so often, each time by this share.
_MOST_RELAXATIONS, _RELAXATION = 3, 0.1
# A run ends at a known optimum once its step leads this near, in natural lengths. A slope
# promises twice what a parabola gives, and a little more is allowed.
_SAME_PLACE, _OVERPROMISE = 0.01, 3
# The epigraph's variable is this much softer than the steepest piece, and so nearly linear.
_EPIGRAPH_SOFTNESS = 10


class Iterate(NamedTuple):
    """Where a run stands, which is usually just outside its limits."""

    local: LocalProblem
    point: Point
    slopes: NDArray


class Sqp:
    """One run from one start.

    Args:
        precision: of the objective, relative.
        trust_radius: the length of the first step, in natural lengths.
        known: optima at which the run ends as soon as it is plainly heading for one.
        trail: gets the run's latest iterate, for use if the budget ends first.

    Attributes:
        stride: the length of the last step.
    """

    def __init__(
        self,
        local: LocalProblem,
        point: Point,
        precision: float,
        trust_radius: float,
        known: Sequence[Point] = (),
        trail: list[Iterate] | None = None,
    ) -> None:
        self.local, self.goal, self.precision = local, local.goal, precision
        self.stride, self.trail = trust_radius, trail
        self.known = [(each, local.position(each), self.goal.of(each)[0]) for each in known]
        self.penalty = np.zeros(len(self.goal.slack))
        self._relaxations = 0
        self._stand_at(point)

    def run(self, slopes: NDArray | None = None, *, bold: bool = False) -> Task[Point]:
        """Where it ends: converged only if the conditions of a smooth optimum hold there.

        With `bold`, even the first step is expected to succeed.
        """
        local, goal = self.local, self.goal
        self._take((yield from local.slopes(self.point)) if slopes is None else slopes)
        steepness = np.hypot.reduce(self.slopes[0] * local.unit) or 1e-6 * goal.scale[0]
        self.hessian = np.diag(steepness / self.stride / local.unit**2)
        short_steps, converged, multipliers = 0, False, self.penalty
        for iteration in range(_ITERATIONS + _ITERATIONS_A_VARIABLE * len(local.free)):
            if (found := self._direction()) is None:
                break
            move, multipliers = found
            promised = self._promise(move, multipliers)
            if known := self._heading_for(move, promised):
                return known
            resolution = goal.resolution(self.terms[0], self.precision)
            may_sharpen = short_steps < _SHORT_STEPS_OF_BIAS
            if promised <= resolution:
                exhausted = promised <= _EXHAUSTED * resolution
                converged = self._is_stationary(move, exhausted)
                if exhausted and not converged and may_sharpen and (yield from self._sharpen()):
                    continue
                if converged or exhausted:
                    yield from self._last_step(move, exhausted)
                    break
            trial, share, stencil = yield from self._line_search(move, promised, bold)
            if trial is None:
                if may_sharpen and (yield from self._sharpen()):
                    continue
                break
            if not local.covers(trial):
                return trial
            yield from self._advance(trial, stencil, multipliers, iteration == 0)
            bold = share == 1
            if share < _SHORT_STEP:
                short_steps += 1
            elif share == 1:
                short_steps = max(short_steps - 1, 0)
            if short_steps >= _MOST_SHORT_STEPS:
                break
        point = yield from project(local, self.point, self.slopes)
        multipliers = multipliers * local.objective_slope(point)
        return Point(point.u, point.values, converged and goal.holds(point), False, multipliers)

    def _stand_at(self, point: Point) -> None:
        self.point, self.terms, self.x = point, self.goal.of(point), self.local.position(point)

    def _take(self, slopes: NDArray) -> None:
        if self.goal.pieces:
            # A difference of the maximum mixes its pieces, so use the leading piece's slope.
            pieces = slice(1 + self.goal.limits, None)
            governing = slopes[pieces][self.terms[pieces].argmax()].copy()
            slopes[0] += governing
            slopes[pieces] -= governing
        self.slopes = slopes
        if self.trail is not None:
            self.trail[:] = [Iterate(self.local, self.point, slopes)]

    def _advance(
        self, trial: Point, stencil: NDArray | None, multipliers: NDArray, is_first: bool
    ) -> Task[None]:
        x, slopes = self.x, self.slopes
        new_slopes = yield from self.local.slopes(trial, stencil)
        self._stand_at(trial)
        self._take(new_slopes)
        taken, change = self.x - x, self.slopes - slopes
        self.hessian = _bfgs(self.hessian, taken, change[0] + multipliers @ change[1:], is_first)
        self.stride = float(np.abs(taken / self.local.unit).max())

    def _last_step(self, move: NDArray, exhausted: bool) -> Task[None]:
        if move.any() and not (exhausted and self.goal.holds(self.point)):
            last = yield from self.local.moved(self.point, move)
            self.point = min(self.point, last, key=self.goal.rank)

    def _sharpen(self) -> Task[bool]:
        """In a narrow valley the bias of one-sided differences outweighs the slope."""
        if self.local.central or self.local.blocked:
            return False
        self.local.use_differences(central=True)
        self._take((yield from self.local.slopes(self.point)))
        return True

    def _merit(self, terms: NDArray) -> float:
        """Counted from the present objective, so that an offset costs no digits."""
        return float(terms[0] - self.terms[0] + self.penalty @ self.goal.excess(terms))

    def _promise(self, move: NDArray, multipliers: NDArray) -> float:
        """Update the penalties, and return the gain in merit that the slopes promise."""
        goal = self.goal
        wanted = _PENALTY_FACTOR * np.abs(multipliers) + self.local.least_penalty(self.slopes)
        self.penalty = np.maximum(wanted, (self.penalty + wanted) / 2)
        linear = self.terms + self.slopes @ move
        if goal.pieces:
            self.penalty[goal.limits :] = 0.0
            linear[0] += linear[1 + goal.limits :].max()
        self._owed = self._merit(self.terms)
        return self._owed - self._merit(linear)

    def _heading_for(self, move: NDArray, promised: float) -> Point | None:
        for point, x, objective in self.known:
            # A run that promises far more than it is behind may be on its way somewhere better.
            is_behind = self.terms[0] + self._owed - objective >= promised / _OVERPROMISE
            if is_behind and (np.abs(self.x + move - x) < _SAME_PLACE * self.local.unit).all():
                return point
        return None

    def _direction(self) -> Step | None:
        """The move, with a multiplier for each row of the goal."""
        goal = self.goal
        if (root := inverse_root(self.hessian)) is None:
            return None
        self._root = root
        rows, slack = self.local.linear(self.terms, self.slopes)
        step = self._solve(rows, slack, self.terms)
        if step is None and self._relaxations < _MOST_RELAXATIONS:
            # Ask only for what a linear model can give.
            self._relaxations += 1
            weights = 1 / goal.scale[1:][goal.one_sided[0]]
            move = least_excess(rows * weights[:, None], slack * weights, -self.x, 1 - self.x, 1e-2)
            relaxed = np.maximum(slack, rows @ move + _RELAXATION * np.abs(slack))
            step = self._solve(rows, relaxed, self.terms)
        return step

    def _solve(self, rows: NDArray, slack: NDArray, terms: NDArray) -> Step | None:
        goal, size = self.goal, len(self.x)
        rows, slack = with_box(rows, slack, -self.x, 1 - self.x)
        if not goal.pieces:
            step = newton_step(self._root, self.slopes[0], rows, slack)
            return step and Step(step.move, self.local.per_row(step.multipliers))
        # One more unknown: how far the greatest piece rises above the one that leads now.
        slopes, pieces = self.slopes[1 + goal.limits :], terms[1 + goal.limits :]
        root = np.zeros((size + 1, size + 1))
        root[:size, :size] = self._root
        steepest = np.linalg.norm((slopes + self.slopes[0]) @ self._root, axis=1).max()
        root[size, size] = _EPIGRAPH_SOFTNESS * steepest or 1.0
        lifted = np.block([[rows, np.zeros((len(rows), 1))], [slopes, -np.ones((len(slopes), 1))]])
        step = newton_step(root, np.append(self.slopes[0], 1.0), lifted, np.append(slack, -pieces))
        if step is None:
            return None
        multipliers, shares = self.local.per_row(step.multipliers), step.multipliers[len(rows) :]
        multipliers[goal.limits :] = shares
        return Step(step.move[:size], multipliers / (shares.sum() or 1.0))

    def _is_stationary(self, move: NDArray, exhausted: bool) -> bool:
        goal, objective = self.goal, self.terms[0]
        unbalanced = self.hessian @ move * self.local.step_scales(self.point)
        blur = (goal.noise[0] + EPSILON * abs(objective)) / self.local.step
        allowed = goal.resolution(objective, _STATIONARY) + blur
        if exhausted and abs(objective) <= _ZERO * goal.scale[0]:
            allowed += _STATIONARY_AT_ZERO * goal.scale[0]
        return bool(0.1 * np.hypot.reduce(unbalanced) <= allowed)

    def _line_search(
        self, move: NDArray, promised: float, bold: bool
    ) -> Task[tuple[Point | None, float, NDArray | None]]:
        """The point, the share of the move that it took, and its stencil's values if known."""
        local, goal, share = self.local, self.goal, 1.0
        # A limit that looked flat has no penalty yet, and must not be overrun by orders.
        tolerated = 2 * (goal.excess(self.terms) + goal.scale[1:])

        def gain_at(terms: NDArray) -> float:
            is_overrun = np.count_nonzero(goal.excess(terms) > tolerated)
            return np.nan if is_overrun else self._owed - self._merit(terms)

        for _ in range(_MOST_CUTS):
            if bold and share == 1:
                trial, stencil = yield from local.moved_with_stencil(self.point, move)
            else:
                trial, stencil = (yield from local.moved(self.point, share * move)), None
            new = goal.of(trial)
            gain = gain_at(new)
            if gain >= _SUFFICIENT * share * promised:
                return trial, share, stencil
            is_curved = goal.pieces or new[0] - self.terms[0] < self._owed
            if share == 1 and is_curved and gain == gain and (bent := self._bent(move, new)):
                other = yield from local.moved(self.point, bent.move)
                if gain_at(goal.of(other)) >= _SUFFICIENT * promised:
                    return other, share, None
            if gain == gain:
                vertex = share * promised / (2 * (share * promised - gain))
                share *= min(max(vertex, _SHORTEST_CUT), _LONGEST_CUT)
            else:
                share *= _CUT_AFTER_FAILURE
            if share * np.abs(move / local.unit).max() < 0.1 * local.step:
                break
        return trial if gain > 0 else None, share, None

    def _bent(self, move: NDArray, new: NDArray) -> Step | None:
        """The second-order correction: a curved constraint can spoil a good step."""
        shifted = new - self.slopes @ move
        shifted[1 + self.goal.limits :] += shifted[0] - self.terms[0]
        return self._solve(*self.local.linear(shifted, self.slopes), shifted)


# Powell's damping keeps at least this share of the curvature along a step.
_LEAST_CURVATURE = 0.2
# The whole matrix is rescaled by a factor within these limits: at the first step, and later.
_FIRST_RESCALING, _LEAST_RESCALING = (0.1, 1e3), 0.5


def _bfgs(hessian: NDArray, taken: NDArray, change: NDArray, is_first: bool) -> NDArray:
    """The BFGS update with Powell's damping, scaled down where the curvature was overrated."""
    pushed = hessian @ taken
    expected, found = float(taken @ pushed), float(taken @ change)
    if not expected > 0:
        return hessian
    if 0 < found < expected or (is_first and found > 0):
        least, most = _FIRST_RESCALING if is_first else (_LEAST_RESCALING, 1.0)
        factor = min(max(found / expected, least), most)
        hessian, pushed, expected = factor * hessian, factor * pushed, factor * expected
    if found < _LEAST_CURVATURE * expected:
        weight = (1 - _LEAST_CURVATURE) * expected / (expected - found)
        change, found = weight * change + (1 - weight) * pushed, _LEAST_CURVATURE * expected
    return hessian + change[:, None] * (change / found) - pushed[:, None] * (pushed / expected)
