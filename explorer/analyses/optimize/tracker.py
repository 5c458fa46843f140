"""Every point passes through the tracker, which keeps the budget, the scales and the best design.

The scales say how much each value varies, and how noisy it is. Every tolerance follows from them.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, ROUNDINGS, Cube, Goal, Point, T, Task, run_in_step
from explorer.analyses.optimize.problem import Answers, Lattice, Problem
from explorer.budget import BudgetSpent
from explorer.declare.constraints import tolerance
from explorer.precision import EPSILON

# The batches whose outputs are kept, so that a point of them can become the best design.
_RECENT_BATCHES = 12
# A discrete space is tried whole up to this size: with no budget, and within one.
_ENUMERATED_UNASKED, _MOST_ENUMERATED = 5_000, 200_000
# The excess that the search lets pass, as a share of a row's scale. It is far inside what counts
# as feasible, so that no search can profit from it.
_SLACK, _SLACK_OF_EQUALITY = 1e-9, 1e-7
# A row that hardly moves still gets this share of its limit as its scale, so that its round-off
# does not set the difference step for all.
_LEAST_SCALE_IN_LIMIT = 1e-6
_ENOUGH_SAMPLES = 20
# An objective that no measurement has placed varies by at most this many times its own value.
_MOST_SCALE_IN_VALUE = 1e4


@dataclass
class Design:
    """An evaluated point, with its row in the problem's answers."""

    point: Point
    answers: Answers
    row: int

    @property
    def excess(self) -> NDArray:
        return self.answers.excess[self.row]

    @property
    def limits(self) -> NDArray:
        return self.answers.limits[self.row]

    def violated(self, problem: Problem) -> NDArray[np.bool_]:
        """The rows that do not hold, as the user's tolerance has it."""
        return problem.violated(self.excess, self.limits)

    def is_feasible(self, problem: Problem) -> bool:
        return not self.point.failed and not self.violated(problem).any()


