"""A goal near one point: its continuous coordinates, its linear constraints, and their slopes.

The slopes come from finite differences that stay inside the bounds and the rules.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, Goal, Point, RuleSet, Task
from explorer.analyses.optimize.local.qp import dependent
from explorer.noise import difference_for

# A direction is used if this share of it is left after the rules have turned it.
_INDEPENDENT = 1e-2
# Up to this relative noise, one-sided differences are good enough until the search stalls.
_ONE_SIDED_NOISE = 1e-5
# A difference step keeps at least this share of its length in the cube, against round-off.
LEAST_STEP_SHARE = 1e-3
# About 500 floating-point numbers of the cube. A coordinate this near a bound goes onto it.
GRAIN = 1e-13
# A row with no multiplier gets this share of the penalty that would balance the objective.
_LEAST_PENALTY = 1e-6
# An equality follows from the others if its normal is within so many difference steps of theirs.
_DEPENDENT = 10


class Stencil(NamedTuple):
    """Points that each lie one step from a centre, along one variable of the cube.

    A central stencil has a second half: the opposite steps, or at a bound twice the steps.
    """

    points: NDArray
    variables: NDArray
    steps: NDArray


def stencil(u: NDArray, free: NDArray, lengths: NDArray, central: bool) -> Stencil:
    x = u[free]
    steps = np.where(x + lengths > 1, -lengths, lengths)
    if central:
        has_room = np.abs(x - steps - 0.5) <= 0.5
        steps = np.concatenate([steps, np.where(has_room, -steps, 2 * steps)])
        free = np.concatenate([free, free])
    return _along(u, free, steps)


def _along(u: NDArray, variables: NDArray, steps: NDArray) -> Stencil:
    points, ends = u[None].repeat(len(variables), axis=0), u[variables] + steps
    points[np.arange(len(variables)), variables] = ends
    return Stencil(points, variables, ends - u[variables])


def quotients(
    goal: Goal, centre: Point, around: Stencil, values: NDArray | None = None
) -> Task[NDArray]:
    """Shape (steps, terms): the slope over each step. `values` are the stencil's, if known."""
    rules = goal.cube.rules
    if values is None and rules is not None and not rules.allows(around.points).all():
        values = yield from _inferred(rules, centre, around)
    elif values is None:
        values = yield around.points
    changes = goal.terms(around.points, values) - goal.of(centre)
    rows = changes[:, 1:]
    rows[np.abs(rows) > HUGE / 2] = 0.0  # a step to or from infinity is no slope
    return changes / around.steps[:, None]


def jacobian(
    goal: Goal, centre: Point, around: Stencil, central: bool, values: NDArray | None = None
) -> Task[NDArray]:
    """Shape (terms, variables). Where the model fails on one side, the other side serves."""
    slopes = yield from quotients(goal, centre, around, values)
    if central:
        slopes = second_order(slopes, around)
    if not np.isfinite(slopes).all():
        variables, steps = around.variables[: len(slopes)], around.steps[: len(slopes)]
        again = np.isnan(slopes[:, 0]) & (np.abs(centre.u[variables] - steps - 0.5) <= 0.5)
        if again.any() and not central:
            opposite = _along(centre.u, variables[again], -steps[again])
            slopes[again] = yield from quotients(goal, centre, opposite)
        slopes[~np.isfinite(slopes)] = 0.0
    return slopes.T


def second_order(slopes: NDArray, around: Stencil) -> NDArray:
    """Combine the two halves of a central stencil, so that their errors from curvature cancel."""
    half = len(slopes) // 2
    near, far = slopes[:half], slopes[half:]
    opposite = around.steps[:half] * around.steps[half:] < 0
    both = np.where(opposite[:, None], (near + far) / 2, 2 * near - far)
    return np.where(np.isnan(both), np.fmax(near, far), both)


