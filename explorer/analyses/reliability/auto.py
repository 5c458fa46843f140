"""The default method's sampling: plain for likely failures, and by importance for rare ones.

The searches only choose where to sample. Every number comes from a fresh, independent sample, so
a poor choice widens the interval and does not shift the estimate.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    FailureEstimates,
    Probability,
    beyond_scan,
    from_terms,
)
from explorer.analyses.reliability.importance import (
    NEGLIGIBLE,
    NO_ANSWER,
    SYSTEM,
    ImportanceSample,
    Proposal,
    TargetError,
    learn,
)
from explorer.analyses.reliability.limit_states import LimitStates
from explorer.analyses.reliability.mixture import effective_size, fit_mixtures
from explorer.analyses.reliability.monte_carlo import PlainSample
from explorer.analyses.reliability.regions import SCAN_SIZE, SPREADS, find_regions, scan
from explorer.analyses.reliability.subset import SubsetLevel
from explorer.errors import Caveat, Hint
from explorer.shared_state import one_blas_thread
from explorer.words import quoted

ERROR = 0.025  # the standard error aimed at, as a share of the probability
_ROUGH_ERROR = 0.15  # for a probability too small to matter
_LIKELY = 0.15  # above this probability, plain sampling is as cheap as any search
_PILOT, _LEAST_PILOT, _LEAST_PLAIN = 1000, 30, 3000  # sizes of the plain sample
# Under a tight cap, the pilot gets a tenth of the evaluations, and each spread a fiftieth.
_PILOT_PARTS, _SCAN_PARTS, _LEAST_SCAN = 10, 50, 4
_FINAL_SHARE = 0.4  # of the evaluations, kept for the sample that gives the estimate
_LEAST_TERMS = 30  # effective ones, for an importance sample's interval to be trusted
_LEAST_SEARCH = 2000  # evaluations for one constraint, before "none found" means anything
_UNSETTLED = 4.5  # an interval that reaches this many target errors up is over twice too wide


def usual_error(probability: float) -> float:
    return ERROR if probability > 10 * NEGLIGIBLE else _ROUGH_ERROR


@dataclass
class Survey:
    """The findings, and for each constraint the centres of its likeliest failure regions."""

    findings: FailureEstimates
    centres: dict[int, NDArray]


def survey(states: LimitStates, rng: np.random.Generator, target_error: TargetError) -> Survey:
    counts = PlainSample(states, rng)
    # All are drawn, whatever is used, so that a larger n asks for the same points first.
    z = rng.standard_normal((_PILOT, states.dimension))[
        : max(states.budget.left // _PILOT_PARTS, _LEAST_PILOT)
    ]
    plain = SubsetLevel(z, states.plain(z))
    counts.add(plain.margins)
    rare = [j for j in range(states.count) if counts.hits[j] < _LIKELY * counts.size]
    if likely := [j for j in range(states.count) if j not in rare]:
        least = counts.hits[likely].min() / counts.size
        size = max(math.ceil((1 - least) / least / target_error(least) ** 2), _LEAST_PLAIN)
        counts.draw(min(size, states.budget.left * len(likely) // (states.count + len(rare))))
    found = Survey(counts.findings(), {j: _worst_centres(plain, j, rng) for j in likely})
    if rare:
        _rare_failures(states, rare, plain, found, rng, target_error)
    findings = found.findings
    unsettled = [
        label
        for label, (probability, _, high) in zip(states.labels, findings.constraints, strict=True)
        if high
        > max(probability * (1 + _UNSETTLED * target_error(probability)), 1.01 * LEAST_BOUND)
    ]
    if unsettled:
        findings.notes += [
            Caveat(
                f"The evaluations ran out before the estimate for {quoted(unsettled)} had settled, "
                "and a failure region may have been missed."
            ),
            Hint("A larger n narrows the interval."),
        ]
    return found


def _worst_centres(plain: SubsetLevel, j: int, rng: np.random.Generator) -> NDArray:
    """Centres of the tenth of the plain sample that has the lowest margins."""
    margins = plain.margins[:, j]
    z = plain.points[margins <= np.sort(margins)[len(margins) // 10]]
    with one_blas_thread():
        return np.concatenate(
            [each.centres() for each in fit_mixtures(z, np.ones(len(z)), rng)[:3]]
        )


def _rare_failures(
    states: LimitStates,
    rare: list[int],
    plain: SubsetLevel,
    found: Survey,
    rng: np.random.Generator,
    target_error: TargetError,
) -> None:
    """Replace the plain estimates of the constraints `rare` by importance sampling."""
    findings, size = (
        found.findings,
        min(SCAN_SIZE, max(states.budget.left // _SCAN_PARTS, _LEAST_SCAN)),
    )
    wide = scan(states, size, rng)
    reserved = int(_FINAL_SHARE * states.budget.left)
    searched = (states.budget.left - reserved) // len(rare) >= _LEAST_SEARCH
    proposals: dict[int, Proposal] = {}
    # Those that the scan saw fail least come first, and leave most of their share to the others.
    rare = sorted(rare, key=lambda j: (wide.margins[:, j] < 0).sum())
    for done, j in enumerate(rare):
        share = (states.budget.left - reserved) // (len(rare) - done)
        budget = states.budget.share(share)
        regions = find_regions(states, j, plain, wide, share * 2 // 3, rng)
        if not regions.empty:
            proposals[j] = learn(states.margin(j), regions, budget, rng)
            found.centres[j] = proposals[j].mixture.centres()
    unseen = [j for j in rare if j not in proposals]
    plain_system = findings.system
    if proposals:
        sample = ImportanceSample(states, proposals)
        sample.grow(rng, target_error)
        for j, proposal in proposals.items():
            findings.constraints[j] = _trusted_estimate(
                sample.terms(j), findings.constraints[j], proposal.learnt
            )
        # The search for one constraint may stumble on the failure of another.
        for j in [j for j in unseen if sample.terms(j).mean() > LEAST_BOUND]:
            findings.constraints[j] = _trusted_estimate(
                sample.terms(j), findings.constraints[j], False
            )
            unseen.remove(j)
        findings.no_answer = float(sample.terms(NO_ANSWER).mean())
        if len(rare) == states.count and sample.terms(SYSTEM).any():
            findings.system = from_terms(sample.terms(SYSTEM))
    if unseen:
        # A search that was cut short has not earned a bound below that of plain sampling.
        plain_bound, bound = findings.constraints[unseen[0]], beyond_scan(size, SPREADS[-1])
        for j in unseen:
            findings.constraints[j] = min(bound, plain_bound) if searched else plain_bound
        findings.notes.append(
            f"No failure of {quoted(states.labels[j] for j in unseen)} was found, with up to "
            f"{SPREADS[-1]:g} times the scatter. The bound does not cover a small, isolated "
            "region of failure around which the margin gives no warning."
        )
    if len(rare) == states.count:
        system = findings.system if findings.system.probability else Probability(0.0, 0.0, 0.0)
        parts = findings.constraints
        unseen_high = max((each.high for each in parts if not each.probability), default=0.0)
        high = max(system.high + unseen_high, *(each.high for each in parts))
        findings.system = system._replace(high=min(high, plain_system.high))


def _trusted_estimate(terms: NDArray, plain: Probability, learnt: bool) -> Probability:
    """The importance sample's estimate, with the plain sample's interval if it is doubtful.

    A poor proposal gives a few small terms that agree, and so a narrow interval that is too low.
    """
    if not terms.any():
        return plain
    estimate = from_terms(terms)
    if learnt and effective_size(terms) >= _LEAST_TERMS:
        return estimate
    if not plain.low <= estimate.probability <= plain.high:
        return plain
    return Probability(estimate.probability, plain.low, plain.high)
