"""Looks for every region in which a constraint fails, in three ways that miss different things.

Subset simulation follows the margin, into small pockets too. A scan with widened scatter ignores
the margin, and so meets regions that a `min`, a step or a failing model hides. A search for the
design point from each failed point that is not yet explained tells many regions apart.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from explorer.analyses.reliability.design_points import Margin, search
from explorer.analyses.reliability.limit_states import LimitStates, MarginNoise
from explorer.analyses.reliability.subset import (
    CHAIN,
    DEEPEST,
    SubsetLevel,
    crank_nicolson_step,
    descend,
)
from explorer.budget import Budget

SPREADS = (1.5, 2.0, 2.5, 3.0, 4.0)
SCAN_SIZE = 400  # the most points for each spread
_STARTS = 6  # searches for design points that run side by side
_SEARCH_PRECISION, _SEARCH_ITERATIONS = 0.1, 12  # rough, since they only say where to sample
_LEVEL_SIZE, _LEVEL_PARTS, _LEAST_CHAINS = 400, 25, 4  # of the subset simulation
_MANY_REGIONS = 4
# Design points are one within this distance, and their regions differ below this cosine.
_SAME_POINT, _OTHER_DIRECTION = 0.7, 0.75
_BEFORE_PLANE = 0.1  # a point so near a plane still belongs to it
_LIKELIEST_PER_DEEPEST = 5  # in the order of the starts
_MOST_PLANES = 300
_NEGLIGIBLE = np.log(1e-4)  # beside the likeliest region
_WALKERS, _WALK = 40, 50  # random walks through failure, and the steps of each
_STEPS_A_DIMENSION = 6
# A walk's step grows when it is accepted and shrinks when not, which accepts about 37%.
_FIRST_STEP, _LONGEST_STEP, _STEP_GROWTH, _STEP_SHRINKAGE = 0.5, 0.9, 1.2, 0.9
_THINNING = 6


@dataclass
class Regions:
    """What is known of where one constraint fails."""

    # The planes at the design points.
    directions: NDArray
    indices: NDArray
    # Failed points from subset simulation, and from regions that no plane explains.
    from_chains: NDArray
    from_walks: NDArray
    # True if the evaluations ran out while new planes still turned up.
    cut_short: bool = False

    @property
    def empty(self) -> bool:
        return not (len(self.indices) or len(self.from_chains) or len(self.from_walks))

    @property
    def significant(self) -> NDArray:
        """For each plane, whether its probability matters beside the greatest."""
        tails = log_ndtr(-self.indices)
        return tails > tails.max(initial=-np.inf) + _NEGLIGIBLE

    def unexplained(self, z: NDArray) -> NDArray:
        """The points that lie behind no plane."""
        return z[~(z @ self.directions.T > self.indices - _BEFORE_PLANE).any(axis=1)]


def scan(states: LimitStates, size: int, rng: np.random.Generator) -> SubsetLevel:
    """`size` points for each of the spreads. A larger scan holds the points of a smaller one."""
    z = rng.standard_normal((len(SPREADS), SCAN_SIZE, states.dimension))[:, :size]
    z = (np.array(SPREADS)[:, None, None] * z).reshape(-1, states.dimension)
    return SubsetLevel(z, states(z))


def find_regions(
    states: LimitStates,
    j: int,
    plain: SubsetLevel,
    wide: SubsetLevel,
    most: int,
    rng: np.random.Generator,
) -> Regions:
    budget, margin, noise = states.budget.share(most), states.margin(j), states.noise[j]
    size = min(_LEVEL_SIZE, most // _LEVEL_PARTS) // CHAIN * CHAIN
    last = plain
    if size >= _LEAST_CHAINS * CHAIN:
        last = descend(states, j, plain, size, budget.share(most // 2), rng)
    from_chains = last.points[last.margins[:, j] < 0]
    regions = Regions(np.empty((0, states.dimension)), np.empty(0), from_chains, from_chains[:0])
    searching = budget.share(budget.left - min(_WALKERS * _WALK, budget.left // 3))
    if len(from_chains) or last.share > DEEPEST:
        starts = from_chains[rng.permutation(len(from_chains))[:2]]
        _add_planes(
            regions, margin, noise, starts if len(starts) else 0 * plain.points[:1], searching
        )
    seeds = _failed_points(j, wide, last)
    # Where one scan meets many regions, another will meet more.
    while _search_from_seeds(regions, margin, noise, seeds, searching) > _MANY_REGIONS:
        if searching.left < 2 * len(wide.points):
            regions.cut_short = True
            break
        wide = scan(states, len(wide.points) // len(SPREADS), rng)
        seeds = _failed_points(j, wide)
    from_walks = regions.unexplained(_failed_points(j, wide))
    # With no plane the chains are the only guide, and need time to forget where they began.
    length = _WALK if len(regions.indices) else _WALK + _STEPS_A_DIMENSION * states.dimension
    regions.from_walks = _walk_in(margin, from_walks, length, budget.left, rng)
    return regions


def _failed_points(j: int, *levels: SubsetLevel) -> NDArray:
    """The failed points: the likeliest first, and among them those that fail by most."""
    z = np.concatenate([level.points[level.margins[:, j] < 0] for level in levels])
    margins = np.concatenate([level.margins[level.margins[:, j] < 0, j] for level in levels])
    squares, distinct = np.unique(np.square(z).sum(axis=1), return_index=True)
    z, depths = z[distinct], np.nan_to_num(margins[distinct], neginf=0) / (1 + squares)
    by_depth = np.argsort(np.argsort(depths, kind="stable"))
    return z[
        np.argsort(
            np.minimum(np.arange(len(z)), _LIKELIEST_PER_DEEPEST * by_depth + 0.5), kind="stable"
        )
    ]


def _search_from_seeds(
    regions: Regions, margin: Margin, noise: MarginNoise, seeds: NDArray, budget: Budget
) -> int:
    """Search until all seeds lie behind planes; returns the number of significant new ones."""
    total = idle = 0
    while idle < 2 and budget.left and len(regions.indices) < _MOST_PLANES:
        if not len(seeds := regions.unexplained(seeds)):
            break
        new = _add_planes(regions, margin, noise, seeds[:_STARTS], budget)
        seeds = seeds[_STARTS:]
        total, idle = total + new, 0 if new else idle + 1
        if new and budget.left < _STARTS * seeds.shape[1]:
            regions.cut_short = True
    return total


def _add_planes(
    regions: Regions, margin: Margin, noise: MarginNoise, starts: NDArray, budget: Budget
) -> int:
    """Returns the number of significant planes in new directions."""
    ends = search(
        margin, noise, starts, budget, precision=_SEARCH_PRECISION, iterations=_SEARCH_ITERATIONS
    )
    known, distinct = len(regions.indices), []
    for row in np.flatnonzero(ends.found & (ends.indices > 0)):
        point = ends.indices[row] * ends.directions[row]
        apart = np.linalg.norm(regions.indices[:, None] * regions.directions - point, axis=1)
        if (apart > _SAME_POINT).all():
            distinct.append((regions.directions @ ends.directions[row] < _OTHER_DIRECTION).all())
            regions.directions = np.vstack([regions.directions, ends.directions[row]])
            regions.indices = np.append(regions.indices, ends.indices[row])
    return int(np.sum(regions.significant[known:][distinct]))


def _walk_in(
    margin: Margin, seeds: NDArray, length: int, most: int, rng: np.random.Generator
) -> NDArray:
    """Chains that stay in failure drift from far out to its likely part, and need no slope."""
    count = min(_WALKERS, max(most // _WALK, 1), 4 * len(seeds))
    if not count or most < count:
        return seeds[:_WALKERS]
    # Half are the likeliest; the others stand for the regions that only wide scatter met.
    places = np.linspace(0, len(seeds) - 1, count - count // 2).astype(int)
    points = np.concatenate([np.resize(seeds, (count // 2, seeds.shape[1])), seeds[places]])
    steps, trail = np.full((count, 1), _FIRST_STEP), []
    for _ in range(min(length, most // count)):
        trial = crank_nicolson_step(points, steps, rng)
        accepted = margin(trial)[:, None] < 0
        points = np.where(accepted, trial, points)
        steps = np.minimum(steps * np.where(accepted, _STEP_GROWTH, _STEP_SHRINKAGE), _LONGEST_STEP)
        trail.append(points)
    settled = trail[min(2 * len(trail) // 3, 3 * _WALK // 2) :]
    return np.concatenate(settled[::-_THINNING])
