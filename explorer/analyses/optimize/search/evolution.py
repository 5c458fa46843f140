"""The global searches for one objective: a pymoo algorithm, and SHADE."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Point, Population, joined
from explorer.analyses.optimize.tracker import Tracker

# A search has stalled when so many generations neither halve the violation nor gain this share.
_WORTH_HAVING = 1e-4
_PYMOO_PATIENCE = 25
_SHADE_PATIENCE, _SHADE_PATIENCE_PER_VARIABLE = 20, 3
# SHADE's settings: the slots of its memory, the scatter about a remembered rate, the least
# weight of a difference, the best share that may lead, and the population at the end.
_MEMORY, _SCATTER, _LEAST_WEIGHT, _LEADING_SHARE, _LAST_SIZE = 6, 0.1, 0.05, 0.2, 12
# The better half has gathered when it lies this near the best: with discrete variables, or none.
_GATHERED_ON_LEVELS, _GATHERED = 5e-3, 1e-3


class _Progress:
    """Tells when a search has gone on for a while without a gain worth having."""

    def __init__(self, tracker: Tracker, patience: int) -> None:
        self.tracker = tracker
        self.ranks: deque[tuple[float, float]] = deque(maxlen=patience)

    def stalled(self, rank: tuple[float, float]) -> bool:
        self.ranks.append(min(rank, self.ranks[-1]) if self.ranks else rank)
        (old_violation, old), (violation, new) = self.ranks[0], self.ranks[-1]
        if len(self.ranks) != self.ranks.maxlen:
            return False
        if old_violation > 0:
            return violation >= old_violation / 2
        return old - new <= self.tracker.goal.resolution(old, _WORTH_HAVING)


def with_pymoo(tracker: Tracker, algorithm: Any, size: int, points: int, seed: int) -> Population:
    """The best of about so many points of a pymoo algorithm, or of fewer if it stalls."""
    from explorer.analyses.optimize.search.pymoo_adapter import built, generations

    seen: list[Population] = []
    asked, origin = 0, None

    def judge(u: NDArray) -> tuple[NDArray, NDArray]:
        nonlocal asked, origin
        u = tracker.admissible(u)[0]
        values, asked = tracker(u), asked + len(u)
        goal = tracker.goal
        if tracker.has_succeeded:
            seen.append(Population(u, values))
            origin = origin or (tracker.point.values[0], goal.scale[0])
        centre, scale = origin or (0.0, 1.0)
        return (values[:, :1] - centre) / scale, goal.violation(goal.terms(u, values))

    template = built(algorithm, 1, size) if isinstance(algorithm, str) else algorithm
    progress, judged, checked_at = _Progress(tracker, _PYMOO_PATIENCE), 0, 0
    for _ in generations(template, judge, 1, tracker.problem.space.axes, seed):
        if asked >= points:
            break
        if asked >= checked_at + size and seen[judged:]:
            latest, judged, checked_at = joined(*seen[judged:]), len(seen), asked
            if progress.stalled(tracker.goal.rank(best_of(tracker, latest, 1).points([0])[0])):
                break
    if not seen:
        return Population(np.empty((0, len(tracker.lattice.real))), np.empty((0, 1)))
    return best_of(tracker, joined(*seen), 2 * size)


def best_of(tracker: Tracker, population: Population, count: int) -> Population:
    kept = tracker.goal.order(tracker.goal.terms(*population))[:count]
    return Population(population.u[kept], population.values[kept])


def shade(tracker: Tracker, first: Population, points: int, rng: np.random.Generator) -> Population:
    """Differential evolution that learns its rates (Tanabe and Fukunaga's L-SHADE).

    A rugged goal needs such learning, and pymoo's adaptive DE does not repeat from a seed.
    """
    goal, lattice, (u, values) = tracker.goal, tracker.lattice, first
    dimension, first_size, labels = u.shape[1], len(u), lattice.labels
    memory, losers = np.full((_MEMORY, 2), 0.5), u[:0]
    progress, count = (
        _Progress(tracker, _SHADE_PATIENCE + _SHADE_PATIENCE_PER_VARIABLE * dimension),
        0,
    )
    while count < points and first_size > 2:
        # The population shrinks as its points run out, so that it converges in time.
        size = round(first_size - (first_size - min(first_size, _LAST_SIZE)) * count / points)
        u, values = best_of(tracker, Population(u, values), size)
        violation = goal.violation(goal.terms(u, values))
        if _has_gathered(tracker, u, values) or progress.stalled((violation[0], values[0, 0])):
            break
        means = memory[rng.integers(len(memory), size=size)]
        weight = np.abs(means[:, 0] + _SCATTER * rng.standard_cauchy(size))
        weight = np.clip(weight, _LEAST_WEIGHT, 1)
        rate = np.clip(rng.normal(means[:, 1], _SCATTER), 0, 1)
        leader = u[rng.integers(max(2, int(_LEADING_SHARE * size)), size=size)]
        pool = np.concatenate([u, losers])
        other = u[(np.arange(size) + rng.integers(1, size, size)) % size]
        difference = leader - u + other - pool[rng.integers(len(pool), size=size)]
        trial = u + weight[:, None] * difference
        trial = np.where(trial < 0, u / 2, np.where(trial > 1, (1 + u) / 2, trial))
        trial[:, labels] = other[:, labels]
        crossed = rng.random(u.shape) < rate[:, None]
        crossed[np.arange(size), rng.integers(dimension, size=size)] = True
        trial = goal.cube.inside(np.where(crossed, trial, u))
        new = tracker(trial)
        new_violation, count = goal.violation(goal.terms(trial, new)), count + size
        level = new_violation == violation
        wins = (new_violation < violation) | (level & (new[:, 0] < values[:, 0]))
        if wins.any():
            gains = np.where(wins & level, values[:, 0] - new[:, 0], 0.0)
            learnt = _successful(weight, rate, gains / gains.max() if gains.any() else 1.0 * wins)
            memory = np.concatenate([memory[1:], [learnt]])
            losers = rng.permutation(np.concatenate([losers, u[wins]]))[: 2 * size]
        taken = wins | (level & ~(new[:, 0] > values[:, 0]))
        u[taken], values[taken] = trial[taken], new[taken]
    return Population(tracker.admissible(u)[0], values)


def _successful(weight: NDArray, rate: NDArray, gains: NDArray) -> tuple[float, float]:
    """Lehmer's mean of the weights and the plain mean of the rates, weighted by their gains."""
    return gains @ weight**2 / (gains @ weight), gains @ rate / gains.sum()


def _has_gathered(tracker: Tracker, u: NDArray, values: NDArray) -> bool:
    """Whether the better half of a sorted population is feasible, and all but one design."""
    goal, lattice, middle = tracker.goal, tracker.lattice, len(u) // 2
    if not goal.holds(Point(u[middle], values[middle])):
        return False
    if 0 < values[middle, 0] - values[0, 0] <= goal.resolution(values[0, 0], _WORTH_HAVING):
        return True
    half = lattice.snap(u[:middle])
    near = _GATHERED_ON_LEVELS if len(lattice.discrete) else _GATHERED
    return bool(lattice.distance(half, half[0]).max() < near)
