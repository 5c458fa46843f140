"""The nearest local optimum over the real variables."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Task
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.proximal_bundle import proximal_bundle
from explorer.analyses.optimize.local.sqp import Sqp

ROUGH, FINE = 1e-7, 1e-10


def polish(
    goal: Goal,
    start: Point,
    free: NDArray,
    *,
    precision: float = ROUGH,
    reach: float = 0.2,
    rival: Point | None = None,
) -> Task[Point]:
    """Kinks cost many evaluations, and are not followed from far behind a `rival`."""
    if not len(free) or np.isnan(start.values[0]):
        return start._replace(converged=not len(free))
    point, first_reach = start, reach
    for _ in range(5):
        local, before = LocalProblem(goal, point, free), point
        descent = Sqp(local, point, precision, reach)
        point = yield from descent.run()
        if goal.rank(point)[0] > 0:
            point = yield from LocalProblem(goal, point, free).restore(point)
            if goal.rank(point)[0] > 0:
                break
        # After a long way, the scales and the curvature that it has learnt are stale.
        rescaled = (LocalProblem(goal, point, free).unit < 0.1 * local.unit).any()
        if (
            (point.converged and not rescaled)
            or local.blocked
            or not goal.gains(point, before, 0.05)
        ):
            break
        reach = float(np.clip(10 * descent.stride, 1e-2, reach))
    is_behind = rival is not None and goal.gains(rival, point, 0.1)
    if not point.converged and goal.rank(point)[0] < 1e-2 and not is_behind:
        local, reach = LocalProblem(goal, point, free), float(np.clip(descent.stride, 1e-2, 0.1))
        point = yield from proximal_bundle(local, point, precision, reach)
    if not goal.gains(start, point, precision):
        return point
    if goal.rank(start)[0] == 0 < goal.rank(point)[0] and first_reach > 0.02:
        # It leapt to where no way leads back, so go again in shorter steps.
        return (yield from polish(goal, start, free, precision=precision, reach=0.005, rival=rival))
    return start


def make_strictly_feasible(goal: Goal, point: Point, free: NDArray, own_rows: int) -> Task[Point]:
    """Move a design that is feasible but for rounding to where its limits truly hold.

    Only the goal's last `own_rows` constraints are the user's.
    """
    strict = np.arange(len(goal.slack)) >= len(goal.slack) - own_rows
    loose = strict & ~goal.equality

    def leans(each: Point) -> bool:
        return bool((goal.of(each)[1:][loose] > 0).any())

    is_off = (goal.excess(goal.of(point)) > 1e-4 * goal.slack)[goal.equality].any()
    if not len(free) or goal.rank(point)[0] > 0 or not (leans(point) or is_off):
        return point
    goal = goal.eased(1e-4 * goal.scale[1:] * ~strict)
    local = LocalProblem(goal, point, free)
    moved = yield from local.step_inside(point, (yield from local.slopes(point)), loose)
    if leans(moved):  # on a kink no single slope leads inside, but the way to an inner design does
        tighter = goal.eased(-1e-4 * goal.scale[1:] * loose)
        inner = yield from proximal_bundle(LocalProblem(tighter, point, free), point, 1e-5, 1e-3)
        for share in (1e-7, 1e-5, 1e-4, 1e-3, 1e-2):
            if leans(moved) and not leans(inner):
                moved = yield from local.moved(point, share * (inner.u - point.u)[free])
    if leans(moved) or goal.gains(point, moved, 3e-5):
        return point
    return point._replace(u=moved.u, values=moved.values)
