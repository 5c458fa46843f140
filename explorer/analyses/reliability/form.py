"""The first-order reliability method: a plane at each constraint's likeliest point of failure."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from explorer.analyses.reliability.design_points import DesignPoints, Margin, search
from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    UNKNOWN,
    Estimate,
    Findings,
    beyond_scan,
    from_terms,
)
from explorer.analyses.reliability.limit_states import LimitStates
from explorer.analyses.reliability.monte_carlo import Tally
from explorer.errors import quoted

_PROBES = 4
_LINES, _SECANT_STEPS = 20, 3
_STAND_IN_SIZE, _STAND_IN_SPREAD = 300, 3.0
_UNION_DRAWS = 20_000


def form(states: LimitStates, rng: np.random.Generator) -> Findings:
    probes = rng.standard_normal((_PROBES, states.dimension))
    at_probes = states(probes)
    findings = Findings([UNKNOWN] * states.count, UNKNOWN)
    findings.importance = np.full((states.count, states.dimension), np.nan)
    planes: dict[int, tuple[NDArray, float]] = {}
    curved = []
    for j in range(states.count):
        margin = states.margin(j)
        most = int(0.9 * states.left) // (states.count - j)
        floor = states.left - most
        # The origin may be a summit or a saddle, with no slope to follow.
        for start in (np.zeros(states.dimension), probes[at_probes[:, j].argmin()]):
            end = search(margin, start[None], states.left - floor, precision=2e-3, iterations=60)
            if end.found[0]:
                break
        else:
            continue
        planes[j] = end.directions[0], float(end.indices[0])
        findings.importance[j] = np.square(end.directions[0])
        probability = max(float(ndtr(-end.indices[0])), 1e-300)
        lines = _along_lines(margin, end, (states.left - floor) // _SECANT_STEPS, rng)
        findings.constraints[j] = Estimate(
            probability, min(lines.low, probability), max(lines.high, probability)
        )
        if probability > LEAST_BOUND and abs(lines.probability / probability - 1) > 0.25:
            curved.append(states.labels[j])
    findings.notes.append(
        "FORM sees one failure region for each constraint, and its interval allows for the "
        "curvature of that region alone. method='auto' also looks for others."
    )
    if curved:
        findings.notes.append(f"The limit state is curved, so FORM is off, for {quoted(curved)}.")
    if lost := [j for j in range(states.count) if j not in planes]:
        _stand_in(states, lost, findings, rng)
    findings.system = _system(findings.constraints, planes, rng)
    return findings


def _along_lines(
    margin: Margin, end: DesignPoints, most: int, rng: np.random.Generator
) -> Estimate:
    """Line sampling: where random lines that are normal to the plane really cross into failure."""
    if (count := min(_LINES, most)) < 2:
        return Estimate(np.nan, 0.0, 1.0)
    direction = end.directions[0]
    feet = rng.standard_normal((count, len(direction)))
    feet -= np.outer(feet @ direction, direction)
    crossing, slope = np.full(count, end.indices[0]), np.full(count, end.slopes[0])
    going, before, last = np.arange(count), crossing.copy(), np.full(count, np.nan)
    for _ in range(_SECANT_STEPS):
        values = margin(feet[going] + np.outer(crossing[going], direction))
        with np.errstate(all="ignore"):
            secant = (last[going] - values) / (crossing[going] - before[going])
        slope[going] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[going])
        before[going], last[going] = crossing[going], values
        steps = np.clip(values / slope[going], -2, 2)
        crossing[going] += steps
        going = going[np.abs(steps) > 1e-3]
    return from_terms(np.maximum(ndtr(-crossing), 1e-300))


def _stand_in(
    states: LimitStates, lost: list[int], findings: Findings, rng: np.random.Generator
) -> None:
    """Small samples for the constraints that have no design point."""
    size = min(_STAND_IN_SIZE, states.left // 2)
    wide = states(_STAND_IN_SPREAD * rng.standard_normal((size, states.dimension)))
    seen = [j for j in lost if (wide[:, j] < 0).any()]
    for j in lost:
        findings.constraints[j] = beyond_scan(size, _STAND_IN_SPREAD)
    if seen:
        tally = Tally(states, rng)
        tally.draw(size)
        plain = tally.findings()
        findings.no_answer = plain.no_answer
        for j in seen:
            findings.constraints[j] = plain.constraints[j]
    findings.notes.append(
        f"FORM found no design point for {quoted(states.labels[j] for j in lost)}: the margin is "
        "flat, stepped or kinked, the model fails on the way, or n is too small. A small sample "
        "stands in."
    )


def _system(
    parts: list[Estimate], planes: dict[int, tuple[NDArray, float]], rng: np.random.Generator
) -> Estimate:
    """The union of the half-spaces; a constraint without one counts as independent."""
    union = 0.0
    if planes:
        directions = np.array([direction for direction, _ in planes.values()])
        union = _union(directions, np.array([index for _, index in planes.values()]), rng)
    for j, part in enumerate(parts):
        if j not in planes:
            union += (1 - union) * part.probability
    probabilities, lows, highs = np.array(parts).T
    union = float(np.clip(union, probabilities.max(), min(probabilities.sum(), 1)))
    low = max(union - (probabilities - lows).sum(), lows.max())
    return Estimate(union, float(low), float(min(union + (highs - probabilities).sum(), 1)))


def _union(directions: NDArray, indices: NDArray, rng: np.random.Generator) -> float:
    """Draw from each half-space, and share every point among all that hold it."""
    basis = np.linalg.qr(directions.T)[0]
    directions = directions @ basis
    total = 0.0
    for j, (direction, tail) in enumerate(zip(directions, ndtr(-indices), strict=True)):
        z = rng.standard_normal((_UNION_DRAWS, len(direction)))
        depth = -ndtri(max(tail, 1e-300) * (np.arange(_UNION_DRAWS) + 0.5) / _UNION_DRAWS)
        z += np.outer(depth - z @ direction, direction)
        others = np.delete(z @ directions.T >= indices, j, axis=1).sum(axis=1)
        total += tail * np.mean(1 / (1 + others))
    return total
