"""Which constraints bind the optimum, and what each limit costs, from Lagrange's multipliers."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, nnls

from explorer.analyses.optimize.goal import FINE, ROUGH, Goal, Point, Task
from explorer.analyses.optimize.local.local_problem import (
    GRAIN,
    LocalProblem,
    quotients,
    second_order,
    stencil,
)
from explorer.analyses.optimize.local.polish import polish
from explorer.analyses.optimize.tracker import Design, Tracker
from explorer.budget import BudgetSpent
from explorer.declare.constraints import tolerance
from explorer.noise import difference_for
from explorer.precision import EPSILON

# A variable this near a bound, in natural lengths, is on it.
ON_BOUND = 1e-7
# A row is at its limit within this share of its scale.
_AT_LIMIT = 1e-6
# For an exact model, slopes are taken over this step first, and then over the shortest.
_STEP = 1e-6
# A term is smooth if its slopes on the two sides agree to this share, and its slope is exact
# enough if noise moves it by less than this share.
_SMOOTH, _EXACT = 1e-2, 3e-3
# How far from a limit a search may stop, in natural lengths: at least, at most, and on a kink.
_LEAST_BLUR, _MOST_BLUR, _BLUR_ON_KINK = 1e-7, 0.02, 1e-5
# A limit is shifted by this many natural lengths, times each of these factors until one serves.
# A shorter shift helps against curvature, and a longer one against imprecision.
_SHIFT, _FACTORS, _FACTORS_IN_NOISE = 1e-3, (1, 0.1, 4), (10, 30)
# The slopes of the optimum on both sides of a limit must lie this near their mean.
_AGREEMENT = 0.02
# An equality rule is priced from designs that miss it by this share of its size.
_OFF_RULE = 1e-10

_DISCRETE = "no real variable moves it, so the optimum changes with this limit only in jumps"
_TWO_SIDED = "tightening and relaxing it have different prices, as another limit meets it here"
_ROUGH = "the model is too rough here for a slope of the optimum"
_ON_RULE = "the model is not run off this rule, and is not exact enough to show a slope on it"
SPENT = "the budget ran out"
# The share of the gradient that may stay unbalanced: with exact slopes, and with noisy ones.
_UNBALANCED, _UNBALANCED_IN_NOISE = 1e-3, 1e-2
_NO_FORCE = 1e-7
# Limits whose normals are this near to dependent may be truly so, for all that an optimum of
# finite precision shows. Below the second figure they plainly are.
_NEARLY_DEPENDENT, _PLAINLY_DEPENDENT = 1e-3, 1e-6
# A price is unique if no other sharing of the forces changes it by more than this share.
_SAME_PRICE = 1e-3


@dataclass
class Prices:
    """For each condition: whether it is active, and the gain for each unit added to its limit.

    Attributes:
        missing: why a gain is NaN.
        tangents: directions along which no priced limit changes, if the optimum is smooth.
    """

    active: NDArray[np.bool_]
    gains: NDArray
    missing: dict[int, str] = field(default_factory=dict)
    tangents: NDArray | None = None

    def withhold(self, conditions: NDArray[np.bool_], reason: str) -> None:
        self.missing |= dict.fromkeys(np.flatnonzero(conditions).tolist(), reason)

    def give(self, condition: int, gain: float) -> None:
        self.gains[condition] = gain
        self.missing.pop(condition, None)


class _Slopes(NamedTuple):
    """The goal's slopes at the optimum, for each natural length, and what they show of the rows."""

    local: LocalProblem
    jacobian: NDArray
    steepness: NDArray
    blur: float
    at_limit: NDArray[np.bool_]
    is_sound: bool


def touching(tracker: Tracker, design: Design) -> NDArray[np.bool_]:
    """The rows that are at their limit or past it."""
    problem, scales, rows = tracker.problem, tracker.scales, tracker.problem.row_columns
    if design.point.failed:
        return np.zeros(len(problem.owner), dtype=bool)
    near = np.minimum(tolerance(design.limits), _AT_LIMIT * scales.scale[rows])
    near = near + 4 * scales.noise[rows]
    near += 8 * EPSILON * problem.size
    return (design.excess >= -near) | (problem.equality & ~np.isnan(design.excess))


