"""Sequential quadratic programming, for where the goal is smooth.

SciPy's SLSQP can neither share its batches with other starts nor back away from a failed design.
"""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import EPSILON, Point, Task
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.qp import Step, least_excess, newton_step, with_box


class Sqp:
    """One run from one start. `reach` is the length of its first step, as a share of the cube.

    Attributes:
        stride: the length of the last step.
    """

    def __init__(self, local: LocalProblem, point: Point, precision: float, reach: float) -> None:
        self.local, self.goal, self.precision = local, local.goal, precision
        self.point, self.terms, self.stride = point, local.goal.of(point), reach
        self.penalty = np.zeros(len(self.goal.equality))
        self._inconsistent = 0

    def run(self) -> Task[Point]:
        """Where it ends: converged only if the conditions of a smooth optimum hold there."""
        local, goal = self.local, self.goal
        self.slopes = yield from local.slopes(self.point)
        steepness = np.linalg.norm(self.slopes[0] * local.unit) or 1e-6 * goal.scale[0]
        self.hessian = np.diag(steepness / self.stride / local.unit**2)
        short, converged = 0, False
        for iteration in range(60 + 25 * len(local.free)):
            if (step := self._direction()) is None:
                break
            move, multipliers = step.move, local.per_constraint(step.multipliers)
            wanted = 1.5 * np.abs(multipliers) + local.least_penalty(self.slopes)
            self.penalty = np.maximum(wanted, (self.penalty + wanted) / 2)
            promised = self._merit(self.terms) - self._merit(self.terms + self.slopes @ move)
            resolution = goal.resolution(self.terms[0], self.precision)
            if promised <= resolution:
                exhausted = promised <= 1e-4 * resolution
                converged = self._is_stationary(move, exhausted)
                if exhausted and not converged and short < 3 and (yield from self._sharpen()):
                    continue
                if converged or exhausted:
                    if move.any():
                        last = yield from local.moved(self.point, move)
                        self.point = min(self.point, last, key=goal.rank)
                    break
            trial, share = yield from self._line_search(move, promised)
            if trial is None:
                if short < 3 and (yield from self._sharpen()):
                    continue
                break
            taken = (trial.u - self.point.u)[local.free]
            slopes = yield from local.slopes(trial)
            change = np.r_[1.0, multipliers] @ (slopes - self.slopes)
            self.hessian = _updated(self.hessian, taken, change, iteration == 0)
            self.point, self.terms, self.slopes = trial, goal.of(trial), slopes
            self.stride = float(np.abs(taken / local.unit).max())
            # Step after step cut short is the mark of a kink or an edge.
            short = short + 1 if share < 0.3 else max(short - 1, 0) if share == 1 else short
            if short >= 5:
                break
        point = yield from local.project(self.point, self.slopes)
        return point._replace(converged=converged and not goal.violation(goal.of(point)))

    def _sharpen(self) -> Task[bool]:
        """In a narrow valley the bias of one-sided differences outweighs the slope."""
        if self.local.central or self.local.blocked:
            return False
        self.local.central = True
        self.slopes = yield from self.local.slopes(self.point)
        return True

    def _merit(self, terms: NDArray) -> float:
        """Counted from the present objective, so that an offset costs no digits."""
        return terms[0] - self.terms[0] + self.penalty @ self.goal.excess(terms)

    def _direction(self) -> Step | None:
        local, x = self.local, self.point.u[self.local.free]
        try:
            self._root = np.linalg.inv(np.linalg.cholesky(self.hessian)).T
        except np.linalg.LinAlgError:
            return None
        rows, room = local.linear(self.terms, self.slopes)
        self._rows, self._room = with_box(rows, room, -x, 1 - x)
        step = newton_step(self._root, self.slopes[0], self._rows, self._room)
        if step is None and self._inconsistent < 3:  # ask only for what a linear model can give
            self._inconsistent += 1
            weights = 1 / self.goal.scale[1:][local.twice]
            move = least_excess(rows * weights[:, None], room * weights, -x, 1 - x, 1e-2)
            self._room[: len(room)] = np.maximum(room, rows @ move + 0.1 * np.abs(room))
            step = newton_step(self._root, self.slopes[0], self._rows, self._room)
        return step

    def _is_stationary(self, move: NDArray, exhausted: bool) -> bool:
        """Whether a tenth of the cube along the gradient's unbalanced part would gain nothing."""
        goal, objective = self.goal, self.terms[0]
        gain = 0.1 * np.linalg.norm(self.hessian @ move * self.local.unit)
        blur = (goal.noise[0] + EPSILON * abs(objective)) / self.local.step
        # An optimum of 0 has no relative precision.
        is_zero = exhausted and abs(objective) <= 1e-11 * goal.scale[0]
        return bool(
            gain <= goal.resolution(objective, 3e-5) + blur + is_zero * 1e-6 * goal.scale[0]
        )

    def _line_search(self, move: NDArray, promised: float) -> Task[tuple[Point | None, float]]:
        local, goal, merit, share = self.local, self.goal, self._merit(self.terms), 1.0
        # A limit that looked flat has no penalty yet, and must not be overrun by orders.
        tolerated = 2 * goal.excess(self.terms) + 2 * goal.scale[1:]

        def gain_at(point: Point) -> float:
            terms = goal.of(point)
            return np.nan if (goal.excess(terms) > tolerated).any() else merit - self._merit(terms)

        for _ in range(10):
            trial = yield from local.moved(self.point, share * move)
            gain, new = gain_at(trial), goal.of(trial)
            # A curved constraint can spoil a good step; bend the step along it.
            if share == 1 and gain < 0.05 * promised and new[0] - self.terms[0] < merit:
                _, room = local.linear(new - self.slopes @ move, self.slopes)
                self._room[: len(room)] = room
                if bent := newton_step(self._root, self.slopes[0], self._rows, self._room):
                    other = yield from local.moved(self.point, bent.move)
                    if gain_at(other) >= 0.05 * promised:
                        return other, share
            if gain >= 0.05 * share * promised:
                return trial, share
            vertex = share * promised / (2 * (share * promised - gain))
            share *= min(max(vertex, 0.1), 0.5) if gain == gain else 0.4
            if share * np.abs(move / local.unit).max() < 0.1 * local.step:
                break
        return trial if gain > 0 else None, share


def _updated(hessian: NDArray, taken: NDArray, change: NDArray, fresh: bool) -> NDArray:
    """The BFGS update with Powell's damping, scaled down where the curvature was overrated."""
    pushed = hessian @ taken
    expected, found = taken @ pushed, taken @ change
    if not expected > 0:
        return hessian
    if 0 < found < expected or (fresh and found > 0):
        factor = min(max(found / expected, 0.1 if fresh else 0.5), 1e3)
        hessian, pushed, expected = factor * hessian, factor * pushed, factor * expected
    if found < 0.2 * expected:
        weight = 0.8 * expected / (expected - found)
        change, found = weight * change + (1 - weight) * pushed, 0.2 * expected
    return hessian + change[:, None] * (change / found) - pushed[:, None] * (pushed / expected)
