"""Polishes a front: its extremes first, and then a design in each of its widest gaps.

Each polish has a goal with one objective, whose optimum is a point of the front.
"""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.dominance import span
from explorer.analyses.optimize.goal import Goal, Point, Population, Task, visit
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import SMALL_RADIUS, make_strictly_feasible, polish
from explorer.analyses.optimize.local.proximal_bundle import proximal_bundle
from explorer.analyses.optimize.pareto.archive import Archive, Gap, Selection
from explorer.analyses.optimize.search.discrete_descent import DiscreteDescent
from explorer.analyses.optimize.search.sampling import distinct, latin_hypercube, spread
from explorer.analyses.optimize.tracker import Design
from explorer.precision import EPSILON

SIZE = 100
# Relative precisions: of a design of the front, and of an extreme.
_PRECISION, _EXTREME_PRECISION = 1e-6, 1e-9
# Designs share an extreme value if they are within this share of it.
_SHARED = 1e-7
# A member is replaced by a design that beats it by this share.
_BEATEN = 1e-4
# Points for each variable that a polish takes: from a neighbour on the front, and from anywhere.
_POINTS_NEARBY, _POINTS_FROM_ANYWHERE = 4, 60
_MOST_STARTS, _TRUST_RADIUS = 4, 0.05
# A first, coarse front has so many members. They are challenged up to so many times, while the
# budget covers the whole front this many times over.
_COARSE_SIZE, _MOST_CHALLENGES, _SPARE_BUDGET = 12, 3, 1.3
# Gaps are filled in so many waves at most, each with at least so many designs.
_MOST_WAVES, _LEAST_WAVE = 25, 6
_MOST_EXCHANGED = 12
# The weight of the other objectives, which keeps a design from being better in none of them.
_SIDE_WEIGHT = 1e-2
# A cap may be exceeded by this share of the front's span.
_SLACK = 1e-8


