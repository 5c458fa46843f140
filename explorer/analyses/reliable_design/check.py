"""The check of a design by sampling, and what it says about the radii."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from explorer.analyses.reliability.auto import Survey, survey
from explorer.analyses.reliability.estimates import Estimate
from explorer.analyses.reliability.limit_states import LimitStates, inequalities
from explorer.analyses.reliable_design.shifted import MODEL, Shifted
from explorer.analyses.reliable_design.worst import Probe, reach, unit

# However wide its interval, an estimate this far over the target is a miss.
_MOST_OVER = 1.1
_LONGEST_CUT = 1.5
_FAR_SHORT = 0.5


def sampled(
    problem: Shifted, u: NDArray, target: float, error: float, most: int, seed: int
) -> Survey:
    """Only a probability near the target is worth the relative standard error `error`."""

    def wanted(probability: float) -> float:
        if target / 2 < probability < 2 * target:
            return error
        return 0.05 if probability > target / 100 else 0.15

    states = LimitStates(problem.evaluator, problem.design(u), most)
    return survey(states, np.random.default_rng(seed), wanted)


def misses(estimate: Estimate, target: float) -> bool:
    return estimate.low > target or estimate.probability > _MOST_OVER * target


@dataclass
class Calibration:
    """Moves each radius by what the sampled index differs from the first-order one."""

    problem: Shifted
    target: float
    # For each constraint, the last first-order and sampled index.
    _last: dict[int, tuple[float, float]] = field(default_factory=dict)

    def radii(self, probe: Probe, found: Survey, caution: float) -> NDArray:
        """The radii that this check asks for. `caution` is added where the target was missed."""
        problem, findings = self.problem, found.findings
        radii = problem.radii.copy()
        # The model's own failing is in every estimate, and no margin lessens it.
        lost = findings.no_answer
        allowed = self.target - (lost if lost < 0.9 * self.target else self.target / 2)
        goal = -ndtri(allowed)
        for j, each in zip(inequalities(problem.declaration), findings.constraints, strict=True):
            missed = misses(each, self.target)
            if not missed and (each.high >= self.target or caution):
                continue
            index = float(-ndtri(np.clip(each.probability - lost, 1e-9, 1 - 1e-4)))
            if np.isnan(first := reach(probe, j)):
                radii[j] += missed * np.clip(goal - index + caution, 0, _LONGEST_CUT)
                continue
            if min(first - radii[j], index - goal) > 1:
                continue  # far from binding by either measure
            asked = first + (goal - index) / self._slope(j, first, index)
            if missed and first < radii[j] - _FAR_SHORT:
                # The design never reached this radius, and that alone explains the miss.
                radii[j] = min(max(asked, first), radii[j])
            elif missed:
                radii[j] = max(asked, first + 0.003) + caution
            elif abs(asked - radii[j]) > 2 * (index + ndtri(each.high)):
                radii[j] = max(asked, radii[j] - _LONGEST_CUT)
        if lost >= 0.9 * self.target or (lost and (problem.rows == MODEL).any()):
            radii[MODEL] = self._guard(probe, found)
        return radii

    def _slope(self, j: int, first: float, index: float) -> float:
        last_first, last_index = self._last.get(j, (first, index))
        self._last[j] = first, index
        if abs(first - last_first) < 0.05:
            return 1.0
        return float(np.clip((index - last_index) / (first - last_first), 0.3, 3))

    def _guard(self, probe: Probe, found: Survey) -> float:
        """Ask that the model answer in the directions in which it fails too often."""
        problem, lost = self.problem, found.findings.no_answer
        worst = max(found.findings.constraints)
        guarded = (problem.rows == MODEL).any()
        if not misses(worst, self.target) and (worst.high >= self.target or not guarded):
            return problem.radii[MODEL]
        allowed = max(self.target - (worst.probability - lost), self.target / 2)
        goal, index = -ndtri(allowed), -ndtri(min(lost, 0.5))
        radius = problem.radii[MODEL] + goal - index if guarded else goal
        centres = [each[:6] for each in found.centres.values()]
        directions = unit(np.concatenate([problem.directions[:0], *centres]))
        for direction in directions[np.isnan(probe(radius * directions)).all(axis=1)]:
            if (problem.directions[problem.rows == MODEL] @ direction < 0.9).all():
                problem.add(MODEL, direction)
        return radius
