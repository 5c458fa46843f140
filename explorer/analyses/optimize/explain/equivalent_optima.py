"""Whether other designs are as good as the optimum, and how far they reach."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Task, visit
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import FINE, polish
from explorer.analyses.optimize.local.sqp import Sqp
from explorer.analyses.optimize.tracker import BudgetSpent, Tracker

_EQUAL = 1e-8
# A real variable must move by this share of its range to count as free.
_APART = 5e-3
_MOST_RANGES = 8


@dataclass
class Trades:
    """For each side of the cube: whether it is free, and its extremes among equal designs."""

    free: NDArray[np.bool_]
    low: NDArray
    high: NDArray
    checked: bool = False


def find_trades(tracker: Tracker, rivals: list[Point], tangents: NDArray | None) -> Trades:
    """Push the optimum aside and polish it again: a unique one comes back."""
    goal, point, lattice = tracker.goal, tracker.point, tracker.lattice
    free, used = lattice.free(point.u), lattice.in_use(point.u[None])[0]
    trades = Trades(np.zeros(len(point.u), dtype=bool), point.u.copy(), point.u.copy())

    unit = np.zeros(len(point.u))
    unit[free] = LocalProblem(goal, point, free).unit

    def admit(others: list[Point], precision: float) -> None:
        equal = [each.u for each in others if not goal.gains(point, each, precision)]
        if equal:
            u = np.where(lattice.in_use(np.array(equal)) & used, equal, point.u)
            trades.low = np.minimum(trades.low, u.min(axis=0))
            trades.high = np.maximum(trades.high, u.max(axis=0))

    # Under noise, many designs look equal and none can be shown to be.
    if goal.noise[0] > 1e-6 * goal.scale[0]:
        return trades
    with suppress(BudgetSpent):
        admit(rivals, _EQUAL if len(free) else 0.0)
        if len(free) and (tangents is None or tangents.size):
            rng, basis = np.random.default_rng(0), np.eye(len(free))
            push = rng.uniform(0.4, 1, len(free)) * rng.choice([-1, 1], len(free))
            if tangents is not None:
                basis = tangents
            push = basis @ (push @ basis)
            push *= 0.1 / np.abs(push).max() * unit[free]
            admit(tracker.run(_pushed(goal, point, free, way * push) for way in (1, -1)), _EQUAL)
        trades.checked = True
    trades.free = trades.high - trades.low > _APART * unit
    sides, ranged = np.flatnonzero(trades.free & lattice.real), False
    if len(sides) <= _MOST_RANGES:
        with suppress(BudgetSpent):
            ways = [(side, way) for side in sides.tolist() for way in (1, -1)]
            admit(tracker.run(_furthest(goal, point, free, *each) for each in ways), 1e-6)
            ranged = True
    unknown = ~trades.free | (lattice.real & (not ranged)) | ~lattice.ordered
    trades.low[unknown], trades.high[unknown] = np.nan, np.nan
    return trades


def _pushed(goal: Goal, point: Point, free: NDArray, push: NDArray) -> Task[Point]:
    u = point.u.copy()
    u[free] = np.clip(u[free] + push, 0, 1)
    return (yield from polish(goal, (yield from visit(u)), free, precision=FINE, reach=0.02))


def _furthest(goal: Goal, point: Point, free: NDArray, side: int, way: int) -> Task[Point]:
    """Take one variable as far as it goes while the objective stays."""
    room = goal.resolution(point.values[0], 3e-7)

    def terms(u: NDArray, values: NDArray) -> NDArray:
        both = np.concatenate([way * u[..., [side]] + 2 + 0 * values[..., :1], values], axis=-1)
        both[..., 1] -= point.values[0] + room
        return both

    along = Goal(
        np.r_[1.0, goal.scale],
        np.r_[0.0, goal.noise],
        np.r_[room, goal.slack],
        np.r_[False, goal.equality],
        goal.zero,
        terms,
    )
    return (yield from Sqp(LocalProblem(along, point, free), point, 1e-5, 0.1).run())
