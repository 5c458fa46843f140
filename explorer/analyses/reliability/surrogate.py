"""Failure probabilities from a few runs: they are sampled on a surrogate of each margin.

After Echard's AK-MCS, the model is run where the surrogate is least sure of a margin's sign and
the probability is greatest, until that doubt no longer matters. No choice depends on how many runs
are allowed. Lengths are in standard deviations.

The interval reaches from every doubtful point holding to every one failing. How doubtful a point
is comes from the surrogate's errors at runs that it had not seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

from explorer.analyses.reliability.auto import Survey, survey, usual_error
from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    FailureEstimates,
    Probability,
    from_counts,
    within_bounds,
)
from explorer.analyses.reliability.fitted_margin import FittedMargin
from explorer.analyses.reliability.importance import TargetError
from explorer.analyses.reliability.limit_states import LimitStates, ModelStates
from explorer.analyses.reliability.mixture import Mixture
from explorer.analyses.reliability.monte_carlo import monte_carlo
from explorer.analyses.reliability.runs import MarginRuns, RunReader, from_start
from explorer.analyses.reliability.subset import SubsetLevel, descend
from explorer.budget import UNLIMITED, Budget
from explorer.errors import Caveat, Hint
from explorer.shared_state import one_blas_thread
from explorer.surrogates.validation import advice_on_runs
from explorer.words import percent, quoted

MOST_RUNS = 400  # beyond these, a fit takes long and gains little
_FIRST_RADIUS = 6.0  # of the first runs: a probability of 1e-9
_SPARE_RUNS = 4  # among the first, beyond those that a plane needs
_DOUBTFUL_RUNS = 3  # in a batch, whatever the number of workers; one more explores
_CANDIDATES, _EXPLORING_RAYS = 24, 200
_EXPLORING_BEYOND = 1.0  # the limit; a second region within that distance matters
_CAUTION = 2.0  # standard deviations of the surrogate's error, for a 95% interval
_SETTLED = 0.1  # the interval's width that ends the learning, as a share of the probability
_CALM_ROUNDS = 3  # in a row, between which the surrogate was tested on new runs
_IRRELEVANT = 1e-4  # of the likeliest constraint's probability
_LEVEL_SIZE = 600
_MOST_CENTRES = 40
_PLAIN_BATCHES, _PLAIN_BATCH = 12, 8  # they meet a hidden region of 3% nineteen times in twenty
_MOST_SURENESS = 1e9
_WELL_ABOVE_0 = 1e-6  # an input's least value over its greatest, for its logarithm to be of use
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


class FittedStates(LimitStates):
    """The margins as the surrogates predict them."""

    def __init__(self, states: ModelStates, fits: Sequence[FittedMargin], most: int) -> None:
        self._inputs, self._fits, self._asked = states.inputs, fits, 0
        super().__init__(states.dimension, [""] * len(fits), Budget(lambda: self._asked, 0, most))

    def __call__(self, z: NDArray) -> NDArray:
        self._asked += len(z)
        x = self._inputs(z)
        margins = np.stack([each.predict(x) for each in self._fits], axis=1)
        margins[np.any([each.has_no_answer(x) for each in self._fits], axis=0)] = -np.inf
        return margins


class CautiousStates(LimitStates):
    """One margin at the unsafe end of its surrogate's error.

    What the fit takes for noise, such as waves too short for its runs, is scatter of the margin
    all the same, and makes a rare failure likelier. `with_noise` gives it a coordinate of its own.
    """

    def __init__(self, states: ModelStates, fit: FittedMargin, with_noise: bool) -> None:
        super().__init__(states.dimension + with_noise, [""], Budget(lambda: 0, 0, UNLIMITED))
        self._states, self._fit = states, fit

    def __call__(self, z: NDArray) -> NDArray:
        return self.with_cautions(z, (_CAUTION,)).T

    def with_cautions(self, z: NDArray, cautions: tuple[float, ...]) -> NDArray:
        z, noise = np.hsplit(z, [self._states.dimension])
        return self._fit.predict_each(
            self._states.inputs(z), cautions, noise.sum(axis=1) / _CAUTION
        )


@dataclass
class Prediction:
    """One constraint's probability if every doubtful point holds, as predicted, and if all fail."""

    low: float
    middle: float
    high: float
    points: NDArray  # a sample of the region that may fail
    log_doubt: NDArray  # each point's probability, times the chance that its sign is wrong

    @property
    def is_settled(self) -> bool:
        of_holding = max(1 - self.middle, _SETTLED)
        return self.high - self.low <= _SETTLED * min(self.middle, of_holding)


