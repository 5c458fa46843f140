"""Keeps the feasible designs that nothing dominates, and selects those that stand for the front."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.dominance import normalised, span, spread_out, undominated
from explorer.analyses.optimize.goal import Point, Population
from explorer.analyses.optimize.problem import Answers, Problem
from explorer.analyses.optimize.tracker import Design, Tracker

_MOST_KEPT = 1500
# Distances are shares of the front's span. Nearer designs are one design.
_SAME_PLACE = 1e-4
# A design of the archive lies off the middle of its gap, so its gap counts for this share.
_SECOND_CHOICE = 0.7
# A place is not aimed at again within this share of its gap. One wave takes the gaps down to the
# second share of the widest. A gap that keeps the third share is a true break in the front.
_AIMED_AT, _NARROWEST, _STILL_OPEN = 0.2, 0.45, 0.8
# A member is beaten by a design that leads by the first distance in every objective, or by the
# second in one: where the front is steep, a rounding in one objective is a long way in another.
_GAIN_IN_ALL, _GAIN_IN_ONE = 1e-5, 1e-2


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


class Gap(NamedTuple):
    """A place where the front lacks a member."""

    aim: NDArray  # its likely objectives
    extent: NDArray  # how far the front runs there in each objective
    u: NDArray
    is_known: bool  # True for a design of the archive, False for a point between two members


class Selection:
    """The designs that will stand for a front, and the gaps between them."""

    def __init__(self, archive: Archive) -> None:
        self.archive, self.lattice = archive, archive.lattice
        self.designs: list[Design] = []
        # What was aimed at already, and what of that was missed: a true break in the front.
        self._aimed = self._missed = np.empty((0, archive.count))

    @property
    def objectives(self) -> NDArray:
        return self._objectives(self.designs)

    def scaled(self, objectives: NDArray) -> NDArray:
        return normalised(objectives, self.archive.objectives)

    def admit(self, ends: list[Point]) -> None:
        """Take those of these points that are feasible and new, and drop what they beat."""
        archive = self.archive
        found = archive.find([end for end in ends if archive.goal.rank(end)[0] == 0])
        archive.update_front()
        for design in filter(None, found):
            points = self.scaled(self._objectives([design, *self.designs]))
            apart = np.linalg.norm(points[1:] - points[0], axis=1)
            if apart.min(initial=1.0) > _SAME_PLACE:
                self.designs.append(design)
            elif (points[0] <= points[1 + apart.argmin()]).all():
                self.designs[apart.argmin()] = design
        self._drop_beaten()

    def topped_up(self, size: int) -> list[Design]:
        """The members, with designs of the archive that are spread between them."""
        archive = self.archive
        if not archive.designs:
            return []
        self._drop_beaten()
        if len(self.designs) > size:
            return [self.designs[i] for i in spread_out(self.scaled(self.objectives), size)]
        taken = self.scaled(self.objectives) if self.designs else None
        others = spread_out(self.scaled(archive.objectives), size - len(self.designs), taken)
        designs = self.designs + [archive.designs[index] for index in others]
        return [designs[i] for i in np.flatnonzero(undominated(self._objectives(designs)))]

    def neighbours(self) -> tuple[NDArray, NDArray, NDArray]:
        """Pairs with no third in the ball between them (Gabriel's rule), and how they differ."""
        points = self.scaled(self.objectives)
        squares = ((points[:, None] - points) ** 2).sum(axis=2)
        clear = (squares[:, None] + squares[None] >= 0.999 * squares[..., None]).all(axis=2)
        first, second = np.nonzero(np.triu(clear, 1))
        return first, second, np.abs(points[first] - points[second])

    def widest_gaps(self, most: int) -> list[Gap]:
        archive, own = self.archive, self.objectives
        first, second, extents = self.neighbours()
        aims = np.concatenate([(own[first] + own[second]) / 2, archive.objectives])
        targets = self.scaled(aims)
        widths = _nearest(targets, self.scaled(np.concatenate([own, self._missed])))
        widths[len(first) :] *= _SECOND_CHOICE
        widths[_nearest(targets, self.scaled(self._aimed)) < _AIMED_AT * widths] = 0.0
        least, gaps = max(_NARROWEST * widths.max(initial=0.0), _SAME_PLACE), list[Gap]()
        while len(gaps) < most and widths.max(initial=0.0) > least:
            pick = int(widths.argmax())
            widths = np.minimum(widths, _nearest(targets, targets[[pick]]))
            if pick < len(first):
                ends = np.array([self.designs[end[pick]].point.u for end in (first, second)])
                u = ends.mean(axis=0) if len({*self.lattice.keys(ends)}) == 1 else ends[0]
                gaps.append(
                    Gap(aims[pick], extents[pick], archive.admissible(u[None])[0][0], False)
                )
            else:
                u = archive.designs[pick - len(first)].point.u
                gaps.append(Gap(aims[pick], targets[pick], u, True))
        return gaps

    def close(self, gaps: list[Gap], ends: list[Point]) -> None:
        """Admit what was found for these gaps, and note which of them stayed open."""
        aims, before = np.array([gap.aim for gap in gaps]), self.objectives
        self.admit(ends)
        then, now = (_nearest(self.scaled(aims), self.scaled(o)) for o in (before, self.objectives))
        self._aimed = np.concatenate([self._aimed, aims])
        self._missed = np.concatenate([self._missed, aims[now > _STILL_OPEN * then]])

    def _objectives(self, designs: list[Design]) -> NDArray:
        count = self.archive.count
        return np.array([design.point.values[:count] for design in designs]).reshape(-1, count)

    def _drop_beaten(self) -> None:
        """Forget a member that a design beats by more than the precision of polishing."""
        front, own = self.archive.objectives, self.objectives
        gain = (own[:, None] - front) / span(front)
        least, most = gain.min(axis=2), gain.max(axis=2)
        beaten = ((least > _GAIN_IN_ALL) | ((least >= 0) & (most > _GAIN_IN_ONE))).any(axis=1)
        self.designs = [self.designs[i] for i in np.flatnonzero(~beaten & undominated(own))]


def _nearest(points: NDArray, others: NDArray) -> NDArray:
    """The distance from each point to the nearest of the others."""
    return np.sqrt(((points[:, None] - others) ** 2).sum(axis=2).min(axis=1, initial=1e6))
