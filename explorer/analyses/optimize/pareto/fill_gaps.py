"""Polishes a front: its extremes first, and then a design in each of its widest gaps."""

import itertools

import numpy as np

from explorer.analyses.optimize.goal import Goal, Point, Task, visit
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import make_strictly_feasible, polish
from explorer.analyses.optimize.local.proximal_bundle import proximal_bundle
from explorer.analyses.optimize.pareto.archive import Archive, span
from explorer.analyses.optimize.pareto.scalarization import across, capped, one_objective
from explorer.analyses.optimize.pareto.selection import Gap, Selection
from explorer.analyses.optimize.search.discrete_descent import DiscreteDescent
from explorer.analyses.optimize.search.evolution import Population, latin_hypercube
from explorer.analyses.optimize.search.multistart import distinct
from explorer.analyses.optimize.tracker import Design

SIZE = 100
_PRECISION = 1e-6


class GapFiller:
    def __init__(self, archive: Archive, rng: np.random.Generator) -> None:
        self.archive, self.lattice, self.rng = archive, archive.lattice, rng
        self.members = Selection(archive)
        self._nonsmooth = False  # whether the front mostly lies on kinks
        self._cost = 4.0 * (len(self.lattice.real) + 1)  # points that a polished design takes

    def extremes(self, points: int, *, explore: bool) -> None:
        """The best design in each objective, within so many points."""
        archive, count = self.archive, self.archive.count
        share = points // count
        starts = int(np.clip(share // (60 * (len(self.lattice.real) + 1)), 1, 4)) if explore else 1
        # The search may have lost an end of the front, so some starts owe it nothing.
        sample = latin_hypercube(archive, 4 * starts, self.rng) if explore else None
        for index in range(count):
            with archive.limited_to(2 * share // 3):
                self._least(one_objective(archive, index), starts, sample)
            archive.update_front()
        for index in range(count):
            # Among the designs that share this best value, take the best in the other objectives.
            alone, best = np.arange(count) == index, archive.objectives[:, index].min()
            room = 1e-7 * min(span(archive.objectives)[index], abs(best))
            goal = capped(archive, ~alone * 1.0, np.where(alone, best + room, np.inf))
            ends = []
            with archive.limited_to(share // 3):
                ends = archive.run([self._sharpen(goal, self._known(goal), 1e-9)])
            if not ends or goal.rank(ends[0])[0] > 0:
                archive.update_front()
                ends = [self._known(goal)]
            self.members.admit(ends)

    def fill(self) -> None:
        if not self.lattice.real.any():
            self._step_around()
            return
        self._fill(12)
        for _ in range(3):  # while there is budget to spare, and it pays
            if self.archive.left < 1.3 * SIZE * self._cost or not self._challenge():
                break
        for _ in range(2):
            if self.archive.left > (SIZE + 10 - len(self.members.designs)) * self._cost:
                self._exchange()
            self._fill(SIZE)

    def interpolate(self) -> None:
        """With no budget left for polishing, fill the gaps with designs as they come."""
        members = self.members
        for _ in range(20):
            count = len(members.designs)
            if not (gaps := members.widest_gaps(min(SIZE - count, count + 1))):
                return
            if fresh := [gap.u for gap in gaps if not gap.is_known]:
                self.archive(np.array(fresh))
                self.archive.update_front()
            known = {design.point.u.tobytes(): design.point for design in self.archive.designs}
            members.close(gaps, [known[key] for g in gaps if (key := g.u.tobytes()) in known])

    def _least(self, goal: Goal, count: int, sample: Population | None) -> None:
        archive, lattice = self.archive, self.lattice
        starts = distinct(lattice, goal, archive.population(), count, [])
        if sample is not None:
            starts = distinct(lattice, goal, sample, len(starts) + count, starts)
        ends = archive.run(polish(goal, s, lattice.free(s.u), precision=1e-9) for s in starts)
        DiscreteDescent(archive, goal, self.rng).descend(min(ends, key=goal.rank))

    def _known(self, goal: Goal) -> Point:
        """The archive's best design for a goal."""
        return self.archive.designs[goal.order(goal.terms(*self.archive.population()))[0]].point

    def _fill(self, size: int) -> None:
        archive, members = self.archive, self.members
        for _ in range(25):
            before, count = archive.left, len(members.designs)
            wave = min(size - count, max(count, 6), max(int(before / self._cost / 2), 1))
            if not (gaps := members.widest_gaps(wave)):
                break
            ends = archive.run(map(self._reach, gaps))
            members.close(gaps, ends)
            self._nonsmooth = 2 * sum(end.nonsmooth for end in ends) > len(ends)
            self._cost = max((before - archive.left) / len(gaps), 1.0)

    def _reach(self, gap: Gap) -> Task[Point]:
        """Polish from between two neighbours, and from a known design if that one does better."""
        goal = across(self.archive, gap.extent, gap.aim)
        known = self._known(goal)
        if not gap.is_known:
            start = yield from visit(gap.u)
            end = yield from self._sharpen(goal, start, _PRECISION, is_near=True)
            if not goal.gains(known, end, _PRECISION):
                return end
        return (yield from self._sharpen(goal, known, _PRECISION))

    def _sharpen(
        self, goal: Goal, start: Point, precision: float = _PRECISION, *, is_near: bool = False
    ) -> Task[Point]:
        free, end = self.lattice.free(start.u), start
        if is_near and self._nonsmooth and len(free) and not np.isnan(start.values[0]):
            end = yield from proximal_bundle(
                LocalProblem(goal, start, free), start, precision, 0.02
            )
        if end is start or not end.converged:
            end = yield from polish(goal, end, free, precision=precision, reach=0.05)
        return (
            yield from make_strictly_feasible(
                goal, end, free, own_rows=len(self.archive.goal.slack)
            )
        )

    def _step_around(self) -> None:
        """With only discrete variables, try the neighbours of the front until none is new."""
        seen: set[bytes] = set()
        while True:
            points = [design.point.u for design in self.members.topped_up(SIZE)]
            if not (new := [u for u in points if u.tobytes() not in seen]):
                return
            seen |= {u.tobytes() for u in new}
            self.archive(np.concatenate([self.lattice.neighbours(u) for u in new]))
            self.archive.update_front()

    def _goal_of(self, design: Design) -> Goal:
        """The goal whose optimum is this design, if nothing beats it."""
        members, count = self.members, self.archive.count
        objectives = design.point.values[:count]
        others = members.scaled(members.objectives) - members.scaled(objectives)
        nearest = np.argsort((others**2).sum(axis=1))[: 2 * count - 1]
        return across(self.archive, np.abs(others[nearest]).sum(axis=0), objectives)

    def _challenge(self) -> bool:
        """Try to beat each member from a new start, and at other levels. True if that worked."""
        archive, lattice, designs = self.archive, self.lattice, self.members.designs
        if not designs:
            return False
        goals = [self._goal_of(design) for design in designs]
        u = lattice.snap(self.rng.random((len(designs), len(lattice.real))))
        ends = archive.run(map(self._sharpen, goals, map(Point, u, archive(u))))
        for index, (goal, design) in enumerate(zip(goals, designs, strict=True)):
            best = min(ends[index], design.point, key=goal.rank)
            walked = DiscreteDescent(archive, goal, self.rng).descend(best)
            ends[index] = best if walked is best else archive.run([self._sharpen(goal, walked)])[0]
        return self._replace(designs, goals, ends)

    def _exchange(self) -> None:
        """Where neighbours on the front are unlike designs, try each in the other's place."""
        tried: set[bytes] = set()
        for _ in range(SIZE // 3):
            designs, (first, second, extents) = self.members.designs, self.members.neighbours()
            if not len(first):
                return
            u = np.array([design.point.u for design in designs])
            leaps = self.lattice.distance(u[first], u[second]) / np.linalg.norm(extents, axis=1)
            unlike = np.argsort(-leaps)[: min((leaps > 2 * np.median(leaps)).sum(), 12)]
            both_ways = np.r_[np.c_[first, second][unlike], np.c_[second, first][unlike]]
            pairs = [pair for pair in both_ways if u[pair].tobytes() not in tried]
            tried |= {u[pair].tobytes() for pair in pairs}
            holders = [designs[holder] for holder, _ in pairs]
            goals = [self._goal_of(design) for design in holders]
            starts = [designs[rival].point for _, rival in pairs]
            if not self._replace(
                holders, goals, self.archive.run(map(self._sharpen, goals, starts))
            ):
                return

    def _replace(self, designs: list[Design], goals: list[Goal], ends: list[Point]) -> bool:
        members = self.members
        wins = [g.gains(e, d.point, 1e-4) for d, g, e in zip(designs, goals, ends, strict=True)]
        beaten = {id(design) for design in itertools.compress(designs, wins)}
        members.designs = [design for design in members.designs if id(design) not in beaten]
        members.admit(list(itertools.compress(ends, wins)))
        return any(wins)