def by_condition(tracker: Tracker, rows: NDArray) -> NDArray[np.bool_]:
    """The conditions that own any of these rows. Pieces after the rows are ignored."""
    owner = tracker.problem.owner
    return np.bincount(owner, rows[: len(owner)], len(tracker.problem.conditions)) > 0


def smooth_prices(tracker: Tracker, design: Design) -> Prices | None:
    """The prices if they are all Lagrange multipliers, which cost two points a variable."""
    prices = _unpriced(tracker, design, converged=True)
    if not len(prices.active) and not tracker.goal.pieces:
        return prices
    slopes = _measure(tracker, design)
    return prices if not _from_multipliers(tracker, design, slopes, prices).any() else None


def price(tracker: Tracker, design: Design, converged: bool) -> Prices:
    """Multipliers at a smooth optimum; elsewhere, optima at slightly shifted limits."""
    prices = _unpriced(tracker, design, converged)
    if not len(tracker.lattice.free(design.point.u)):
        prices.withhold(prices.active, _DISCRETE)
    elif len(prices.active):
        with suppress(BudgetSpent):
            slopes = _measure(tracker, design)
            unsettled = _from_multipliers(tracker, design, slopes, prices)
            if converged and unsettled.any():
                _from_shifts(tracker, design.point, slopes, unsettled, prices)
    return prices


def _unpriced(tracker: Tracker, design: Design, converged: bool) -> Prices:
    active = by_condition(tracker, touching(tracker, design))
    prices = Prices(active, np.zeros(len(active)))
    # Short of the optimum, even a limit that is far off may be one that binds it.
    prices.withhold(active | (not converged), SPENT)
    return prices


def _measure(tracker: Tracker, design: Design) -> _Slopes:
    goal, point = tracker.goal, design.point
    local = LocalProblem(goal, point, tracker.lattice.free(point.u))
    rows = np.append(touching(tracker, design), goal.of(point)[1 + goal.limits :] == 0)
    step = max(difference_for(goal.relative_noise).step, _STEP)
    is_wide = step > 10 * _STEP
    # Sides that differ by sharp curvature agree over a shorter step; across a kink they do not.
    for length in (step, local.step) if local.step < _STEP / 10 else (step,):
        ((jacobian, doubt),) = tracker.run([_both_ways(local, point, length)])
        steepness = np.hypot.reduce(jacobian, axis=1)
        # Over a wide step the sides differ by curvature, which the mean of the two cancels.
        is_smooth = doubt * (0.1 if is_wide else 1.0) <= _SMOOTH * steepness
        if _is_level(goal, point, steepness[0], doubt[0], length):
            jacobian[0], steepness[0], is_smooth[0] = 0.0, 0.0, True
        if is_smooth[np.append(True, rows)].all():
            break
    blur = _LEAST_BLUR + (10 * goal.noise[0] / steepness[0] if steepness[0] else 0.0)
    rows |= goal.of(point)[1:] >= -min(blur, _MOST_BLUR) * steepness[1:]
    is_usable = is_smooth & (goal.noise / step <= _EXACT * steepness)
    is_sound = bool(is_usable[np.append(True, rows & (steepness[1:] > 0))].all())
    return _Slopes(local, jacobian, steepness, blur, rows, is_sound)


def _is_level(goal: Goal, point: Point, slope: float, doubt: float, step: float) -> bool:
    """Whether the objective is at a smooth minimum of its own, where its slope is mere error."""
    is_round = 0 < doubt <= 100 * step * goal.scale[0] and step <= _STEP and not goal.pieces
    # `doubt / step` is the curvature, and the left side what is to be gained at the vertex.
    return is_round and slope * (slope / doubt) * step <= goal.resolution(point.values[0], ROUGH)