class Learner:
    """The runs so far, and a surrogate for each constraint.

    Attributes:
        points: those of its own runs. `runs` has the start table's in front of them.
        tests: how many runs were predicted before they were made.
        plain_hits: for each constraint, how many of the plain runs broke it.
        overrated: the constraints whose margin at a plain run was far less than predicted.
    """

    def __init__(self, states: ModelStates, rng: np.random.Generator) -> None:
        self._states, self._budget = states, states.budget.share(MOST_RUNS)
        started = from_start(states)
        self.notes: list[str] = [started] if isinstance(started, str) else []
        reader, known = started if isinstance(started, tuple) else (None, None)
        self.points = _first_points(states, known, rng)[: self._budget.left]
        first = states.evaluate(self.points)
        self._reader = reader or RunReader(states, first)
        self.runs = known.joined(self._reader(first)) if known else self._reader(first)
        self.tests = 0
        self.plain_hits = np.zeros(states.count, dtype=int)
        self.overrated: set[int] = set()
        low, high = states.scatter.extremes()
        self.fits = [FittedMargin(j, low > _WELL_ABOVE_0 * high) for j in range(states.count)]

    def learn(self, rng: np.random.Generator) -> None:
        """Serve the constraints in turn, so that a hard one does not starve the others."""
        calm = dict.fromkeys(range(self._states.count), 0)
        likeliest = 0.0
        while calm and self._budget.left:
            tests_before = self.tests
            for j in list(calm):
                if not self._budget.left:
                    break
                with one_blas_thread():
                    self.fits[j].update(self.runs)
                    prediction = self.prediction(j, _LEVEL_SIZE, rng)
                likeliest = max(likeliest, prediction.low)
                is_remote = prediction.high < max(LEAST_BOUND, _IRRELEVANT * likeliest)
                calm[j] = calm[j] + 1 if prediction.is_settled or is_remote else 0
                if calm[j] == _CALM_ROUNDS:
                    del calm[j]
                # Any new run tests a constraint that is far from failing.
                elif not (is_remote and self.tests > tests_before):
                    self._run(self._next_points(prediction, rng))
        with one_blas_thread():
            for fit in self.fits:
                fit.update(self.runs)

    def meets_hidden_failure(self, rng: np.random.Generator) -> bool:
        """Run parts as they come, until one fails that should not, as at a narrow resonance."""
        for z in rng.standard_normal((_PLAIN_BATCHES, _PLAIN_BATCH, self._states.dimension)):
            if not len(z := z[: self._budget.left]):
                break
            self._run(z)
            self._states.plain_points += len(z)
            x = self._states.inputs(z)
            broken = np.array([self.runs.least(j)[-len(z) :] < 0 for j in range(len(self.fits))])
            self.plain_hits += broken.sum(axis=1)
            self.overrated |= {
                j for j, fit in enumerate(self.fits) if fit.overrates(self.runs, len(z))
            }
            if (broken & [fit.predict(x) >= 0 for fit in self.fits]).any():
                return True
        return False

    def prediction(
        self, j: int, size: int, rng: np.random.Generator, *, with_noise: bool = False
    ) -> Prediction:
        """The more doubtful of two views, which miss different regions.

        Subset simulation follows the surrogate down to where it may be negative. A sample about
        the runs that failed also meets the regions behind a cliff. The learning goes without
        the noise, which would only blur the choice of runs.
        """
        cautious = CautiousStates(self._states, self.fits[j], with_noise)
        z = rng.standard_normal((size, cautious.dimension))
        last = descend(cautious, 0, SubsetLevel(z, cautious(z)), size, cautious.budget, rng)
        views = [self._view(cautious, last.points, np.full(len(last.points), np.log(last.share)))]
        failed = self.points[self.runs.least(j)[len(self.runs) - len(self.points) :] < 0]
        if len(failed):
            nearest = np.argsort(np.square(failed).sum(axis=1), kind="stable")[:_MOST_CENTRES]
            centres = np.pad(failed[nearest], ((0, 0), (0, int(with_noise))))
            mixture = Mixture.about(centres, np.ones(len(nearest)))
            z = mixture.draw(2 * size, rng)
            views.append(self._view(cautious, z, -mixture.log_ratio(z)))
        return max(views, key=lambda each: each.high - each.low)

    def _view(self, cautious: CautiousStates, z: NDArray, log_weights: NDArray) -> Prediction:
        margins = cautious.with_cautions(z, (-_CAUTION, 0.0, _CAUTION))
        low, middle, high = np.minimum((margins < 0) @ np.exp(log_weights) / len(z), 1).tolist()
        std = np.maximum(margins[1] - margins[2], 1e-300) / _CAUTION
        sureness = np.minimum(np.abs(margins[1]), _MOST_SURENESS * std) / std
        # Where it is sure of every point, those nearest to the limit test it best.
        nearness = np.argsort(np.argsort(np.abs(margins[1]), kind="stable"))
        log_doubt = log_weights + np.maximum(log_ndtr(-sureness), -100.0 - nearness)
        return Prediction(low, middle, high, z, log_doubt)

    def _next_points(self, prediction: Prediction, rng: np.random.Generator) -> NDArray:
        """Doubtful points that lie apart, and one in the direction that is least explored."""
        points, first = np.unique(prediction.points, axis=0, return_index=True)
        # With Gumbel's noise added, the largest are a random draw by weight, without repeats.
        drawn = prediction.log_doubt[first] + rng.gumbel(size=len(points))
        doubtful = points[np.argsort(-drawn, kind="stable")[:_CANDIDATES]]
        chosen = doubtful[:1]
        for _ in range(min(_DOUBTFUL_RUNS, len(doubtful)) - 1):
            chosen = np.vstack([chosen, _farthest(doubtful, np.vstack([self.points, chosen]))])
        probability = np.clip(
            prediction.middle or prediction.high, ndtr(-_FIRST_RADIUS), ndtr(_FIRST_RADIUS)
        )
        radii = abs(ndtri(probability)) + _EXPLORING_BEYOND * rng.uniform(0.8, 1, _EXPLORING_RAYS)
        exploring = radii[:, None] * unit_vectors(_EXPLORING_RAYS, points.shape[1], rng)
        return np.vstack([chosen, _farthest(exploring, np.vstack([self.points, chosen]))])

    def _run(self, z: NDArray) -> None:
        z = z[: self._budget.left]
        self.points = np.concatenate([self.points, z])
        self.runs = self.runs.joined(self._reader.at(z))
        self.tests += len(z)


