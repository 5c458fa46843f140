"""The global searches for one objective. Each returns its first points and its best points."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.search.pymoo_adapter import built, generations
from explorer.analyses.optimize.tracker import Tracker


class Population(NamedTuple):
    u: NDArray
    values: NDArray


def joined(*populations: Population) -> Population:
    return Population(*(np.concatenate(parts) for parts in zip(*populations, strict=True)))


def latin_hypercube(tracker: Tracker, size: int, rng: np.random.Generator) -> Population:
    """A Latin hypercube, repeated until some designs succeed. It sets the tracker's scales."""
    dimension, succeeded = tracker.problem.space.dimension, 0
    parts: list[Population] = []
    while succeeded < min(size, 5) and not (succeeded and len(parts) > 10):
        strata = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
        u = tracker.lattice.snap((strata + rng.random((size, dimension))) / size)
        parts.append(Population(u, tracker(u)))
        succeeded += int(np.isfinite(parts[-1].values[:, 0]).sum())
        if len(parts) > tracker.budget:  # only repeats are left, and they cost nothing
            break
    population = joined(*parts)
    tracker.calibrate(population.values)
    return population


class _Progress:
    """Tells when a search has gone on for a while without a gain worth having."""

    def __init__(self, tracker: Tracker, patience: int) -> None:
        self.goal = tracker.goal
        self.ranks: deque[tuple[float, float]] = deque(maxlen=patience)

    def stalled(self, rank: tuple[float, float]) -> bool:
        self.ranks.append(min(rank, self.ranks[-1]) if self.ranks else rank)
        (old_violation, old), (violation, new) = self.ranks[0], self.ranks[-1]
        if len(self.ranks) != self.ranks.maxlen:
            return False
        if old_violation > 0:
            return violation >= 0.5 * old_violation
        return old - new <= self.goal.resolution(old, 1e-4)


def with_pymoo(tracker: Tracker, algorithm: Any, size: int, points: int, seed: int) -> Population:
    """The best of about so many points of a pymoo algorithm, or of fewer if it stalls."""
    goal, seen = tracker.goal, []
    centre = np.nan_to_num(tracker.point.values[0])

    def judge(u: NDArray) -> tuple[NDArray, NDArray]:
        u = tracker.lattice.snap(u)
        seen.append(Population(u, values := tracker(u)))
        return (values[:, :1] - centre) / goal.scale[0], goal.violation(values)

    template = built(algorithm, 1, size) if isinstance(algorithm, str) else algorithm
    progress, count, judged = _Progress(tracker, 25), 0, 0
    for _ in generations(template, judge, 1, tracker.problem.space.axes, seed):
        if sum(len(each.u) for each in seen[judged:]) < size:
            continue
        values, judged = joined(*seen[judged:]).values, len(seen)
        best, count = values[goal.order(values)[0]], count + len(values)
        if count >= points or progress.stalled((float(goal.violation(best)), best[0])):
            break
    population = joined(*seen)
    kept = goal.order(population.values)[: 2 * size]
    return Population(population.u[kept], population.values[kept])


def shade(
    tracker: Tracker, population: Population, points: int, rng: np.random.Generator
) -> Population:
    """Differential evolution that learns its rates (Tanabe and Fukunaga's SHADE).

    A rugged goal needs such learning, and pymoo's adaptive DE does not repeat from a seed.
    """
    goal, u, values = tracker.goal, population.u.copy(), population.values.copy()
    dimension, first_size = u.shape[1], len(u)
    lattice, labels = tracker.lattice, ~tracker.lattice.ordered
    near = 5e-3 if len(lattice.discrete) else 1e-3
    memory, losers = np.full((6, 2), 0.5), u[:0]
    progress, count = _Progress(tracker, 20 + 3 * dimension), 0
    while count < points:
        # The population shrinks as its points run out, so that it converges in time.
        size = round(first_size - (first_size - min(first_size, 12)) * count / points)
        order = goal.order(values)[:size]
        u, values = u[order], values[order]
        violation, middle = goal.violation(values), size // 2
        gathered = violation[middle] == 0 and (
            0 < values[middle, 0] - values[0, 0] <= goal.resolution(values[0, 0], 1e-4)
            or lattice.distance(lattice.snap(u[:middle]), lattice.snap(u[0][None])[0]).max() < near
        )
        if gathered or progress.stalled((violation[0], values[0, 0])):
            break
        means = memory[rng.integers(len(memory), size=size)]
        weight = np.clip(np.abs(means[:, 0] + 0.1 * rng.standard_cauchy(size)), 0.05, 1)
        rate = np.clip(rng.normal(means[:, 1], 0.1), 0, 1)
        leader = u[rng.integers(max(2, size // 5), size=size)]
        pool = np.concatenate([u, losers])
        other = u[(np.arange(size) + rng.integers(1, size, size)) % size]
        trial = u + weight[:, None] * (
            leader - u + other - pool[rng.integers(len(pool), size=size)]
        )
        trial = np.where(trial < 0, u / 2, np.where(trial > 1, (1 + u) / 2, trial))
        trial[:, labels] = other[:, labels]
        crossed = rng.random(u.shape) < rate[:, None]
        crossed[np.arange(size), rng.integers(dimension, size=size)] = True
        trial = np.where(crossed, trial, u)
        new = tracker(trial)
        new_violation, count = goal.violation(new), count + size
        level = new_violation == violation
        wins = (new_violation < violation) | (level & (new[:, 0] < values[:, 0]))
        if wins.any():
            learnt = (weight[wins] ** 2).sum() / weight[wins].sum(), rate[wins].mean()
            if (by_objective := wins & level).any():
                gain = values[by_objective, 0] - new[by_objective, 0]
                gain, won = gain / gain.max(), weight[by_objective]
                learnt = gain @ won**2 / (gain @ won), gain @ rate[by_objective] / gain.sum()
            memory = np.concatenate([memory[1:], [learnt]])
            losers = rng.permutation(np.concatenate([losers, u[wins]]))[: 2 * size]
        taken = wins | (level & ~(new[:, 0] > values[:, 0]))
        u[taken], values[taken] = trial[taken], new[taken]
    return Population(tracker.lattice.snap(u), values)
