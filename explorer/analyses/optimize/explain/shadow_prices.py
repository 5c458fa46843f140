"""Which constraints bind the optimum, and what each limit costs."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space
from scipy.optimize import linprog, nnls

from explorer.analyses.optimize.goal import EPSILON, Goal, Point, Task
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import FINE, polish
from explorer.analyses.optimize.tracker import BudgetSpent, Design, Tracker

ON_BOUND = 1e-7
_DISCRETE = "no real variable moves it, so the optimum changes with this limit only in jumps"
_TWO_SIDED = "tightening and relaxing it have different prices, as another limit meets it here"
_ROUGH = "the model is too rough here for a slope of the optimum"
_SPENT = "the budget ran out"


@dataclass
class Prices:
    """For each constraint: whether it is active, and the objective's gain for each unit of relief.

    Attributes:
        missing: why a multiplier is NaN.
        tangents: directions along which no priced limit changes, if the optimum is smooth.
    """

    active: NDArray[np.bool_]
    multipliers: NDArray
    missing: dict[int, str]
    tangents: NDArray | None = None


def touching(tracker: Tracker, design: Design) -> NDArray[np.bool_]:
    """The rows that are at their limit or past it."""
    count = tracker.problem.objective_count
    near = np.minimum(design.allowance, 1e-6 * tracker.scale[count:]) + 4 * tracker.noise[count:]
    near += 8 * EPSILON * tracker.problem.size
    return (design.excess >= -near) | (tracker.problem.equality & ~np.isnan(design.excess))


def by_constraint(tracker: Tracker, rows: NDArray) -> NDArray[np.bool_]:
    problem = tracker.problem
    return np.bincount(problem.owner, rows, len(problem.declaration.constraints)) > 0


def price(tracker: Tracker, design: Design, converged: bool) -> Prices:
    """Multipliers at a smooth optimum; elsewhere, optima at slightly shifted limits."""
    rows, free = touching(tracker, design), tracker.lattice.free(design.point.u)
    active = by_constraint(tracker, rows)
    # Short of the optimum, even a limit that is far off may be one that binds it.
    unknown = np.flatnonzero(active | (not converged))
    prices = Prices(active, np.zeros(len(active)), dict.fromkeys(unknown.tolist(), _SPENT))
    if not len(free):
        prices.missing |= dict.fromkeys(np.flatnonzero(active).tolist(), _DISCRETE)
    elif len(active):
        with suppress(BudgetSpent):
            _price(tracker, design, rows, prices, converged)
    prices.multipliers[list(prices.missing)] = np.nan
    return prices


def _price(
    tracker: Tracker, design: Design, rows: NDArray, prices: Prices, converged: bool
) -> None:
    goal, point, owner = tracker.goal, design.point, tracker.problem.owner
    local = LocalProblem(goal, point, tracker.lattice.free(point.u))
    # Sides that differ by sharp curvature agree over a shorter step; across a kink they do not.
    for step in (1e-6, local.step) if local.step < 1e-7 else (max(local.step, 1e-6),):
        ((slopes, doubt),) = tracker.run([_both_ways(local, point, step)])
        steepness = np.linalg.norm(slopes, axis=1)
        if (doubt <= 1e-2 * steepness)[np.r_[True, rows]].all():
            break
    # How far from a limit the search may have stopped, as a share of the cube.
    blur = 1e-7 + (10 * goal.noise[0] / steepness[0] if steepness[0] else 0.0)
    rows = rows | (design.excess >= -min(blur, 0.02) * steepness[1:])
    movable = rows & (steepness[1:] > 0)
    active = prices.active = by_constraint(tracker, rows)
    prices.missing |= dict.fromkeys(np.flatnonzero(active).tolist(), _SPENT)
    jumps = np.flatnonzero(by_constraint(tracker, rows & ~movable)).tolist()
    is_smooth = doubt <= 1e-2 * steepness
    is_exact = goal.noise / local.step <= 3e-3 * steepness
    usable = (is_smooth & is_exact)[np.r_[True, movable]].all()
    if usable and _balance(tracker, local, point, slopes, movable, prices):
        prices.missing |= dict.fromkeys(jumps, _DISCRETE)
        return
    if not converged:
        return
    # A search that ended on a kink or in noise may have stopped short of a limit that binds.
    movable |= (design.excess > -(1e-5 + 3 * blur) * steepness[1:]) & (steepness[1:] > 0)
    close = sorted({*np.flatnonzero(by_constraint(tracker, movable)).tolist()} - {*jumps})
    prices.missing |= dict.fromkeys(close, _SPENT)
    prices.missing |= dict.fromkeys(jumps, _ROUGH if goal.noise.any() else _DISCRETE)
    for index in close:
        shift = 1e-3 * steepness[1:][movable & (owner == index)].min()
        found = _by_shifting(tracker, point, owner == index, shift)
        if isinstance(found, str):
            prices.missing[index] = found
        else:
            prices.multipliers[index] = found
            prices.active[index] |= found != 0
            del prices.missing[index]


def _both_ways(local: LocalProblem, point: Point, share: float) -> Task[tuple[NDArray, NDArray]]:
    """The slopes per natural length, to second order, and how far their two sides disagree."""
    x, step = point.u[local.free], share * local.unit
    steps = np.where(x + step > 1, -step, step)
    has_room = (x - steps >= 0) & (x - steps <= 1)
    both = np.r_[steps, np.where(has_room, -steps, 2 * steps)]
    near, far = np.split((yield from local.differences(point, both, np.tile(local.free, 2))), 2)
    slopes = np.where(has_room[:, None], (near + far) / 2, 2 * near - far)
    slopes = np.nan_to_num(np.where(np.isnan(slopes), np.fmax(near, far), slopes))
    doubt = np.linalg.norm((near - far).T * local.unit, axis=1)
    # Over a wide step the sides differ by curvature, which the mean of the two cancels.
    return slopes.T * local.unit, doubt * (0.1 if local.central else 1.0)


def _balance(
    tracker: Tracker,
    local: LocalProblem,
    point: Point,
    slopes: NDArray,
    rows: NDArray,
    prices: Prices,
) -> bool:
    """Find multipliers that balance the objective's gradient. False if there are none."""
    goal, x, identity = local.goal, point.u[local.free], np.eye(len(local.free))
    chosen = rows[local.twice]
    index, sides = local.twice[chosen], local.sides[chosen]
    lengths = np.linalg.norm(slopes[1:][index], axis=1)
    low, high = x <= ON_BOUND * local.unit, x >= 1 - ON_BOUND
    limits = slopes[1:][index] * (sides / lengths)[:, None]
    normals = np.concatenate([limits, -identity[low], identity[high]]).T
    unit = np.linalg.norm(slopes[0]) or 1.0
    forces, left = np.zeros(0), float(np.linalg.norm(slopes[0]) / unit)
    if normals.size:
        forces, left = nnls(normals, -slopes[0] / unit, maxiter=100 * len(normals.T))
    # A large force on a bound must not hide a poor balance among the rest.
    carried = np.linalg.norm(slopes[0][~(low | high)]) / unit + forces[: len(index)].sum()
    if left > (1e-2 if local.central else 1e-3) * min(carried, 1.0) + 1e-9:
        return False
    forces[forces < 1e-7 + left] = 0.0
    spare = null_space(normals, rcond=1e-6) if normals.size else np.zeros((0, 0))
    prices.missing.clear()
    for constraint in np.unique(tracker.problem.owner[index]).tolist():
        share = np.zeros(len(forces))
        share[: len(index)] = (tracker.problem.owner[index] == constraint) * sides / lengths
        prices.multipliers[constraint] = unit * share @ forces
        if not _is_unique(share / np.abs(share).max(), forces, spare):
            prices.missing[constraint] = _TWO_SIDED
    held = (forces > 0) | np.r_[goal.equality[index], np.zeros(len(forces) - len(index), bool)]
    prices.tangents = null_space(normals.T[held], rcond=1e-6) if held.any() else identity
    return True