class GapFiller:
    def __init__(self, archive: Archive, rng: np.random.Generator) -> None:
        self.archive, self.lattice, self.rng = archive, archive.lattice, rng
        self.members = Selection(archive)
        self._nonsmooth = False  # whether the front mostly lies on kinks
        self._cost = float(_POINTS_NEARBY * (len(self.lattice.real) + 1))  # of a polished design

    def extremes(self, points: int, *, explore: bool) -> None:
        """The best design in each objective, within so many points."""
        archive, count = self.archive, self.archive.count
        share = points // count
        affordable = share // (_POINTS_FROM_ANYWHERE * (len(self.lattice.real) + 1))
        starts = min(max(affordable, 1), _MOST_STARTS) if explore else 1
        # The search may have lost an end of the front, so some starts owe it nothing.
        sample = latin_hypercube(archive, 4 * starts, self.rng) if explore else None
        for index in range(count):
            with archive.limited_to(2 * share // 3):
                self._least(archive.scales.goal_of(index), starts, sample)
            archive.update_front()
        for index in range(count):
            # Among the designs that share this best value, take the best in the other objectives.
            alone, best = np.arange(count) == index, archive.objectives[:, index].min()
            allowance = _SHARED * min(span(archive.objectives)[index], abs(best))
            goal = capped(archive, ~alone * 1.0, np.where(alone, best + allowance, np.inf))
            ends = []
            with archive.limited_to(share // 3):
                ends = archive.run([self._sharpen(goal, self._known(goal), _EXTREME_PRECISION)])
            if not ends or goal.rank(ends[0])[0] > 0:
                archive.update_front()
                ends = [self._known(goal)]
            self.members.admit(ends)

    def fill(self) -> None:
        if not self.lattice.real.any():
            self._step_around()
            return
        self._fill(_COARSE_SIZE)
        for _ in range(_MOST_CHALLENGES):
            if (
                self.archive.budget.left < _SPARE_BUDGET * SIZE * self._cost
                or not self._challenge()
            ):
                break
        for _ in range(2):
            if (
                self.archive.budget.left
                > (SIZE + _COARSE_SIZE - len(self.members.designs)) * self._cost
            ):
                self._exchange()
            self._fill(SIZE)

    def interpolate(self) -> None:
        """With no budget left for polishing, fill the gaps with designs as they come."""
        members = self.members
        for _ in range(_MOST_WAVES):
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
            starts += distinct(lattice, goal, sample, count, starts)
        ends = archive.run(
            polish(goal, s, lattice.free(s.u), precision=_EXTREME_PRECISION) for s in starts
        )
        DiscreteDescent(archive, self.rng).descend(goal, min(ends, key=goal.rank))

    def _known(self, goal: Goal) -> Point:
        """The archive's best design for a goal."""
        return self.archive.designs[goal.order(goal.terms(*self.archive.population()))[0]].point

    def _fill(self, size: int) -> None:
        archive, members = self.archive, self.members
        for _ in range(_MOST_WAVES):
            before, count = archive.budget.left, len(members.designs)
            wave = min(size - count, max(count, _LEAST_WAVE), max(int(before / self._cost / 2), 1))
            if not (gaps := members.widest_gaps(wave)):
                break
            ends = archive.run(map(self._reach, gaps))
            members.close(gaps, ends)
            self._nonsmooth = 2 * sum(end.nonsmooth for end in ends) > len(ends)
            self._cost = max((before - archive.budget.left) / len(gaps), 1.0)

    def _reach(self, gap: Gap) -> Task[Point]:
        """Polish from between two neighbours, and from a known design if that one does better."""
        goal = across(self.archive, gap.extent, gap.aim)
        known = self._known(goal)
        if not gap.is_known:
            start = yield from visit(goal.cube, gap.u)
            end = yield from self._sharpen(goal, start, _PRECISION, is_near=True)
            if not goal.gains(known, end, _PRECISION):
                return end
        return (yield from self._sharpen(goal, known, _PRECISION))

    def _sharpen(
        self, goal: Goal, start: Point, precision: float = _PRECISION, *, is_near: bool = False
    ) -> Task[Point]:
        free, end = self.lattice.free(start.u), start
        if is_near and self._nonsmooth and len(free) and not start.failed:
            end = yield from proximal_bundle(
                LocalProblem(goal, start, free), start, precision, SMALL_RADIUS
            )
        if end is start or not end.converged:
            end = yield from polish(
                goal, end, free, precision=precision, trust_radius=_TRUST_RADIUS
            )
        caps = goal.limits - self.archive.goal.limits
        return (yield from make_strictly_feasible(goal, end, free, caps))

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
        archive, designs = self.archive, self.members.designs
        if not designs:
            return False
        goals = [self._goal_of(design) for design in designs]
        starts = archive.visit(spread(archive, len(designs), self.rng))
        ends = archive.run(map(self._sharpen, goals, starts))
        for index, (goal, design) in enumerate(zip(goals, designs, strict=True)):
            best = min(ends[index], design.point, key=goal.rank)
            walked = DiscreteDescent(archive, self.rng).descend(goal, best)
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
            unlike = np.argsort(-leaps)[
                : min((leaps > 2 * np.median(leaps)).sum(), _MOST_EXCHANGED)
            ]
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
        wins = [g.gains(e, d.point, _BEATEN) for d, g, e in zip(designs, goals, ends, strict=True)]
        beaten = {id(design) for design in itertools.compress(designs, wins)}
        members.designs = [design for design in members.designs if id(design) not in beaten]
        members.admit(list(itertools.compress(ends, wins)))
        return any(wins)


def capped(archive: Archive, weights: NDArray, caps: NDArray) -> Goal:
    """Minimize a weighted sum, with each objective below its cap where that is finite.

    The caps are the goal's first rows: one for each smooth piece of an objective.
    """
    problem, scales, count = archive.problem, archive.scales, archive.count
    size, main = span(archive.objectives), int(weights.argmax())
    base, rows = scales.goal_of(main), problem.row_columns
    capped_ones = np.flatnonzero(np.isfinite(caps))
    held = [problem.piece_columns(i).tolist() or [i] for i in capped_ones.tolist()]
    owner = np.repeat(capped_ones, [len(each) for each in held])
    pieces = problem.piece_columns(main)
    columns = np.concatenate([[0], *held, np.arange(rows.start, rows.stop), pieces]).astype(int)
    shift = np.concatenate([[0.0], caps[owner], np.zeros(len(base.slack))])
    # The sum stays near 1 along the front, so its precision is a share of the front's span.
    weights, origin = weights / size, archive.objectives.min(axis=0) - size

    def terms(u: NDArray, values: NDArray) -> NDArray:
        found = values[..., columns] - shift
        found[..., 0] = (values[..., :count] - origin) @ weights
        if len(pieces):
            found[..., -len(pieces) :] = weights[main] * (values[..., pieces] - values[..., [main]])
        return found

    noise = scales.noise[:count] + EPSILON * np.abs(origin)
    limits, like_sum = slice(1, 1 + base.limits), np.ones(len(pieces))
    return replace(
        base,
        scale=np.concatenate([[1.0], size[owner], base.scale[limits], like_sum]),
        noise=np.concatenate([[noise @ weights], noise[owner], base.noise[limits], 0 * like_sum]),
        offset=np.concatenate([[origin @ weights], caps[owner], base.offset[1:]]),
        slack=np.concatenate([_SLACK * size[owner] + 4 * noise[owner], base.slack]),
        equality=np.concatenate([np.zeros(len(owner), dtype=bool), base.equality]),
        terms=terms,
    )


def across(archive: Archive, gap: NDArray, aim: NDArray) -> Goal:
    """Cap the objectives along which the front runs here, and minimize the one across it."""
    is_across = np.arange(archive.count) == gap.argmin()
    return capped(archive, np.where(is_across, 1.0, _SIDE_WEIGHT), np.where(is_across, np.inf, aim))
