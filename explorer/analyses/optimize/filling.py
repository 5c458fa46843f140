"""Polishes a front: its extremes first, and then a design in each of its widest gaps."""

import itertools

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.archive import Archive, normalised, span, spread_out, undominated
from explorer.analyses.optimize.bundle import follow_creases
from explorer.analyses.optimize.evolution import scatter
from explorer.analyses.optimize.facets import across, capped, one_objective
from explorer.analyses.optimize.goal import Goal, Spot, Task, visit
from explorer.analyses.optimize.ledger import Design
from explorer.analyses.optimize.local import Local
from explorer.analyses.optimize.polish import hold, polish
from explorer.analyses.optimize.search import distinct
from explorer.analyses.optimize.walk import Walk

SIZE = 100
_MOST_LISTED = 1000


class Filling:
    """`polished` holds the polished designs that nothing beats."""

    def __init__(self, archive: Archive, rng: np.random.Generator) -> None:
        self.archive, self.lattice, self.rng = archive, archive.lattice, rng
        self.count = archive.count
        self.polished: list[Design] = []
        self.complete = False
        self._creased = False  # whether the front mostly lies on kinks
        self._cost = 4.0 * (len(self.lattice.real) + 1)  # points that a polished design takes
        # Objectives that were aimed at already. Some lie in a true gap of the front.
        self._aimed = np.empty((0, self.count))
        self._missed = np.empty((0, self.count))

    def run(self) -> None:
        archive = self.archive
        self._extremes()
        if not self.lattice.real.any():
            self._step_around()
        else:
            self._fill(12)
            for _ in range(3):  # while there is budget to spare, and it pays
                if archive.left < 1.3 * SIZE * self._cost or not self._challenge():
                    break
            self._exchange()
            self._fill(SIZE)
            self._exchange()
            self._fill(SIZE)
        self.complete = True

    def _fill(self, size: int) -> None:
        archive = self.archive
        for _ in range(25):
            before, count = archive.left, len(self.polished)
            wave = min(size - count, max(count, 6), max(int(before / self._cost / 2), 1))
            if wave <= 0 or not (done := self._wave(wave)):
                break
            self._cost = max((before - archive.left) / done, 1.0)

    def _step_around(self) -> None:
        """With only discrete variables, try the neighbours of the front until none is new."""
        archive, seen = self.archive, set()
        while new := [each.spot.u for each in self.chosen() if each.spot.u.tobytes() not in seen]:
            seen |= {u.tobytes() for u in new}
            archive(np.concatenate([self.lattice.neighbours(u) for u in new]))
            archive.sift()

    def interpolate(self) -> None:
        """With no budget left for polishing, try the designs between the best that are known."""
        for _ in range(0 if self.complete else 3):
            known = self.chosen()
            u, aims, _ = self._midpoints(self.polished if len(known) < 2 else known)
            front, taken = self.archive.objectives, self._objectives(known)
            picks = spread_out(normalised(aims, front), SIZE, normalised(taken, front))
            if len(picks):
                self.archive(u[picks])
                self.archive.sift()

    def chosen(self, everything: bool = False) -> list[Design]:
        """The polished designs, with others that are spread between them if those are too few."""
        archive, front = self.archive, self.archive.objectives
        if not archive.designs:
            return []
        self._drop_beaten()
        designs = list(self.polished)
        if not (self.complete and designs and self.lattice.real.any()):
            taken = normalised(self._objectives(designs), front) if designs else None
            missing = (_MOST_LISTED if everything else SIZE) - len(designs)
            designs += [
                archive.designs[i] for i in spread_out(normalised(front, front), missing, taken)
            ]
        return [designs[i] for i in np.flatnonzero(undominated(self._objectives(designs)))]

    def _objectives(self, designs: list[Design]) -> NDArray:
        return np.array([d.spot.values[: self.count] for d in designs]).reshape(-1, self.count)

    def _extremes(self) -> None:
        archive, lattice, count = self.archive, self.lattice, self.count
        starts = int(np.clip(archive.left // (200 * count * (len(lattice.real) + 1)), 1, 4))
        # The search may have lost an end of the front, so some starts owe it nothing.
        sample, ends = scatter(archive, 4 * starts, self.rng), []
        for index in range(count):
            goal = one_objective(archive, index)
            chosen = distinct(lattice, goal, archive.crowd(), starts, [])
            chosen = distinct(lattice, goal, sample, len(chosen) + starts, chosen)
            found = archive.run(polish(goal, s, lattice.free(s.u), precision=1e-9) for s in chosen)
            ends.append(Walk(archive, goal, self.rng).down(min(found, key=goal.rank)))
            archive.sift()
        for index, end in enumerate(ends):
            # Among the designs that share this best value, take the best in the other objectives.
            alone, best = np.arange(count) == index, archive.objectives[:, index].min()
            room = 1e-7 * min(span(archive.objectives)[index], abs(best))
            goal = capped(archive, ~alone * 1.0, np.where(alone, best + room, np.inf))
            starts_here = [end, min((each.spot for each in archive.designs), key=goal.rank)]
            found = archive.run(self._sharpen(goal, each, 1e-9) for each in starts_here)
            self._admit([min(found, key=goal.rank)])

    def _beside(self, design: Design) -> Goal:
        """The goal whose optimum is this design, if nothing beats it."""
        objectives = design.spot.values[: self.count]
        front = self.archive.objectives
        others = normalised(self._objectives(self.polished), front) - normalised(objectives, front)
        nearest = np.argsort((others**2).sum(axis=1))[: 2 * self.count - 1]
        return across(self.archive, np.abs(others[nearest]).sum(axis=0), objectives)

    def _challenge(self) -> bool:
        """Try to beat each design from a new start, and at other levels. True if that worked."""
        archive, lattice = self.archive, self.lattice
        designs, before = list(self.polished), len(self.polished)
        goals = [self._beside(design) for design in designs]
        u = lattice.snap(self.rng.random((before, len(lattice.real))))
        starts = [Spot(*pair) for pair in zip(u, archive(u), strict=True)]
        ends = archive.run(self._sharpen(*pair, 1e-6) for pair in zip(goals, starts, strict=True))
        for index, (goal, design) in enumerate(zip(goals, designs, strict=True)):
            best = min(ends[index], design.spot, key=goal.rank)
            if len(lattice.discrete):
                walked = Walk(archive, goal, self.rng).down(best)
                if walked is not best:
                    (best,) = archive.run([self._sharpen(goal, walked, 1e-6)])
            ends[index] = best
        return self._replace(designs, goals, ends)

    def _exchange(self) -> None:
        """Where neighbours on the front are unlike designs, try each in the other's place."""
        tried: set[bytes] = set()
        for _ in range(SIZE // 3):
            designs, (first, second, gaps) = self.polished, self._neighbours(self.polished)
            if not len(first):
                return
            u = np.array([design.spot.u for design in designs])
            apart = self.lattice.distance(u[first], u[second])
            leaps = apart / np.linalg.norm(gaps, axis=1)
            unlike = np.argsort(-leaps)[: min((leaps > 2 * np.median(leaps)).sum(), 12)]
            pairs = [
                (a, b) for i in unlike for a, b in itertools.permutations((first[i], second[i]))
            ]
            pairs = [(a, b) for a, b in pairs if u[[a, b]].tobytes() not in tried]
            tried |= {u[[a, b]].tobytes() for a, b in pairs}
            goals = [self._beside(designs[a]) for a, _ in pairs]
            ends = self.archive.run(
                self._sharpen(goal, designs[b].spot, 1e-6)
                for goal, (_, b) in zip(goals, pairs, strict=True)
            )
            if not self._replace([designs[a] for a, _ in pairs], goals, ends):
                return

    def _replace(self, designs: list[Design], goals: list[Goal], ends: list[Spot]) -> bool:
        wins = [g.gains(e, d.spot, 1e-4) for d, g, e in zip(designs, goals, ends, strict=True)]
        beaten = {id(design) for design in itertools.compress(designs, wins)}
        self.polished = [design for design in self.polished if id(design) not in beaten]
        self._admit(list(itertools.compress(ends, wins)))
        return any(wins)

    def _neighbours(self, designs: list[Design]) -> tuple[NDArray, NDArray, NDArray]:
        """Pairs with no third design in the ball between them (Gabriel's rule), and their gaps."""
        points = normalised(self._objectives(designs), self.archive.objectives)
        squares = ((points[:, None] - points) ** 2).sum(axis=2)
        clear = (squares[:, None] + squares[None] >= 0.999 * squares[..., None]).all(axis=2)
        first, second = np.nonzero(np.triu(clear, 1))
        return first, second, np.abs(points[first] - points[second])

    def _midpoints(self, designs: list[Design]) -> tuple[NDArray, NDArray, NDArray]:
        """Between neighbours on the front: the points, their likely objectives, and the gaps."""
        objectives = self._objectives(designs)
        u = np.array([d.spot.u for d in designs]).reshape(len(designs), len(self.lattice.real))
        first, second, gaps = self._neighbours(designs)
        keys = self.lattice.keys(u) if len(u) else []
        alike = np.array([keys[a] == keys[b] for a, b in zip(first, second, strict=True)], bool)
        middle = np.where(alike[:, None], (u[first] + u[second]) / 2, u[first])
        aims = (objectives[first] + objectives[second]) / 2
        return middle, aims, gaps

    def _wave(self, size: int) -> int:
        """Polish a design in each of the widest gaps, and return how many were tried."""
        archive, front = self.archive, self.archive.objectives
        middles, aims, gaps = self._midpoints(self.polished)
        known, points = normalised(self._objectives(self.polished), front), normalised(front, front)
        taken = np.concatenate([known, normalised(self._missed, front)])
        # A design of the archive is a second choice, as it lies off the middle of its gap.
        targets = np.concatenate([normalised(aims, front), points])
        widths = _nearest(targets, taken) * np.r_[np.ones(len(aims)), np.full(len(front), 0.7)]
        widths[_nearest(targets, normalised(self._aimed, front)) < 0.2 * widths] = 0.0
        picks: list[int] = []
        least = max(0.45 * widths.max(initial=0.0), 1e-4)
        while len(picks) < size and widths.max(initial=0.0) > least:
            picks.append(int(widths.argmax()))
            widths = np.minimum(widths, _nearest(targets, targets[picks[-1:]]))
        crowd = archive.crowd()
        tasks, aimed = [], np.concatenate([aims, front])[picks]
        for pick, aim in zip(picks, aimed, strict=True):
            is_middle = pick < len(aims)
            gap = gaps[pick] if is_middle else targets[pick]
            goal = across(archive, gap, aim)
            known_best = archive.designs[goal.order(goal.terms(*crowd))[0]]
            tasks.append(self._reach(goal, middles[pick] if is_middle else None, known_best.spot))
        if tasks:
            ends = archive.run(task for task in tasks)
            self._creased = 2 * sum(end.creased for end in ends) > len(ends)
            self._admit(ends)
            landed = normalised(self._objectives(self.polished), front)
            missed = _nearest(targets[picks], landed) > 0.8 * _nearest(targets[picks], known)
            self._aimed = np.concatenate([self._aimed, aimed])
            self._missed = np.concatenate([self._missed, aimed[missed]])
        return len(tasks)

    def _reach(self, goal: Goal, middle: NDArray | None, known: Spot) -> Task[Spot]:
        """Polish from between two neighbours, and from a known design if that one does better."""
        if middle is not None:
            end = yield from self._sharpen(goal, (yield from visit(middle)), 1e-6, is_near=True)
            if not goal.gains(known, end, 1e-6):
                return end
        return (yield from self._sharpen(goal, known, 1e-6))

    def _sharpen(
        self, goal: Goal, start: Spot, precision: float, is_near: bool = False
    ) -> Task[Spot]:
        free, own = self.lattice.free(start.u), self.archive.goal
        end = start
        if is_near and self._creased and len(free) and not np.isnan(start.values[0]):
            end = yield from follow_creases(Local(goal, start, free), start, precision, 0.02)
        if end is start or not end.settled or goal.rank(end)[0] > 0:
            end = yield from polish(goal, end, free, precision=precision, reach=0.05)
        return (yield from hold(goal, end, free, own_rows=len(own.slack)))

    def _admit(self, ends: list[Spot]) -> None:
        archive = self.archive
        found = archive.find([end for end in ends if archive.goal.rank(end)[0] == 0])
        archive.sift()
        for design in filter(None, found):
            points = normalised(self._objectives([design, *self.polished]), archive.objectives)
            if _nearest(points[:1], points[1:])[0] > 1e-4:
                self.polished.append(design)
        self._drop_beaten()

    def _drop_beaten(self) -> None:
        """Forget a design that another beats by more than the precision of polishing."""
        front = self.archive.objectives
        own = self._objectives(self.polished)
        lead = (own[:, None] - front) / span(front)
        # Where the front is steep, a rounding in one objective is a long way in another.
        least, most = lead.min(axis=2), lead.max(axis=2)
        beaten = ((least > 1e-5) | ((least >= 0) & (most > 1e-2))).any(axis=1)
        self.polished = [self.polished[i] for i in np.flatnonzero(~beaten & undominated(own))]


def _nearest(points: NDArray, others: NDArray) -> NDArray:
    """The distance from each point to the nearest of the others."""
    return np.sqrt(((points[:, None] - others) ** 2).sum(axis=2).min(axis=1, initial=1e6))
