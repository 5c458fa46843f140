"""The check of a design by sampling, and what it says about the radii."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from explorer.analyses.reliability.auto import Survey, survey
from explorer.analyses.reliability.estimates import Probability
from explorer.analyses.reliability.limit_states import ModelStates, inequalities
from explorer.analyses.reliability.monte_carlo import count_failures, points_to_bound
from explorer.analyses.reliability.surrogate import suitable_survey
from explorer.analyses.reliable_design.shifted import (
    MODEL,
    DesignExcess,
    ShiftedProblem,
    reached_radius,
    unit,
)

# However wide its interval, an estimate this far over the target is a miss.
_MOST_OVER = 1.1
# Relative standard errors for a probability away from the target, and for one far below it.
_AWAY_ERROR, _FAR_BELOW_ERROR, _FAR_BELOW = 0.05, 0.15, 100
# In standard deviations: the most that one check moves a radius without evidence of the slope,
# the least that a miss moves it, and how far a design may fall short of it by chance.
_LONGEST_MOVE, _LEAST_MOVE, _FAR_SHORT = 1.5, 0.003, 0.5
_SECANT_BASE, _SECANT_RANGE = 0.05, (0.3, 3)  # of the sampled index over the first-order one
_MOSTLY = 0.9  # the model's own failing takes this share of the target or more
_GUARD_CENTRES, _SAME_GUARD = 6, 0.9  # centres tried for each constraint; a cosine


def check_design(
    problem: ShiftedProblem,
    u: NDArray,
    target: float,
    error: float,
    most: int,
    seed: int,
    may_fit: bool,
) -> Survey:
    """Estimate the failure probabilities of the design `u`, in at most `most` evaluations.

    Only a probability near the target is estimated to the relative standard error `error`. With
    `may_fit`, a surrogate takes the place of a sample that would be too small.
    """

    def target_error(probability: float) -> float:
        if target / 2 < probability < 2 * target:
            return error
        return _AWAY_ERROR if probability > target / _FAR_BELOW else _FAR_BELOW_ERROR

    states = ModelStates(problem.evaluator, problem.design(u), most)
    method = suitable_survey if may_fit else survey
    found = method(states, rng := np.random.default_rng(seed), target_error)
    # A count that is too small to confirm the target would only starve the search.
    size = points_to_bound(target)
    count_failures(states, found.findings, size if size <= most else 0, rng)
    return found


def misses(estimate: Probability, target: float) -> bool:
    return estimate.low > target or estimate.probability > _MOST_OVER * target


@dataclass
class Calibration:
    """Corrects each constraint's radius, the reliability index that the optimizer is asked for.

    Where a limit state is curved, the sampled index differs from the first-order one. The radius
    moves by that difference, so that the next design has the target as its sampled probability.
    """

    problem: ShiftedProblem
    target: float
    # For each constraint, the last first-order and sampled index.
    _last: dict[int, tuple[float, float]] = field(default_factory=dict)

    def radii(self, excess: DesignExcess, found: Survey, caution: float) -> NDArray:
        """The radii that this check asks for. `caution` is added where the target was missed."""
        problem, findings = self.problem, found.findings
        radii = problem.radii.copy()
        # The model's own failing is in every estimate, and no margin lessens it.
        lost = findings.no_answer
        allowed = self.target - (lost if lost < _MOSTLY * self.target else self.target / 2)
        goal = -ndtri(allowed)
        for j, each in zip(inequalities(problem.declaration), findings.constraints, strict=True):
            missed = misses(each, self.target)
            if not missed and (each.high >= self.target or caution):
                continue
            index = float(-ndtri(np.clip(each.probability - lost, 1e-9, 1 - 1e-4)))
            if np.isnan(first := reached_radius(excess, j)):
                if missed:
                    radii[j] += np.clip(goal - index + caution, 0, _LONGEST_MOVE)
                continue
            if min(first - radii[j], index - goal) > 1:
                continue  # far from binding by either measure
            asked = first + (goal - index) / self._slope(j, first, index)
            if missed and first < radii[j] - _FAR_SHORT:
                # The design never reached this radius, and that alone explains the miss.
                radii[j] = min(max(asked, first), radii[j])
            elif missed:
                radii[j] = max(asked, first + _LEAST_MOVE) + caution
            elif abs(asked - radii[j]) > 2 * (index + ndtri(each.high)):
                radii[j] = max(asked, radii[j] - _LONGEST_MOVE)
        if lost >= _MOSTLY * self.target or (lost and (problem.shifted == MODEL).any()):
            radii[MODEL] = self._guard(excess, found)
        return radii

    def _slope(self, j: int, first: float, index: float) -> float:
        last_first, last_index = self._last.get(j, (first, index))
        self._last[j] = first, index
        if abs(first - last_first) < _SECANT_BASE:
            return 1.0
        return float(np.clip((index - last_index) / (first - last_first), *_SECANT_RANGE))

    def _guard(self, excess: DesignExcess, found: Survey) -> float:
        """Ask that the model answer in the directions in which it fails too often."""
        problem, lost = self.problem, found.findings.no_answer
        worst = max(found.findings.constraints)
        guarded = (problem.shifted == MODEL).any()
        if not misses(worst, self.target) and (worst.high >= self.target or not guarded):
            return problem.radii[MODEL]
        allowed = max(self.target - (worst.probability - lost), self.target / 2)
        goal, index = -ndtri(allowed), -ndtri(min(lost, 0.5))
        radius = problem.radii[MODEL] + goal - index if guarded else goal
        centres = [each[:_GUARD_CENTRES] for each in found.centres.values()]
        directions = unit(np.concatenate([problem.directions[:0], *centres]))
        for direction in directions[np.isnan(excess(radius * directions)).all(axis=1)]:
            if (problem.directions[problem.shifted == MODEL] @ direction < _SAME_GUARD).all():
                problem.add(MODEL, direction)
        return radius
