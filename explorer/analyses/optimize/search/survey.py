"""A last look over the whole cube, for narrow basins that the search has passed by."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point
from explorer.analyses.optimize.local.polish import polish
from explorer.analyses.optimize.tracker import Tracker

_POINTS_A_SIDE = 128
# Beyond this, no sample that can be afforded has neighbours near enough to show a hollow.
_MOST_SIDES = 6
_STARTS = 4


def survey(tracker: Tracker, known: list[Point], rng: np.random.Generator) -> Point:
    """Polish the hollows of an even sample, and return the best design so far."""
    lattice, goal = tracker.lattice, tracker.goal
    sides = len(lattice.levels)
    count = _POINTS_A_SIDE * max(sides, 2)
    if not known or not lattice.real.any() or sides > _MOST_SIDES or tracker.left < 2 * count:
        return tracker.point
    u = lattice.snap(_even_points(count, sides, rng))
    candidates = [*known, *map(Point, u, tracker(u))]
    starts = [candidates[i] for i in _local_minima(goal, candidates) if i >= len(known)][:_STARTS]
    # Short first steps, so as not to leap out of the hollow.
    tracker.run(polish(goal, s, lattice.free(s.u), reach=0.02, rival=tracker.point) for s in starts)
    return tracker.point


def _even_points(count: int, sides: int, rng: np.random.Generator) -> NDArray:
    """A shifted Kronecker sequence, which is even at any count and needs no heavy import."""
    ratio = 2.0
    for _ in range(40):  # to the root of x^(d+1) = x + 1
        ratio = (1 + ratio) ** (1 / (sides + 1))
    return (rng.random(sides) + np.outer(np.arange(count), ratio ** -np.arange(1, sides + 1))) % 1


def _local_minima(goal: Goal, candidates: list[Point]) -> NDArray:
    """The candidates that are better than each of their nearest neighbours, best first."""
    u, values = np.array([s.u for s in candidates]), np.array([s.values for s in candidates])
    order = goal.order(goal.terms(u, values))
    order = order[~np.isnan(values[order, 0])]
    if len(order) <= (neighbours := 2 * u.shape[1] + 2):
        return order
    from scipy.spatial import KDTree

    _, nearest = KDTree(u[order]).query(u[order], neighbours + 1)
    return order[nearest.min(axis=1) == np.arange(len(order))]
