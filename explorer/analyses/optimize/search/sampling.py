"""Samples of the whole cube, and what they show: starts, rare good designs, and better optima.

Where good designs lie along a thin valley, as the teeth of a gear train do, no move of one or two
levels stays in it. A quadratic fit of the sample knows the valley, and screens designs cheaply.

An optimum that minimizes its own Lagrangian is global. That function has no constraints, so every
point of a sample bears on it, feasible or not. The argument also holds in logarithms, in which
many more parts are convex.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Population, joined
from explorer.analyses.optimize.problem import Lattice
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
_MOST_VARIABLES, _MOST_LEVELS = 8, 10_000
# Designs that are fitted for each coefficient, that are predicted, and that are then run.
_FITTED_A_COEFFICIENT, _PREDICTED, _RUN = 15, 40_000, 40
# It ends after so many passes in a row that do not better the best design.
_PATIENCE, _MOST_PASSES = 3, 20
# A fit that leaves more than this share of the objective's spread unexplained is not used.
_POOR_FIT = 0.2


def spread(tracker: Tracker, size: int, rng: np.random.Generator) -> NDArray:
    """A Latin hypercube, or with rules a uniform sample inside them. It is not evaluated."""
    if (rules := tracker.problem.rules) is not None:
        return tracker.lattice.snap(rules.sample(size, int(rng.integers(2**31))))
    return tracker.lattice.snap(stratified(size, tracker.problem.space.dimension, rng))


def latin_hypercube(tracker: Tracker, size: int, rng: np.random.Generator) -> Population:
    """An evaluated sample, drawn again until some designs succeed. It sets the first scales."""
    parts: list[Population] = []
    succeeded, extent = 0, 1.0
    # Repeats cost nothing, so the budget cannot end this.
    for draw in range(tracker.budget.calls + 1):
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
        is_continuous = not len(tracker.lattice.discrete)
        self.is_dense = is_continuous and count >= _POINTS_PER_VARIABLE * variables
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


def screen(tracker: Tracker, rng: np.random.Generator) -> Population:
    """Run the designs that the fit holds best, while that pays. Returns the best design."""
    lattice, idle = tracker.lattice, 0
    suits = 2 < len(lattice.levels) <= _MOST_VARIABLES and lattice.levels.max() <= _MOST_LEVELS
    if suits and lattice.ordered.all() and not lattice.elastic:
        axes = tracker.problem.space.axes
        tables = [_coordinates(axis.decode(axis.centre(np.arange(axis.levels)))) for axis in axes]
        for _ in range(_MOST_PASSES):
            before = tracker.best
            if idle >= _PATIENCE or not len(levels := _promising(tracker, tables, rng)):
                break
            tracker(lattice.at(tracker.point.u, levels))
            idle = idle + 1 if tracker.best is before else 0
    return Population(tracker.point.u[None], tracker.point.values[None])


def _coordinates(values: NDArray) -> NDArray:
    """Each level's place between -1 and 1: in logarithms if they are positive, as ratios matter."""
    values = np.log(values) if values.min() > 0 else values.astype(float)
    return 2 * (values - values.min()) / np.ptp(values) - 1


def _quadratic(z: NDArray) -> NDArray:
    first, second = np.triu_indices(z.shape[1])
    return np.column_stack([np.ones(len(z)), z, z[:, first] * z[:, second]])


def _promising(tracker: Tracker, tables: list[NDArray], rng: np.random.Generator) -> NDArray:
    """The levels of the untried designs that the fit holds best; none if the fit is poor."""
    lattice, goal, variables = tracker.lattice, tracker.goal, len(tables)
    tried = [point for point in tracker.known.values() if not point.failed]
    u, values = np.array([p.u for p in tried]), np.array([p.values for p in tried])
    terms = goal.terms(u, values)
    count = _FITTED_A_COEFFICIENT * (variables + 1) * (variables + 2) // 2
    if len(tried) < count:
        return np.empty((0, variables), dtype=np.int64)

    def placed(levels: NDArray) -> NDArray:
        return np.column_stack(
            [table[level] for table, level in zip(tables, levels.T, strict=True)]
        )

    best = goal.order(terms)[:count]
    basis, terms = _quadratic(placed(lattice.level(u[best]))), terms[best]
    coefficients = np.linalg.lstsq(basis, terms, rcond=None)[0]
    if not np.std(basis @ coefficients[:, 0] - terms[:, 0]) < _POOR_FIT * np.std(terms[:, 0]):
        return np.empty((0, variables), dtype=np.int64)

    # All variables but one at random, and that one at the lowest point of its parabola.
    levels = rng.integers(lattice.levels, size=(_PREDICTED, variables))
    variable = rng.integers(variables)
    z, upper = placed(levels), np.zeros((variables, variables))
    upper[np.triu_indices(variables)] = coefficients[1 + variables :, 0]
    if upper[variable, variable] > 0:
        z[:, variable] = 0.0
        slope = coefficients[1 + variable, 0] + z @ (upper[variable] + upper[:, variable])
        edges = (tables[variable][1:] + tables[variable][:-1]) / 2
        levels[:, variable] = np.searchsorted(edges, -slope / (2 * upper[variable, variable]))
    basis = _quadratic(placed(levels))
    order = np.argsort(basis @ coefficients[:, 0])[: _PREDICTED // 10]
    levels = levels[order[goal.order(basis[order] @ coefficients)]]
    keys = lattice.keys(lattice.at(tracker.point.u, levels))
    untried = {key: row for row, key in enumerate(keys) if key not in tracker.known}
    return levels[list(untried.values())[:_RUN]]


def lagrangian_above(goal: Goal, optimum: Point, sample: Population) -> NDArray | None:
    """How far the Lagrangian is above the optimum at each point; None if any is below it."""
    if optimum.multipliers is None or not optimum.converged:
        return None
    terms, least = goal.terms(*sample), optimum.values[0]
    rows = 1 + np.flatnonzero(optimum.multipliers[: goal.limits])
    multipliers, limits = optimum.multipliers[rows - 1], goal.offset[rows]
    with np.errstate(all="ignore"):
        plain = terms[:, 0] - least + terms[:, rows] @ multipliers
        in_logs = least * np.log(terms[:, 0] / least)
        in_logs += (
            np.where(limits == 0, terms[:, rows], limits * np.log1p(terms[:, rows] / limits))
            @ multipliers
        )
    failed = np.isnan(terms[:, 0])
    return next((each for each in (in_logs, plain) if ((each >= 0) | failed).all()), None)


def strongest_objection(goal: Goal, optimum: Point, sample: Population) -> list[Point]:
    """Of the points that gain more than the limits seem to be worth, the one with the most gain
    for its violation. Empty if there is none."""
    if optimum.multipliers is None or not goal.limits:
        return []
    terms = goal.terms(*sample)
    gain = optimum.values[0] - terms[:, 0]
    worth = terms[:, 1 : 1 + goal.limits] @ optimum.multipliers[: goal.limits]
    rows = np.flatnonzero(gain > np.maximum(worth, 0))
    return sample.points(rows[np.argsort(goal.violation(terms[rows]) / gain[rows])[:1]])
