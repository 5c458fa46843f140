"""Sequential optimization and reliability assessment: solve, check by sampling, correct, repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from explorer.analyses.optimize import Optimize
from explorer.analyses.optimize.problem import Lattice
from explorer.analyses.reliability import default_cap
from explorer.analyses.reliability.auto import Survey
from explorer.analyses.reliability.estimates import Probability
from explorer.analyses.reliability.limit_states import ModelStates, inequalities
from explorer.analyses.reliability.monte_carlo import count_failures, points_to_bound
from explorer.analyses.reliable_design.check import Calibration, check_design, misses
from explorer.analyses.reliable_design.shifted import (
    DesignExcess,
    ShiftedProblem,
    add_worst_directions,
    reached_radius,
)
from explorer.analyses.start import starts
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.status import FAILED, OK

LEAST_CHECK = 100  # points, each of which takes a call for each load case
_ROUNDS, _FRONT_ROUNDS = 8, 4
# After the bold rounds a miss is over-corrected, in standard deviations, more so each time.
_BOLD_ROUNDS, _FIRST_CAUTION, _CAUTION_GROWTH, _FRONT_CAUTION = 5, 0.01, 3.0, 0.02
_ANCHORS = 7  # designs that stand for a front
_LOCAL_SOLVES, _GLOBAL_SOLVES, _FRONT_SOLVES = 12, 4, 2
# Under a budget, the shares of what is left that one step may take.
_NOMINAL_SHARE, _LOCAL_SHARE, _GLOBAL_SHARE, _FINAL_SHARE = 0.15, 0.12, 0.2, 0.15
_DIRECTIONS_SHARE = 0.25
# A solve that is cut short is wasted, so it gets enough for a few steps, up to this share.
_DESCENT_STEPS, _MOST_SHARE = 6, 0.5
_START_SHARE = 0.2
_LEAST_DESIGNS = 3  # that a solve must afford
_ERROR, _FRONT_ERROR = 0.015, 0.05  # relative standard errors of a check
_LEAST_GAIN = 1e-4  # of the objective
_WORTH_A_ROUND = 2000  # points, or else as many as the last round took, if the target is met
# Changes of a radius: below the first the rounds end, and above the second the optimum may jump.
_AT_REST, _LARGE_CHANGE = 1e-3, 0.1
_CONFIRMED = 1.5  # times the target, for the upper end of the interval
_MOST_SCREENED, _MOST_CHECKED = 200, 3
# A radius may be too cautious, so the screening takes so many standard deviations off it.
_SLACK = 0.3


@dataclass
class Candidate:
    """An answer of the optimizer, with the checks of its designs that have been made."""

    result: CaseResult
    points: NDArray
    checks: dict[int, Survey] = field(default_factory=dict)

    @property
    def status(self) -> NDArray:
        return np.ravel(self.result.data["status"].values)

    @property
    def usable(self) -> bool:
        return bool(len(self.points) and (self.status != FAILED).any())


class Rounds:
    """The search in one case. Each step takes a share of the evaluations that are left."""

    def __init__(self, optimize: Optimize, evaluator: Evaluator, target: float) -> None:
        self.optimize, self.evaluator, self.target = optimize, evaluator, target
        self.problem = ShiftedProblem(evaluator, float(-ndtri(target)))
        self.is_front = self.problem.objective_count > 1
        self.histories: list[dict[str, Field]] = []
        self.settled = False
        self._calibration = Calibration(self.problem, target)
        self._calls_each = evaluator.case.declaration.load_count
        self._least_check = LEAST_CHECK * self._calls_each
        # Surrogates take seconds, so a front gets none, and nor does a model that defeated one.
        self._may_fit = not self.is_front
        self._checks: dict[bytes, Survey] = {}
        self.budget = evaluator.budget(optimize.budget, cost=1)

    def run(self) -> Candidate:
        """The best answer that its check bears out, or else the one that comes nearest."""
        current = self._solve(_NOMINAL_SHARE, explained=False)
        assert current is not None
        if not current.usable:
            return current
        # Kept back for the check of the user's start.
        has_start = self.problem.declaration.start is not None
        kept = int(_START_SHARE * self.budget.left) if has_start and self.optimize.budget else 0
        whole, self.budget = self.budget, self.budget.share(self.budget.left - kept)
        best = self._corrected(current)
        self.budget = whole
        best = self._or_start(best) if has_start else best
        self._count_with_rest(best)
        return best

    def _count_with_rest(self, best: Candidate) -> None:
        """A flat margin that its check left without a bound gets what the search has not used."""
        for i, check in best.checks.items():
            findings = check.findings
            if self.optimize.budget and any(
                np.isnan(findings.constraints[j].high) for j in findings.flat
            ):
                design = self.problem.design(best.points[i])
                states = ModelStates(self.evaluator, design, self.budget.left)
                rng = np.random.default_rng(self.optimize.seed)
                count_failures(states, findings, points_to_bound(self.target), rng)

    def _corrected(self, current: Candidate) -> Candidate:
        self._add_directions(current)
        checked: list[Candidate] = []
        widely, rounds = True, _FRONT_ROUNDS if self.is_front else _ROUNDS
        for turn in range(rounds):
            before = self.evaluator.count
            solved = self._front() if self.is_front else self._single(current, widely)
            if solved is None and checked:
                break
            checked.append(current := solved or current)
            self._check(current, self._anchors(current))
            needed = min(_WORTH_A_ROUND * self._calls_each, self.evaluator.count - before)
            if self.budget.left < (2 * self._least_check if self.missed(current).any() else needed):
                break
            change = self._correct(current, self._caution(turn))
            if change < _AT_REST and self.is_front:
                self._check(current, np.arange(len(current.points)))
                if self.missed(current).any() and self.budget.left > self.evaluator.count:
                    change = self._correct(current, self._caution(turn + 1))
            if change < _AT_REST and self._is_cut_short(checked):
                continue
            if change < _AT_REST or self._hopeless(checked, change):
                self.settled = True
                break
            widely = change > _LARGE_CHANGE or any(axis.levels for axis in self.problem.space.axes)
        best = checked[-1] if self.is_front else min(reversed(checked), key=self._rank)
        if best is not checked[-1] and self.doubted(checked[-1]).any():
            self.settled = False
        self._check(best, np.arange(len(best.points)), last=True)
        return best

    def _or_start(self, best: Candidate) -> Candidate:
        """A start that meets the target and is better takes the answer's place.

        Also records whether the first start meets it.
        """
        problem = self.problem
        first, rivals = start_points(
            problem, self._ceiling(best), self.budget.left - self._least_check
        )
        for u in rivals:
            if self._meets_target(u) and (found := self._as_answer(u)):
                best = found
                break
        record = best.result.meta.get("start")
        if record and record["feasible"]:
            meets = first is not None and self._meets_target(first)
            best.result.meta["start"] = record | {"feasible": meets}
        return best

    def _ceiling(self, best: Candidate) -> float:
        """The signed objective that a start must beat. On a front, the search has compared them."""
        if self.is_front:
            return -math.inf
        return self._objective(best) if self._rank(best)[0] < 2 else math.inf

    def _meets_target(self, u: NDArray) -> bool:
        probe = Candidate(CaseResult(), u[None])
        self._check(probe, np.arange(1), last=True)
        estimates = probe.checks[0].findings.constraints if probe.checks else []
        is_low = all(each.probability <= self.target for each in estimates)
        return bool(estimates) and is_low and not self.doubted(probe).any()

    def _as_answer(self, u: NDArray) -> Candidate | None:
        """The result for a design that its check has passed, though it may lie inside the radii."""
        problem = self.problem
        excess = self._excess_of(u, _MOST_SHARE)
        for j in inequalities(problem.declaration):
            problem.radii[j] = np.fmin(problem.radii[j], reached_radius(excess, j) - _AT_REST)
        if self.budget.left < problem.cost:
            return None
        result, points = replace(self.optimize, budget=problem.cost).find(problem, start=u)
        found = Candidate(result, points, {0: self._checks[u.tobytes()]})
        self.histories.append(result.history)
        result.notes.append("The answer is a start: no better design was shown to meet the target.")
        return found if found.status[0] == OK else None

    def missed(self, candidate: Candidate) -> NDArray:
        """Shape (designs, constraints): where the check refutes the target."""
        return self._where(candidate, lambda each: misses(each, self.target))

    def doubted(self, candidate: Candidate) -> NDArray:
        """Shape (designs, constraints): where the check is too rough to tell."""
        rough = self._where(candidate, lambda each: not each.high <= _CONFIRMED * self.target)
        return rough & ~self.missed(candidate)

    def _caution(self, turn: int) -> float:
        if self.is_front:
            return _FRONT_CAUTION * turn
        if turn < _BOLD_ROUNDS:
            return 0.0
        return _FIRST_CAUTION * _CAUTION_GROWTH ** (turn - _BOLD_ROUNDS)

    def _is_cut_short(self, checked: list[Candidate]) -> bool:
        """Whether the last solve was still gaining when its share of the budget ended."""
        if self.is_front or checked[-1].result.data["stop_reason"].values != "budget":
            return False
        return len(checked) == 1 or self._gains(checked[-1], checked[-2])

    def _hopeless(self, checked: list[Candidate], change: float) -> bool:
        """Whether the optimizer and the checks agree, time after time, that nothing is feasible."""
        times = 2 if change < _LARGE_CHANGE else 3
        failed = [(each.status != OK).all() and self.missed(each).any() for each in checked]
        return failed[-times:] == [True] * times

    def _where(self, candidate: Candidate, test: Callable[[Probability], bool]) -> NDArray:
        declaration = self.problem.declaration
        found = np.zeros((len(candidate.points), len(declaration.conditions)), dtype=bool)
        for i, check in candidate.checks.items():
            found[i, inequalities(declaration)] = [*map(test, check.findings.constraints)]
        return found

    def _rank(self, candidate: Candidate) -> tuple[float, ...]:
        if candidate.status[0] != OK or not candidate.checks or self.missed(candidate).any():
            return (2,)
        return float(self.doubted(candidate).mean()), self._objective(candidate)

    def _objective(self, candidate: Candidate) -> float:
        objective = self.problem.declaration.objectives[0]
        return float(np.max(objective.sign * candidate.result.data[objective.name].values))

    def _solve(
        self, share: float, start: NDArray | None = None, *, explained: bool
    ) -> Candidate | None:
        """None if too few evaluations are left."""
        budget = None
        if self.optimize.budget:
            spare = self.budget.left - self._least_check
            descent = _DESCENT_STEPS * (self.problem.space.dimension + 2) * self.problem.cost
            budget = int(max(share * spare, min(descent, _MOST_SHARE * spare)))
            if budget < _LEAST_DESIGNS * self.problem.cost:
                return None
        result, points = replace(self.optimize, budget=budget).find(
            self.problem, start=start, explained=explained
        )
        self.histories.append(result.history)
        return Candidate(result, points)

    def _single(self, current: Candidate, widely: bool) -> Candidate | None:
        """The optimum at the present radii. A global search must fail to better it."""
        best = self._settle(current)
        global_solves = _GLOBAL_SOLVES if widely or best is None else 0
        for _ in range(global_solves):
            rival = self._solve(_GLOBAL_SHARE, explained=False)
            if rival is None or not rival.usable or not self._gains(rival, best):
                break
            if not self._add_directions(rival):
                best = rival
                break
            if (rival := self._settle(rival)) and self._gains(rival, best):
                best = rival
        if best is None:
            return None
        final = self._solve(_FINAL_SHARE, best.points[0], explained=True)
        return final if final and final.usable else best

    def _settle(self, current: Candidate) -> Candidate | None:
        """Solve locally until the design's worst directions are among the known ones."""
        found = None
        for _ in range(_LOCAL_SOLVES):
            solved = self._solve(_LOCAL_SHARE, current.points[0], explained=False)
            if solved is None or not solved.usable:
                break
            current = found = solved
            if not self._add_directions(current):
                break
        return found

    def _gains(self, new: Candidate, old: Candidate | None) -> bool:
        if old is None or new.status[0] != OK or old.status[0] != OK:
            return old is None or bool(new.status[0] == OK)
        return self._objective(new) < self._objective(old) - _LEAST_GAIN * abs(self._objective(old))

    def _front(self) -> Candidate | None:
        found = None
        for _ in range(_FRONT_SOLVES):
            solved = self._solve(_GLOBAL_SHARE, explained=True)
            if solved is None or not solved.usable:
                break
            if not self._add_directions(found := solved):
                break
        return found

    def _anchors(self, candidate: Candidate) -> NDArray:
        """The designs that stand for a whole front."""
        return np.unique(np.linspace(0, len(candidate.points) - 1, _ANCHORS).round().astype(int))

    def _excess_of(self, u: NDArray, share: float) -> DesignExcess:
        calls = share * (self.budget.left - self._least_check)
        return DesignExcess(self.problem, u, self.budget.share(calls))

    def _add_directions(self, candidate: Candidate) -> bool:
        points = candidate.points[self._anchors(candidate)]
        share = _DIRECTIONS_SHARE / len(points)
        added = [add_worst_directions(self._excess_of(u, share), {}) for u in points]
        return any(added)

    def _check(self, candidate: Candidate, designs: NDArray, *, last: bool = False) -> None:
        waiting = [int(i) for i in designs if i not in candidate.checks]
        cap = default_cap("auto", len(inequalities(self.problem.declaration))) * self._calls_each
        error = _FRONT_ERROR if self.is_front else _ERROR
        # Keep evaluations for two corrections, and for the rest of a front.
        shares = len(waiting) + (0 if last else 2 + len(candidate.points) // 2)
        most = int(min(cap, max(self.budget.left / max(shares, 1), self._least_check)))
        for i in waiting:
            u, seed = candidate.points[i], self.optimize.seed
            if u.tobytes() not in self._checks and self.budget.left >= most:
                self._checks[u.tobytes()] = check_design(
                    self.problem, u, self.target, error, most, seed, self._may_fit
                )
                if self._checks[u.tobytes()].findings.is_doubtful:
                    self._may_fit = False
            if check := self._checks.get(u.tobytes()):
                candidate.checks[i] = check

    def _correct(self, candidate: Candidate, caution: float) -> float:
        """Set the radii that the checks ask for, on a front the greatest, and return the change."""
        problem, missed = self.problem, self.missed(candidate)
        refuted = np.flatnonzero(missed.any(axis=1))
        chosen = {*self._anchors(candidate), *refuted[:: 1 + len(refuted) // _ANCHORS]}
        places, directions = inequalities(problem.declaration), problem.directions
        asked = []
        for i in sorted(chosen & candidate.checks.keys()):
            excess = self._excess_of(candidate.points[i], _DIRECTIONS_SHARE / len(chosen))
            check = candidate.checks[i]
            if hints := {places[j]: z for j, z in check.centres.items() if missed[i, places[j]]}:
                add_worst_directions(excess, hints)
            # A secant between different designs of a front would mean nothing.
            calibration = Calibration(problem, self.target) if self.is_front else self._calibration
            asked.append(calibration.radii(excess, check, caution))
        before, problem.radii = problem.radii, np.max(asked or [problem.radii], axis=0)
        if not np.array_equal(problem.directions, directions):
            return math.inf
        return float(np.abs(problem.radii - before).max())


def start_points(
    problem: ShiftedProblem, ceiling: float, most: float
) -> tuple[NDArray | None, NDArray]:
    """The first start, and those worth a check by sampling, the best first.

    These have a signed objective below `ceiling`, and hold at nearly the present radii. The
    screening takes at most `most` calls.
    """
    given = starts(problem.evaluator.case)
    points = Lattice(problem.space).snap(given.points)
    if not len(points):
        return None, points
    if ceiling == -np.inf:
        return points[0], points[:0]
    rows = np.flatnonzero(~given.known)
    if given.evaluation is not None:
        objectives = given.evaluation.objectives[:, 0]
        # The worst that still beat the answer are the likeliest to be reliable.
        order = np.argsort(-objectives, kind="stable")
        is_rival = given.evaluation.feasible & (objectives < ceiling)
        rows = np.r_[rows, np.flatnonzero(given.known)[order[is_rival[order]]]]
    screened = points[rows[: int(np.clip(most / problem.cost, 0, _MOST_SCREENED))]]
    if not len(screened):
        return points[0], screened
    radii, problem.radii = problem.radii, problem.radii - _SLACK
    answers = problem.evaluate(screened)
    problem.radii = radii
    holds = ~answers.failed & ~problem.violated(answers.excess, answers.limits).any(axis=1)
    objectives = np.where(holds, answers.objectives[:, 0], np.inf)
    order = np.argsort(objectives, kind="stable")[:_MOST_CHECKED]
    return points[0], screened[order[objectives[order] < ceiling]]
