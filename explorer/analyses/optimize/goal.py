"""What a local method minimizes, and the loop that runs several such methods in step."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from explorer.precision import EPSILON

T = TypeVar("T")
# A task yields the points of the unit cube that it needs, and is sent their values.
Task = Generator[np.ndarray, np.ndarray, T]

# Stands for an infinite excess, so that differences and squares stay finite.
HUGE = 1e150
# Differences of fewer roundings than this are no variation.
ROUNDINGS = 64
# Relative precisions of the objective: for comparing optima, and for the answer.
ROUGH, FINE = 1e-7, 1e-10
# A violation must fall by at least this share to count as a gain.
_LEAST_VIOLATION_GAIN = 1e-3
# At a degenerate optimum a multiplier may be huge, so the worth of slack is capped at this share.
_MOST_GAIN_FROM_TOLERANCE = 1e-5
# A positive variable's natural length is this many times its value, within these limits.
_LENGTHS_IN_VALUE, _SHORTEST_LENGTH = 10, 1e-4
_RECENT_POINTS = 16


class Point(NamedTuple):
    """A point of the cube with its values, which are NaN if the model failed there.

    Attributes:
        converged: a local method ended here because its conditions for an optimum hold.
        nonsmooth: that method was the one for kinks.
        multipliers: the Lagrange multipliers of the goal's constraints, if SQP ended here.
    """

    u: NDArray
    values: NDArray
    converged: bool = False
    nonsmooth: bool = False
    multipliers: NDArray | None = None

    @property
    def failed(self) -> bool:
        return bool(self.values[0] != self.values[0])


class Population(NamedTuple):
    u: NDArray
    values: NDArray

    def points(self, rows: Iterable[int]) -> list[Point]:
        return [Point(self.u[row], self.values[row]) for row in rows]


def joined(*populations: Population) -> Population:
    return Population(*(np.concatenate(parts) for parts in zip(*populations, strict=True)))


class RuleSet(Protocol):
    """The study's rules, which cost no call of the model. `columns` are theirs among the values."""

    columns: slice
    has_equality: bool

    def excess(self, u: NDArray) -> NDArray: ...
    def allows(self, u: NDArray) -> NDArray: ...
    def repair(self, u: NDArray) -> NDArray: ...


@dataclass(frozen=True)
class Cube:
    """The variables of the unit cube, as a local method needs to know them.

    Attributes:
        zero: the coordinate at which a positive variable would be 0; NaN for any other.
        lengths: below 1 where the objective varies on a far finer scale than the range. That
            holds near the point `focus`.
    """

    zero: NDArray
    lengths: NDArray
    rules: RuleSet | None = None
    focus: NDArray | None = None

    def natural_lengths(self, u: NDArray) -> NDArray:
        """For each variable 1, or less for a positive one that is tiny beside its range."""
        by_value = np.maximum(_LENGTHS_IN_VALUE * (u - self.zero), _SHORTEST_LENGTH)
        lengths = self.lengths
        if self.focus is not None:
            lengths = np.clip(_LENGTHS_IN_VALUE * np.abs(u - self.focus), lengths, 1.0)
        # A variable that stands at 0 has no size of its own.
        return np.where(u - self.zero > 1e-9, np.minimum(by_value, lengths), lengths)

    def inside(self, u: NDArray) -> NDArray:
        """The points (n, dimension), moved into the rules."""
        return u if self.rules is None else self.rules.repair(u)


def _as_they_are(u: NDArray, values: NDArray) -> NDArray:
    return values


