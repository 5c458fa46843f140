"""The first-order reliability method: a plane at each likeliest point of failure.

The estimate is that of the planes. Its interval reaches to a sample of the real limit state, and
is withheld where that check cannot be trusted.

Lengths are in standard deviations.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

from explorer.analyses.reliability.design_points import DesignPoints, search
from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    LEAST_PROBABILITY,
    UNKNOWN,
    FailureEstimates,
    Probability,
    beyond_scan,
    from_terms,
)
from explorer.analyses.reliability.limit_states import (
    LimitStates,
    MarginNoise,
    ModelStates,
    gradients,
    is_finite,
)
from explorer.analyses.reliability.mixture import Mixture, effective_size
from explorer.analyses.reliability.monte_carlo import PlainSample
from explorer.analyses.reliability.runs import RunReader
from explorer.budget import Budget, BudgetSpent
from explorer.errors import Caveat, Hint
from explorer.words import quoted

# The scan lies beyond the design point, since its points do not aim straight at another region.
_SCAN_FACTOR, _SCAN_BEYOND, _WIDEST_SCAN = 1.3, 1.5, 9.0
_RANDOM_RAYS = 12
_WIDE_POINTS, _WIDE_SPREAD = 20, 2.0
# A ray whose margin falls fast enough to fail within this many scan radii is worth a search.
_WORTH_A_SEARCH = 1.25
_MOST_REGIONS, _MOST_FRUITLESS_SEARCHES = 8, 3
_MOST_ELEMENTS, _ITERATIONS = 50, 20
_SAME_REGION = 0.7
_NEGLIGIBLE = 0.01  # of the likeliest region's probability
_FIRST_LINES, _MOST_LINES, _LEAST_LINES = 16, 64, 6
_LINE_ERROR = 0.1  # the relative standard error that ends the lines
# Curvature skews the lines' terms, so their own interval covers too seldom.
_LINE_WIDENING = 1.6
_LINE_STEPS, _LONGEST_LINE_STEP, _LINE_PRECISION = 8, 2.0, 0.01
_FAR_LINE = 3.0  # a line that is still safe so far past the plane adds nothing
_FIRST_POINTS, _MOST_POINTS, _POINT_ERROR = 100, 400, 0.15
# With fewer terms that carry a mean, its interval cannot be trusted.
_LEAST_TERMS = 8
_PROBES = 4
_FIRST_ITERATIONS = 60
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


@dataclass(frozen=True, eq=False)
class TangentPlane:
    """The limit state to first order: the design fails where `z @ direction > index`."""

    direction: NDArray
    index: float
    slope: float
    blur: float

    @classmethod
    def of(cls, end: DesignPoints) -> "TangentPlane":
        return cls(end.directions[0], *(float(v[0]) for v in (end.indices, end.slopes, end.blur)))

    @property
    def point(self) -> NDArray:
        return self.index * self.direction


@dataclass
class Checks:
    """The checks of constraint `j`, which raise `BudgetSpent` if their next step does not fit."""

    states: LimitStates
    j: int
    noise: MarginNoise
    budget: Budget
    rng: np.random.Generator

    def margin(self, z: NDArray) -> NDArray:
        self.budget.require(len(z))
        return self.states(z)[:, self.j]

    def plane_from(self, start: NDArray, iterations: int) -> TangentPlane | None:
        end = search(
            self.margin, self.noise, start[None], self.budget, precision=2e-3, iterations=iterations
        )
        return TangentPlane.of(end) if end.found[0] else None

    def planes_from(self, starts: NDArray) -> list[TangentPlane]:
        """The distinct planes that searches from these points find. The nearest come first."""
        planes: list[TangentPlane] = []
        tried = starts[:0]
        for start in starts:
            if planes and np.linalg.norm(start) > _SCAN_FACTOR * _matters_up_to(planes):
                break
            if len(tried) == _MOST_ELEMENTS:
                break
            if (np.linalg.norm(tried - start, axis=1) > _SAME_REGION).all():
                tried = np.vstack([tried, start])
                plane = self.plane_from(start, _ITERATIONS)
                if plane and plane.index > 0 and _is_new(planes, plane):
                    planes.append(plane)
        return sorted(planes, key=lambda each: each.index)

    def rays(self, first: TangentPlane | None) -> NDArray:
        """Both ways along every input, the way opposite to the first plane, and a few others."""
        dimension = self.states.dimension
        rays = [np.eye(dimension), -np.eye(dimension)]
        if dimension > 1:
            random = self.rng.standard_normal((_RANDOM_RAYS // 2, dimension))
            rays += [random, -random]
            if first:
                rays.append(-math.copysign(1, first.index) * first.direction[None])
        z = np.concatenate(rays)
        return z / np.linalg.norm(z, axis=1, keepdims=True)

    def add_other_regions(self, planes: list[TangentPlane]) -> bool:
        """Extend `planes`. False if the scan met failure that they do not account for.

        Where the nominal design fails, the regions are those in which it would hold.
        """
        sign = math.copysign(1, planes[0].index)
        radius = min(_SCAN_FACTOR * abs(planes[0].index) + _SCAN_BEYOND, _WIDEST_SCAN)
        rays = self.rays(planes[0])
        values = sign * self.margin(np.concatenate([0 * rays[:1], radius * rays]))
        centre, values = values[0], values[1:]
        with np.errstate(all="ignore"):
            # Where a margin that fell evenly along each ray would cross zero, in scan radii.
            crossing = np.where(values < centre, centre / (centre - values), np.inf)
        crossing = np.where(values < 0, np.nan_to_num(crossing, nan=1.0), crossing)
        fruitless, most = 0, len(planes) - 1 + _MOST_REGIONS
        for i in np.argsort(crossing, kind="stable")[: np.sum(crossing < _WORTH_A_SEARCH)]:
            if _is_behind(planes, max(crossing[i], 1) * radius * rays[i]):
                continue
            searches = fruitless < _MOST_FRUITLESS_SEARCHES and is_finite(values[i])
            plane = self.plane_from(radius * rays[i], _ITERATIONS) if searches else None
            if plane and plane.index * sign > 0 and _is_new(planes, plane):
                planes.append(plane)
                if len(significant(planes)) > most:
                    return False
                continue
            fruitless += 1
            # No plane accounts for this failure, which matters only if it begins early enough.
            if values[i] < 0 and not plane:
                z = min(_matters_up_to(planes), radius) * rays[i]
                if sign * self.margin(z[None])[0] < 0:
                    return False
        return True

    def holds_widely(self) -> bool:
        """Whether a few points with wider scatter all hold. Among many inputs, small bends add
        up to a failure far likelier than the plane's, which no single ray meets."""
        z = _WIDE_SPREAD * self.rng.standard_normal((_WIDE_POINTS, self.states.dimension))
        return bool((self.margin(z) >= 0).all())

    def is_deep(self, plane: TangentPlane) -> bool:
        """Whether failure goes on behind the plane, over 95% of the probability there."""
        depth = -ndtri(0.05 * max(ndtr(-plane.index), LEAST_PROBABILITY)) + 4 * plane.blur
        return bool(self.margin(depth * plane.direction[None])[0] < 0)

    def along_lines(self, plane: TangentPlane) -> Probability | None:
        """Line sampling: where random lines that are normal to the plane cross into failure.

        None if the crossings cannot be found, or a few lines with early failure decide the mean.
        """
        terms, count = np.empty(0), _FIRST_LINES
        while count := min(count, _MOST_LINES - len(terms), self.budget.left // 3):
            if np.isnan(crossings := self._crossings(plane, count)).any():
                return None
            terms = np.append(terms, np.maximum(ndtr(-crossings), LEAST_PROBABILITY))
            if _relative_error(terms) < _LINE_ERROR:
                break
            count = len(terms)
        if len(terms) < _LEAST_LINES:
            raise BudgetSpent
        is_skewed = effective_size(terms) < min(_LEAST_TERMS, len(terms) / 2)
        if is_skewed and terms.max() > ndtr(-plane.index):
            return None
        mean, low, high = from_terms(terms)
        low, high = (mean * (end / mean) ** _LINE_WIDENING for end in (low, high))
        return Probability(mean, low, min(high, 1.0))

    def _crossings(self, plane: TangentPlane, count: int) -> NDArray:
        """By the secant method, kept inside a bracket; NaN where it does not settle."""
        feet = self.rng.standard_normal((count, len(plane.direction)))
        feet -= np.outer(feet @ plane.direction, plane.direction)
        place, slope = np.full(count, plane.index), np.full(count, plane.slope)
        safe, failing = np.full(count, -np.inf), np.full(count, np.inf)
        before, last = np.full(count, np.nan), np.full(count, np.nan)
        going, precision = np.ones(count, dtype=bool), _LINE_PRECISION + 3 * plane.blur
        far = max(plane.index, 0.0) + _FAR_LINE
        for _ in range(_LINE_STEPS):
            values = np.full(count, np.nan)
            values[going] = self.margin(feet[going] + np.outer(place[going], plane.direction))
            safe, failing = np.where(values >= 0, place, safe), np.where(values < 0, place, failing)
            with np.errstate(all="ignore"):
                secant = (last - values) / (place - before)
                tells = (secant > 0) & is_finite(last - values) & (abs(place - before) > precision)
                slope = np.where(tells, secant, slope)
                aim = place + np.clip(values / slope, -_LONGEST_LINE_STEP, _LONGEST_LINE_STEP)
                aim = np.where((safe <= aim) & (aim <= failing), aim, (safe + failing) / 2)
            before, last, place = place, values, np.where(going, aim, place)
            going &= (np.abs(place - before) > precision) & (safe < far)
            going &= failing > -_FAR_LINE  # such a line fails nearly everywhere
            if not going.any():
                break
        place[safe >= far] = np.inf
        return np.where(going & (failing - safe > 10 * precision), np.nan, place)

    def about_design_points(self, planes: list[TangentPlane]) -> Probability | None:
        """Importance sampling, which assumes no shape. None if too few points carry the mean."""
        points = np.array([max(each.index, 0.0) * each.direction for each in planes])
        tails = log_ndtr([-each.index for each in planes])
        mixture = Mixture.about(points, np.exp((tails - tails.max()) / 2))
        terms = np.empty(0)
        while len(terms) < _MOST_POINTS and (self.budget.left >= _FIRST_POINTS or not len(terms)):
            z = mixture.draw(_FIRST_POINTS, self.rng)
            terms = np.append(terms, (self.margin(z) < 0) * np.exp(-mixture.log_ratio(z)))
            if terms.any() and _relative_error(terms) < _POINT_ERROR:
                break
        return from_terms(terms) if terms.any() and effective_size(terms) >= _LEAST_TERMS else None


def significant(planes: list[TangentPlane]) -> list[TangentPlane]:
    """Those that add to the probability, the nearest to the nominal design first."""
    planes = sorted(planes, key=lambda each: abs(each.index))
    least = log_ndtr(-abs(planes[0].index)) + math.log(_NEGLIGIBLE)
    return [each for each in planes if log_ndtr(-abs(each.index)) >= least]


def _matters_up_to(planes: list[TangentPlane]) -> float:
    """The distance beyond which a further region would be negligible."""
    return float(-ndtri(_NEGLIGIBLE * ndtr(-min(abs(each.index) for each in planes))))


def _is_behind(planes: list[TangentPlane], z: NDArray) -> bool:
    """Whether a plane lies between the nominal design and this point."""
    return any(
        math.copysign(1, each.index) * (z @ each.direction) > abs(each.index) for each in planes
    )


def _is_new(planes: list[TangentPlane], plane: TangentPlane) -> bool:
    apart = _SAME_REGION + 4 * plane.blur * abs(plane.index)
    return all(np.linalg.norm(each.point - plane.point) > apart for each in planes)


def _relative_error(terms: NDArray) -> float:
    return float((terms / terms.mean()).std() / math.sqrt(len(terms)))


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
        if plane := checks.plane_from(start, _FIRST_ITERATIONS):
            return plane
    starts = _START_RADIUS * checks.rays(None)
    if len(starts) > checks.budget.left:
        return None
    margins = checks.margin(starts)
    distance = np.where(is_finite(margins), np.abs(margins), np.inf)
    return checks.plane_from(starts[distance.argmin()], _FIRST_ITERATIONS)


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