def _both_ways(local: LocalProblem, point: Point, step: float) -> Task[tuple[NDArray, NDArray]]:
    """The slopes to second order, and how far their two sides disagree.

    The objective's is that of its leading piece, and each piece's is that of the piece itself.
    """
    goal = local.goal
    around = stencil(point.u, local.free, np.maximum(step * local.unit, GRAIN), central=True)
    slopes = yield from quotients(goal, point, around)
    if goal.pieces:
        pieces = slopes[:, 1 + goal.limits :]
        pieces += slopes[:, :1]
        slopes[:, 0] = pieces[:, goal.of(point)[1 + goal.limits :].argmax()]
    near, far = np.split(slopes, 2)
    jacobian = np.nan_to_num(second_order(slopes, around)).T * local.unit
    return jacobian, np.hypot.reduce((near - far).T * local.unit, axis=1)


def _from_multipliers(
    tracker: Tracker, design: Design, slopes: _Slopes, prices: Prices
) -> NDArray[np.bool_]:
    """Fill in what Lagrange's multipliers tell. Returns the conditions that are left open."""
    problem, goal, point = tracker.problem, tracker.goal, design.point
    movable = slopes.at_limit & (slopes.steepness[1:] > 0)
    prices.active = by_condition(tracker, slopes.at_limit)
    prices.withhold(prices.active, SPENT)
    jumps = by_condition(tracker, slopes.at_limit & ~movable)
    x, near = point.u[slopes.local.free], ON_BOUND * slopes.local.unit
    bounds = x <= near, x >= 1 - np.maximum(near, GRAIN)
    is_wide = goal.relative_noise > 1e-10
    found = balance(goal, slopes.jacobian, movable, *bounds, is_wide) if slopes.is_sound else None
    if found is None:
        return np.ones(len(jumps), dtype=bool)
    prices.missing.clear()
    prices.tangents = found.tangents
    unsettled = np.zeros(len(jumps), dtype=bool)
    for condition in np.flatnonzero(by_condition(tracker, movable)).tolist():
        weights = np.append((problem.owner == condition) * problem.sign, np.zeros(goal.pieces))
        prices.gains[condition] = weights @ found.multipliers
        if problem.conditions[condition].is_rule and problem.conditions[condition].is_equality:
            prices.missing[condition] = SPENT
            gain = _off_rule(tracker, point, slopes, found.multipliers, condition)
            prices.missing[condition] = _ON_RULE
            if not np.isnan(gain) and found.is_unique(weights):
                prices.give(condition, gain)
        elif not found.is_unique(weights):
            unsettled[condition] = not found.is_plainly_dependent
            prices.missing[condition] = SPENT if unsettled[condition] else _TWO_SIDED
    prices.withhold(jumps, _DISCRETE)
    return unsettled & ~jumps


def _off_rule(
    tracker: Tracker, point: Point, slopes: _Slopes, multipliers: NDArray, condition: int
) -> float:
    """The gain for an equality rule, from the Lagrangian a hair's breadth to each side of it."""
    problem, goal, local = tracker.problem, tracker.goal, slopes.local
    if goal.relative_noise > 1e-2 * _OFF_RULE:
        return np.nan
    rows = np.flatnonzero(problem.rule & slopes.at_limit[: goal.limits])
    own, x = problem.owner[rows] == condition, point.u[local.free]
    size = _OFF_RULE * (np.abs(goal.offset[1:][rows[own]]).max() or goal.scale[1:][rows[own]].max())
    inner = np.minimum(x, 1 - x) > 1e3 * _OFF_RULE
    normals = slopes.jacobian[1:][rows] * inner
    # Both points step a little inside the other rules, which cancels in their difference.
    inward = -_OFF_RULE * slopes.steepness[1:][rows] * ~problem.equality[rows]
    wanted = np.column_stack([inward + size * own, inward - size * own])
    points = np.repeat(point.u[None], 2, axis=0)
    points[:, local.free] += np.linalg.lstsq(normals, wanted, rcond=1e-9)[0].T * local.unit
    above, below = goal.terms(points, tracker.evaluate_aside(points))
    change, others = above - below, multipliers.copy()
    others[rows] = 0.0
    if not np.allclose(change[1:][rows[own]], 2 * size, rtol=1e-2, atol=0):
        return np.nan
    return float(-(change[0] + others @ change[1:]) / change[1:][rows[own]].mean())


