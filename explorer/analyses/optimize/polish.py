"""The nearest local optimum over the real variables."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.bundle import follow_creases
from explorer.analyses.optimize.goal import Goal, Spot, Task
from explorer.analyses.optimize.local import Local
from explorer.analyses.optimize.sqp import Descent

ROUGH, FINE = 1e-7, 1e-10


def polish(
    goal: Goal,
    start: Spot,
    free: NDArray,
    *,
    precision: float = ROUGH,
    reach: float = 0.2,
    rival: Spot | None = None,
) -> Task[Spot]:
    """Kinks cost many evaluations, and are not followed from far behind a `rival`."""
    if not len(free) or np.isnan(start.values[0]):
        return start._replace(settled=not len(free))
    spot, first_reach = start, reach
    for _ in range(5):
        local, before = Local(goal, spot, free), spot
        descent = Descent(local, spot, precision, reach)
        spot = yield from descent.run()
        if goal.rank(spot)[0] > 0:
            spot = yield from Local(goal, spot, free).restore(spot)
            if goal.rank(spot)[0] > 0:
                break
        # After a long way, the scales and the curvature that it has learnt are stale.
        rescaled = (Local(goal, spot, free).unit < 0.1 * local.unit).any()
        if (spot.settled and not rescaled) or local.blocked or not goal.gains(spot, before, 0.05):
            break
        reach = float(np.clip(10 * descent.stride, 1e-2, reach))
    is_behind = rival is not None and goal.gains(rival, spot, 0.1)
    if not spot.settled and goal.rank(spot)[0] < 1e-2 and not is_behind:
        local, reach = Local(goal, spot, free), float(np.clip(descent.stride, 1e-2, 0.1))
        spot = yield from follow_creases(local, spot, precision, reach)
    if not goal.gains(start, spot, precision):
        return spot
    if goal.rank(start)[0] == 0 < goal.rank(spot)[0] and first_reach > 0.02:
        # It leapt to where no way leads back, so go again in shorter steps.
        return (yield from polish(goal, start, free, precision=precision, reach=0.005, rival=rival))
    return start


def hold(goal: Goal, spot: Spot, free: NDArray, own_rows: int) -> Task[Spot]:
    """Move a design that is feasible but for rounding to where its limits truly hold.

    Only the goal's last `own_rows` constraints are the user's.
    """
    strict = np.arange(len(goal.slack)) >= len(goal.slack) - own_rows
    loose = strict & ~goal.equality

    def leans(each: Spot) -> bool:
        return bool((goal.of(each)[1:][loose] > 0).any())

    is_off = (goal.excess(goal.of(spot)) > 1e-4 * goal.slack)[goal.equality].any()
    if not len(free) or goal.rank(spot)[0] > 0 or not (leans(spot) or is_off):
        return spot
    goal = goal.eased(1e-4 * goal.scale[1:] * ~strict)
    local = Local(goal, spot, free)
    moved = yield from local.tuck_in(spot, (yield from local.slopes(spot)), loose)
    if leans(moved):  # on a kink no single slope leads inside, but the way to an inner design does
        tighter = goal.eased(-1e-4 * goal.scale[1:] * loose)
        inner = yield from follow_creases(Local(tighter, spot, free), spot, 1e-5, 1e-3)
        for share in (1e-7, 1e-5, 1e-4, 1e-3, 1e-2):
            if leans(moved) and not leans(inner):
                moved = yield from local.moved(spot, share * (inner.u - spot.u)[free])
    if leans(moved) or goal.gains(spot, moved, 3e-5):
        return spot
    return spot._replace(u=moved.u, values=moved.values)
