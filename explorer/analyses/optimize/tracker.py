"""Every point passes through the tracker, which keeps the budget, the best design and history."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, Goal, Point, T, Task, run_in_step
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.problem import Answers, Problem
from explorer.analyses.optimize.scales import Scales
from explorer.budget import BudgetSpent

# The batches whose outputs are kept, so that a point of them can become the best design.
_RECENT_BATCHES = 12
# A discrete space is tried whole up to this size: with no budget, and within one.
_ENUMERATED_UNASKED, _MOST_ENUMERATED = 5_000, 200_000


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
