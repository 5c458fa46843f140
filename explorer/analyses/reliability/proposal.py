"""Learns the distribution from which to sample one constraint's failure."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp, ndtr

from explorer.analyses.reliability.design_points import Margin
from explorer.analyses.reliability.mixture import Mixture, effective_size, fit_mixture, fit_mixtures
from explorer.analyses.reliability.regions import Regions
from explorer.budget import Budget
from explorer.shared_state import one_blas_thread

_MOST_ROUNDS = 9
# A proposal's cost is the squared relative error of one point. A plane at β = 5 costs about 6.
_GOOD_COST, _BEARABLE_COST, _UNKNOWN_COST = 12, 60, 100.0
_ROUGH_COST = 50  # good enough for a negligible probability
_IMPROVED = 0.8  # of the last cost
_LEAST_POOL = 60  # failed points, beside one for each dimension
_TRIAL_SIZE, _TRIAL_SIZE_A_DIMENSION, _LEAST_TRIAL = 700, 10, 20
_LEAST_FAILED = 3  # in a trial, to learn from it
# Shares of the best blend, of its widened copy and of the first candidates. The last two bound the
# weights where the blend is thin, and raise the cost by about this factor and this sum.
_FINAL_SHARES = (0.65, 0.2, 0.15)
_COST_FACTOR, _COST_ADDED = 1.3, 0.3
# Shares of the next trial: the best blend, the first candidates and the new ones.
_BLEND_SHARE, _FIRST_SHARE, _NEW_SHARE = 0.35, 0.15, 0.5
# So many points of a subset simulation's chain, or of a walk, tell as much as one independent one.
_CHAIN_REPEATS, _WALK_REPEATS = 4, 3
_TEMPERING_POWERS = (1, 0.8, 0.6, 0.4, 0.2)
_BLEND_STEPS = 40
_SMALL_SHARE, _DROPPING_LOSS = 0.03, 1.1
NEGLIGIBLE = 1e-10  # a probability that is not worth the evaluations to refine


class Proposal(NamedTuple):
    mixture: Mixture
    probability: float  # rough
    cost: float  # the relative variance of one point's term
    learnt: bool = False  # whether the search and the trials were full enough to trust it


def learn(margin: Margin, regions: Regions, budget: Budget, rng: np.random.Generator) -> Proposal:
    """Sample from candidate mixtures, fit new ones to the failed points, and blend the best.

    Candidates are judged on points that they were not fitted to. The first ones always keep a
    share, so that no region that was found can be forgotten.
    """
    with one_blas_thread():
        first = _first_candidates(regions, rng)
    dimension = regions.directions.shape[1]
    candidates = [each for group in first for each in group]
    guard = np.concatenate([np.full(len(group), 1 / len(group) / len(first)) for group in first])
    safe = Mixture.of(candidates, guard)
    best, shares, drawn = Proposal(safe, 0.0, _UNKNOWN_COST), guard, np.zeros(len(guard))
    pool = np.empty((0, dimension))
    size = min(_TRIAL_SIZE + _TRIAL_SIZE_A_DIMENSION * dimension, budget.left // 2)
    if size < _LEAST_TRIAL:
        return best
    for turn in range(_MOST_ROUNDS):
        z = Mixture.of(candidates, shares).draw(size, rng)
        failed = z[margin(z) < 0]
        pool, drawn = np.concatenate([pool, failed]), drawn + size * shares
        if len(failed) < _LEAST_FAILED:
            if budget.left < size:
                break
            continue
        with one_blas_thread():
            ratios = np.array([each.log_ratio(pool) for each in candidates])
            log_weights = -logsumexp(ratios, b=drawn[:, None], axis=0)
            probability = float(np.exp(logsumexp(log_weights)))
            blend, cost = _least_variance(ratios[:, -len(failed) :], shares, size)
            chosen, improved = Mixture.of(candidates, blend), cost < _IMPROVED * best.cost
            mixture = Mixture.of([chosen, chosen.widened(), safe], _FINAL_SHARES)
            # If the planes hold most of the probability, the regions are apart and more may exist.
            planes = ndtr(-regions.indices).sum()
            has_gaps = regions.cut_short and planes > probability / 2
            learnt = len(pool) >= _LEAST_POOL + dimension and not has_gaps
            best = Proposal(mixture, probability, _COST_FACTOR * cost + _COST_ADDED, learnt)
            settled = cost < _GOOD_COST or (turn > 2 and not improved and cost < _BEARABLE_COST)
            negligible = max(probability, planes) < NEGLIGIBLE and cost < _ROUGH_COST
            if budget.left < size or (learnt and ((turn > 0 and settled) or negligible)):
                break
            new = _refitted(pool, log_weights, regions, rng)
        blend = _BLEND_SHARE * blend + _FIRST_SHARE * np.pad(guard, (0, len(blend) - len(guard)))
        shares = np.append(blend, np.full(len(new), _NEW_SHARE / len(new)))
        candidates, drawn = candidates + new, np.pad(drawn, (0, len(new)))
        if turn > 0 and budget.left > 4 * size:
            size = size * 3 // 2
    return best


def _first_candidates(regions: Regions, rng: np.random.Generator) -> list[list[Mixture]]:
    """A group of mixtures for each source: the design points, the chains and the walks."""
    groups = []
    if len(regions.indices):
        indices, tails = regions.indices[regions.significant], log_ndtr(-regions.indices)
        points = indices[:, None] * regions.directions[regions.significant]
        odds = np.exp(tails[regions.significant] - tails.max())
        planes = [Mixture.about(points, odds), Mixture.about(points, np.sqrt(odds))]
        groups.append([planes[0], planes[1].widened()])
    for points, repeats in (
        (regions.from_chains, _CHAIN_REPEATS),
        (regions.from_walks, _WALK_REPEATS),
    ):
        if len(points):
            found = fit_mixtures(points, np.ones(len(points)), rng, repeats)
            groups.append([*found, found[-1].widened()])
    if not len(regions.indices) and len(regions.from_chains) < _LEAST_POOL:
        # So little is known that the mixtures may all lie too far out.
        dimension = regions.directions.shape[1]
        groups.append([Mixture.about(np.zeros((1, dimension)), np.ones(1), 1 + 5 / dimension**0.5)])
    return groups


def _refitted(
    z: NDArray, log_weights: NDArray, regions: Regions, rng: np.random.Generator
) -> list[Mixture]:
    # A few heavy points would decide a fit alone, so flatten the weights until enough count.
    log_weights = np.maximum(log_weights - log_weights.max(), -200)
    enough = min(len(z) / 4, 30 + 2 * z.shape[1])
    for power in _TEMPERING_POWERS:
        if effective_size(weights := np.exp(power * log_weights)) >= enough:
            break
    new = fit_mixtures(z, weights, rng)
    if regions.significant.sum() > 1:
        points = (regions.indices[:, None] * regions.directions)[regions.significant]
        new.append(fit_mixture(z, weights, points))
    return new


def _least_variance(log_ratios: NDArray, used: NDArray, size: int) -> tuple[NDArray, float]:
    """The blend of candidates with the least variance, which is convex in their shares."""
    peak = log_ratios.max(axis=0)
    ratios, scale = np.exp(log_ratios - peak), np.exp(peak.min() - peak)
    weights = scale / (used @ ratios + 1e-300)
    shares = np.full(len(used), 1 / len(used))
    for _ in range(_BLEND_STEPS):
        shares = shares * np.sqrt(ratios @ (weights * scale / (shares @ ratios + 1e-100) ** 2))
        shares /= shares.sum()
    # Dropping the small shares saves work, unless one of them alone covers some points.
    fewer = np.where(shares > _SMALL_SHARE * shares.max(), shares, 0)
    blends = np.array([fewer / fewer.sum(), shares])
    moments = (weights * scale / (blends @ ratios + 1e-100)).sum(axis=1)
    pick = 1 if moments[0] > _DROPPING_LOSS * moments[1] else 0
    return blends[pick], float(np.clip(size * moments[pick] / weights.sum() ** 2 - 1, 0.5, 1e4))
