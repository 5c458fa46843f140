"""A tracker for several objectives, which keeps the feasible designs that nothing dominates."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.dominance import normalised, spread_out, undominated
from explorer.analyses.optimize.goal import Point, Population
from explorer.analyses.optimize.problem import Answers, Problem
from explorer.analyses.optimize.tracker import Design, Tracker

_MOST_KEPT = 1500


class Archive(Tracker):
    """`designs` and their `objectives` are up to date after `update_front`."""

    def __init__(self, problem: Problem, budget: int) -> None:
        super().__init__(problem, budget)
        self.count = problem.objective_count
        self.designs: list[Design] = []
        self.objectives = np.empty((0, self.count))
        # The evaluations used, and the front's objectives then.
        self.snapshots: list[tuple[int, NDArray]] = []
        self.pending: list[tuple[NDArray, NDArray, Answers]] = []

    def observe(self, u: NDArray, values: NDArray, answers: Answers) -> None:
        super().observe(u, values, answers)
        if not answers.failed.all():
            self.pending.append((u, values, answers))
        if self.designs:
            self.problem.evaluator.best = "spreading the front"

    def population(self) -> Population:
        candidates = [design.point for design in self.designs]
        return Population(
            np.array([each.u for each in candidates]),
            np.array([each.values for each in candidates]),
        )

    def find(self, candidates: list[Point]) -> list[Design | None]:
        """The designs at points that were evaluated since the last sifting, or survived it."""
        wanted: dict[bytes, Design | None] = {point.u.tobytes(): None for point in candidates}
        for design in self.designs:
            if design.point.u.tobytes() in wanted:
                wanted[design.point.u.tobytes()] = design
        firsts = np.array([point.values[0] for point in candidates])
        for u, values, answers in self.pending:
            for row in np.flatnonzero((values[:, :1] == firsts).any(axis=1)).tolist():
                if u[row].tobytes() in wanted:
                    wanted[u[row].tobytes()] = Design(Point(u[row], values[row]), answers, row)
        return [wanted[point.u.tobytes()] for point in candidates]

    def update_front(self) -> None:
        batches, self.pending = self.pending, []
        if not batches:
            return
        u, values = (np.concatenate([batch[i] for batch in batches]) for i in (0, 1))
        sizes = [len(batch[0]) for batch in batches]
        source, firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
        rows = np.flatnonzero(self.goal.violation(self.goal.terms(u, values)) == 0)
        pool, old = np.concatenate([self.objectives, values[rows, : self.count]]), len(self.designs)
        kept = np.flatnonzero(undominated(pool))
        if len(kept) > _MOST_KEPT:
            kept = np.sort(kept[spread_out(normalised(pool[kept], pool[kept]), _MOST_KEPT // 2)])
        self.designs = [self.designs[i] for i in kept[kept < old]] + [
            Design(Point(u[row], values[row]), batches[source[row]][2], row - firsts[source[row]])
            for row in rows[kept[kept >= old] - old]
        ]
        self.objectives = pool[kept]
        self.snapshots.append((self.problem.evaluator.count, self.objectives))
