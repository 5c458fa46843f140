"""The nearest local optimum over the real variables."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.bundle import follow_creases
from explorer.analyses.optimize.goal import Goal, Spot, Task
from explorer.analyses.optimize.local import Local
from explorer.analyses.optimize.sqp import descend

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
    local = Local(goal, start, free)
    spot, stride = yield from descend(local, start, precision, reach)
    if not spot.settled and goal.violation(goal.of(spot)):
        spot = yield from local.restore(spot)
        if not goal.violation(goal.of(spot)):
            spot, stride = yield from descend(local, spot, precision, reach / 4)
    if not spot.settled and goal.violation(goal.of(spot)) < 1e-3:
        if rival is None or not goal.gains(rival, spot, 0.1):
            spot = yield from follow_creases(local, spot, precision, min(max(stride, 1e-2), 0.1))
    return start if goal.gains(start, spot, precision) else spot