def _inferred(rules: RuleSet, centre: Point, around: Stencil) -> Task[NDArray]:
    """The values of a stencil that leaves the rules, from steps that stay inside them.

    Across an equality nothing can be learnt, and the model's slope that way is taken as 0.
    """
    variables, first, places = np.unique(around.variables, return_index=True, return_inverse=True)
    lengths = np.abs(around.steps[first])
    points = _allowed_steps(rules, centre.u, variables, lengths)
    values = np.repeat(centre.values[None], len(around.points), axis=0)
    if len(points):
        count, is_central = len(points), len(around.variables) > len(variables)
        if is_central:
            points = np.concatenate([points, rules.repair(np.clip(2 * points - centre.u, 0, 1))])
        moves, changes = (points - centre.u)[:, variables] / lengths, (yield points) - centre.values
        changes[np.abs(changes) > HUGE / 2] = 0.0
        slopes = _solved(moves[:count], changes[:count])[places]
        if is_central:  # four times one step, less the double step, has no curvature in it
            exact = _solved(*(4 * each[:count] - each[count:] for each in (moves, changes)))[places]
            # The error of a one-sided slope grows with its step, and changes sign with it.
            slopes = (
                exact + (slopes - exact) * (around.steps / around.steps[first][places])[:, None]
            )
        values += slopes * (around.steps / lengths[places])[:, None]
    values[:, rules.columns] = rules.excess(around.points)
    return values


def _solved(moves: NDArray, changes: NDArray) -> NDArray:
    good = ~np.isnan(changes[:, 0])
    return np.linalg.lstsq(moves[good], changes[good], rcond=1e-6)[0]


def _allowed_steps(rules: RuleSet, u: NDArray, variables: NDArray, lengths: NDArray) -> NDArray:
    """Points about a step away that the rules allow, in as many independent directions as exist."""
    from scipy.linalg import qr

    # In a corner of the rules, the steps along the variables may all collapse onto too few edges.
    slanted = np.random.default_rng(0).uniform(-1, 1, (len(variables), len(variables)))
    directions = np.concatenate([np.eye(len(variables)), slanted / np.sqrt(len(variables))])
    points = np.repeat(u[None], 2 * len(directions), axis=0)
    points[:, variables] += np.concatenate([directions, -directions]) * lengths
    points = rules.repair(np.clip(points, 0, 1))
    moves = (points - u)[:, variables] / lengths
    stays = np.delete(points == u, variables, axis=1).all(axis=1)
    usable = rules.allows(points) & stays & (np.abs(moves).max(axis=1) <= 2 * len(variables))
    if not usable.any():
        return points[:0]
    triangle, order = qr(moves[usable].T, mode="r", pivoting=True)
    return points[usable][order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]]


