"""What a sample says of an optimum, through the optimum's Lagrangian.

An optimum that minimizes its own Lagrangian is global. That function has no constraints, so every
point of a sample bears on it, feasible or not. The argument also holds in logarithms, in which
many more parts are convex.
"""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point, Population


def lagrangian_above(goal: Goal, optimum: Point, sample: Population) -> NDArray | None:
    """How far the Lagrangian is above the optimum at each point; None if any is below it."""
    if optimum.multipliers is None or not optimum.converged:
        return None
    terms, least = goal.terms(*sample), optimum.values[0]
    rows = 1 + np.flatnonzero(optimum.multipliers[: goal.limits])
    multipliers, limits = optimum.multipliers[rows - 1], goal.offset[rows]
    with np.errstate(all="ignore"):
        plain = terms[:, 0] - least + terms[:, rows] @ multipliers
        in_logs = least * np.log(terms[:, 0] / least)
        in_logs += (
            np.where(limits == 0, terms[:, rows], limits * np.log1p(terms[:, rows] / limits))
            @ multipliers
        )
    failed = np.isnan(terms[:, 0])
    return next((each for each in (in_logs, plain) if ((each >= 0) | failed).all()), None)


def strongest_objection(goal: Goal, optimum: Point, sample: Population) -> list[Point]:
    """Of the points that gain more than the limits seem to be worth, the one with the most gain
    for its violation. Empty if there is none."""
    if optimum.multipliers is None or not goal.limits:
        return []
    terms = goal.terms(*sample)
    gain = optimum.values[0] - terms[:, 0]
    worth = terms[:, 1 : 1 + goal.limits] @ optimum.multipliers[: goal.limits]
    rows = np.flatnonzero(gain > np.maximum(worth, 0))
    return sample.points(rows[np.argsort(goal.violation(terms[rows]) / gain[rows])[:1]])
