"""Whether other designs are as good as the optimum, and how far they reach."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import FINE, Goal, Point, Task, visit
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.logarithms import LogProblem, straightest
from explorer.analyses.optimize.local.polish import LARGE_RADIUS, polish
from explorer.analyses.optimize.local.sqp import Sqp
from explorer.analyses.optimize.tracker import Tracker
from explorer.budget import BudgetSpent

# Designs are equal if their objectives agree to the first share. The ends of a trade are sought
# within the second, and count within the third.
_EQUAL, _SOUGHT_WITHIN, _COUNTED_WITHIN = 1e-8, 3e-7, 1e-6
# A real variable must move by this share of its natural length to count as free.
_APART = 5e-3
# The optimum is pushed aside by this share of it.
_PUSH = 0.1
# The ends are sought for at most so many variables, each to this precision.
_MOST_RANGES, _RANGE_PRECISION = 8, 1e-5
# With more noise than this share of its scale, designs look equal and cannot be shown to be.
_TOO_NOISY = 1e-6


@dataclass
class Trades:
    """For each variable of the cube: whether it is free, and its extremes among equal designs."""

    free: NDArray[np.bool_]
    low: NDArray
    high: NDArray
    checked: bool = False


def find_trades(tracker: Tracker, rivals: list[Point], tangents: NDArray | None) -> Trades:
    """Push the optimum aside and polish it again: a unique one comes back.

    `rivals` are where other starts ended, and `tangents` the directions that no limit blocks.
    """
    goal, point, lattice = tracker.goal, tracker.point, tracker.lattice
    free, used = lattice.free(point.u), lattice.in_use(point.u[None])[0]
    unit = goal.cube.natural_lengths(point.u) * lattice.real
    equals, checked, has_ends = [point], False, False

    def admit(others: list[Point], precision: float) -> None:
        equals.extend(each for each in others if not goal.gains(point, each, precision))

    def places() -> NDArray:
        u = np.array([each.u for each in equals])
        return np.where(lattice.in_use(u) & used, u, point.u)

    def is_free() -> NDArray[np.bool_]:
        return np.ptp(places(), axis=0) > _APART * unit

    if goal.noise[0] <= _TOO_NOISY * goal.scale[0]:
        admit(rivals, _EQUAL if len(free) else 0.0)
        with suppress(BudgetSpent):
            if not is_free()[free].all() and (tangents is None or tangents.size):
                push = _push(len(free), tangents) * unit[free]
                admit(
                    tracker.run(_pushed(goal, point, free, way * push) for way in (1, -1)), _EQUAL
                )
            checked = True
    found = is_free()
    variables = np.flatnonzero(found & lattice.real).tolist()
    if len(variables) <= _MOST_RANGES:
        with suppress(BudgetSpent):
            # Variables move together, so the first one's ends are good starts for the others'.
            for wave in (variables[:1], variables[1:]):
                u = places()
                if wave != variables[:1] and tangents is not None and tangents.shape[1] == 1:
                    wave = [
                        variable
                        for variable in wave
                        if not _moves_with(u[:, variable], u[:, variables[0]])
                    ]
                ways = [(variable, way) for variable in wave for way in (1, -1)]
                starts = [equals[(way * u[:, variable]).argmin()] for variable, way in ways]
                tasks = (
                    _furthest(goal, point, start, lattice.free(start.u), *each)
                    for start, each in zip(starts, ways, strict=True)
                )
                admit(tracker.run(tasks), _COUNTED_WITHIN)
            has_ends = True
    is_known = found & lattice.ordered & (has_ends | ~lattice.real)
    u = np.where(is_known, places(), np.nan)
    return Trades(found, u.min(axis=0), u.max(axis=0), checked)


def _moves_with(values: NDArray, leading: NDArray) -> bool:
    """Whether along a line of equal designs, one variable only rises or only falls with another."""
    order = np.argsort(leading)
    changes = np.diff(values[order])[np.diff(leading[order]) > _APART]
    return len(changes) > 1 and bool((changes > 0).all() or (changes < 0).all())


def _push(count: int, tangents: NDArray | None) -> NDArray:
    rng = np.random.default_rng(0)
    push = rng.uniform(0.4, 1, count) * rng.choice([-1, 1], count)
    if tangents is not None:
        push = tangents @ (push @ tangents)
    return _PUSH * push / np.abs(push).max()


def _pushed(goal: Goal, point: Point, free: NDArray, push: NDArray) -> Task[Point]:
    u = point.u.copy()
    u[free] = np.clip(u[free] + push, 0, 1)
    start = yield from visit(goal.cube, u)
    return (
        yield from polish(goal, start, free, precision=FINE, trust_radius=_PUSH / 2, known=[point])
    )


def _furthest(
    goal: Goal, optimum: Point, start: Point, free: NDArray, variable: int, way: int
) -> Task[Point]:
    """Take one variable as far as it goes while the objective stays."""
    if start.u[variable] == (way < 0):  # the goal minimizes, so a way of 1 leads down
        return start
    allowance = goal.resolution(optimum.values[0], _SOUGHT_WITHIN)
    cap = optimum.values[0] + allowance
    origin = goal.cube.zero[variable] if goal.cube.zero[variable] < 0 else -1.0
    # The objective becomes a row; or, if it has pieces, each of them does.
    capped = np.arange(1 + goal.limits, len(goal.scale)) if goal.pieces else np.zeros(1, dtype=int)
    columns = np.concatenate([[0], capped, np.arange(1, 1 + goal.limits)])
    new = slice(1, 1 + len(capped))

    def terms(u: NDArray, values: NDArray) -> NDArray:
        found = goal.terms(u, values)[..., columns]
        found[..., new] += found[..., :1] - cap if goal.pieces else -cap
        found[..., 0] = way * (u[..., variable] - origin) + 0 * found[..., 0]
        return found

    scale, noise, offset = goal.scale[columns], goal.noise[columns], goal.offset[columns]
    scale[0], noise[0], offset[new] = 1.0, 0.0, cap
    along = replace(
        goal,
        scale=scale,
        noise=noise,
        offset=offset,
        slack=np.concatenate([np.full(len(capped), allowance), goal.slack[: goal.limits]]),
        equality=np.concatenate([np.zeros(len(capped), dtype=bool), goal.equality[: goal.limits]]),
        pieces=0,
        terms=terms,
    )
    local, slopes = yield from straightest(LocalProblem(along, start, free), start)
    is_straight = isinstance(local, LogProblem) and local.is_straight
    sqp = Sqp(local, start, _RANGE_PRECISION, 1.0 if is_straight else LARGE_RADIUS / 2)
    return (yield from sqp.run(slopes, bold=is_straight))
