"""For goals that have no usable slope: noise, steps, and the edge of where the model fails."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import EPSILON, Goal, Point, Task

_SHELF = 0.01
_SPACINGS = (1e-7, 1e-5, 1e-4, 1e-3, 5e-3, 2.5e-2)


def estimate_noise(point: Point, free: NDArray, rng: np.random.Generator) -> Task[NDArray]:
    """The noise of each value near a point, from high differences along a line (Moré and Wild).

    A value that stays flat is probed more widely, until its steps show.
    """
    noise, flat = np.zeros(len(point.values)), np.ones(len(point.values), dtype=bool)
    inward = np.where(point.u[free] > 0.5, -1, 1) * rng.uniform(0.3, 1, len(free))
    for spacing in _SPACINGS:
        points = np.repeat(point.u[None], 6, axis=0)
        points[:, free] += spacing * np.arange(1, 7)[:, None] * inward
        values = np.concatenate([point.values[None], (yield points)])
        if np.isnan(values).any():
            break
        shows = flat & (np.ptp(values, axis=0) > 0)
        # Fourth differences of independent errors have 70 times their variance.
        found = np.hypot.reduce(np.diff(values, 4, axis=0), axis=0) / np.sqrt(3 * 70)
        found[found < 4 * EPSILON * np.abs(values).max(axis=0)] = 0.0
        noise[shows], flat = found[shows], flat & ~shows
        if not flat.any():
            break
    return noise


def local_cma_es(
    goal: Goal, start: Point, free: NDArray, spread: float, rng: np.random.Generator
) -> Task[Point]:
    """A local search by ranks alone: Hansen's CMA evolution strategy, with its active update."""
    n = len(free)
    size = 2 * (4 + int(3 * np.log(n)))
    parents = size // 2
    raw = np.log(parents + 0.5) - np.log(np.arange(1, size + 1))
    weights = raw[:parents] / raw[:parents].sum()
    mass = 1 / (weights @ weights)
    path_rate, step_rate = (4 + mass / n) / (n + 4 + 2 * mass / n), (mass + 2) / (n + mass + 5)
    rank_one = 2 / ((n + 1.3) ** 2 + mass)
    rank_many = min(1 - rank_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
    negative = min(1 + rank_one / rank_many, (1 - rank_one - rank_many) / (n * rank_many))
    signed = np.r_[weights, -negative * raw[parents:] / raw[parents:].sum()]
    usual_length = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))

    mean, covariance, path, step_path = (
        _unfolded(start.u[free]),
        np.eye(n),
        np.zeros(n),
        np.zeros(n),
    )
    best, mark, quiet = start, None, 0
    for _ in range(100 + 60 * n):
        squares, axes = np.linalg.eigh(covariance)
        widths = np.sqrt(np.maximum(squares, 1e-16 * squares.max()))
        normal = rng.standard_normal((size, n))
        steps = (normal * widths) @ axes.T
        # Folding keeps every step as it was drawn; the shelf lets it rest exactly on a bound.
        folded = 1 - np.abs((mean + spread * steps) % 2 - 1)
        folded = np.clip((folded - _SHELF) / (1 - 2 * _SHELF), 0, 1)
        points = np.repeat(start.u[None], size, axis=0)
        points[:, free] = folded
        values = yield points
        terms = goal.terms(points, values)
        order = goal.order(terms)
        leader = Point(points[order[0]], values[order[0]])
        best = min(best, leader, key=goal.rank)
        if np.isnan(leader.values[0]):
            mean, spread = _unfolded(best.u[free]), spread / 2
            continue
        if mark is None or goal.gains(leader, mark, 1e-7):
            mark, quiet = leader, 0
        quiet += 1
        middle = Point(points[order[parents]], values[order[parents]])
        level = not goal.noise[0] and not goal.gains(leader, middle, 1e-8)
        if quiet > 25 + 4 * n or spread * widths.max() < 1e-9 or (level and quiet > 5):
            break
        steps, normal = steps[order], normal[order]
        shift = weights @ steps[:parents]
        mean = mean + spread * shift
        whitened = axes @ (weights @ normal[:parents])
        step_path += np.sqrt(step_rate * (2 - step_rate) * mass) * whitened - step_rate * step_path
        path += np.sqrt(path_rate * (2 - path_rate) * mass) * shift - path_rate * path
        share = np.where(signed > 0, signed, signed * n / (normal**2).sum(axis=1))
        covariance *= 1 - rank_one - rank_many * signed.sum()
        covariance += rank_one * np.outer(path, path) + rank_many * (steps.T * share) @ steps
        growth = step_rate / (1 + step_rate) * (np.linalg.norm(step_path) / usual_length - 1)
        spread = min(spread * np.exp(min(growth, 1.0)), 0.3 / widths.max())
    return best._replace(converged=True)


def _unfolded(x: NDArray) -> NDArray:
    return np.where((x == 0) | (x == 1), x, _SHELF + (1 - 2 * _SHELF) * x)
