"""Failure probabilities from a few runs: they are sampled on a surrogate of each margin.

The interval reaches from every doubtful point holding to every one failing. How doubtful a point
is comes from the surrogate's errors at runs that it had not seen.
"""

from math import nan

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.active_learning import (
    MOST_RUNS,
    FittedStates,
    Learner,
    Prediction,
)
from explorer.analyses.reliability.auto import Survey, survey, usual_error
from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    FailureEstimates,
    Probability,
    from_counts,
    within_bounds,
)
from explorer.analyses.reliability.importance import TargetError
from explorer.analyses.reliability.limit_states import ModelStates
from explorer.analyses.reliability.monte_carlo import monte_carlo
from explorer.errors import Caveat, Hint
from explorer.shared_state import one_blas_thread
from explorer.surrogates.learning_curve import advice_on_runs
from explorer.words import percent, quoted

LEAST_RUNS, LEAST_SAMPLED = 30, 100
# "auto" fits a surrogate below so many runs, and up to so many inputs.
_ENOUGH_FOR_SAMPLING, _MOST_INPUTS = 2000, 20
_WORTH_SAMPLING = 500  # runs that a poor surrogate has left over
_SAMPLING_ERROR, _ROUGH_ERROR, _MOST_SAMPLED = 0.012, 0.15, 60_000
_LAST_LEVEL_SIZE = 3000
_UNSETTLED_RATIO, _POOR_RATIO = 1.25, 1.5  # of an interval's ends
_POOR_ERROR = 0.2  # cross-validated
_LEAST_DOUBT = 0.01  # of the probability: the prediction's sample cannot resolve less
_MATTERS = 0.01  # of the system's probability
_LEAST_TESTS = 4


def surrogate_or_sampling(states: ModelStates, rng: np.random.Generator) -> FailureEstimates:
    """The default: sampling, unless there are too few runs for that."""
    if states.budget.left > states.dimension:
        return suitable_survey(states, rng, usual_error).findings
    findings = monte_carlo(states, rng)
    note = "There are too few runs even to fit a plane to the inputs, so the sample is a plain one."
    findings.notes.append(Caveat(note))
    return findings


def suitable_survey(
    states: ModelStates, rng: np.random.Generator, target_error: TargetError
) -> Survey:
    """By sampling if there are runs enough. Otherwise by a surrogate, and if that fits poorly,
    by sampling with the runs that are left."""
    too_many_inputs = states.dimension > _MOST_INPUTS and states.budget.left >= LEAST_SAMPLED
    if states.budget.left >= _ENOUGH_FOR_SAMPLING or too_many_inputs:
        return survey(states, rng, target_error)
    fitted = _fitted_survey(states, rng)
    if not fitted.findings.is_doubtful or states.budget.left < _WORTH_SAMPLING:
        return fitted
    return min(survey(states, rng, target_error), fitted, key=_width)


def surrogate(states: ModelStates, rng: np.random.Generator) -> FailureEstimates:
    return _fitted_survey(states, rng).findings


def _fitted_survey(states: ModelStates, rng: np.random.Generator) -> Survey:
    for_first_runs, for_learning, for_estimate, for_check = rng.spawn(4)
    learner = Learner(states, for_first_runs)
    learner.learn(for_learning)
    found, errors = _estimated(states, learner, for_estimate)
    poor, beyond = _poor_and_extrapolated(learner, found.findings, errors)
    is_unproven = poor or not states.was_broken.any()
    if is_unproven and learner.meets_hidden_failure(for_check):
        learner.learn(for_learning)
        found, errors = _estimated(states, learner, for_estimate)
        poor, beyond = _poor_and_extrapolated(learner, found.findings, errors)
    findings = found.findings
    findings.surrogate_error = errors[:, 0]
    findings.notes = learner.notes + _caveats(states, learner, poor, beyond)
    counted = from_counts(0, states.plain_points).high
    # The interval rests on the errors at new runs, and those on a flat say nothing of its edge.
    for j in poor:
        if learner.tests < _LEAST_TESTS or states.is_flat[j]:
            findings.constraints[j] = findings.constraints[j]._replace(low=nan, high=nan)
        elif not states.was_broken[j]:  # a poor fit is no guide beyond its runs
            high = np.maximum(findings.constraints[j].high, counted)
            findings.constraints[j] = findings.constraints[j]._replace(high=float(high))
    findings.system = within_bounds(findings.system, findings.constraints)
    calls_each = states.budget.cost
    runs, own = len(learner.runs) * calls_each, len(learner.points) * calls_each
    known = runs - own
    findings.notes.append(
        f"The probabilities come from a surrogate, fitted to {runs:,} runs"
        f"{f', {known:,} of them from earlier' if known else ''}. The intervals include "
        "its error, but not a failure region to which no run came near."
    )
    if states.plain_points and not states.was_broken.any():
        findings.notes.append(
            "No run failed. Without the surrogate, the runs show only that fewer than "
            f"{percent(counted)} of the parts do."
        )
    return found


