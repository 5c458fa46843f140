"""For goals that have no usable slope: noise, steps, and the edge of where the model fails."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Task

# The share of the cube at each bound onto which steps fold, so that they can rest exactly there.
_SHELF = 0.01
_GENERATIONS, _GENERATIONS_A_VARIABLE = 100, 60
# It ends after so many generations without a gain of this share: sooner if the values are level.
_PATIENCE, _PATIENCE_A_VARIABLE, _PATIENCE_IF_LEVEL = 25, 4, 5
_GAIN, _LEVEL = 1e-7, 1e-8
# The steps' standard deviation stays between these shares of the cube.
_LEAST_SIGMA, _MOST_SIGMA = 1e-9, 0.3


def local_cma_es(
    goal: Goal, start: Point, free: NDArray, sigma: float, rng: np.random.Generator
) -> Task[Point]:
    """A local search by ranks alone: Hansen's CMA evolution strategy, with its active update.

    The rates are the defaults of his tutorial, and the population is twice his, against noise.
    """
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
    for _ in range(_GENERATIONS + _GENERATIONS_A_VARIABLE * n):
        squares, axes = np.linalg.eigh(covariance)
        widths = np.sqrt(np.maximum(squares, 1e-16 * squares.max()))
        normal = rng.standard_normal((size, n))
        steps = (normal * widths) @ axes.T
        # Folding at the bounds keeps every step as it was drawn.
        folded = 1 - np.abs((mean + sigma * steps) % 2 - 1)
        folded = np.clip((folded - _SHELF) / (1 - 2 * _SHELF), 0, 1)
        points = np.repeat(start.u[None], size, axis=0)
        points[:, free] = folded
        points = goal.cube.inside(points)
        values = yield points
        terms = goal.terms(points, values)
        order = goal.order(terms)
        leader = Point(points[order[0]], values[order[0]])
        best = min(best, leader, key=goal.rank)
        if leader.failed:
            mean, sigma = _unfolded(best.u[free]), sigma / 2
            continue
        if mark is None or goal.gains(leader, mark, _GAIN):
            mark, quiet = leader, 0
        quiet += 1
        middle = Point(points[order[parents]], values[order[parents]])
        level = not goal.noise[0] and not goal.gains(leader, middle, _LEVEL)
        patience = _PATIENCE_IF_LEVEL if level else _PATIENCE + _PATIENCE_A_VARIABLE * n
        if quiet > patience or sigma * widths.max() < _LEAST_SIGMA:
            break
        steps, normal = steps[order], normal[order]
        shift = weights @ steps[:parents]
        mean = mean + sigma * shift
        whitened = axes @ (weights @ normal[:parents])
        step_path += np.sqrt(step_rate * (2 - step_rate) * mass) * whitened - step_rate * step_path
        path += np.sqrt(path_rate * (2 - path_rate) * mass) * shift - path_rate * path
        share = np.where(signed > 0, signed, signed * n / (normal**2).sum(axis=1))
        covariance *= 1 - rank_one - rank_many * signed.sum()
        covariance += rank_one * np.outer(path, path) + rank_many * (steps.T * share) @ steps
        growth = step_rate / (1 + step_rate) * (np.linalg.norm(step_path) / usual_length - 1)
        sigma = min(sigma * np.exp(min(growth, 1.0)), _MOST_SIGMA / widths.max())
    return best._replace(converged=True)


def _unfolded(x: NDArray) -> NDArray:
    return np.where((x == 0) | (x == 1), x, _SHELF + (1 - 2 * _SHELF) * x)
