"""Limits on a step that no output gives: the study's rules, and where the model fails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from explorer.analyses.optimize.surrogate_search.coordinates import Coordinates
from explorer.analyses.optimize.surrogate_search.runs import Rules, Runs

# Gives excesses as distances, and their gradients.
Limits = Callable[[NDArray], tuple[NDArray, NDArray]]

# Rules are exact, so a short difference gives their slope.
RULE_STEP = 1e-6
# Where not all limits can hold, the rules give way this much less than the constraints.
RULE_WEIGHT = 100.0
# An edge is sought among so many of the nearest runs; a curved one is flat only among few.
RUNS_SEPARATED_PER_VARIABLE = (8, 4, 2)
# At least this share of those runs must have failed.
FAILED_SHARE = 0.25
# A step goes only this far across the gap to the failures, since a failed run teaches little.
INTO_GAP = 0.12
# A narrower gap, beside the runs' spread, is round-off.
LEAST_GAP = 1e-5
# In the least squares, this keeps each hull's weights summing to 1.
SUM_WEIGHT = 100.0


def half_space(normal: NDArray, through: NDArray) -> Limits:
    """Keeps z on the side to which the unit normal points."""
    return lambda z: (np.array([normal @ (through - z)]), -normal[None])


@dataclass(frozen=True)
class LinearRules:
    """The rules about one point. Each limit is `factor` times the excess of one of their `rows`."""

    rows: NDArray
    factor: NDArray
    offset: NDArray
    normals: NDArray

    def __call__(self, z: NDArray) -> tuple[NDArray, NDArray]:
        return self.offset + self.normals @ z, self.normals


def linearised(rules: Rules, coordinates: Coordinates, z: NDArray) -> LinearRules:
    u, ordered = coordinates.in_cube(z[None]), coordinates.ordered
    variables = coordinates.variable_of[ordered]
    levels = np.array([coordinates.variables[variable].levels for variable in variables])
    steps = np.where(levels > 0, 1 / np.maximum(levels, 1), RULE_STEP)
    moved = np.repeat(u, len(variables) + 1, axis=0)
    moved[np.arange(len(variables)) + 1, variables] += np.where(
        u[0, variables] > 0.5, -steps, steps
    )
    excess, places = rules.excess(moved), coordinates.of(moved)
    gradients = np.zeros((excess.shape[1], len(z)))
    with np.errstate(invalid="ignore"):
        gradients[:, ordered] = (excess[1:] - excess[0]).T / (places[1:] - places[0]).sum(axis=1)
    lengths = np.linalg.norm(gradients, axis=1)
    kept = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    both_ways = kept[rules.equality[kept]]
    rows = np.r_[kept, both_ways]
    factor = np.r_[np.ones(len(kept)), -np.ones(len(both_ways))] * RULE_WEIGHT / lengths[rows]
    normals = gradients[rows] * factor[:, None]
    return LinearRules(rows, factor, excess[0, rows] * factor - normals @ places[0], normals)


def edge_of_failures(runs: Runs, centre: NDArray) -> list[Limits]:
    """A plane between the nearest failed runs and the others, if there is one.

    Failures that are scattered at random have no such plane, and so limit nothing.
    """
    # Fewer failures than fix a plane can be cut off by one merely by chance.
    least = len(runs.coordinates.variables) + 1
    if len(runs.failed) < least:
        return []
    width, tried = runs.coordinates.width, runs.tried
    order = np.argsort(runs.coordinates.distance(centre, tried)[0], kind="stable")
    for per_variable in RUNS_SEPARATED_PER_VARIABLE:
        near = order[: per_variable * least]
        has_failed, offsets = near >= len(runs), (tried[near] - centre) * width
        if has_failed.all() or has_failed.sum() < max(least, FAILED_SHARE * len(near)):
            continue
        size = np.abs(offsets).max()
        across = size * _between_hulls(offsets[~has_failed] / size, offsets[has_failed] / size)
        if (gap := np.linalg.norm(across)) > LEAST_GAP * size:
            normal = across / gap
            distance = (offsets[~has_failed] @ normal).max() + INTO_GAP * gap
            return [half_space(-normal * width, centre + distance * normal / width)]
    return []


def _between_hulls(first: NDArray, second: NDArray) -> NDArray:
    """The shortest vector from the convex hull of some points to that of others."""
    in_second = np.arange(len(first) + len(second)) >= len(first)
    points = np.concatenate([-first, second]).T
    sums = SUM_WEIGHT * np.array([in_second, ~in_second])
    wanted = np.r_[np.zeros(len(points)), SUM_WEIGHT, SUM_WEIGHT]
    try:
        return points @ nnls(np.r_[points, sums], wanted, maxiter=100 * len(in_second))[0]
    except RuntimeError:  # it cycled
        return np.zeros(len(points))
