"""The first-order reliability method: a plane at each likeliest point of failure.

The estimate is that of the planes. Its interval reaches to a sample of the real limit state, and
is withheld where that check cannot be trusted.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from explorer.analyses.reliability.differences import gradients, is_finite
from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    LEAST_PROBABILITY,
    UNKNOWN,
    FailureEstimates,
    Probability,
    beyond_scan,
)
from explorer.analyses.reliability.form_checks import (
    Checks,
    TangentPlane,
    significant,
)
from explorer.analyses.reliability.limit_states import ModelStates
from explorer.analyses.reliability.monte_carlo import PlainSample
from explorer.analyses.reliability.runs import RunReader
from explorer.budget import BudgetSpent
from explorer.errors import Caveat, Hint
from explorer.words import quoted

_PROBES = 4
_ITERATIONS = 60
_SEARCH_SHARE = 0.9  # of the evaluations; the rest is kept for the stand-in
_START_RADIUS = 4.0  # standard deviations, for a margin that has no slope at the nominal design
_FARTHEST_START = 12.0
_INDEX_PRECISION = 0.01
# Noise that moves the limit state by more standard deviations than this is worth averaging.
_VISIBLE_BLUR = 0.003
_REMOTE = 1e-3 * LEAST_BOUND  # no curvature is likely to lift such a probability above the bound
_OFF, _FAR_OFF = 1.25, 2.0  # ratios between the estimate and its check
_TOO_CONCAVE = 3.0
_STAND_IN_SIZE, _STAND_IN_SPREAD = 300, 3.0
_UNION_DRAWS = 20_000


def form(states: ModelStates, rng: np.random.Generator) -> FailureEstimates:
    probes = rng.standard_normal((_PROBES, states.dimension))
    at_probes = states(probes)
    noise, starts = states.noise, _element_starts(states)
    findings = FailureEstimates([UNKNOWN] * states.count, UNKNOWN)
    findings.importance = np.full((states.count, states.dimension), np.nan)
    planes: dict[int, list[TangentPlane]] = {}
    # A stream for each constraint, so that a larger n asks for the same points first.
    for j, stream in enumerate(rng.spawn(states.count)):
        budget = states.budget.share(states.budget.left // (states.count - j))
        checks = Checks(states, j, noise[j], budget.share(_SEARCH_SHARE * budget.left), stream)
        found = checks.planes_from(starts[j])
        if not found and (first := _first_plane(checks, probes[at_probes[:, j].argmin()])):
            found = [first]
        if found:
            checks.budget = budget
            planes[j], findings.constraints[j] = _checked(checks, found, findings.notes)
            findings.importance[j] = _importance(states, planes[j])
    if lost := [j for j in range(states.count) if j not in planes]:
        _stand_in(states, lost, findings, rng)
    findings.notes.append(
        "FORM looks for other failure regions only along each input and a few other directions."
    )
    findings.notes.append(Hint("method='auto' searches more widely, and assumes no flat limit."))
    findings.system = _system(findings.constraints, planes, rng)
    return findings


def _element_starts(states: ModelStates) -> list[NDArray]:
    """For a constraint of several elements or load cases: where each would fail if it were linear.

    The element with the least margin need not be the likeliest to fail. The nearest come first.
    """
    assert states.first is not None
    reader, origin = RunReader(states, states.first), np.zeros((1, states.dimension))
    starts = [origin[:0]] * states.count
    several = [j for j, width in enumerate(reader.widths) if width > 1]
    if not several or states.budget.left < 4 * states.dimension:
        return starts

    def margins(z: NDArray) -> NDArray:
        return np.hstack(reader.at(z).margins)

    centre = margins(origin)
    scheme = max(states.noise[j].difference for j in several)
    slopes = np.nan_to_num(gradients(margins, origin, centre, scheme)[0].T)
    owner = np.repeat(np.arange(states.count), reader.widths)
    for j in several:
        if (centre[0, owner == j] > 0).all():
            rows = (owner == j) & slopes.any(axis=1) & is_finite(centre[0])
            steepness = np.hypot.reduce(slopes[rows], axis=1, initial=0.0)
            indices = centre[0, rows] / steepness
            points = -(indices / steepness)[:, None] * slopes[rows]
            starts[j] = points[
                np.argsort(indices, kind="stable")[: np.sum(indices < _FARTHEST_START)]
            ]
    return starts


def _first_plane(checks: Checks, lowest_probe: NDArray) -> TangentPlane | None:
    # The origin may be a summit or a saddle, or have an infinite margin: no slope to follow.
    for start in (0 * lowest_probe, lowest_probe):
        if plane := checks.plane_from(start, _ITERATIONS):
            return plane
    starts = _START_RADIUS * checks.rays(None)
    if len(starts) > checks.budget.left:
        return None
    margins = checks.margin(starts)
    distance = np.where(is_finite(margins), np.abs(margins), np.inf)
    return checks.plane_from(starts[distance.argmin()], _ITERATIONS)


def _checked(
    checks: Checks, planes: list[TangentPlane], notes: list[str]
) -> tuple[list[TangentPlane], Probability]:
    """The planes of one constraint, and its estimate. Adds the notes that they need."""
    label = quoted([checks.states.labels[checks.j]])
    sampled, doubt = None, "its limit is too far from flat, or its failure region too thin"
    try:
        is_complete = checks.add_other_regions(planes)
        planes = significant(planes)
        if not is_complete:
            doubt = "it also fails in other regions, which the estimate leaves out"
        elif ndtr(-planes[0].index) < _REMOTE and checks.holds_widely():
            sampled = Probability(0.0, 0.0, LEAST_BOUND)
        else:
            sampled = _sampled(checks, planes)
    except BudgetSpent:
        planes, doubt = significant(planes), "the evaluations ran out before it was checked"
    nearest, probability = planes[0], _probability(planes, checks.rng)
    if sampled and sampled.probability > _TOO_CONCAVE * probability:
        # Most of the failure then lies away from the design point, where the sample is thin.
        doubt = f"its limit is so curved that a sample gives {sampled.probability:.1g} or more"
        sampled = None
    if sampled is None:
        notes.append(
            Caveat(f"FORM's estimate for {label} may be far off, and has no interval: {doubt}.")
        )
        return planes, Probability(probability, math.nan, math.nan)
    if len(planes) > 1 and nearest.index > 0:
        notes.append(f"{label} fails in {len(planes)} separate regions, which FORM has added up.")
    if sampled.probability and nearest.blur > _VISIBLE_BLUR:
        notes.append(
            f"The margin of {label} is rounded, noisy or rough, by about "
            f"{checks.noise.size:.2g}. FORM took wide steps for its slopes, and the estimate "
            "is the mean of a sample."
        )
        probability = sampled.probability
    elif sampled.probability:
        notes += _curvature_notes(label, probability, sampled)
    index, slack = -ndtri(probability), _INDEX_PRECISION + 2 * nearest.blur
    low, high = min(sampled.low, ndtr(-index - slack)), max(sampled.high, ndtr(-index + slack))
    return planes, Probability(probability, float(low), float(high))


def _sampled(checks: Checks, planes: list[TangentPlane]) -> Probability | None:
    """Lines are the sharper check, but each must cross into failure once and stay there."""
    if len(planes) == 1 and checks.is_deep(planes[0]) and (found := checks.along_lines(planes[0])):
        return found
    return checks.about_design_points(planes)


def _curvature_notes(label: str, probability: float, sampled: Probability) -> list[str]:
    ratio = max(sampled.probability / probability, probability / sampled.probability)
    if ratio < _OFF or sampled.high < LEAST_BOUND or sampled.low < probability < sampled.high:
        return []
    note = (
        f"The limit of {label} is curved, so FORM's {probability:.2g} is off: a sample of the real "
        f"limit gives about {sampled.probability:.2g}. The interval covers both."
    )
    return [Caveat(note) if ratio > _FAR_OFF else note]


def _probability(planes: list[TangentPlane], rng: np.random.Generator) -> float:
    if len(planes) == 1:
        return max(float(ndtr(-planes[0].index)), LEAST_PROBABILITY)
    directions = np.array([each.direction for each in planes])
    indices = np.array([each.index for each in planes])
    if indices[0] < 0:  # the nominal design fails, and the regions are those in which it holds
        return max(1 - _union(-directions, -indices, rng), LEAST_PROBABILITY)
    return float(np.clip(_union(directions, indices, rng), LEAST_PROBABILITY, 1))


def _importance(states: ModelStates, planes: list[TangentPlane]) -> NDArray:
    """Each input's share, with the regions weighted by their probabilities."""
    weights = np.maximum([ndtr(-abs(each.index)) for each in planes], LEAST_PROBABILITY)
    shares = [states.scatter.importance(each.direction) for each in planes]
    return np.average(shares, axis=0, weights=weights)


