"""Polishes a front: its extremes first, and then a design in each of its widest gaps."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.archive import Archive, normalised, span, spread_out, undominated
from explorer.analyses.optimize.evolution import Crowd
from explorer.analyses.optimize.goal import Goal, Spot, Task, visit
from explorer.analyses.optimize.ledger import Design
from explorer.analyses.optimize.local import Local
from explorer.analyses.optimize.polish import FINE, polish
from explorer.analyses.optimize.search import distinct
from explorer.analyses.optimize.walk import Walk

SIZE = 100
_MOST_LISTED = 1000
# The weight of the other objectives, which keeps a design from being better in none of them.
_SIDE_WEIGHT = 1e-4


class Filling:
    """`polished` holds the polished designs that nothing beats."""

    def __init__(self, archive: Archive, rng: np.random.Generator) -> None:
        self.archive, self.lattice, self.rng = archive, archive.lattice, rng
        self.count = archive.count
        self.polished: list[Design] = []
        self.complete = False
        # Objectives that were aimed at already. Some lie in a true gap of the front.
        self._aimed = np.empty((0, self.count))
        self._missed = np.empty((0, self.count))

    def run(self) -> None:
        archive = self.archive
        for index in range(self.count):
            self._extreme(index)
        cost = 4.0 * (len(self.lattice.real) + 1)
        for _ in range(25):
            if (missing := SIZE - len(self.polished)) <= 0:
                break
            wave = min(missing, max(len(self.polished), 6), max(int(archive.left / cost / 2), 1))
            before = archive.left
            if not (done := self._wave(wave)):
                break
            cost = max((before - archive.left) / done, 1.0)
        self.complete = True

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

    def _goal(self, weights: NDArray, caps: NDArray) -> Goal:
        """Minimize a weighted sum, with each objective below its cap where that is finite."""
        archive, count, base = self.archive, self.count, self.archive.goal
        capped = np.flatnonzero(np.isfinite(caps))
        size = span(archive.objectives)
        weights, origin = weights / size, archive.objectives.min(axis=0) - size
        columns = np.r_[0, capped, count : len(archive.scale)]
        offset = np.r_[0, caps[capped], np.zeros(len(base.slack))]

        def terms(u: NDArray, values: NDArray) -> NDArray:
            found = values[..., columns] - offset
            found[..., 0] = (values[..., :count] - origin) @ weights
            return found

        noise = archive.noise[:count] + 2e-16 * np.abs(origin)
        return Goal(
            np.r_[1.0, size[capped], base.scale[1:]],
            np.r_[noise @ weights, noise[capped], base.noise[1:]],
            np.r_[1e-8 * size[capped] + 4 * noise[capped], base.slack],
            np.r_[np.zeros(len(capped), dtype=bool), base.equality],
            terms,
        )

    def _extreme(self, index: int) -> None:
        archive, lattice = self.archive, self.lattice
        alone = np.arange(self.count) == index
        goal = self._goal(alone * 1.0, np.full(self.count, np.inf))
        spots = [design.spot for design in archive.designs]
        crowd = Crowd(np.array([s.u for s in spots]), np.array([s.values for s in spots]))
        count = int(np.clip(archive.left // (300 * self.count * (len(lattice.real) + 1)), 1, 4))
        starts = distinct(lattice, goal, crowd, count, [])
        ends = archive.run(polish(goal, s, lattice.free(s.u), precision=1e-9) for s in starts)
        end = Walk(archive, goal, self.rng).down(min(ends, key=goal.rank))
        # Among the designs that share this best value, take the best in the other objectives.
        room = 1e-7 * min(span(archive.objectives)[index], abs(end.values[index]))
        goal = self._goal(~alone * 1.0, np.where(alone, end.values[: self.count] + room, np.inf))
        (end,) = archive.run([self._sharpen(goal, end, FINE)])
        self._admit([end])

    def _midpoints(self, designs: list[Design]) -> tuple[NDArray, NDArray, NDArray]:
        """Between neighbours on the front: the points, their likely objectives, and the gaps."""
        objectives = self._objectives(designs)
        u = np.array([d.spot.u for d in designs]).reshape(len(designs), len(self.lattice.real))
        points = normalised(objectives, self.archive.objectives)
        squares = ((points[:, None] - points) ** 2).sum(axis=2)
        # Gabriel's rule: two are neighbours if no third lies in the ball between them.
        clear = (squares[:, None] + squares[None] >= 0.999 * squares[..., None]).all(axis=2)
        first, second = np.nonzero(np.triu(clear, 1))
        keys = self.lattice.keys(u) if len(u) else []
        alike = np.array([keys[a] == keys[b] for a, b in zip(first, second, strict=True)], bool)
        middle = np.where(alike[:, None], (u[first] + u[second]) / 2, u[first])
        aims = (objectives[first] + objectives[second]) / 2
        return middle, aims, np.abs(points[first] - points[second])

    def _wave(self, size: int) -> int:
        """Polish a design in each of the widest gaps, and return how many were tried."""
        archive, front = self.archive, self.archive.objectives
        middles, aims, gaps = self._midpoints(self.polished)
        known, points = normalised(self._objectives(self.polished), front), normalised(front, front)
        if not self.lattice.real.any():
            middles, aims, gaps = middles[:0], aims[:0], gaps[:0]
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
        tasks, aimed = [], np.concatenate([aims, front])[picks]
        for pick, aim in zip(picks, aimed, strict=True):
            is_middle = pick < len(aims)
            # Cap the objectives along which the gap runs, and minimize the one across it.
            gap = gaps[pick] if is_middle else np.abs(targets[pick] - 0.5)[::-1]
            across = np.arange(self.count) == gap.argmin()
            goal = self._goal(np.where(across, 1.0, _SIDE_WEIGHT), np.where(across, np.inf, aim))
            meets = (front[:, ~across] <= aim[~across]).all(axis=1)
            known_best = archive.designs[np.where(meets, front[:, gap.argmin()], np.inf).argmin()]
            tasks.append(self._reach(goal, middles[pick] if is_middle else None, known_best.spot))
        if tasks:
            ends = archive.run(task for task in tasks)
            self._admit(ends)
            landed = normalised(self._objectives(self.polished), front)
            missed = _nearest(targets[picks], landed) > 0.8 * _nearest(targets[picks], known)
            self._aimed = np.concatenate([self._aimed, aimed])
            self._missed = np.concatenate([self._missed, aimed[missed]])
        return len(tasks)

    def _reach(self, goal: Goal, middle: NDArray | None, known: Spot) -> Task[Spot]:
        """Polish from between two neighbours, and from a known design if that one does better."""
        if middle is not None:
            end = yield from self._sharpen(goal, (yield from visit(middle)), 1e-6)
            if not goal.gains(known, end, 1e-6):
                return end
        return (yield from self._sharpen(goal, known, 1e-6))

    def _sharpen(self, goal: Goal, start: Spot, precision: float) -> Task[Spot]:
        free, own = self.lattice.free(start.u), self.archive.goal
        end = yield from polish(goal, start, free, precision=precision, reach=0.05)
        terms = own.of(end)
        if len(free) and not own.violation(terms) and (terms[1:][~own.equality] > 0).any():
            local = Local(own, end, free)
            end = yield from local.tuck_in(end, (yield from local.slopes(end)))
        return end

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
        beaten = ((lead >= 0).all(axis=2) & (lead.max(axis=2) > 1e-4)).any(axis=1)
        self.polished = [self.polished[i] for i in np.flatnonzero(~beaten & undominated(own))]


def _nearest(points: NDArray, others: NDArray) -> NDArray:
    """The distance from each point to the nearest of the others."""
    return np.sqrt(((points[:, None] - others) ** 2).sum(axis=2).min(axis=1, initial=1e6))