@one_blas_thread()
def _estimated(
    states: ModelStates, learner: Learner, rng: np.random.Generator
) -> tuple[Survey, NDArray]:
    """By sampling on the surrogates, and their cross-validated errors."""
    fitted = FittedStates(states, learner.fits, _MOST_SAMPLED * states.count)
    found = survey(fitted, rng, lambda p: _SAMPLING_ERROR if p > LEAST_BOUND else _ROUGH_ERROR)
    sampled = found.findings
    parts = [
        _widened(estimate, learner.prediction(j, _LAST_LEVEL_SIZE, rng, with_noise=fit.is_noisy))
        for j, (estimate, fit) in enumerate(zip(sampled.constraints, learner.fits, strict=True))
    ]
    _, lower, higher = (np.array(parts) - np.array(sampled.constraints)).sum(axis=0)
    probability, low, high = sampled.system
    system = within_bounds(Probability(probability, low + lower, high + higher), parts)
    errors = np.array([fit.cross_validated_errors() for fit in learner.fits])
    return Survey(FailureEstimates(parts, system, sampled.no_answer), found.centres), errors


def _widened(sampled: Probability, prediction: Prediction) -> Probability:
    """The interval of the sample on the surrogate, with the surrogate's own doubt."""
    if not (prediction.middle and sampled.probability):
        return Probability(
            sampled.probability, 0.0, max(sampled.high, prediction.high, LEAST_BOUND)
        )
    # The prediction may see only one region of several, and then its ratios would say too much.
    whole = max(prediction.middle, sampled.probability)
    low = sampled.low * (1 - (prediction.middle - prediction.low) / whole)
    high = sampled.high * (1 + (prediction.high - prediction.middle) / prediction.middle)
    slack = _LEAST_DOUBT * min(sampled.probability, 1 - sampled.probability)
    return Probability(sampled.probability, max(low - slack, 0.0), min(high + slack, 1.0))


def _fits_poorly(estimate: Probability, error: float, error_at_limit: float) -> bool:
    """Errors far from the limit do no harm, unless the learning did not settle either."""
    is_unsettled = estimate.high > _UNSETTLED_RATIO * estimate.low
    is_wide = estimate.high > _POOR_RATIO * estimate.low
    return is_wide or error_at_limit > _POOR_ERROR or (is_unsettled and error > _POOR_ERROR)


def _poor_and_extrapolated(
    learner: Learner, findings: FailureEstimates, errors: NDArray
) -> tuple[list[int], list[int]]:
    """Of the constraints that matter: those fitted poorly, and the others that no run broke."""
    if learner.tests < _LEAST_TESTS:
        return list(range(len(errors))), []
    least = max(1.01 * LEAST_BOUND, _MATTERS * findings.system.probability)
    matter = [j for j, each in enumerate(findings.constraints) if each.high > least]
    poor = [j for j in matter if _fits_poorly(findings.constraints[j], *errors[j])]
    return poor, [j for j in matter if j not in poor and (learner.runs.least(j) >= 0).all()]


def _caveats(
    states: ModelStates, learner: Learner, poor: list[int], beyond: list[int]
) -> list[str]:
    notes: list[str] = []
    if poor:
        # Doubling the runs about halves the interval's width.
        points = max(len(learner.points), 3 * states.dimension + LEAST_RUNS)
        advice = advice_on_runs(points * states.budget.cost)
        if len(learner.points) >= MOST_RUNS or states.dimension > _MOST_INPUTS:
            advice = "More runs will hardly help it; sampling needs about 10,000."
        fault = "is untested" if learner.tests < _LEAST_TESTS else "fits poorly"
        which = quoted(states.labels[j] for j in poor)
        notes += [
            Caveat(f"The surrogate for {which} {fault}, so it may be far off. {advice}"),
            Hint("With a checkpoint, a larger n pays only for the new runs."),
        ]
    if beyond:
        which = quoted(states.labels[j] for j in beyond)
        notes.append(
            Caveat(f"No run has broken {which}, so the surrogate is used beyond its runs.")
        )
    return notes


def _width(found: Survey) -> float:
    return found.findings.system.high - found.findings.system.low
