"""A goal near one point: its real coordinates, finite differences, and the way to feasibility."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import EPSILON, Goal, Point, Task
from explorer.analyses.optimize.local.qp import least_excess, nearest, with_box

_LEAST_STEP = 2e-8
# Beyond this step a one-sided difference is too biased.
_ONE_SIDED = 1e-5


class LocalProblem:
    """Moves the coordinates `free` of a point.

    Attributes:
        unit: each coordinate's natural length: the cube's side, or less for a positive variable
            that is tiny beside its range.
        step: the step of the finite differences in those units, which rounding and noise decide.
        twice: the constraints' indices, with each equality again, and `sides` their signs.
    """

    def __init__(self, goal: Goal, start: Point, free: NDArray) -> None:
        self.goal, self.free = goal, free
        size = (start.u - goal.zero)[free]
        self.unit = np.where(size > 1e-9, np.clip(10 * size, 1e-4, 1.0), 1.0)
        jitter = (goal.noise + EPSILON * np.abs(goal.of(start))) / goal.scale
        self.step = float(np.clip(np.sqrt(jitter.max()), _LEAST_STEP, 0.05))
        self.central = self.step > _ONE_SIDED
        if self.central:
            self.step = float(min(0.5 * np.cbrt(jitter.max()), 0.05))
        count = len(goal.equality)
        self.twice = np.concatenate([np.arange(count), np.flatnonzero(goal.equality)])
        self.sides = np.where(np.arange(len(self.twice)) < count, 1.0, -1.0)
        self.blocked = False  # whether the model has failed on the way

    def moved(self, point: Point, move: NDArray) -> Task[Point]:
        u = point.u.copy()
        x = u[self.free] + move
        x[x < 1e-13], x[x > 1 - 1e-13] = 0.0, 1.0
        u[self.free] = x
        values = (yield u[None])[0]
        self.blocked |= bool(np.isnan(values[0]))
        return Point(u, values)

    def differences(self, point: Point, steps: NDArray, sides: NDArray) -> Task[NDArray]:
        """Shape (sides, terms): the slopes over one step along each of these sides."""
        points = np.repeat(point.u[None], len(sides), axis=0)
        index = np.arange(len(sides))
        points[index, sides] += steps
        taken = points[index, sides] - point.u[sides]
        return (self.goal.terms(points, (yield points)) - self.goal.of(point)) / taken[:, None]

    def slopes(self, point: Point) -> Task[NDArray]:
        """The Jacobian, of shape (terms, free). It steps away from bounds and failures."""
        x, step = point.u[self.free], self.step * np.maximum(self.unit, 1e-3)
        steps = np.where(x + step > 1, -step, step)
        has_room = (x - steps >= 0) & (x - steps <= 1)
        if self.central:
            others = np.where(has_room, -steps, 2 * steps)
            both = yield from self.differences(point, np.r_[steps, others], np.tile(self.free, 2))
            near, far = both[: len(x)], both[len(x) :]
            slopes = np.where(has_room[:, None], (near + far) / 2, 2 * near - far)
            slopes = np.where(np.isnan(slopes), np.fmax(near, far), slopes)
        else:
            slopes = yield from self.differences(point, steps, self.free)
            if (again := np.isnan(slopes[:, 0]) & has_room).any():
                slopes[again] = yield from self.differences(point, -steps[again], self.free[again])
        slopes[~np.isfinite(slopes)] = 0.0
        return slopes.T

    def linear(self, terms: NDArray, slopes: NDArray) -> tuple[NDArray, NDArray]:
        """The constraints as rows @ move <= room."""
        rows = slopes[1:][self.twice] * self.sides[:, None]
        room = -terms[1:][self.twice] * self.sides
        # A row that nothing moves must not make the others look inconsistent over a rounding.
        stuck = ~rows.any(axis=1) & (room >= -self.goal.slack[self.twice])
        room[stuck] = 1.0
        return rows, room

    def least_penalty(self, slopes: NDArray) -> NDArray:
        """Keeps feasibility worth having where a constraint has no multiplier."""
        steepness = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        pull = steepness[0] or self.goal.scale[0]
        return 1e-6 * pull / np.maximum(steepness[1:], self.goal.scale[1:])

    def per_constraint(self, multipliers: NDArray) -> NDArray:
        """The signed multiplier of each constraint, from those of the rows of `linear`."""
        signed = multipliers[: len(self.twice)] * self.sides
        return np.bincount(self.twice, signed, len(self.goal.equality))

    def project(self, point: Point, slopes: NDArray, tries: int = 4) -> Task[Point]:
        """Remove a small violation by Newton steps with one Jacobian."""
        goal = self.goal
        for attempt in range(tries):
            terms, x = goal.of(point), point.u[self.free]
            if not (violation := goal.violation(terms)):
                break
            rows, room = self.linear(terms, slopes)
            # Noise and kinks make it fall short, so later tries aim inside.
            room += attempt * np.minimum(room, 0) * ~goal.equality[self.twice]
            if (step := nearest(*with_box(rows, room, -x, 1 - x))) is None:
                break
            trial = yield from self.moved(point, step.move)
            if goal.violation(goal.of(trial)) < violation:
                point = trial
        return point

    def step_inside(self, point: Point, slopes: NDArray, loose: NDArray) -> Task[Point]:
        """Step just inside the inequalities `loose`, and onto the equalities."""
        goal, current = self.goal, point
        for depth in (1e-15, 1e-14, 1e-13, 1e-11, 1e-9):
            rows, room = self.linear(goal.of(current), slopes)
            x = current.u[self.free]
            inside = depth * np.linalg.norm(rows, axis=1) + np.maximum(-room, 0)
            step = nearest(*with_box(rows, room - inside * loose[self.twice], -x, 1 - x))
            # Two limits may leave no room between them.
            step = step or nearest(*with_box(rows, room, -x, 1 - x))
            if step is None or np.abs(step.move).max() > 1e-4:
                break
            current = yield from self.moved(current, step.move)
            if goal.violation(terms := goal.of(current)):
                current = point
            elif (terms[1:][loose] <= 0).all():
                return current
        return point

    def restore(self, point: Point, iterations: int = 40, precision: float = 1e-4) -> Task[Point]:
        """Minimize the violation by Levenberg and Marquardt's method."""
        goal, damping, slow = self.goal, 1e-2, 0
        weights = 1 / goal.scale[1:][self.twice]
        for _ in range(iterations):
            terms, x = goal.of(point), point.u[self.free]
            if not (violation := float(goal.violation(terms))):
                break
            rows, room = self.linear(terms, (yield from self.slopes(point)))
            rows, room = rows * weights[:, None], room * weights
            size = np.sqrt(violation * np.abs(rows[room < 0]).max(initial=0.0))
            for _ in range(8):
                move = least_excess(rows, room, -x, 1 - x, damping * size)
                promised = violation - np.linalg.norm(np.maximum(rows @ move - room, 0))
                if not promised > 1e-3 * precision * violation:
                    return point._replace(converged=True)
                trial = yield from self.moved(point, move)
                if (gain := violation - goal.violation(goal.of(trial))) > 0:
                    break
                damping *= 4
            else:  # a kink, which this method cannot follow
                break
            damping = max(damping * (0.3 if gain > 0.5 * promised else 2.0), 1e-4)
            point, slow = trial, slow + 1 if gain < precision * violation else 0
            if slow == 2:
                return point._replace(converged=bool(damping < 1))
        return point
