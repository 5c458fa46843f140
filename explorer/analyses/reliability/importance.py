"""Importance sampling for several constraints at once, each from a proposal that is learnt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp, ndtr

from explorer.analyses.reliability.design_points import Margin
from explorer.analyses.reliability.limit_states import LimitStates, model_failed
from explorer.analyses.reliability.mixture import Mixture, effective_size, fit_mixture, fit_mixtures
from explorer.analyses.reliability.monte_carlo import batch_sizes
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
_BLEND_SHARE, _GUARD_SHARE, _NEW_SHARE = 0.35, 0.15, 0.5
# So many points of a subset simulation's chain, or of a walk, tell as much as one independent one.
_CHAIN_REPEATS, _WALK_REPEATS = 4, 3
_TEMPERING_POWERS = (1, 0.8, 0.6, 0.4, 0.2)
_BLEND_STEPS = 40
_SMALL_SHARE, _DROPPING_LOSS = 0.03, 1.1
NEGLIGIBLE = 1e-10  # a probability that is not worth the evaluations to refine
# The relative standard error that is wanted for a probability of about this size.
TargetError = Callable[[float], float]
# Events beside the constraints, which are numbered from 0.
SYSTEM, NO_ANSWER = -2, -1
_FIRST_SIZES = 300, 20_000  # the least and the most points of a proposal's first draw
_FIRST_SHARE = 0.6  # of the foreseen size, which is often too high
# A further draw aims a little past the need, so that few are needed, and at most doubles.
_OVERSHOOT, _LEAST_DRAW = 1.1, 100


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
        blend = _BLEND_SHARE * blend + _GUARD_SHARE * np.pad(guard, (0, len(blend) - len(guard)))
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


class ImportanceSample:
    """Points from every constraint's proposal, weighted as if drawn from all of them together.

    One sample serves all, so that a point that breaks two constraints counts once for the system.
    """

    def __init__(self, states: LimitStates, proposals: dict[int, Proposal]) -> None:
        self._states, self._proposals = states, proposals
        self._counts = np.zeros(len(proposals), dtype=int)
        # For the failed points alone: their events, and their density under each proposal.
        self._hits: list[NDArray] = []
        self._log_ratios: list[NDArray] = []
        self._weights = np.empty(0)

    def grow(self, rng: np.random.Generator, target_error: TargetError) -> None:
        """Draw from each proposal until its constraint is known well enough, or nothing is left."""
        needs = [
            each.cost / target_error(each.probability) ** 2 for each in self._proposals.values()
        ]
        more = np.clip(_FIRST_SHARE * np.array(needs), *_FIRST_SIZES)
        while (total := min(int(more.sum()), self._states.budget.left)) > 0:
            self._draw(rng.multinomial(total, more / more.sum()), rng)
            short = np.array([self._shortfall(j, target_error) for j in self._proposals])
            growth = np.minimum(_OVERSHOOT * short - 1, 1)
            more = np.where(short > 1, self._counts * growth + _LEAST_DRAW, 0)

    def terms(self, event: int) -> NDArray:
        """One for each point; their mean is the probability of the event."""
        hits = np.concatenate([each[:, event] for each in self._hits])
        return np.pad(hits * self._weights, (0, self._counts.sum() - len(hits)))

    def _draw(self, counts: NDArray, rng: np.random.Generator) -> None:
        mixtures = [each.mixture for each in self._proposals.values()]
        for mixture, count in zip(mixtures, counts, strict=True):
            for size in batch_sizes(count, self._states.dimension):
                z = mixture.draw(size, rng)
                margins = self._states(z)
                fails = (margins < 0).any(axis=1)
                self._hits.append(np.c_[margins < 0, fails, model_failed(margins)][fails])
                with one_blas_thread():
                    self._log_ratios.append(np.array([m.log_ratio(z[fails]) for m in mixtures]))
        self._counts += counts
        shares = self._counts[:, None] / self._counts.sum()
        densities = [(shares * np.exp(np.minimum(r, 700))).sum(axis=0) for r in self._log_ratios]
        self._weights = 1 / np.concatenate(densities)

    def _shortfall(self, j: int, target_error: TargetError) -> float:
        """How many times as large the sample must be."""
        terms = self.terms(j)
        if not (mean := terms.mean()):
            return 2.0 if len(terms) < _FIRST_SIZES[1] else 0.0
        return float((terms / mean).var() / len(terms) / target_error(mean) ** 2)