def _is_unique(share: NDArray, forces: NDArray, spare: NDArray) -> bool:
    """Whether `share @ forces` stays, however dependent limits pass their load to each other."""
    cost = share @ spare
    if np.abs(cost).max(initial=0.0) < 1e-5:
        return True
    spare = np.where(np.abs(spare) < 1e-6, 0.0, spare)
    ends = [linprog(way * cost, -spare, forces, bounds=(None, None)) for way in (1, -1)]
    allowed = 1e-3 * abs(share @ forces) + 1e-6
    return all(end.status == 0 and abs(end.fun) <= allowed for end in ends)


def _by_shifting(tracker: Tracker, point: Point, rows: NDArray, shift: float) -> float | str:
    """The multiplier from optima on both sides of a limit, or why there is none."""
    goal, free, reason = tracker.goal, tracker.lattice.free(point.u), _ROUGH
    previous, is_noisy = 0.0, (goal.noise > 1e-10 * goal.scale).any()
    # A shorter shift helps against curvature, and a longer one against imprecision.
    for size in shift * np.array([10, 30] if is_noisy else [1, 0.1, 4]):
        goals = [goal.eased(way * size * rows) for way in (1, 0, -1)]
        ends = tracker.run(_from_beside(each, point, free) for each in goals)
        holds = [each.rank(end)[0] == 0 for each, end in zip(goals, ends, strict=True)]
        if not all(holds):
            reason = _ROUGH if is_noisy else _TWO_SIDED
            continue
        gain, loss = np.diff([end.values[0] for end in ends])
        error = 3 * goal.resolution(point.values[0], 1e-9)
        is_converged = all(end.converged for end in ends)
        if max(abs(gain), abs(loss)) <= error and is_converged and not is_noisy:
            return 0.0
        # A smooth optimum that merely touches the limit: the cost fades with the shift squared.
        if is_converged and not is_noisy and max(abs(gain), abs(loss)) <= 0.02 * previous:
            return 0.0
        previous = max(abs(gain), abs(loss)) * is_converged
        # Three searches that fell short would not lie on a line by chance.
        if abs(gain - loss) + error <= 0.02 * abs(gain + loss):
            return float(gain + loss) / (2 * size)
        is_clear = is_converged and not is_noisy and abs(gain - loss) > 100 * error
        reason = _TWO_SIDED if is_clear else _ROUGH
    return reason


def _from_beside(goal: Goal, point: Point, free: NDArray) -> Task[Point]:
    """A search that starts exactly on a kink may never leave it."""
    local = LocalProblem(goal, point, free)
    aside = 1e-4 * local.unit * np.random.default_rng(0).uniform(-1, 1, len(free))
    start = yield from local.moved(point, aside)
    start = point if np.isnan(start.values[0]) else start
    end = yield from polish(goal, start, free, precision=FINE, reach=0.01)
    # The optimum itself is a candidate, and the best one where the limit does not bind.
    return point._replace(converged=end.converged) if goal.rank(point) < goal.rank(end) else end
