"""Samples of the whole cube, and the choice of starts among their points."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Population, joined
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.tracker import Tracker
from explorer.sampling import kronecker, stratified

# A sample is drawn again until so many of its designs succeed, but only so often once one has.
_ENOUGH_SUCCESSES, _MOST_DRAWS = 5, 10
# Each draw with too few successes brings the next this much closer to the best design.
_CLOSER = 0.6
# An even sample has so many points for each variable, within these limits.
_POINTS_PER_VARIABLE, _LEAST_POINTS, _MOST_POINTS = 128, 256, 448
# No point meets an equality, so the ranks show no basins then, and the sample only gives starts.
_POINTS_WITH_EQUALITY = 128
# Beyond this, no sample that can be afforded has neighbours near enough to show a narrow basin.
MOST_SURVEYED_VARIABLES = 6
# Starts lie at least this far apart; nearer if there are too few.
_SEPARATIONS = (0.25, 0.1, 0.02)


def spread(tracker: Tracker, size: int, rng: np.random.Generator) -> NDArray:
    """A Latin hypercube, or with rules a uniform sample inside them. It is not evaluated."""
    if (rules := tracker.problem.rules) is not None:
        return tracker.lattice.snap(rules.sample(size, int(rng.integers(2**31))))
    return tracker.lattice.snap(stratified(size, tracker.problem.space.dimension, rng))


def latin_hypercube(tracker: Tracker, size: int, rng: np.random.Generator) -> Population:
    """An evaluated sample, drawn again until some designs succeed. It sets the first scales."""
    parts: list[Population] = []
    succeeded, extent = 0, 1.0
    for draw in range(
        tracker.budget.calls + 1
    ):  # repeats cost nothing, so the budget cannot end this
        u = spread(tracker, size, rng)
        if extent < 1:  # the model may work only near a design that the user gave
            near = tracker.point.u + extent * (u - tracker.point.u)
            u = tracker.admissible(np.where(tracker.lattice.ordered, near, tracker.point.u))[0]
        values = tracker(u)
        if tracker.has_succeeded or draw == tracker.budget.calls:
            parts.append(Population(u, values))
        succeeded += int(np.count_nonzero(~np.isnan(values[:, 0])))
        if succeeded >= min(size, _ENOUGH_SUCCESSES) or len(parts) > _MOST_DRAWS:
            break
        if tracker.has_succeeded and not succeeded:
            extent *= _CLOSER
    sample = joined(*parts)
    tracker.calibrate(sample.values)
    return sample


class Survey:
    """An even sample of the cube, which shows basins that are narrow but may be deep."""

    def __init__(self, tracker: Tracker, seed: int) -> None:
        problem, variables = tracker.problem, tracker.problem.space.dimension
        count = min(max(_POINTS_PER_VARIABLE * variables, _LEAST_POINTS), _MOST_POINTS)
        self.is_dense = count >= _POINTS_PER_VARIABLE * variables and not len(
            tracker.lattice.discrete
        )
        if problem.equality[~problem.rule].any():
            count, self.is_dense = _POINTS_WITH_EQUALITY, False
        if problem.rules is None:
            u, self._nearest, self._radius = _even_points(count, variables, seed)
        else:
            u = problem.rules.sample(count, seed)
            self._nearest, self._radius = _neighbours(u)
        u = tracker.lattice.snap(u)
        self.sample = Population(u, tracker(u))
        tracker.calibrate(self.sample.values)

    def local_minima(self, order: NDArray, known: list[Point]) -> list[Point]:
        """The points that come before all their neighbours in `order`, away from known optima."""
        u, place = self.sample.u, np.argsort(order)
        is_lowest = (place < place[self._nearest].min(axis=1)) & ~np.isnan(self.sample.values[:, 0])
        minima = order[is_lowest[order]]
        for optimum in known:
            minima = minima[np.linalg.norm(u[minima] - optimum.u, axis=1) >= self._radius[minima]]
        return self.sample.points(minima)


@lru_cache(maxsize=4)  # the cases of a cube share it
def _even_points(count: int, variables: int, seed: int) -> tuple[NDArray, NDArray, NDArray]:
    u = kronecker(count, variables, np.random.default_rng(seed))
    return u, *_neighbours(u)


def _neighbours(u: NDArray) -> tuple[NDArray, NDArray]:
    """Each point's nearest others, enough to surround it, and the distance of the furthest."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(u).query(u, 2 * u.shape[1] + 3)
    return nearest[:, 1:], distances[:, -1]


def distinct(
    lattice: Lattice, goal: Goal, population: Population, count: int, taken: list[Point]
) -> list[Point]:
    """Up to `count` of the population's best points, apart from each other and from `taken`."""
    if not len(population.u) or count <= 0:
        return []
    terms = goal.terms(*population)
    order = goal.order(terms)
    order = order[~np.isnan(terms[order, 0])]
    u, apart = population.u[order], np.full(len(order), np.inf)
    chosen: list[int] = []
    for point in taken:
        apart = np.minimum(apart, lattice.distance(u, point.u))
    for separation in _SEPARATIONS:
        while len(chosen) < count and (apart > separation).any():
            row = (apart > separation).argmax()
            chosen.append(order[row])
            apart = np.minimum(apart, lattice.distance(u, u[row]))
    return population.points(chosen)
