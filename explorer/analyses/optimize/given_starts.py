"""The designs that the user gave as `start`. They are tried first, and never lost."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.dominance import normalised, spread_out, undominated
from explorer.analyses.optimize.goal import Population, joined
from explorer.analyses.optimize.problem import Answers
from explorer.analyses.optimize.tracker import Design, Tracker
from explorer.analyses.start import REFUTED, is_refuted, start_record, starts
from explorer.columns import Columns
from explorer.errors import Caveat
from explorer.precision import IF_QUOTED

# Rows that came with outputs are run again, best first, while they claim more than has been
# found or have proved wrong: at most so many, and of a front so many.
_MOST_CHECKED, _MOST_OF_FRONT = 5, 100


class GivenStarts:
    """Runs the starts of one case, and keeps them for comparison with the answer.

    Attributes:
        tried: the designs that have been run on this model.
        known_runs: the rows that came with outputs and were not run; see also `known_limits`.
    """

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, problem = tracker, tracker.problem
        self._given = given = starts(problem.evaluator.case)
        self.points = tracker.lattice.snap(given.points)
        self.notes = list(given.notes)
        self.tried: list[Design] = []
        self.known_runs: Population | None = None
        self.known_limits, self._is_refuted = np.empty((0, 0)), False
        self._claimed: Columns = {}
        if len(self.points):
            problem.keep_exact(self.points, given.designs)

    def run(self) -> None:
        tracker, given = self.tracker, self._given
        if given.evaluation is not None:
            self._take_known_runs(tracker.problem.answers(given.evaluation))
            if given.known[0]:
                tracker.problem.meta["start"] = start_record(given.evaluation, 0)
        unknown = self.points[~given.known]
        if len(unknown) > tracker.budget.left:
            count = len(unknown) - tracker.budget.left
            self.notes.append(Caveat(f"The budget left no room for {count:,} of the start's rows."))
        if len(unknown := unknown[: tracker.budget.left]):
            self._run(unknown)
        if self.known_runs is not None:
            if tracker.problem.objective_count == 1:
                self._rerun_best(self.known_runs)
            else:
                self._rerun_front(self.known_runs)
        if self._is_refuted:
            self.known_runs = None
            self.notes.append(REFUTED)
            if not any((each.point.u == self.points[0]).all() for each in self.tried):
                tracker.problem.meta.pop("start", None)
                self._run(self.points[:1])
        if (known := self.known()) is not None and len(known.u) > 1:
            tracker.calibrate(known.values)

    def known(self) -> Population | None:
        """The starts that have values: those that were run, and then the known runs."""
        good = [each.point for each in self.tried if not each.point.failed]
        parts = [Population(each.u[None], each.values[None]) for each in good]
        parts += [] if self.known_runs is None else [self.known_runs]
        return joined(*parts) if parts else None

    def limits(self) -> NDArray:
        """The limits of the rows of `known`."""
        good = [each.answers.limits[each.row][None] for each in self.tried if not each.point.failed]
        return np.concatenate(good + ([] if self.known_runs is None else [self.known_limits]))

    def _known_violation(self) -> NDArray:
        """For each known run; 0 where it is feasible as the user's tolerance has it."""
        assert self.known_runs is not None
        goal, problem = self.tracker.goal, self.tracker.problem
        excess = self.known_runs.values[:, problem.row_columns]
        holds = ~problem.violated(excess, self.known_limits).any(axis=1)
        return np.where(holds, 0.0, goal.violation(goal.terms(*self.known_runs)))

    def feasible(self) -> list[Design]:
        return [each for each in self.tried if each.is_feasible(self.tracker.problem)]

    def _take_known_runs(self, answers: Answers) -> None:
        tracker, good = self.tracker, ~answers.failed
        if good.any():
            values = tracker.values_of(answers)
            if not tracker.scales.has_values:
                tracker.take_first_values(values, answers)
            self.known_runs = Population(self.points[self._given.known][good], values[good])
            self.known_limits = answers.limits[good]
            needed = tracker.problem.declaration.needed_outputs
            self._claimed = {name: answers.outputs[name][good] for name in needed}

    def _run(self, u: NDArray) -> list[Design]:
        designs = self.tracker.designs_at(u)
        self.tried += designs
        for design in designs:
            if (design.point.u == self.points[0]).all():
                record = start_record(design.answers.evaluation, design.row)
                self.tracker.problem.meta["start"] = record
        return designs

    def _rerun(self, known_runs: Population, rows: NDArray) -> None:
        if len(rows := rows[: self.tracker.budget.left]):
            for row, design in zip(rows, self._run(known_runs.u[rows]), strict=True):
                self._is_refuted |= is_refuted(
                    self._claimed, row, design.answers.outputs, IF_QUOTED, design.row
                )

    def _rerun_front(self, known_runs: Population) -> None:
        """Run the rows that claim to be on the front, within half the budget."""
        rows = np.flatnonzero(self._known_violation() == 0)
        objectives = known_runs.values[rows, : self.tracker.problem.objective_count]
        if len(rows):
            rows, objectives = (each[undominated(objectives)] for each in (rows, objectives))
            count = min(_MOST_OF_FRONT, max(self.tracker.budget.left // 2, 1))
            self._rerun(known_runs, rows[spread_out(normalised(objectives, objectives), count)])

    def _rerun_best(self, known_runs: Population) -> None:
        violation = self._known_violation()
        for row in np.lexsort((known_runs.values[:, 0], violation))[:_MOST_CHECKED].tolist():
            found = [each.point.values[0] for each in self.feasible()]
            claims_more = not found or (
                not violation[row] and known_runs.values[row, 0] < min(found)
            )
            if not claims_more and not self._is_refuted:
                return
            self._rerun(known_runs, np.array([row]))
            if violation[row] and self.tracker.has_succeeded:
                return
