"""The designs that the user gave as `start`. They are tried first, and never lost."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Population, joined
from explorer.analyses.optimize.problem import Answers
from explorer.analyses.optimize.tracker import BudgetSpent, Design, Tracker
from explorer.analyses.start import start_record, starts
from explorer.errors import Caveat

# Rows that came with outputs are run again, best first, while they claim more than has been
# found. Beyond so many, their outputs are plainly of another model.
_MOST_CHECKED = 5


class GivenStarts:
    """Runs the starts of one case, and keeps them for comparison with the answer.

    Attributes:
        tried: the designs that have been run on this model.
        guides: the rows that came with outputs and were not run; `guide_limits` has their limits.
    """

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, problem = tracker, tracker.problem
        self._given = given = starts(problem.evaluator.case)
        self.points = tracker.lattice.snap(given.points)
        self.notes = list(given.notes)
        self.tried: list[Design] = []
        self.guides: Population | None = None
        self.guide_limits = np.empty((0, 0))
        if len(self.points):
            problem.keep_exact(self.points, given.designs)

    def run(self) -> None:
        tracker, given = self.tracker, self._given
        if given.evaluation is not None:
            self._take_guides(tracker.problem.answers(given.evaluation))
            if given.known[0]:
                tracker.problem.meta.setdefault("start", start_record(given.evaluation, 0))
        unknown = self.points[~given.known]
        if len(unknown) > tracker.left:
            count = len(unknown) - tracker.left
            self.notes.append(Caveat(f"The budget left no room for {count:,} of the start's rows."))
        if len(unknown := unknown[: tracker.left]):
            self.tried += tracker.designs_at(unknown)
            if not given.known[0]:
                first = self.tried[0]
                record = start_record(first.answers.evaluation, first.row)
                tracker.problem.meta.setdefault("start", record)
        if self.guides is not None and tracker.problem.objective_count == 1:
            self._check_best_guides(self.guides)
        if (known := self.known()) is not None and len(known.u) > 1:
            tracker.calibrate(known.values)

    def known(self) -> Population | None:
        """The starts that have values: those that were run, and then the guides."""
        good = [each.point for each in self.tried if not each.point.failed]
        parts = [Population(each.u[None], each.values[None]) for each in good]
        parts += [] if self.guides is None else [self.guides]
        return joined(*parts) if parts else None

    def limits(self) -> NDArray:
        """The limits of the rows of `known`."""
        good = [each.answers.limits[each.row][None] for each in self.tried if not each.point.failed]
        return np.concatenate(good + ([] if self.guides is None else [self.guide_limits]))

    def run_guides(self, rows: NDArray) -> None:
        if self.guides is not None and len(rows):
            with suppress(BudgetSpent):
                self.tried += self.tracker.designs_at(self.guides.u[rows[: self.tracker.left]])

    def guide_violation(self) -> NDArray:
        """For each guide; 0 where it is feasible as the user's tolerance has it."""
        assert self.guides is not None
        goal = self.tracker.goal
        terms = goal.terms(*self.guides)
        excess = goal.excess(terms)[:, : goal.limits]
        holds = (excess <= Design.allowances(self.guide_limits)).all(axis=1)
        return np.where(holds, 0.0, goal.violation(terms))

    def feasible(self) -> list[Design]:
        return [each for each in self.tried if each.is_feasible(self.tracker.problem)]

    def _take_guides(self, answers: Answers) -> None:
        tracker, good = self.tracker, ~answers.failed
        if good.any():
            values = tracker.values_of(answers)
            if not tracker.scales.has_values:
                tracker.take_first_values(values, answers)
            self.guides = Population(self.points[self._given.known][good], values[good])
            self.guide_limits = answers.limits[good]

    def _check_best_guides(self, guides: Population) -> None:
        violation = self.guide_violation()
        for row in np.lexsort((guides.values[:, 0], violation))[:_MOST_CHECKED].tolist():
            found = [each.point.values[0] for each in self.feasible()]
            if found and (violation[row] or min(found) <= guides.values[row, 0]):
                return
            self.run_guides(np.array([row]))
            if violation[row] and self.tracker.has_succeeded:
                return
