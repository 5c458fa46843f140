"""Solve, check by sampling, correct, and solve again."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from explorer.analyses.optimize import Optimize
from explorer.analyses.reliability import default_cap
from explorer.analyses.reliability.auto import Survey
from explorer.analyses.reliability.limit_states import inequalities
from explorer.analyses.reliable_design.check import Calibration, misses, sampled
from explorer.analyses.reliable_design.shifted import Shifted
from explorer.analyses.reliable_design.worst import Probe, tighten
from explorer.engine.analysis import CaseResult
from explorer.engine.evaluation import FAILED, OK
from explorer.engine.evaluator import Evaluator

LEAST_CHECK = 100
_ROUNDS, _BOLD_ROUNDS = 8, 5
_FRONT_ROUNDS, _ANCHORS = 4, 7
_LOCAL_SOLVES, _GLOBAL_SOLVES = 12, 4
_MOST_DIRECTIONS = 8
_ERROR, _FRONT_ERROR = 0.015, 0.05


@dataclass
class Candidate:
    """An answer of the optimizer, with a check for each of its designs once they are made."""

    result: CaseResult
    points: NDArray
    checks: list[Survey | None] = field(default_factory=list)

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
        self.problem = Shifted(evaluator, float(-ndtri(target)))
        self.is_front = self.problem.objective_count > 1
        self.histories: list[CaseResult] = []
        self.settled = False
        self._calibration = Calibration(self.problem, target)
        self._checks: dict[bytes, Survey] = {}
        self._end = evaluator.count + (optimize.budget or math.inf)

    @property
    def left(self) -> float:
        return self._end - self.evaluator.count

    def run(self) -> Candidate:
        """The best answer that its check bears out, or else the one that comes nearest."""
        current = self._solve(0.15, explained=False)
        assert current is not None
        if not current.usable:
            return current
        self._tighten(current)
        checked: list[Candidate] = []
        widely, rounds = True, _FRONT_ROUNDS if self.is_front else _ROUNDS
        for turn in range(rounds):
            solved = self._front() if self.is_front else self._single(current, widely)
            if solved is None and checked:
                break
            checked.append(current := solved or current)
            self._check(current)
            if self.left < 2 * LEAST_CHECK:
                break
            before = self.problem.radii.copy(), self.problem.directions
            caution = 0.01 * 3.0 ** (turn - _BOLD_ROUNDS) * (turn >= _BOLD_ROUNDS)
            self._correct(current, 0.02 * turn if self.is_front else caution)
            change = np.abs(self.problem.radii - before[0]).max()
            turned = not np.array_equal(self.problem.directions, before[1])
            if change < 1e-3 and not turned:
                self.settled = True
                break
            widely = turned or change > 0.1 or any(a.levels for a in self.problem.space.axes)
        return min(reversed(checked), key=self._rank)

    def missed(self, candidate: Candidate) -> NDArray:
        """Shape (designs, constraints): where the check refutes the target."""
        missed = np.zeros((len(candidate.points), len(self.problem.radii) - 1), dtype=bool)
        for row, check in zip(missed, candidate.checks, strict=False):
            if check:
                estimates = check.findings.constraints
                row[inequalities(self.problem.declaration)] = [
                    misses(each, self.target) for each in estimates
                ]
        return missed

    def _rank(self, candidate: Candidate) -> tuple[float, ...]:
        holds = (candidate.status == OK) & ~self.missed(candidate).any(axis=1)
        if self.is_front:  # the latest has the best radii
            return (round(1 - holds.mean(), 1),)
        if holds[0]:
            return 0, self._objective(candidate)
        return (1,)

    def _objective(self, candidate: Candidate) -> float:
        objective = self.problem.declaration.objectives[0]
        return objective.sign * float(candidate.result.data[objective.name].values)

    def _solve(
        self, share: float, start: NDArray | None = None, *, explained: bool
    ) -> Candidate | None:
        """None if too few evaluations are left."""
        budget = None
        if self.optimize.budget:
            budget = int(share * (self.left - LEAST_CHECK))
            if budget < 3 * self.problem.cost:
                return None
        so_far = self.evaluator.so_far
        result, points = replace(self.optimize, budget=budget).find(
            self.problem, start=start, explained=explained
        )
        self.evaluator.so_far = so_far
        self.histories.append(CaseResult(history=result.history))
        return Candidate(result, points)

    def _single(self, current: Candidate, widely: bool) -> Candidate | None:
        """The optimum at the present radii. A global search must fail to better it."""
        best = self._settle(current)
        for _ in range(_GLOBAL_SOLVES if widely or best is None else 0):
            rival = self._solve(0.2, explained=False)
            if rival is None or not rival.usable or not self._gains(rival, best):
                break
            if not self._tighten(rival):
                best = rival
                break
            if (rival := self._settle(rival)) and self._gains(rival, best):
                best = rival
        if best is None:
            return None
        final = self._solve(0.15, best.points[0], explained=True)
        return final if final and final.usable else best

    def _settle(self, current: Candidate) -> Candidate | None:
        """Solve locally until the design's worst directions are among the known ones."""
        found = None
        for _ in range(_LOCAL_SOLVES):
            solved = self._solve(0.12, current.points[0], explained=False)
            if solved is None or not solved.usable:
                break
            current = found = solved
            if not self._tighten(current):
                break
        return found

    def _gains(self, new: Candidate, old: Candidate | None) -> bool:
        if old is None or new.status[0] != OK or old.status[0] != OK:
            return old is None or bool(new.status[0] == OK)
        return self._objective(new) < self._objective(old) - 1e-4 * abs(self._objective(old))

    def _front(self) -> Candidate | None:
        found = None
        for _ in range(2):
            solved = self._solve(0.2, explained=True)
            if solved is None or not solved.usable:
                break
            if not self._tighten(found := solved):
                break
        return found

    def _anchors(self, candidate: Candidate) -> NDArray:
        """The designs that stand for a whole front."""
        return np.unique(np.linspace(0, len(candidate.points) - 1, _ANCHORS).round().astype(int))

    def _probe(self, u: NDArray, share: float = 0.25) -> Probe:
        return Probe(self.problem, u, share * (self.left - LEAST_CHECK))

    def _tighten(self, candidate: Candidate) -> bool:
        points = candidate.points[self._anchors(candidate)]
        share = 0.25 / len(points)
        return any([tighten(self._probe(u, share), {}, _MOST_DIRECTIONS) for u in points])  # noqa: C419

    def _check(self, candidate: Candidate) -> None:
        cap = default_cap("auto", len(inequalities(self.problem.declaration)))
        error, count = _FRONT_ERROR if self.is_front else _ERROR, len(candidate.points)
        # Half is kept for a correction, unless that leaves this check next to nothing.
        each = int(min(cap, max(self.left / 2 / count, LEAST_CHECK)))
        for u in candidate.points:
            key = u.tobytes()
            if key not in self._checks and self.left >= each:
                seed = self.optimize.seed
                self._checks[key] = sampled(self.problem, u, self.target, error, each, seed)
            candidate.checks.append(self._checks.get(key))

    def _correct(self, candidate: Candidate, caution: float) -> None:
        """On a front, each radius becomes the greatest that any design asks for."""
        missed = self.missed(candidate).any(axis=1)
        places = inequalities(self.problem.declaration)
        chosen = {*self._anchors(candidate), *np.flatnonzero(missed)[:: 1 + missed.sum() // 8]}
        asked = []
        for i in sorted(chosen):
            if (check := candidate.checks[i]) is None:
                continue
            probe = self._probe(candidate.points[i], 0.25 / len(chosen))
            estimates = check.findings.constraints
            hints = {
                places[j]: centres
                for j, centres in check.centres.items()
                if misses(estimates[j], self.target)
            }
            if hints:
                tighten(probe, hints, _MOST_DIRECTIONS)
            calibration = self._calibration
            if self.is_front:
                calibration = Calibration(self.problem, self.target)
            asked.append(calibration.radii(probe, check, caution))
        if asked:
            self.problem.radii = np.max(asked, axis=0)
