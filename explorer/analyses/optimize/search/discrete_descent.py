"""Descent over integers, choices and vector lengths, polishing the real variables at each."""

import itertools

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point
from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.optimize.local.polish import polish
from explorer.analyses.optimize.tracker import Tracker

_MOST_POLISHED = 48
_MOST_LABELS = 300
_MIXES = 4000


class DiscreteDescent:
    """Remembers the combinations of levels that it has polished, so that walks do not repeat.

    Attributes:
        ends: the best design found for each of them.
    """

    def __init__(self, tracker: Tracker, goal: Goal, rng: np.random.Generator) -> None:
        self.tracker, self.lattice, self.goal, self.rng = tracker, tracker.lattice, goal, rng
        self.ends: dict[bytes, Point] = {}

    def descend(self, point: Point) -> Point:
        lattice, goal = self.lattice, self.goal
        precision = 1e-9 * lattice.real.any()
        last = np.zeros(len(lattice.discrete), dtype=np.int64)
        while len(last):
            level = lattice.level(point.u)
            singles, near = self._singles(point)
            onward = np.outer([1, 2, 4], last * lattice.ordered[lattice.discrete])
            moves = np.concatenate([singles, onward])
            found = self._try(point, moves, np.r_[near, [True] * len(onward)])
            best = min(found, key=goal.rank)
            if not goal.gains(best, point, precision) or not lattice.real.any():
                mixes = self._mixes(point, singles, found[: len(singles)])
                found = self._try(point, mixes, np.ones(len(mixes), dtype=bool))
                best = min([best, *found], key=goal.rank)
            if not goal.gains(best, point, precision):
                break
            point, last = best, lattice.level(best.u) - level
        return point

    def _singles(self, point: Point) -> tuple[NDArray, NDArray]:
        """Moves along one side, in strides of 1, 2, 4, ..., and which lead to a next neighbour."""
        lattice, moves, near = self.lattice, [], []
        used = lattice.in_use(point.u[None])[0]
        for index, (side, level) in enumerate(
            zip(lattice.discrete, lattice.level(point.u), strict=True)
        ):
            count = int(lattice.levels[side])
            if lattice.ordered[side]:
                strides = [2**power for power in range(count.bit_length())]
                targets = np.unique(np.clip(level + np.outer([-1, 1], strides), 0, count - 1))
            else:
                targets = self.rng.permutation(count)[:_MOST_LABELS]
            for target in targets[(targets != level) & used[side]]:
                moves.append((np.arange(len(lattice.discrete)) == index) * (target - level))
                near.append(abs(target - level) == 1 or not lattice.ordered[side])
        return np.array(moves), np.array(near)

    def _mixes(self, point: Point, singles: NDArray, found: list[Point]) -> NDArray:
        """Moves along several sides at once: the best, if the single moves' effects add up."""
        goal, side = self.goal, np.abs(singles).argmax(axis=1)
        effects = np.array([goal.of(each) for each in found]) - goal.of(point)
        count = len(singles)
        # Short strides add up best. The index `count` stands for no move.
        odds = np.r_[1 / np.abs(singles).max(axis=1) ** 0.5, 0]
        odds[-1] = odds.sum() / 2
        picks = self.rng.choice(count + 1, (_MIXES, 5), p=odds / odds.sum())
        if count**2 <= 4 * _MIXES:
            pairs = [(*pair, *[count] * 3) for pair in itertools.combinations(range(count), 2)]
            picks = np.concatenate([picks, np.array(pairs, dtype=int).reshape(-1, 5)])
        sides = np.sort(np.r_[side, -1][picks], axis=1)
        clash = ((np.diff(sides) == 0) & (sides[:, 1:] >= 0)).any(axis=1)
        picks = picks[~clash & (sides[:, -2] >= 0)]
        moves = np.concatenate([singles, 0 * singles[:1]])[picks].sum(axis=1)
        terms = goal.of(point) + np.concatenate([effects, np.zeros_like(effects[:1])])[picks].sum(1)
        most = 2 + len(singles[0]) if self.lattice.real.any() else 10 + 4 * len(singles[0])
        # What only just fails the estimate may well pass, and what is shortest needs no estimate.
        hopeful = np.where(terms[:, 0] < goal.of(point)[0], goal.violation(terms), np.inf)
        orders = goal.order(terms), np.argsort(hopeful), np.argsort(np.abs(moves).sum(axis=1))
        chosen: dict[bytes, NDArray] = {}
        for order in orders:
            ranked = {move.tobytes(): move for move in moves[order[: 30 * most]]}
            chosen |= dict(itertools.islice(ranked.items(), most))
        return np.array(list(chosen.values()), dtype=np.int64).reshape(-1, singles.shape[1])

    def _try(self, point: Point, moves: NDArray, promising: NDArray) -> list[Point]:
        lattice, goal = self.lattice, self.goal
        if not len(moves):
            return []
        level = np.clip(lattice.level(point.u) + moves, 0, lattice.levels[lattice.discrete] - 1)
        points = _stretched(lattice, point.u, lattice.at(point.u, level))
        keys = lattice.keys(points)
        self.remember(point)
        rows = list({key: row for row, key in enumerate(keys) if key not in self.ends}.values())
        fresh = {}
        if rows:
            values = self.tracker(points[rows])
            fresh = {keys[row]: Point(points[row], v) for row, v in zip(rows, values, strict=True)}
        wanted = {key for key, flag in zip(keys, promising, strict=True) if flag}
        chosen = [s for key, s in fresh.items() if key in wanted or goal.gains(s, point)]
        if lattice.real.any():
            chosen = self.tracker.run(
                polish(goal, each, lattice.free(each.u), reach=0.1, rival=point)
                for each in sorted(chosen, key=goal.rank)[:_MOST_POLISHED]
            )
        for each in chosen:
            self.remember(each)
        return [self.ends.get(key) or fresh[key] for key in keys]

    def remember(self, point: Point) -> None:
        key = self.lattice.keys(point.u[None])[0]
        if key not in self.ends or self.goal.rank(point) < self.goal.rank(self.ends[key]):
            self.ends[key] = point


def _stretched(lattice: Lattice, origin: NDArray, points: NDArray) -> NDArray:
    """Where a vector of reals changes its length, let it keep its profile."""
    space = lattice.space
    for name in lattice.elastic:
        sides = np.flatnonzero([axis.name == name for axis in space.axes] & lattice.real)
        old = int(space.lengths(name, origin[None])[0])
        for point, new in zip(points, space.lengths(name, points), strict=True):
            if new != old and len(sides):
                profile = origin[sides[:old]]
                point[sides[:new]] = np.interp(np.linspace(0, old - 1, new), range(old), profile)
    return points
