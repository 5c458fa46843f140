"""A trust-region descent on the surrogates, from one run to the optimum that it leads to."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.surrogate_search.local_model import LocalModel
from explorer.analyses.optimize.surrogate_search.proposals import Proposals
from explorer.analyses.optimize.surrogate_search.runs import Runs
from explorer.analyses.optimize.surrogate_search.subproblem import PENALTY, Subproblem

# The trust region's radius, as a share of each range. Below the least, six digits show no slope.
WIDEST, NARROWEST = 0.5, 1e-5
# The radius grows after a step that reached it and gained this share of what was predicted.
GOOD_STEP, AT_RADIUS, GROWTH = 0.5, 0.9, 1.6
# It halves over about as many fruitless runs as there are variables, and at most in one batch.
POOR_STEP, SHRINKAGE = 0.05, 0.5
# It also follows the steps down, to so many times the last one.
RADIUS_PER_STEP = 2.0
# A violation costs this much more than the multipliers say it gains, and at least its own length.
PENALTY_MARGIN, LEAST_PENALTY = 1.5, 0.5
# The descent ends when so many batches in a row expect to gain less than this share.
TOLERANCE, QUIET_BATCHES = 2e-5, 2
# A run that gains so many times more than that shows the expectation to be wrong.
SURPRISE = 10.0
# Far runs can make a corner look like the optimum. So each such batch shrinks the radius by this
# much, and the descent does not end before it is this small.
QUIET_SHRINKAGE, CONFIRMED = 0.15, 1e-3
# It also ends after so many batches without a gain, and one more for each variable.
FRUITLESS_BATCHES = 8
# The last runs of the budget go one by one, so many expected errors inside the limits.
CLOSING_RUNS, CLOSING_RUNS_WITH_EQUALITIES, CLOSING_SAFETY = 2, 4, 1.5
# Each batch in a row that should have held a feasible design, and did not, widens the margins.
MORE_CAUTION, MOST_MISSES = 1.5, 4
# A descent that heads this near to a known optimum is given up.
SAME_BASIN = 0.1
# So is one that is behind by so many times what it has expected of each of two batches.
HOPELESS = 10.0


def batch_size(variables: int) -> int:
    """Larger batches keep more workers busy, but each run learns less from the one before."""
    return int(np.clip((variables + 2) // 3, 2, 4))


class Descent:
    """Each batch is chosen on surrogates about the centre, and its best run is the next centre.

    Attributes:
        centre: the best run by a penalty function. It may be slightly infeasible.
        safe: the best feasible run of this descent.
        visited: all of its runs.
        has_returned: whether it was given up on its way to a known optimum.
    """

    def __init__(self, runs: Runs, start: int, radius: float, rng: np.random.Generator) -> None:
        self.runs, self.centre, self.radius, self.rng = runs, start, radius, rng
        self.safe = start if runs.feasible[start] else None
        self.visited, self._last_expected = [start], np.inf
        self.has_returned = False
        self.variables = len(runs.coordinates.variables)
        self.size = batch_size(self.variables)
        self._quiet = self._fruitless = self._batches = self._misses = 0

    def run(self, most_batches: float = np.inf) -> None:
        """Go on to its end, unless it leads to an optimum that is known."""
        while not self.has_ended and self._batches < most_batches:
            proposals = self._proposals()
            if self._leads_to(self.runs.optima, proposals):
                return
            self._step(proposals)
        if self.has_ended:
            self.runs.optima.append(self.centre if self.safe is None else self.safe)

    @property
    def has_ended(self) -> bool:
        is_stuck = self._fruitless >= FRUITLESS_BATCHES + self.variables or self.radius < NARROWEST
        return is_stuck or (self._quiet >= QUIET_BATCHES and self.radius <= CONFIRMED)

    def advance(self) -> None:
        """Run one batch."""
        self._step(self._proposals())

    def _proposals(self) -> Proposals:
        subproblem = Subproblem(LocalModel(self.runs, self.runs.z[self.centre]))
        to_beat = np.inf
        if self.safe is not None:
            to_beat = float(subproblem.standing(subproblem.model.observed(np.array(self.safe)))[0])
        return Proposals(subproblem, self.radius, to_beat, self.rng, MORE_CAUTION**self._misses)

    def _leads_to(self, optima: list[int], proposals: Proposals) -> bool:
        if not optima:
            return False
        subproblem, predicted_best = proposals.subproblem, proposals.predicted_best
        is_near = (
            self.runs.coordinates.distance(predicted_best.z, self.runs.z[optima])[0] < SAME_BASIN
        )
        known, _ = subproblem.standing(subproblem.model.observed(np.array(optima)))
        behind = proposals.to_beat - known[self.runs.feasible[optima]].min(initial=np.inf)
        expected = proposals.to_beat - predicted_best.objective
        is_hopeless = HOPELESS * max(expected, self._last_expected) < behind
        self._last_expected = expected
        self.has_returned = bool((is_near & (proposals.to_beat >= known)).any())
        return self.has_returned or bool(is_hopeless)

    def _step(self, proposals: Proposals) -> None:
        runs, subproblem, predicted_best = self.runs, proposals.subproblem, proposals.predicted_best
        penalty = self._penalty(proposals)
        objective, violation = subproblem.standing(subproblem.at_centre)
        expected = (
            objective - predicted_best.objective + penalty * (violation - predicted_best.violation)
        )
        tolerance = self._tolerance(subproblem)
        is_quiet = proposals.to_beat - predicted_best.objective <= tolerance
        if predicted_best.violation:
            is_quiet = violation - predicted_best.violation <= TOLERANCE * violation
        self._quiet = self._quiet + 1 if is_quiet and not proposals.alternatives else 0
        is_closing = runs.simulator.left <= self._closing_runs()
        new = runs.run(self._designs(proposals, is_closing, expected <= tolerance))
        self.visited += new.tolist()
        has_missed = len(new) and not predicted_best.violation and not runs.feasible[new].any()
        self._misses = min(self._misses + 1, MOST_MISSES) if has_missed else 0
        self._batches += 1

        rivals = np.r_[self.centre, new]
        objectives, violations = subproblem.standing(subproblem.model.observed(rivals))
        merits = objectives + penalty * violations
        gain, winner = merits[0] - merits.min(), rivals[merits.argmin()]
        safer = np.where(runs.feasible[rivals], objectives, np.inf)
        if safer.min() < proposals.to_beat:
            self.safe = int(rivals[safer.argmin()])
        has_gained = gain > tolerance or safer.min() < proposals.to_beat - tolerance
        self._fruitless = 0 if has_gained else self._fruitless + 1
        if safer.min() < proposals.to_beat - SURPRISE * tolerance:
            self._quiet = 0
        self._resize(proposals, runs.z[winner], gain / max(expected, tolerance))
        self.centre = int(winner)

    def _designs(self, proposals: Proposals, is_closing: bool, has_arrived: bool) -> NDArray:
        if is_closing:
            is_lost = self.safe is None or self.runs.columns.equality.any()
            shortest = bool(is_lost and not self.runs.feasible[self.centre])
            z = self.runs.settled(proposals.secured(CLOSING_SAFETY, shortest))[0]
            if self.runs.is_new(z)[0]:
                return z
        size = min(self.size, max(self.runs.simulator.left - self._closing_runs(), 1))
        designs = proposals.batch(self.size, has_arrived or self._batches % 2 == 1)[:size]
        if has_arrived and not self.runs.feasible[self.centre]:
            designs = np.r_[proposals.secured(CLOSING_SAFETY)[None], designs][:size]
        return designs

    def _closing_runs(self) -> int:
        equality = self.runs.columns.equality
        if not len(equality) or not len(self.runs.coordinates.real):
            return 0
        return CLOSING_RUNS_WITH_EQUALITIES if equality.any() else CLOSING_RUNS

    def _penalty(self, proposals: Proposals) -> float:
        if proposals.predicted_best.violation or not len(self.runs.coordinates.real):
            return PENALTY
        forces = np.abs(proposals.predicted_best.multipliers[self.runs.columns.terms :]).sum()
        return float(np.clip(PENALTY_MARGIN * forces, LEAST_PENALTY, PENALTY))

    def _tolerance(self, subproblem: Subproblem) -> float:
        """The least gain that matters, as a scaled objective. An offset does not widen it."""
        runs, model = self.runs, subproblem.model
        objectives = runs.columns.objectives(runs.values)[:, 0]
        term = int(runs.values[self.centre, : runs.columns.terms].argmax())
        size = min(abs(objectives[self.centre]), np.ptp(objectives))
        least = TOLERANCE * size / model.stretch(self.centre)[term] / subproblem.slope[term]
        return float(max(least, NARROWEST**2))

    def _resize(self, proposals: Proposals, winner: NDArray, success: float) -> None:
        ordered = self.runs.coordinates.ordered
        planned = np.abs(proposals.predicted_best.z - proposals.centre)[ordered].max(initial=0.0)
        taken = np.abs(winner - proposals.centre)[ordered].max(initial=0.0)
        shrunk = self.radius * SHRINKAGE ** min(1.0, 2 * self.size / (self.variables + 1))
        if self._quiet and self.radius > CONFIRMED:
            self.radius = max(QUIET_SHRINKAGE * self.radius, min(planned, shrunk), CONFIRMED)
        elif success < POOR_STEP:
            self.radius = shrunk
        elif success > GOOD_STEP and taken > AT_RADIUS * self.radius:
            self.radius = min(GROWTH * max(self.radius, taken / 2), WIDEST)
        else:
            self.radius = min(self.radius, max(shrunk, RADIUS_PER_STEP * max(planned, taken)))
