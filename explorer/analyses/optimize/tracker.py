"""Every point passes through the tracker, which keeps the budget, the best design and history."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import EPSILON, Goal, Point, T, Task, run_in_step
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.problem import Answers, Problem
from explorer.declare.constraints import tolerance

_RECENT = 12
_ENUMERATED_UNASKED = 5_000
_MOST_ENUMERATED = 200_000


class BudgetSpent(BaseException):
    """The budget is used up. Not an Exception, so that no library swallows it."""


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
    def allowance(self) -> NDArray:
        return self.answers.allowance[self.row]


class Tracker:
    """Evaluates points of the cube, within a budget of the model's evaluations.

    Attributes:
        budget: a call that would pass it evaluates what fits, and raises `BudgetSpent`.
        best: the best design so far by the first objective, or else the least violating.
        history: evaluations, objective and violation, each time that `best` changed.
        fixed: while True, `best` stays as it is.
        relief: for each constraint, its least violation by a design that met all the others.
    """

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.lattice = Lattice(problem.space)
        self.best: Design | None = None
        self.history: list[tuple[int, float, float]] = []
        self.fixed = False
        self.failures = 0
        self._first_count = problem.evaluator.count
        self._known: dict[bytes, NDArray] = {}
        self.relief = np.full(len(problem.declaration.constraints), np.inf)
        self._recent: list[tuple[NDArray, NDArray, Answers]] = []
        self._weights: NDArray | None = None
        self._sample = np.empty((0, problem.objective_count + len(problem.owner)))
        self.noise = np.zeros(self._sample.shape[1])
        self.rescale(self._natural_scale())

    @property
    def used(self) -> int:
        return self.problem.evaluator.count - self._first_count

    @property
    def left(self) -> int:
        """How many more points are sure to fit."""
        return max(0, self.budget - self.used) // self.problem.cost

    @property
    def point(self) -> Point:
        assert self.best is not None
        return self.best.point

    def __call__(self, u: NDArray) -> NDArray:
        """The objectives and the excesses side by side, with NaN for a design that failed."""
        u = self.lattice.snap(u)
        if self.lattice.real.any():
            return self._evaluate(u)
        keys = self.lattice.keys(u)
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            self._known.update(zip(new, self._evaluate(u[list(new.values())]), strict=True))
        return np.array([self._known[key] for key in keys])

    def run(self, tasks: Iterable[Task[T]]) -> list[T]:
        return run_in_step(self, tasks)

    @contextmanager
    def limited_to(self, points: int) -> Iterator[None]:
        """Leave the block quietly once it has used so many points."""
        whole = self.budget
        self.budget = min(whole, self.used + points * self.problem.cost)
        try:
            yield
        except BudgetSpent:
            pass
        finally:
            self.budget = whole

    def can_enumerate(self, thorough: bool) -> bool:
        """Whether the space is all discrete, and small enough to try every design."""
        most = min(self.left, _MOST_ENUMERATED if thorough else _ENUMERATED_UNASKED)
        return not self.lattice.real.any() and self.lattice.combinations <= most

    def recall(self, u: NDArray) -> Design | None:
        """The design at a point of the last few batches, or of any since `best` was fixed."""
        for points, values, answers in reversed(self._recent):
            for row in np.flatnonzero((points == u).all(axis=1)).tolist():
                return Design(Point(points[row], values[row]), answers, row)
        return None

    def weigh(self, weights: NDArray) -> None:
        """Measure each row's violation in these units, and no longer in its spread."""
        self._weights = weights
        self.rescale(self.scale)

    def rescale(self, scale: NDArray) -> None:
        """Set how much each value varies, which weighs the violations against each other."""
        problem, count = self.problem, self.problem.objective_count
        self.scale = scale
        # Far inside the allowance, so that no search can profit from it.
        slack = np.where(problem.equality, 1e-7, 1e-9) * scale[count:]
        slack += 8 * EPSILON * problem.size + 4 * problem.equality * self.noise[count:]
        slack = np.minimum(slack, tolerance(problem.size) / 2)
        columns = np.r_[0, count : len(scale)]
        weights = scale[columns] if self._weights is None else np.r_[scale[0], self._weights]
        goal = Goal(weights, self.noise[columns], slack, problem.equality, self.lattice.zero)
        self.goal = replace(goal, terms=lambda u, v: v[..., columns]) if count > 1 else goal

    def _natural_scale(self) -> NDArray:
        """The typical spread of each value in the first points that succeeded."""
        scale = np.r_[np.zeros(self.problem.objective_count), self.problem.size]
        if len(self._sample):
            centre = np.median(self._sample, axis=0)
            distance = np.abs(self._sample - centre)
            for measure in (np.abs(centre), distance.max(axis=0), 2 * np.median(distance, axis=0)):
                scale = np.where(measure > 64 * EPSILON * np.abs(centre), measure, scale)
            # An excess that is nearly constant over the sample still has to cover its distance.
            count = self.problem.objective_count
            scale[count:] = np.maximum(scale[count:], np.abs(centre[count:]))
        return np.where(scale > 0, scale, 1.0)

    def calibrate(self, values: NDArray) -> None:
        """Take the scales from the values of points that are spread over the cube."""
        if len(self._sample) < 20:
            self._sample = np.concatenate([self._sample, values[~np.isnan(values[:, 0])]])
            self.rescale(self._natural_scale())
            for batch in self._recent:  # they were ranked by a guess at the scales
                self.observe(*batch)

    def _evaluate(self, u: NDArray) -> NDArray:
        parts = []
        while len(u):
            if not (room := self.left):
                raise BudgetSpent
            points, u = u[:room], u[room:]
            answers = self.problem.evaluate(points)
            values = np.concatenate([answers.objectives, answers.excess], axis=1)
            if not np.isfinite(values).all():
                absent = np.r_[np.zeros(self.problem.objective_count), self.problem.equality - 1.0]
                values = np.where(np.isnan(values), absent * self.scale, values)
                values[np.isinf(values).any(axis=1)] = np.nan
            values[answers.failed] = np.nan
            self.failures += int(answers.failed.sum())
            if not self.fixed:
                del self._recent[:-_RECENT]
            self._recent.append((points, values, answers))
            self.observe(points, values, answers)
            parts.append(values)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def observe(self, u: NDArray, values: NDArray, answers: Answers) -> None:
        if self.fixed:
            return
        terms = self.goal.terms(u, values)
        violation = self.goal.violation(terms)
        row = int(np.lexsort((terms[:, 0], violation))[0])
        rank = violation[row], terms[row, 0]
        held = (np.inf, np.inf) if self.best is None else self.goal.rank(self.best.point)
        if self.best is None or rank < held:
            self.set_best(Design(Point(u[row], values[row]), answers, row))
        if min(rank[0], held[0]) > 0 and len(self.relief):
            excess = self.goal.excess(terms[np.isfinite(violation)])
            excess = np.where(excess > self.goal.slack, excess, 0.0)
            firsts = np.searchsorted(self.problem.owner, np.arange(len(self.relief)))
            worst = np.maximum.reduceat(excess, firsts, axis=1)
            alone = (worst > 0) & ((worst > 0).sum(axis=1, keepdims=True) == 1)
            self.relief = np.minimum(self.relief, worst.min(axis=0, where=alone, initial=np.inf))

    def set_best(self, design: Design) -> None:
        """Make this the best design."""
        self.best = design
        violation, objective = self.goal.rank(design.point)
        if np.isfinite(violation):
            first = self.problem.declaration.objectives[0]
            self.history.append((self.problem.evaluator.count, first.sign * objective, violation))
            words = f"{first.name} {first.sign * objective:.6g}"
            self.problem.evaluator.best = "none feasible yet" if violation else words
