"""A goal near one point: its continuous coordinates, their slopes, and its linear constraints."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Task
from explorer.analyses.optimize.local.finite_differences import Stencil, jacobian, stencil
from explorer.analyses.optimize.local.qp import dependent
from explorer.noise import difference_for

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