class Tracker:
    """Evaluates points of the cube, within a budget of calls of the model.

    Attributes:
        budget: a batch that would exceed it is evaluated as far as it fits, and raises
            `BudgetSpent`.
        goal: the first objective under the constraints, at the present scales.
        best: the best design so far by that goal, or else the least violating.
        least_gain: by how much another design must beat `best` to replace it.
        history: calls, objective and violation, each time that `best` changed.
        fixed: while True, `best` stays as it is.
        least_violations: for each constraint, the least by a design that met all the others.
        known: in a space that is all discrete, the point and values of each design tried.
    """

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget = problem, problem.evaluator.budget(budget, problem.cost)
        self.lattice = Lattice(problem.space)
        self.best: Design | None = None
        self.least_gain = 0.0
        self.history: list[tuple[int, float, float]] = []
        self.fixed = False
        self.failures = 0
        self.least_violations = np.full(len(problem.conditions), np.inf)
        self.known: dict[bytes, Point] = {}
        self._recent: list[tuple[NDArray, NDArray, Answers]] = []
        self.scales = Scales(problem, self.lattice)

    @property
    def goal(self) -> Goal:
        return self.scales.goal

    @property
    def point(self) -> Point:
        assert self.best is not None
        return self.best.point

    @property
    def has_succeeded(self) -> bool:
        return self.best is not None and not self.best.point.failed

    def __call__(self, u: NDArray) -> NDArray:
        """The values of the points: objectives, excesses and pieces; NaN where the model failed.

        A point outside the rules stands for the nearest inside. If there is none, it has failed.
        """
        u, allowed = self.admissible(u)
        if allowed is None or allowed.all():
            return self._values(u)
        found = self._values(u[allowed])
        values = np.full((len(u), found.shape[1]), np.nan)
        values[allowed] = found
        return values

    def admissible(self, u: NDArray) -> tuple[NDArray, NDArray | None]:
        """The points on their levels and inside the rules, and with rules, where that worked."""
        u = self.lattice.snap(u)
        if (rules := self.problem.rules) is None:
            return u, None
        u = self.lattice.snap(rules.repair(u))
        return u, rules.allows(u)

    def evaluate_aside(self, u: NDArray) -> NDArray:
        """Run points just as they are, even known ones. None of them becomes the best."""
        was_fixed, self.fixed = self.fixed, True
        try:
            return self._evaluate(u)
        finally:
            self.fixed = was_fixed

    def designs_at(self, u: NDArray) -> list[Design]:
        """Evaluate points exactly as they are, in one batch that must fit the budget."""
        if len(u) > self.budget.left or not len(u):
            raise BudgetSpent
        values = self._evaluate(u)
        if not self.lattice.has_reals:
            self.known.update(zip(self.lattice.keys(u), map(Point, u, values), strict=True))
        answers = self._recent[-1][2]
        return [Design(Point(u[row], values[row]), answers, row) for row in range(len(u))]

    def visit(self, u: NDArray) -> list[Point]:
        u = self.admissible(u)[0]
        return list(map(Point, u, self(u)))

    def run(self, tasks: Iterable[Task[T]]) -> list[T]:
        return run_in_step(self, tasks)

    @contextmanager
    def limited_to(self, points: int) -> Iterator[None]:
        """Leave the block quietly once it has used so many points."""
        whole, self.budget = self.budget, self.budget.share(points)
        try:
            yield
        except BudgetSpent:
            pass
        finally:
            self.budget = whole

    def every_design(self, has_budget: bool) -> NDArray | None:
        """All the points that the rules allow, if the space is discrete and they are few enough."""
        lattice, rules = self.lattice, self.problem.rules
        most = min(self.budget.left, _MOST_ENUMERATED if has_budget else _ENUMERATED_UNASKED)
        if lattice.has_reals or lattice.combinations > (
            most if rules is None else _MOST_ENUMERATED
        ):
            return None
        u = lattice.everything()
        u = u if rules is None else u[rules.allows(u)]
        return u if 0 < len(u) <= most else None

    def recall(self, u: NDArray) -> Design | None:
        """The design at a point of the last few batches, or of any since `best` was fixed."""
        for points, values, answers in reversed(self._recent):
            for row in np.flatnonzero((points == u).all(axis=1)).tolist():
                return Design(Point(points[row], values[row]), answers, row)
        return None

    def calibrate(self, values: NDArray) -> None:
        """Take the scales from the values of points that are spread over the cube."""
        if self.scales.take_sample(values):
            self.rank_again()

    def rank_again(self) -> None:
        """After a change of scales, which decide what is feasible and what violates least."""
        for batch in self._recent:
            if batch[1].shape[1] == self.problem.width:
                self._keep_best(*batch)

    def values_of(self, answers: Answers) -> NDArray:
        """The answers side by side: finite, or NaN throughout for a design that failed."""
        problem = self.problem
        values = np.concatenate([answers.objectives, answers.excess, answers.pieces], axis=1)
        rest = values[:, problem.objective_count :]
        if not np.abs(rest).max(initial=0.0) < HUGE:
            # An element that a design does not have holds its limit, and is no greatest piece.
            absent = np.full(rest.shape[1], -HUGE)
            absent[: len(problem.owner)][problem.equality] = 0.0
            rest[:] = np.where(np.isnan(rest), absent, np.clip(rest, -HUGE, HUGE))
        if np.count_nonzero(answers.failed):
            values[answers.failed] = np.nan
        return values

    def observe(self, u: NDArray, values: NDArray, answers: Answers) -> None:
        self._keep_best(u, values, answers)

    def set_best(self, design: Design) -> None:
        self.best, self.least_gain = design, 0.0
        violation, objective = self.goal.rank(design.point)
        if violation < np.inf:
            first = self.problem.declaration.objectives[0]
            self.history.append((self.problem.evaluator.count, first.sign * objective, violation))
            words = f"{first.name} {first.sign * objective:.6g}"
            self.problem.evaluator.best = "none feasible yet" if violation else words

    def _values(self, u: NDArray) -> NDArray:
        if self.lattice.has_reals:
            return self._evaluate(u)
        keys = self.lattice.keys(u)
        if new := {key: row for row, key in enumerate(keys) if key not in self.known}:
            points = u[list(new.values())]
            self.known.update(zip(new, map(Point, points, self._evaluate(points)), strict=True))
        values = np.full((len(u), self.problem.width), np.nan)
        for row, key in enumerate(keys):
            if not (point := self.known[key]).failed:
                values[row] = point.values
        return values

    def _evaluate(self, u: NDArray) -> NDArray:
        parts = []
        while len(u):
            if not (left := self.budget.left):
                raise BudgetSpent
            points, u = u[:left], u[left:]
            answers = self.problem.evaluate(points)
            values = self.values_of(answers)
            if failures := int(np.count_nonzero(answers.failed)):
                self.failures += failures
            if not self.scales.has_values and failures < len(points):
                self.take_first_values(values, answers)
                self.best = None
            if not self.fixed:
                del self._recent[:-_RECENT_BATCHES]
            self._recent.append((points, values, answers))
            self.observe(points, values, answers)
            parts.append(values)
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((0, self.problem.width)), *map(self._widened, parts)])

    def take_first_values(self, values: NDArray, answers: Answers) -> None:
        """Only a design that succeeds shows how many elements the arrays have."""
        row = int(answers.failed.argmin())
        self.scales = Scales(self.problem, self.lattice)
        self.scales.take_first(values[row], answers.limits[row])

    def _widened(self, values: NDArray) -> NDArray:
        width = self.problem.width
        return values if values.shape[1] == width else np.full((len(values), width), np.nan)

    def _keep_best(self, u: NDArray, values: NDArray, answers: Answers) -> None:
        if self.fixed:
            return
        goal = self.goal
        terms = goal.terms(u, values)
        held = (np.inf, np.inf) if self.best is None else goal.rank(self.best.point)
        if held[0] == 0:  # the usual case, in which most batches need no ranking
            rows = (terms[:, 0] < held[1] - self.least_gain).nonzero()[0]
            if len(rows):
                rows = rows[(goal.excess(terms[rows]) <= goal.slack).all(axis=1)]
            if len(rows):
                row = int(rows[terms[rows, 0].argmin()])
                self.set_best(Design(Point(u[row], values[row]), answers, row))
            return
        violation = goal.violation(terms)
        row = int(np.lexsort((terms[:, 0], violation))[0])
        if self.best is None or (violation[row], terms[row, 0]) < held:
            self.set_best(Design(Point(u[row], values[row]), answers, row))
        if violation[row] > 0 and goal.limits:
            self._note_least_violations(terms[np.isfinite(violation)])

    def _note_least_violations(self, terms: NDArray) -> None:
        goal = self.goal
        excess = goal.excess(terms)
        excess = np.where(excess > goal.slack, excess, 0.0)[:, : goal.limits]
        firsts = np.searchsorted(self.problem.owner, np.arange(len(self.least_violations)))
        worst = np.maximum.reduceat(excess, firsts, axis=1)
        alone = (worst > 0) & ((worst > 0).sum(axis=1, keepdims=True) == 1) & (worst < HUGE)
        self.least_violations = np.minimum(
            self.least_violations, worst.min(axis=0, where=alone, initial=np.inf)
        )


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