class LocalProblem:
    """Moves the coordinates `free` of a point, each between 0 and 1.

    Attributes:
        unit: each coordinate's natural length.
        step, central: the finite differences, with the step in natural lengths.
        blocked: whether the model has failed on the way.
    """

    def __init__(self, goal: Goal, start: Point, free: NDArray) -> None:
        self.goal, self.free = goal, free
        self.unit = goal.cube.natural_lengths(start.u)[free]
        self._lengths = np.maximum(self.unit, LEAST_STEP_SHARE * goal.cube.lengths[free])
        self._stencil: tuple[NDArray, bool, Stencil] | None = None
        self.blocked = False
        self.use_differences(central=goal.relative_noise > _ONE_SIDED_NOISE)

    def use_differences(self, *, central: bool) -> None:
        noise = self.goal.relative_noise
        self.central = central
        # An exact model keeps its short step, which follows a narrow valley best.
        self.step = difference_for(noise, central=None if central else False).step

    def position(self, point: Point) -> NDArray:
        return point.u[self.free]

    def placed(self, point: Point, move: NDArray) -> NDArray:
        """Where a move leads in the cube, kept within the bounds and the rules."""
        x = self._in_cube(point, move)
        x[x < GRAIN], x[x > 1 - GRAIN] = 0.0, 1.0
        u = point.u.copy()
        u[self.free] = x
        return u if self.goal.cube.rules is None else self.goal.cube.inside(u[None])[0]

    def moved(self, point: Point, move: NDArray) -> Task[Point]:
        u = self.placed(point, move)
        found = Point(u, (yield u[None])[0])
        self.blocked |= found.failed
        return found

    def moved_with_stencil(self, point: Point, move: NDArray) -> Task[tuple[Point, NDArray | None]]:
        """As `moved`, and in the same batch the values that `slopes` would need there."""
        if self.goal.cube.rules is not None:
            return (yield from self.moved(point, move)), None
        u = self.placed(point, move)
        values = yield np.concatenate([u[None], self.stencil(u).points])
        found = Point(u, values[0])
        self.blocked |= found.failed
        return found, values[1:]

    def stencil(self, u: NDArray) -> Stencil:
        if self._stencil is None or self._stencil[0] is not u or self._stencil[1] != self.central:
            lengths = np.maximum(self.step * self._step_lengths(u), GRAIN)
            self._stencil = u, self.central, stencil(u, self.free, lengths, self.central)
        return self._stencil[2]

    def slopes(self, point: Point, values: NDArray | None = None) -> Task[NDArray]:
        """The Jacobian, of shape (terms, free). `values` are those of the stencil, if known."""
        return jacobian(self.goal, point, self.stencil(point.u), self.central, values)

    def step_scales(self, point: Point) -> NDArray:
        """The moves over which a slope must promise nothing, for the point to be an optimum."""
        return self.unit

    def objective(self, point: Point) -> float:
        """The quantity itself that the objective's term stands for."""
        return float(self.goal.of(point)[0] + self.goal.offset[0])

    def covers(self, point: Point) -> bool:
        """Whether this problem still stands for the goal at the point."""
        return True

    def objective_slope(self, point: Point) -> float:
        """The change of the study's objective for each unit of this goal's."""
        return 1.0

    def linear(self, terms: NDArray, slopes: NDArray) -> tuple[NDArray, NDArray]:
        """The constraints as rows @ move <= room, in the order of `goal.one_sided`."""
        goal = self.goal
        if goal.has_equality:
            index, signs = goal.one_sided
            rows, slack = slopes[1:][index] * signs[:, None], -terms[1:][index] * signs
            if len(index) > goal.limits + 1:
                # The error of their slopes would make redundant equalities block every move.
                redundant = dependent(
                    rows[goal.limits :] * self.unit, min(_DEPENDENT * self.step, 1e-4)
                )
                both = np.concatenate([index[goal.limits :][redundant], goal.limits + redundant])
                rows[both], slack[both] = 0.0, 1.0
        else:
            index = slice(goal.limits)  # type: ignore[assignment]
            rows, slack = slopes[1:][index], -terms[1:][index]
        # A row that nothing moves must not make the others look inconsistent over a rounding.
        if not (moves := rows.any(axis=1)).all():
            slack[~moves & (slack >= -goal.slack[index])] = 1.0
        return rows, slack

    def least_penalty(self, slopes: NDArray) -> NDArray:
        """Keeps feasibility worth having where a constraint has no multiplier."""
        steepness = np.abs(slopes).max(axis=1)
        pull = steepness[0] or self.goal.scale[0]
        return _LEAST_PENALTY * pull / np.maximum(steepness[1:], self.goal.scale[1:])

    def per_row(self, multipliers: NDArray) -> NDArray:
        """The signed multiplier of each row of the goal, from those of the rows of `linear`."""
        index, signs = self.goal.one_sided
        return np.bincount(index, multipliers[: len(index)] * signs, len(self.goal.slack))

    def _in_cube(self, point: Point, move: NDArray) -> NDArray:
        return point.u[self.free] + move

    def _step_lengths(self, u: NDArray) -> NDArray:
        return self._lengths
