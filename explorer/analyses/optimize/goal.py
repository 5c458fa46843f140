"""What a local method minimizes, and the loop that runs several such methods in step."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
# A task yields the points that it needs, and is sent their values: objectives, then excesses.
Task = Generator[np.ndarray, np.ndarray, T]
EPSILON = float(np.finfo(float).eps)


class Point(NamedTuple):
    """A point with its values, which are NaN if it failed."""

    u: NDArray
    values: NDArray
    # True if a local method ended here because it could find nothing better.
    converged: bool = False
    # True if that took the method for kinks.
    nonsmooth: bool = False


def _as_they_are(u: NDArray, values: NDArray) -> NDArray:
    return values


@dataclass(frozen=True)
class Goal:
    """Minimize term 0 while the other terms stay at or below 0.

    Attributes:
        scale: how much each term varies over the cube.
        noise: how much each term jitters between neighbouring points.
        slack: the excess that each constraint may keep.
        zero: for each side, the coordinate at which a positive variable would be 0, or else -1.
        terms: makes the terms of points and their values, along the last axis.
    """

    scale: NDArray
    noise: NDArray
    slack: NDArray
    equality: NDArray[np.bool_]
    zero: NDArray
    terms: Callable[[NDArray, NDArray], NDArray] = _as_they_are

    def of(self, point: Point) -> NDArray:
        return self.terms(point.u, point.values)

    def eased(self, relief: NDArray) -> "Goal":
        """This goal with each constraint's limit moved outwards."""
        offset = np.r_[0.0, relief]
        return replace(self, terms=lambda u, values: self.terms(u, values) - offset)

    def excess(self, terms: NDArray) -> NDArray:
        rows = terms[..., 1:]
        return np.maximum(rows, -rows * self.equality)

    def violation(self, terms: NDArray) -> NDArray:
        """0 where the constraints hold, and infinite where the design failed."""
        excess = self.excess(terms)
        beyond = np.where(excess > self.slack, excess / self.scale[1:], 0.0)
        return np.where(np.isnan(terms[..., 0]), np.inf, np.hypot.reduce(beyond, -1, initial=0.0))

    def order(self, terms: NDArray) -> NDArray:
        """The indices from best to worst."""
        return np.lexsort((terms[:, 0], self.violation(terms)))

    def rank(self, point: Point) -> tuple[float, float]:
        terms = self.of(point)
        return float(self.violation(terms)), np.inf if np.isnan(terms[0]) else float(terms[0])

    def resolution(self, objective: float, precision: float) -> float:
        """The least change of the objective that matters. An offset does not make it coarser."""
        size = min(abs(objective), self.scale[0]) + 1e-8 * self.scale[0]
        return precision * size + 4 * EPSILON * abs(objective) + self.noise[0]

    def gains(self, new: Point, old: Point, precision: float = 1e-6) -> bool:
        """Whether `new` is better by more than the precision."""
        (violation, objective), (old_violation, old_objective) = self.rank(new), self.rank(old)
        if violation > 0 or old_violation > 0:
            return violation < old_violation * (1 - max(precision, 1e-3))
        return objective < old_objective - self.resolution(old_objective, precision)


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


def visit(u: NDArray) -> Task[Point]:
    return Point(u, (yield u[None])[0])