def _from_shifts(
    tracker: Tracker, point: Point, slopes: _Slopes, wanted: NDArray[np.bool_], prices: Prices
) -> None:
    problem, goal, steepness = tracker.problem, tracker.goal, slopes.steepness[1:]
    jumps = by_condition(tracker, slopes.at_limit & (steepness == 0))
    # A search that ended on a kink or in noise may have stopped short of a limit that binds.
    is_close = goal.of(point)[1:] > -(_BLUR_ON_KINK + 3 * slopes.blur) * steepness
    movable = (slopes.at_limit | is_close) & (steepness > 0)
    wanted = wanted & by_condition(tracker, movable) & ~jumps
    prices.withhold(wanted, SPENT)
    prices.withhold(jumps, _ROUGH if goal.noise.any() else _DISCRETE)
    for index in np.flatnonzero(wanted).tolist():
        condition, own = problem.conditions[index], problem.owner == index
        rows = np.append(own, np.zeros(goal.pieces, dtype=bool))
        signs = np.unique(problem.sign[(movable & rows)[: goal.limits]])
        found: float | str = _ON_RULE if len(signs) == 1 else _TWO_SIDED
        if len(signs) == 1 and not (condition.is_rule and condition.is_equality):
            rows[: goal.limits] &= problem.sign == signs[0]
            shift = _SHIFT * steepness[movable & rows].min()
            found = _by_shifting(tracker, point, shift * rows, condition.is_rule)
        if isinstance(found, str):
            prices.missing[index] = found
        else:
            prices.give(index, signs[0] * found)
            prices.active[index] |= found != 0


def _by_shifting(tracker: Tracker, point: Point, shift: NDArray, is_rule: bool) -> float | str:
    """The multiplier from optima on both sides of a limit, or why there is none.

    The model is not run outside a rule, so a rule is tightened twice instead.
    """
    goal, free, reason = tracker.goal, tracker.lattice.free(point.u), _ROUGH
    previous, is_noisy = 0.0, (goal.noise > FINE * goal.scale).any()
    for factor in _FACTORS_IN_NOISE if is_noisy else _FACTORS:
        goals = [
            goal.eased(way * factor * shift) for way in ((0, -1, -2) if is_rule else (1, 0, -1))
        ]
        ends = tracker.run(_from_beside(each, point, free) for each in goals)
        if not all(each.holds(end) for each, end in zip(goals, ends, strict=True)):
            reason = _ROUGH if is_noisy else _TWO_SIDED
            continue
        gain, loss = np.diff([end.values[0] for end in ends])
        error, larger = 3 * goal.resolution(point.values[0], 10 * FINE), max(abs(gain), abs(loss))
        is_sharp = all(end.converged for end in ends) and not is_noisy
        # Where a smooth optimum merely touches the limit, the cost fades with the shift squared.
        if is_sharp and larger <= max(error, _AGREEMENT * previous):
            return 0.0
        previous = larger if is_sharp else 0.0
        # Three searches that fell short would not lie on a line by chance.
        if abs(gain - loss) + error <= _AGREEMENT * abs(gain + loss):
            return float(gain + loss) / (2 * factor * shift.max())
        reason = _TWO_SIDED if is_sharp and abs(gain - loss) > 100 * error else _ROUGH
    return reason


def _from_beside(goal: Goal, point: Point, free: NDArray) -> Task[Point]:
    """A search that starts exactly on a kink may never leave it."""
    local = LocalProblem(goal, point, free)
    aside = _SHIFT / 10 * local.unit * np.random.default_rng(0).uniform(-1, 1, len(free))
    start = yield from local.moved(point, aside)
    end = yield from polish(
        goal, point if start.failed else start, free, precision=FINE, trust_radius=0.01
    )
    # The optimum itself is a candidate, and the best one where the limit does not bind.
    return point._replace(converged=end.converged) if goal.rank(point) < goal.rank(end) else end