@dataclass(frozen=True)
class Goal:
    """Minimize term 0 while the other terms, the rows, stay at or below 0.

    Attributes:
        scale: how much each term changes over the natural lengths of the variables.
        noise: the standard deviation of each term between neighbouring points.
        offset: added to a term, it gives the quantity itself: for a row, its signed limit.
        slack: the excess that each row may keep.
        equality: whether each row must be 0.
        relative_noise: the worst ratio of noise and round-off to scale. It sets the step of the
            finite differences.
        pieces: if the objective is the greatest of several smooth pieces, their number. They are
            the last rows, each as piece - objective, which is never above 0.
        floor: the share of its scale below which the objective counts as 0.
        terms: makes the terms of points and their values, along the last axis.
    """

    scale: NDArray
    noise: NDArray
    offset: NDArray
    slack: NDArray
    equality: NDArray[np.bool_]
    cube: Cube
    relative_noise: float
    pieces: int = 0
    floor: float = 1e-8
    terms: Callable[[NDArray, NDArray], NDArray] = _as_they_are

    @property
    def limits(self) -> int:
        """The number of rows that are constraints, and not pieces."""
        return len(self.slack) - self.pieces

    @cached_property
    def has_equality(self) -> bool:
        return bool(self.equality.any())

    @cached_property
    def one_sided(self) -> tuple[NDArray, NDArray]:
        """The constraints as inequalities: their rows, each equality's twice, and their signs."""
        rows = np.concatenate([np.arange(self.limits), np.flatnonzero(self.equality)])
        return rows, np.where(np.arange(len(rows)) < self.limits, 1.0, -1.0)

    def of(self, point: Point) -> NDArray:
        """The terms of one point. Do not change them."""
        return self._judged(point)[1]

    def _judged(self, point: Point) -> list[Any]:
        """The values, terms and rank of a recent point, which are asked for again and again."""
        if (known := self._recent.get(id(point.values))) is None:
            if len(self._recent) >= _RECENT_POINTS:
                self._recent.clear()
            known = [point.values, self.terms(point.u, point.values), None]
            self._recent[id(point.values)] = known
        return known

    @cached_property
    def _recent(self) -> dict[int, list[Any]]:
        return {}

    def eased(self, relief: NDArray) -> "Goal":
        """This goal with each row's limit moved outwards."""
        shift = np.concatenate([[0.0], relief])
        return replace(
            self, offset=self.offset + shift, terms=lambda u, values: self.terms(u, values) - shift
        )

    def excess(self, terms: NDArray) -> NDArray:
        """How far each row is from holding; 0 where it holds."""
        rows = terms[..., 1:]
        return np.maximum(rows, -rows * self.equality if self.has_equality else 0.0)

    def violation(self, terms: NDArray) -> NDArray:
        """0 where the constraints hold, and infinite where the design failed."""
        excess = self.excess(terms)
        beyond = np.where(excess > self.slack, excess, 0.0)
        with np.errstate(over="ignore"):
            size = np.minimum(np.hypot.reduce(beyond / self.scale[1:], -1, initial=0.0), HUGE**2)
        return np.where(np.isnan(terms[..., 0]), np.inf, size)

    def order(self, terms: NDArray) -> NDArray:
        """The indices from best to worst."""
        return np.lexsort((terms[:, 0], self.violation(terms)))

    def rank(self, point: Point) -> tuple[float, float]:
        """Violation and objective: of two points, the one with the lesser pair is better."""
        known = self._judged(point)
        known[2] = known[2] or self._rank(known[1])
        return known[2]

    def _rank(self, terms: NDArray) -> tuple[float, float]:
        if (objective := float(terms[0])) != objective:
            return np.inf, np.inf
        if not np.count_nonzero(self.excess(terms) > self.slack):
            return 0.0, objective
        return float(self.violation(terms)), objective

    def holds(self, point: Point) -> bool:
        return self.rank(point)[0] == 0

    def resolution(self, objective: float, precision: float) -> float:
        """The least change of the objective that matters. An offset does not make it coarser."""
        size, scale = abs(float(objective)), float(self.scale[0])
        wanted = precision * (min(size, scale) + self.floor * scale)
        return wanted + 4 * EPSILON * size + float(self.noise[0])

    def gains(self, new: Point, old: Point, precision: float = 1e-6) -> bool:
        """Whether `new` is better than `old` by more than the relative precision."""
        (violation, objective), (old_violation, old_objective) = self.rank(new), self.rank(old)
        if violation > 0 or old_violation > 0:
            return violation < old_violation * (1 - max(precision, _LEAST_VIOLATION_GAIN))
        gain = old_objective - objective
        return gain > self.resolution(old_objective, precision) and gain > self.worth_of_slack(old)

    def worth_of_slack(self, optimum: Point) -> float:
        """What another design can gain on an optimum merely by leaning on the limits."""
        if optimum.multipliers is None or len(optimum.multipliers) != len(self.slack):
            return 0.0
        return min(
            2 * float(np.abs(optimum.multipliers) @ self.slack),
            _MOST_GAIN_FROM_TOLERANCE * abs(self.of(optimum)[0]),
        )


def run_in_step(evaluate: Callable[[NDArray], NDArray], tasks: Iterable[Task[T]]) -> list[T]:
    """Run the tasks in step, so that one batch serves them all."""
    running = dict(enumerate(tasks))
    results: list[Any] = [None] * len(running)
    replies: dict[int, Any] = dict.fromkeys(running)
    while True:
        requests = {}
        # A huge or a missing value is an ordinary event here, and the methods test for it.
        with np.errstate(all="ignore"):
            for index, reply in replies.items():
                try:
                    requests[index] = running[index].send(reply)
                except StopIteration as stop:
                    results[index] = stop.value
        if not requests:
            return results
        values, start, replies = evaluate(np.concatenate(list(requests.values()))), 0, {}
        for index, points in requests.items():
            replies[index] = values[start : start + len(points)]
            start += len(points)


def visit(cube: Cube, u: NDArray) -> Task[Point]:
    """Evaluate one point, or the nearest that the rules allow."""
    points = cube.inside(u[None])
    return Point(points[0], (yield points)[0])