def _stand_in(
    states: ModelStates, lost: list[int], findings: FailureEstimates, rng: np.random.Generator
) -> None:
    """Small samples for the constraints that have no design point."""
    size = min(_STAND_IN_SIZE, states.budget.left // 2)
    for_wide, for_plain = rng.spawn(2)
    wide = states(_STAND_IN_SPREAD * for_wide.standard_normal((size, states.dimension)))
    # A margin that wide scatter brings halfway to failure may fail in a corner that it missed.
    near = [j for j in lost if size and wide[:, j].min() < max(np.median(wide[:, j]) / 2, 0)]
    for j in lost:
        findings.constraints[j] = beyond_scan(size, _STAND_IN_SPREAD)
    if near:
        counts = PlainSample(states, for_plain)
        counts.draw(size)
        plain = counts.findings()
        findings.no_answer = plain.no_answer
        for j in near:
            findings.constraints[j] = plain.constraints[j]
    note = (
        f"FORM found no design point for {quoted(states.labels[j] for j in lost)}: the margin is "
        "flat, stepped, kinked or very noisy, the model fails on the way, or the evaluations ran "
        "out. A small sample stands in."
    )
    is_vague = not all(findings.constraints[j].high <= LEAST_BOUND for j in lost)
    findings.notes.append(Caveat(note) if is_vague else note)


def _system(
    parts: list[Probability], planes: dict[int, list[TangentPlane]], rng: np.random.Generator
) -> Probability:
    """The union of the half-spaces; a constraint without one counts as independent."""
    probabilities, lows, highs = np.array(parts).T
    half_spaces = []
    for j, own in planes.items():
        if len(own) == 1 or own[0].index < 0:
            half_spaces.append((own[0].direction, -ndtri(probabilities[j])))
        else:
            half_spaces += [(each.direction, each.index) for each in own]
    union = 0.0
    if half_spaces and len(parts) > 1:
        directions, indices = zip(*half_spaces, strict=True)
        union = _union(np.array(directions), np.array(indices), rng)
    for j, part in enumerate(parts):
        if j not in planes:
            union += (1 - union) * part.probability
    union = float(np.clip(union, probabilities.max(), min(probabilities.sum(), 1)))
    return Probability(
        union, union - (probabilities - lows).sum(), union + (highs - probabilities).sum()
    )


def _union(directions: NDArray, indices: NDArray, rng: np.random.Generator) -> float:
    """Draw from each half-space, and share every point among all that hold it."""
    basis = np.linalg.qr(directions.T)[0]
    directions = directions @ basis
    total = 0.0
    for j, (direction, tail) in enumerate(zip(directions, ndtr(-indices), strict=True)):
        z = rng.standard_normal((_UNION_DRAWS, len(direction)))
        quantiles = (np.arange(_UNION_DRAWS) + 0.5) / _UNION_DRAWS
        depth = -ndtri(max(tail, LEAST_PROBABILITY) * quantiles)
        z += np.outer(depth - z @ direction, direction)
        others = np.delete(z @ directions.T >= indices, j, axis=1).sum(axis=1)
        total += tail * np.mean(1 / (1 + others))
    return total
