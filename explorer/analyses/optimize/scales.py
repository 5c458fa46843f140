"""How much each value of a problem varies, and how noisy it is. Every tolerance follows from it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, ROUNDINGS, Cube, Goal
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.problem import Problem
from explorer.declare.constraints import tolerance
from explorer.precision import EPSILON

# The excess that the search lets pass, as a share of a row's scale. It is far inside what counts
# as feasible, so that no search can profit from it.
_SLACK, _SLACK_OF_EQUALITY = 1e-9, 1e-7
# A row that hardly moves still gets this share of its limit as its scale, so that its round-off
# does not set the difference step for all.
_LEAST_SCALE_IN_LIMIT = 1e-6
_ENOUGH_SAMPLES = 20
# An objective that no measurement has placed varies by at most this many times its own value.
_MOST_SCALE_IN_VALUE = 1e4


class Scales:
    """Each array has an entry for each column of the problem's values.

    A sample sets the scales at first. What is measured at the best design replaces that, since a
    model may vary by 1e37 in one corner of its ranges and by 1 at the optimum.

    Attributes:
        scale: the change over the variables' natural lengths.
        noise: the standard deviation between neighbouring points.
        offset: 0, or a row's signed limit: added to a value, it gives the quantity itself.
        printed: whether the noise is only the rounding of printed digits.
        is_random: whether a design that was run twice gave two values.
        noise_is_known: whether the noise has been measured.
    """

    def __init__(self, problem: Problem, lattice: Lattice) -> None:
        self.problem, width = problem, problem.width
        self.cube = Cube(lattice.zero, np.ones(len(lattice.zero)), problem.rules)
        self.scale, self.noise, self.offset = np.ones(width), np.zeros(width), np.zeros(width)
        self.printed, self.is_random = np.zeros((2, width), dtype=bool)
        self.has_values = self.noise_is_known = False
        self._reference = np.zeros(width)
        self._is_measured = np.zeros(width, dtype=bool)
        self._sample = np.empty((0, width))
        self._weights: NDArray | None = None

    @cached_property
    def goal(self) -> Goal:
        return self.goal_of(0)

    def goal_of(self, objective: int) -> Goal:
        """One of the objectives, under the constraints."""
        problem, rows = self.problem, self.problem.row_columns
        pieces = problem.piece_columns(objective)
        columns = np.concatenate([[objective], np.arange(rows.start, rows.stop), pieces])
        alike = np.concatenate([columns[: len(columns) - len(pieces)], [objective] * len(pieces)])
        alike = alike.astype(int)
        scale, noise = self.scale[alike], self.noise[alike]
        size = np.abs(self._reference[alike])
        relative_noise = ((noise + EPSILON * size * (size < HUGE)) / scale).max()
        slack = np.where(problem.equality, _SLACK_OF_EQUALITY, _SLACK) * self.scale[rows]
        slack += 8 * EPSILON * problem.size + 4 * problem.equality * self.noise[rows]
        slack = np.minimum(slack, np.minimum(tolerance(problem.size), HUGE) / 2)
        if self._weights is not None:
            scale[1 : 1 + len(slack)] = self._weights
        goal = Goal(
            scale,
            noise,
            self.offset[alike],
            np.concatenate([slack, np.zeros(len(pieces))]),
            np.concatenate([problem.equality, np.zeros(len(pieces), dtype=bool)]),
            self.cube,
            float(relative_noise),
            len(pieces),
        )
        if len(columns) == problem.width and not len(pieces):
            return goal

        def terms(u: NDArray, values: NDArray) -> NDArray:
            found = values[..., columns]
            found[..., 1 + len(slack) :] -= found[..., :1]
            return found

        return replace(goal, terms=terms)

    def take_first(self, values: NDArray, limits: NDArray) -> None:
        """Until more is known, each value varies by about its own size."""
        self.has_values = True
        self.stand_at(values, limits)
        size = np.maximum(np.abs(values) * (np.abs(values) < HUGE), np.abs(self.offset))
        self.scale = np.where(size > 0, size, 1.0)
        self._changed()

    def stand_at(self, values: NDArray, limits: NDArray) -> None:
        """Take the sizes of the quantities, and of the limits that vary, from one design."""
        limits = self.problem.sign * limits
        self.offset[self.problem.row_columns] = np.where(np.isfinite(limits), limits, 0.0)
        self._reference = values + self.offset
        self._changed()

    def take_sample(self, values: NDArray) -> bool:
        """Use the spread of the first points that succeeded. False once there are enough."""
        if len(self._sample) >= _ENOUGH_SAMPLES or self._is_measured.all():
            return False
        if not len(values := values[~np.isnan(values[:, 0])]):
            return False
        self._sample = np.concatenate([self._sample, values])
        centre = np.median(self._sample, axis=0)
        distance = np.abs(self._sample - centre)
        scale, count = self.scale, self.problem.objective_count
        for spread in (distance.max(axis=0), 2 * np.median(distance, axis=0)):
            is_measurable = (spread > ROUNDINGS * EPSILON * np.abs(centre)) & (spread < HUGE / 4)
            scale = np.where(is_measurable, spread, scale)
        # An excess that is nearly constant over the sample still has to cover its distance.
        to_limit = np.abs(centre[count:])
        scale[count:] = np.maximum(scale[count:], to_limit * (to_limit < HUGE / 4))
        self.scale = np.where(self._is_measured, self.scale, scale)
        self._changed()
        return True

    def take_variation(self, variation: NDArray, values: NDArray) -> None:
        """Use how much each value changes about the design that has these values."""
        self._is_measured = variation > 0
        to_limit = np.zeros(len(values))
        to_limit[self.problem.row_columns] = np.abs(values[self.problem.row_columns])
        self.scale = np.where(self._is_measured, np.maximum(variation, to_limit), self.scale)
        self.narrow(values)

    def narrow(self, values: NDArray) -> None:
        """Let no sample make an objective look like 0 at the design that has these values."""
        count = self.problem.objective_count
        size = np.abs(values[:count])
        is_wide = (self.scale[:count] / _MOST_SCALE_IN_VALUE > size) & (size > 0)
        is_wide &= ~self._is_measured[:count]
        self.scale[:count][is_wide] = _MOST_SCALE_IN_VALUE * size[is_wide]
        self._changed()

    def take_noise(self, noise: NDArray, printed: NDArray | None = None) -> None:
        self.noise, self.noise_is_known = noise, True
        self.printed = np.zeros(len(noise), dtype=bool) if printed is None else printed
        self._changed()

    def take_cube(self, cube: Cube) -> None:
        self.cube = cube
        self._changed()

    def weigh(self, weights: NDArray) -> None:
        """Measure each row's violation in these units, and no longer in its scale."""
        self._weights = weights
        self._changed()

    def _changed(self) -> None:
        self.scale = np.maximum(self.scale, _LEAST_SCALE_IN_LIMIT * np.abs(self.offset))
        if (rules := self.problem.rules) is not None and self.has_values:
            self.scale[rules.columns] = rules.region.scale  # no run shows it, on an equality
        self.__dict__.pop("goal", None)
