"""Subset simulation: Markov chains that reach a rare failure through ever rarer margins."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    FailureEstimates,
    Probability,
    from_counts,
    from_terms,
)
from explorer.analyses.reliability.limit_states import LimitStates, model_failed
from explorer.budget import Budget
from explorer.words import quoted

CHAIN = 10  # the length of a chain, so that a level keeps a tenth of its points
DEEPEST = 1e-10  # the probability at which the levels end
# A chain's step is adapted, at this rate, until about this share of its moves is accepted.
_FIRST_STEP, _ADAPTATION, _ACCEPTED = 0.6, 0.7, 0.4
_LEAST_RUNS, _MOST_RUNS, _FEWEST_UNDER_A_CAP = 12, 120, 3
# Points in each level of a run.
_SMALLEST_RUN, _FIRST_RUN, _GOOD_RUN, _LARGEST_RUN = 50, 500, 1000, 4000
_ERROR = 0.035  # the standard error aimed at, as a share of the probability


@dataclass
class SubsetLevel:
    """Points of a region that holds all failure and has the probability `share`."""

    points: NDArray
    margins: NDArray
    share: float = 1.0


def crank_nicolson_step(
    points: NDArray, step: float | NDArray, rng: np.random.Generator
) -> NDArray:
    """A move that keeps the standard normal distribution, in any number of dimensions."""
    return np.sqrt(1 - np.square(step)) * points + step * rng.standard_normal(points.shape)


def descend(
    states: LimitStates,
    j: int,
    level: SubsetLevel,
    size: int,
    budget: Budget,
    rng: np.random.Generator,
) -> SubsetLevel:
    """From a plain sample to the level where constraint `j` fails, or as far as it can get."""
    step = _FIRST_STEP
    while level.share > DEEPEST and budget.left >= size:
        values = level.margins[:, j]
        threshold = np.sort(values)[len(values) // CHAIN]
        if threshold < 0:
            break
        if not (values < threshold).any():  # the lowest step of a stepped output
            if not (values > threshold).any():
                break
            threshold = values[values > threshold].min()
        inside = np.flatnonzero(values < threshold)
        share = level.share * len(inside) / len(values)
        seeds = np.resize(rng.permutation(inside), size // CHAIN)
        points, margins = [level.points[seeds]], [level.margins[seeds]]
        for _ in range(CHAIN - 1):
            trial = crank_nicolson_step(points[-1], step, rng)
            at_trial = states(trial)
            accepted = at_trial[:, [j]] < threshold
            points.append(np.where(accepted, trial, points[-1]))
            margins.append(np.where(accepted, at_trial, margins[-1]))
            step = min(1.0, step * math.exp(_ADAPTATION * (accepted.mean() - _ACCEPTED)))
        level = SubsetLevel(np.concatenate(points), np.concatenate(margins), share)
    return level


def subset(states: LimitStates, rng: np.random.Generator) -> FailureEstimates:
    """Independent runs for each constraint; their scatter gives the interval."""
    parts, shares, no_answer = [], [], 0.0
    for j in range(states.count):
        runs, bound = _runs(states, j, states.budget.left // (states.count - j), rng)
        if runs[:, 0].any():
            parts.append(from_terms(runs[:, 0]))
            shares.append(from_terms(runs[:, 1]))
            no_answer += runs[:, 2].mean()
        else:
            parts.append(Probability(0.0, 0.0, bound))
            shares.append(parts[-1])
        if (runs[:, 0] == 1).all():
            parts[-1] = from_counts(round(1 / bound), round(1 / bound))
    middle, low, high = np.array(shares).T
    total = middle.sum()
    system = Probability(
        total, total - math.hypot(*middle - low), total + math.hypot(*high - middle)
    )
    notes = []
    if unseen := [label for label, p in zip(states.labels, parts, strict=True) if not p[0]]:
        notes.append(
            f"The bound for {quoted(unseen)} assumes that a falling margin leads towards failure."
        )
    notes.append(
        "Subset simulation follows the margin, and can miss a failure region to which that does "
        "not lead. method='auto' also looks for those."
    )
    return FailureEstimates(parts, system, no_answer, notes)


def _runs(
    states: LimitStates, j: int, most: int, rng: np.random.Generator
) -> tuple[NDArray, float]:
    """Independent subset simulations of constraint `j`, and an upper bound.

    A run gives three numbers: the constraint's probability, its part of the system's, and its
    part of the probability that the model gives no answer. The bound is for the case that no point
    failed. If every point failed, it is one over their number.
    """
    budget, plain = states.budget.share(most), 0

    def run(size: int) -> SubsetLevel:
        nonlocal plain
        plain += size
        z = rng.standard_normal((size, states.dimension))
        start = SubsetLevel(z, states.plain(z))
        return descend(states, j, start, size, budget, rng)

    def rounded(size: float) -> int:
        return int(np.clip(size, _SMALLEST_RUN, _LARGEST_RUN)) // CHAIN * CHAIN

    # A small first run tells how many levels the others must afford.
    size = min(rounded(min(most / 100, _FIRST_RUN)), most)
    last = run(size)
    depth = (most - budget.left) / size
    rows, bounds = [_terms(last, j)], [_bound(last)]
    # Small runs are too skewed for an interval, so a tight cap gets fewer runs.
    each_level = budget.left / (depth + 1)
    size = rounded(each_level / np.clip(each_level // _GOOD_RUN, _FEWEST_UNDER_A_CAP, _LEAST_RUNS))
    for done in range(_MOST_RUNS):
        if budget.left < size * (depth + 1):
            break
        last = run(size)
        rows = [*rows, _terms(last, j)] if done else [_terms(last, j)]
        bounds.append(_bound(last))
        found = np.array(rows)[:, 0]
        if found.mean() < DEEPEST and done >= 2:
            break
        if len(rows) >= _LEAST_RUNS and found.std(ddof=1) <= _ERROR * found.mean() * done**0.5:
            break
    if all(row[0] == 1 for row in rows):
        return np.array(rows), 1 / plain
    return np.array(rows), max(min(max(bounds), from_counts(0, plain).high), LEAST_BOUND)


def _terms(level: SubsetLevel, j: int) -> NDArray:
    fails = level.margins[:, j] < 0
    own = fails / np.maximum((level.margins < 0).sum(axis=1), 1)
    return level.share * np.array([fails, own, own * model_failed(level.margins)]).mean(axis=1)


def _bound(level: SubsetLevel) -> float:
    """A chain's points are alike, so each chain counts once."""
    independent = len(level.points) // (CHAIN if level.share < 1 else 1)
    return level.share * from_counts(0, independent).high