@dataclass
class Balance:
    """Forces along the unit normals of the rows at their limits, and then of the bounds.

    Attributes:
        multipliers: one for each row of the goal.
        tangents: the directions along which no loaded limit changes, as columns.
        rows, leverage: for each of the rows' forces, its row and its multiplier for a force of 1.
        span: orthonormal combinations of the forces that the balance fixes.
    """

    multipliers: NDArray
    tangents: NDArray
    forces: NDArray
    rows: NDArray
    leverage: NDArray
    span: NDArray
    is_plainly_dependent: bool

    def is_unique(self, weights: NDArray) -> bool:
        """Whether `weights @ multipliers` stays, however dependent limits share their load."""
        cost = np.zeros(len(self.forces))
        cost[: len(self.rows)] = weights[self.rows] * self.leverage
        cost /= np.abs(cost).max()
        if np.abs(cost - self.span.T @ (self.span @ cost)).max() < 1e-5:
            return True
        span, value = np.where(np.abs(self.span) < 1e-9, 0.0, self.span), cost @ self.forces
        ends = [linprog(way * cost, A_eq=span, b_eq=span @ self.forces) for way in (1, -1)]
        allowed = _SAME_PRICE * abs(value) + 10 * _NO_FORCE
        return all(end.status == 0 and abs(abs(end.fun) - abs(value)) <= allowed for end in ends)


def balance(
    goal: Goal,
    jacobian: NDArray,
    at_limit: NDArray[np.bool_],
    on_low: NDArray[np.bool_],
    on_high: NDArray[np.bool_],
    is_noisy: bool,
) -> Balance | None:
    """None if the rows `at_limit` and the bounds cannot balance the gradient, `jacobian[0]`."""
    gradient, identity = jacobian[0], np.eye(jacobian.shape[1])
    rows = np.flatnonzero(at_limit)
    slopes = jacobian[1:][rows] - np.outer(rows >= goal.limits, gradient)
    lengths = np.hypot.reduce(slopes, axis=1)
    pulls = lengths > _NO_FORCE * np.hypot.reduce(gradient) * (rows >= goal.limits)
    rows, slopes, lengths = rows[pulls], slopes[pulls], lengths[pulls]
    # An equality can push either way.
    both = np.concatenate([np.arange(len(rows)), np.flatnonzero(goal.equality[rows])])
    signs = np.where(np.arange(len(both)) < len(rows), 1.0, -1.0) / lengths[both]
    rows, limits = rows[both], slopes[both] * signs[:, None]
    normals = np.concatenate([limits, -identity[on_low], identity[on_high]])
    unit = float(np.hypot.reduce(gradient)) or 1.0
    forces, left = np.zeros(0), float(gradient.any())
    if len(normals):
        forces, left = nnls(normals.T, -gradient / unit, maxiter=100 * len(normals))
    # A large force on a bound must not hide a poor balance among the rest.
    carried = np.linalg.norm(gradient[~(on_low | on_high)] / unit) + forces[: len(rows)].sum()
    if left > (_UNBALANCED_IN_NOISE if is_noisy else _UNBALANCED) * min(carried, 1.0) + 1e-9:
        return None
    forces[forces < _NO_FORCE + left] = 0.0
    multipliers = np.bincount(rows, unit * signs * forces[: len(rows)], len(goal.slack))
    if multipliers[goal.limits :].sum() > 1 + _UNBALANCED_IN_NOISE:  # another piece should lead
        return None
    is_held = forces > 0
    is_held[: len(rows)] |= goal.equality[rows]
    tangents, span, is_plain = identity, np.empty((0, len(forces))), True
    if is_held.any():
        _, sizes, directions = np.linalg.svd(
            normals[is_held], full_matrices=is_held.sum() < len(identity)
        )
        tangents = directions[np.count_nonzero(sizes > _PLAINLY_DEPENDENT * sizes[0]) :].T
    if len(normals):
        _, sizes, span = np.linalg.svd(normals.T, full_matrices=False)
        is_kept = sizes > _NEARLY_DEPENDENT * sizes[0]
        span = span[is_kept]
        is_plain = not (sizes[~is_kept] > _PLAINLY_DEPENDENT * sizes[0]).any() and not goal.pieces
    return Balance(multipliers, tangents, forces, rows, unit * signs, span, is_plain)
