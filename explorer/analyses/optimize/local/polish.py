"""The nearest local optimum over the continuous variables."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import ROUGH, Goal, Point, Task
from explorer.analyses.optimize.local.feasibility import restore, step_inside
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.logarithms import LogProblem, straightest
from explorer.analyses.optimize.local.proximal_bundle import proximal_bundle
from explorer.analyses.optimize.local.sqp import Iterate, Sqp

# The length of the first step, in natural lengths: from anywhere, and from near an optimum.
LARGE_RADIUS, SMALL_RADIUS = 0.2, 0.02
_CAUTIOUS_RADIUS = 0.005
# A model that is straight in logarithms is trusted for a step this many times longer.
_STRAIGHT_RADIUS = 5
# SQP starts afresh, with new lengths and curvature, while a pass gains this share.
_MOST_PASSES, _WORTH_ANOTHER_PASS = 5, 0.05
# The bundle method costs many evaluations. It is used within this violation, and this share
# of the best objective.
NEARLY_FEASIBLE, _NEARLY_BEST = 1e-2, 0.1
# Moving a design from just outside its limits to inside may cost this share of the objective.
_PRICE_OF_STRICTNESS = 3e-5
# On a kink, limits are tightened by this share of their scale to find the way inside.
_TIGHTENING = 1e-4


def polish(
    goal: Goal,
    start: Point,
    free: NDArray,
    *,
    precision: float = ROUGH,
    trust_radius: float = LARGE_RADIUS,
    rival: Point | None = None,
    known: Sequence[Point] = (),
    trail: list[Iterate] | None = None,
) -> Task[Point]:
    """SQP, and where that stalls the bundle method, unless the point is far behind a `rival`.

    `known` and `trail` are as for `Sqp`.
    """
    if not len(free) or start.failed:
        return start._replace(converged=not len(free))
    point, stride = yield from smooth_descent(
        goal, start, free, precision, trust_radius, known, trail
    )
    is_behind = rival is not None and goal.gains(rival, point, _NEARLY_BEST)
    if not point.converged and goal.rank(point)[0] < NEARLY_FEASIBLE and not is_behind:
        local, first_step = LocalProblem(goal, point, free), min(max(stride, 0.01), 0.1)
        point = yield from proximal_bundle(local, point, max(precision, ROUGH), first_step)
        if precision < ROUGH:  # its test of convergence seldom holds at the last digits
            finer = yield from proximal_bundle(local, point, precision, SMALL_RADIUS / 2)
            point = finer._replace(converged=point.converged or finer.converged)
    if not goal.gains(start, point, precision):
        return point
    if goal.holds(start) and not goal.holds(point) and trust_radius > SMALL_RADIUS:
        # It leapt to where no way leads back, so go again in shorter steps.
        return (
            yield from polish(
                goal, start, free, precision=precision, trust_radius=_CAUTIOUS_RADIUS, rival=rival
            )
        )
    return start


def smooth_descent(
    goal: Goal,
    point: Point,
    free: NDArray,
    precision: float,
    trust_radius: float,
    known: Sequence[Point] = (),
    trail: list[Iterate] | None = None,
) -> Task[tuple[Point, float]]:
    """Passes of SQP: where they end, and the length of the last step."""
    may_take_logs = True
    for _ in range(_MOST_PASSES):
        before, local, slopes = point, LocalProblem(goal, point, free), None
        if may_take_logs:
            local, slopes = yield from straightest(local, point)
        is_straight = isinstance(local, LogProblem) and local.is_straight
        first_step = trust_radius * _STRAIGHT_RADIUS if is_straight else trust_radius
        sqp = Sqp(local, point, precision, first_step, known, trail)
        point = yield from sqp.run(slopes, bold=is_straight)
        if isinstance(local, LogProblem):
            if point.converged and goal.holds(point):
                break
            if not local.covers(point) and goal.rank(before) < goal.rank(point):
                point = before
            point = point._replace(converged=False)
            may_take_logs = False
        else:
            if not goal.holds(point):
                point = yield from restore(LocalProblem(goal, point, free), point)
                if not goal.holds(point):
                    break
            # After a long way, the lengths and the curvature that it has learnt are stale.
            has_shrunk = (goal.cube.natural_lengths(point.u)[free] < 0.1 * local.unit).any()
            if point.converged and not has_shrunk:
                break
            if local.blocked or not goal.gains(point, before, _WORTH_ANOTHER_PASS):
                break
        trust_radius = min(max(10 * sqp.stride, 0.01), trust_radius)
    return point, sqp.stride


def make_strictly_feasible(goal: Goal, point: Point, free: NDArray, caps: int = 0) -> Task[Point]:
    """Move a design that is feasible but for rounding to where its limits truly hold.

    The goal's first `caps` rows are not the user's, and need not hold strictly.
    """
    own = np.arange(len(goal.slack)) >= caps
    own[goal.limits :] = False
    strict = own & ~goal.equality

    def uses_tolerance(each: Point) -> bool:
        return bool((goal.of(each)[1:][strict] > 0).any())

    is_off = (goal.excess(goal.of(point)) > 1e-4 * goal.slack)[goal.equality].any()
    if not len(free) or not goal.holds(point) or not (uses_tolerance(point) or is_off):
        return point
    if caps:
        goal = goal.eased(_TIGHTENING * goal.scale[1:] * (np.arange(len(own)) < caps))
    local = LocalProblem(goal, point, free)
    moved = yield from step_inside(local, point, (yield from local.slopes(point)), strict)
    # On a kink no single slope leads inside, but the way to an inner design does.
    if uses_tolerance(moved):
        tighter = LocalProblem(goal.eased(-_TIGHTENING * goal.scale[1:] * strict), point, free)
        inner = yield from proximal_bundle(tighter, point, precision=1e-5, trust_radius=1e-3)
        for share in (1e-7, 1e-5, 1e-4, 1e-3, 1e-2):
            if uses_tolerance(moved) and not uses_tolerance(inner):
                moved = yield from local.moved(point, share * (inner.u - point.u)[free])
    if uses_tolerance(moved) or goal.gains(point, moved, _PRICE_OF_STRICTNESS):
        return point
    return point._replace(u=moved.u, values=moved.values)