def _first_points(
    states: ModelStates, known: MarginRuns | None, rng: np.random.Generator
) -> NDArray:
    """The nominal design, some points at all distances, and both ends of every input.

    Runs that are known take the place of those in between, and of any that they repeat.
    """
    dimension = states.dimension
    count = dimension + _SPARE_RUNS
    between = np.linspace(_FIRST_RADIUS - 1, 1, count)[:, None] * unit_vectors(
        count, dimension, rng
    )
    ends = _FIRST_RADIUS * np.concatenate([np.eye(dimension), -np.eye(dimension)])
    z = np.concatenate([between[: max(count - len(known or ()), 0)], ends])
    if known:
        z = z[[not np.isclose(known.inputs, x, atol=0).all(axis=1).any() for x in states.inputs(z)]]
    return np.concatenate([np.zeros((1, dimension)), z])


def unit_vectors(count: int, dimension: int, rng: np.random.Generator) -> NDArray:
    z = rng.standard_normal((count, dimension))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


def _farthest(candidates: NDArray, taken: NDArray) -> NDArray:
    squares = np.square(candidates[:, None] - taken).sum(axis=2)
    return candidates[squares.min(axis=1).argmax()]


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


def by_surrogate(states: ModelStates, rng: np.random.Generator) -> FailureEstimates:
    return _fitted_survey(states, rng).findings


def _fitted_survey(states: ModelStates, rng: np.random.Generator) -> Survey:
    for_first_runs, for_learning, for_estimate, for_check = rng.spawn(4)
    learner = Learner(states, for_first_runs)
    learner.learn(for_learning)
    found, errors = _estimated(states, learner, for_estimate)
    poor, beyond = _poor_and_extrapolated(learner, found.findings, errors)
    works = states.evaluator.failure_count < states.evaluator.count
    is_unproven = poor or not states.was_broken.any()
    if works and is_unproven:
        if learner.meets_hidden_failure(for_check):
            learner.learn(for_learning)
            found, errors = _estimated(states, learner, for_estimate)
        poor, beyond = _poor_and_extrapolated(learner, found.findings, errors)
    findings = found.findings
    findings.surrogate_error = errors[:, 0]
    findings.notes = learner.notes + _caveats(states, learner, poor, beyond)
    for j in poor:
        findings.constraints[j] = _of_poor_fit(findings.constraints[j], j, states, learner)
    findings.system = within_bounds(findings.system, findings.constraints)
    calls_each = states.budget.cost
    runs, own = len(learner.runs) * calls_each, len(learner.points) * calls_each
    known = runs - own
    findings.notes.append(
        f"The probabilities come from a surrogate, fitted to {runs:,} runs"
        f"{f', {known:,} of them from earlier' if known else ''}. The intervals include "
        "its error, but not a failure region to which no run came near."
    )
    if states.plain_points and not (states.was_broken.any() or states.evaluator.failure_count):
        findings.notes.append(
            "No run failed. Without the surrogate, the runs show only that fewer than "
            f"{percent(from_counts(0, states.plain_points).high)} of the parts do."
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


def _of_poor_fit(
    estimate: Probability, j: int, states: ModelStates, learner: Learner
) -> Probability:
    """A poor fit is no guide where it sees no failure, nor against what the plain runs count."""
    withheld = estimate._replace(low=nan, high=nan)
    # The interval rests on the errors at new runs, and those on a flat say nothing of its edge.
    if learner.tests < _LEAST_TESTS or states.is_flat[j]:
        return withheld
    counted = from_counts(learner.plain_hits[j], states.plain_points)
    sees_failure = states.was_broken[j] and estimate.probability > LEAST_BOUND
    if sees_failure and not estimate.high < counted.low:
        return estimate
    if not states.plain_points:
        return withheld
    return estimate._replace(high=max(estimate.high, counted.high))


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
    unbroken = {j for j in range(len(errors)) if (learner.runs.least(j) >= 0).all()}
    # However remote such a limit seems, the runs may have met the flank of a peak that reaches it.
    poor = sorted({*poor, *(learner.overrated & unbroken)})
    return poor, [j for j in matter if j not in poor and j in unbroken]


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
