"""The search for one objective: rounds of global search, polishing and discrete descent."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.local.cma_es import estimate_noise, local_cma_es
from explorer.analyses.optimize.local.polish import FINE, polish
from explorer.analyses.optimize.search.discrete_descent import DiscreteDescent
from explorer.analyses.optimize.search.evolution import (
    Population,
    latin_hypercube,
    shade,
    with_pymoo,
)
from explorer.analyses.optimize.search.survey import survey
from explorer.analyses.optimize.tracker import Tracker

_STARTS = 8
# Ends of polishing that differ by less are taken for the same optimum.
_SAME = 1e-5


class Multistart:
    """`thorough` asks for more rounds without a gain before it believes its best design.

    Attributes:
        ends: where each polish from a new start ended.
    """

    def __init__(self, tracker: Tracker, algorithm: Any, seed: int, thorough: bool) -> None:
        self.tracker, self.algorithm, self.thorough = tracker, algorithm, thorough
        self.lattice, self.rng = tracker.lattice, np.random.default_rng(seed)
        self.dimension = tracker.problem.space.dimension
        self.descent = DiscreteDescent(tracker, tracker.goal, self.rng)
        self.ends: list[Point] = []
        self._idle_starts = 0
        self._confirmed = False  # whether the last round came upon the best design by itself
        self._cma_ends: list[Point] = []

    def run(self) -> None:
        self._round(0)
        self._until_convinced()
        before = self.tracker.point
        # Starts that agree have only found the widest basin; a narrow one may be deeper.
        found = survey(self.tracker, self.ends, self.rng)
        if self.tracker.goal.gains(found, before, _SAME):
            self.descend([found])
            self._until_convinced()

    def _until_convinced(self) -> None:
        tracker, quiet, deep_rounds = self.tracker, 0, 0
        while not self._convinced(quiet):
            # Where most starts find the best, more starts tell more than a long evolution does.
            is_easy = self._single_optimum() or (self._often() and self.dimension > 8 and not quiet)
            deep_rounds, before = deep_rounds + (not is_easy), tracker.point
            self._round(0 if is_easy else deep_rounds)
            quiet = 0 if tracker.goal.gains(tracker.point, before, _SAME) else quiet + 1

    def from_start(self, u: NDArray) -> None:
        """Go to the local optimum that this point leads to."""
        tracker, u = self.tracker, self.lattice.snap(u[None])
        start = Point(u[0], tracker(u)[0])
        if not np.isnan(start.values[0]):
            tracker.calibrate(tracker(np.r_[u, u + self.rng.uniform(-0.1, 0.1, (4, len(u[0])))]))
            self.descend([start])

    def finish(self) -> bool:
        """Polish the best design to the last digits. True if that came to rest."""
        tracker, free = self.tracker, self.lattice.free(self.tracker.point.u)
        goal, start = tracker.goal, tracker.point
        if goal.noise.any():  # it may have been measured across a feature that is not here
            goal = replace(goal, noise=0 * goal.noise)
        (end,) = tracker.run([polish(goal, start, free, precision=FINE, reach=0.02)])
        return end.converged

    def rivals(self) -> list[Point]:
        return [*self.ends, *self.descent.ends.values()]

    def _round(self, depth: int) -> None:
        """At depth 0 the global search only finds starts; deeper, it runs to its own end."""
        tracker, rng, dimension = self.tracker, self.rng, self.dimension
        size = int(np.clip(10 * dimension, 20, 60))
        if depth:
            size = int(np.clip(6 * dimension, 30, 120) * min(1.5 ** (depth - 1), 4))
        size = min(size, max(tracker.left // (30 if depth else 6), 4 if depth else 2))
        sample = latin_hypercube(tracker, size, rng)
        if np.isnan(tracker.point.values[0]):
            return
        points = 6 * size
        if depth:
            points = min(size * (40 + 25 * dimension), 2 * tracker.left // 3)
        elif self.lattice.real.any():
            points = min(points, (tracker.left - 30 * (dimension + 1)) // 4)
        seed, best = int(rng.integers(1, 2**31)), sample
        if depth and self.algorithm is None:
            best = shade(tracker, sample, points, rng)
        elif points >= 2 * size >= 12 or self.algorithm is not None:
            best = with_pymoo(tracker, self.algorithm or "de", max(size, 6), points, seed)
        count = int(np.clip(tracker.left // (40 * (dimension + 1)), 1, _STARTS))
        # The sample's starts owe nothing to each other, so their agreement means something.
        starts = distinct(self.lattice, tracker.goal, best, -(-count // (4 if depth else 3)), [])
        self.descend(distinct(self.lattice, tracker.goal, sample, count, starts))

    def descend(self, starts: list[Point]) -> None:
        tracker, lattice = self.tracker, self.lattice
        if not self.ends or tracker.noise.any():
            measure_noise(tracker, starts, self.rng)
        goal = self.descent.goal = tracker.goal
        rival = min(self.ends, key=goal.rank, default=None)
        ends = tracker.run(polish(goal, s, lattice.free(s.u), rival=rival) for s in starts)
        self._idle_starts += sum(not goal.gains(e, s) for e, s in zip(ends, starts, strict=True))
        ends.sort(key=goal.rank)
        self.ends += ends
        for end in ends:
            self.descent.remember(end)
        leader = min(
            map(self.descent.descend, ends[: 2 if lattice.real.any() else 4]), key=goal.rank
        )
        if goal.gains(tracker.point, leader, _SAME) and rival is None:
            leader = tracker.point
        is_rough = not leader.converged or goal.noise.any() or goal.rank(leader)[0] > 0
        is_new = all(
            goal.gains(leader, old, _SAME) or lattice.distance(old.u, leader.u) > 0.05
            for old in self._cma_ends
        )
        free = lattice.free(leader.u)
        if is_rough and is_new and len(free) and not goal.gains(tracker.point, leader, 0.05):
            if goal.equality.any():  # which no random step can keep
                leader = self._along_steps(leader, free)
            self._cma_ends += tracker.run([local_cma_es(goal, leader, free, 0.02, self.rng)])
            if goal.gains(self._cma_ends[-1], leader):
                (end,) = tracker.run([polish(goal, self._cma_ends[-1], free, reach=0.02)])
                leader = min(self.descent.descend(end), self._cma_ends[-1], key=goal.rank)
        is_beside = is_rough and lattice.distance(leader.u, tracker.point.u).max() < 0.05
        self._confirmed = is_beside or not goal.gains(tracker.point, leader, _SAME)

    def _along_steps(self, point: Point, free: NDArray) -> Point:
        """A jump at some value of one variable stops polishing, until that variable is held."""
        tracker, goal = self.tracker, self.tracker.goal
        for _ in range(3 * (goal.rank(point)[0] < 1e-2)):
            others = (np.delete(free, index) for index in range(len(free)))
            ends = tracker.run(polish(goal, point, sides, reach=0.02) for sides in others)
            (end,) = tracker.run([polish(goal, min(ends, key=goal.rank), free, reach=0.02)])
            if not goal.gains(end, point):
                break
            point = end
        return point

    def _hits(self) -> int:
        goal, best = self.tracker.goal, self.tracker.point
        return sum(not goal.gains(best, end, _SAME) for end in self.ends)

    def _single_optimum(self) -> bool:
        """Whether the starts all slid down to one value, save a few that got stuck."""
        goal, count = self.tracker.goal, len(self.ends)
        optima = sum(end.converged and goal.rank(end)[0] == 0 for end in self.ends)
        agree = self._hits() >= max(optima, 0.7 * count, 1)
        return agree and self._idle_starts <= count / 2 and not len(self.lattice.discrete)

    def _convinced(self, quiet: int) -> bool:
        tracker = self.tracker
        if np.isnan(tracker.point.values[0]):
            return quiet > 3
        # A budget buys certainty while most of it is left.
        more = 2 * (self.thorough and tracker.used < tracker.budget / 3)
        if self._single_optimum() and self._hits() >= 5:
            return quiet >= more + (tracker.goal.rank(tracker.point)[0] > 0)
        if self._often():
            return quiet >= 1 + more
        if not self._confirmed:
            return quiet >= 3 + 3 * more
        # With integers or choices the starts differ anyway, so their spread says nothing.
        is_mixed = self.lattice.real.any() and len(self.lattice.discrete)
        return quiet >= (1 if is_mixed else 2) + more

    def _often(self) -> bool:
        return self._hits() >= 0.4 * len(self.ends) and self._idle_starts <= len(self.ends) / 2


def distinct(
    lattice: Lattice, goal: Goal, population: Population, count: int, taken: list[Point]
) -> list[Point]:
    """Add the population's best points that lie apart, until there are `count`."""
    taken, terms = list(taken), goal.terms(*population)
    order = goal.order(terms)
    order = order[~np.isnan(terms[order, 0])]
    u, apart = population.u[order], np.full(len(order), np.inf)
    for point in taken:
        apart = np.minimum(apart, lattice.distance(u, point.u))
    for radius in (0.25, 0.1, 0.02):
        while len(taken) < count and (apart > radius).any():
            row = (apart > radius).argmax()
            taken.append(Point(u[row], population.values[order[row]]))
            apart = np.minimum(apart, lattice.distance(u, u[row]))
    return taken


def measure_noise(tracker: Tracker, candidates: list[Point], rng: np.random.Generator) -> None:
    """One clean probe is believed. A rough one is repeated, as it may have crossed a kink."""
    candidates = [point for point in candidates if len(tracker.lattice.free(point.u))]
    if not candidates or tracker.left < 80:
        return
    probes = [
        estimate_noise(point, tracker.lattice.free(point.u), rng) for point in (3 * candidates)[:3]
    ]
    found = tracker.run(probes[:1])
    if (found[0] > 1e-13 * tracker.scale).any():
        found += tracker.run(probes[1:])
    noise = np.median(found, axis=0)
    tracker.noise = np.where(noise > 1e-13 * tracker.scale, noise, 0.0)
    tracker.rescale(tracker.scale)
