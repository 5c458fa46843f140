"""The best move of many discrete variables at once, if the effects of single moves add up.

That is a small mixed-integer linear program. The continuous variables take part by their slopes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp

from explorer.analyses.optimize.goal import HUGE, Goal

# Only so many rows enter the program: those that are soonest exceeded.
_MOST_ROWS = 60
# From an infeasible point, removing its violation is worth this many times the greatest gain.
_PRICE_OF_VIOLATION = 1e3
# The effects are only estimates, so the program need not be solved to the end.
_OPTIONS = {"node_limit": 50, "mip_rel_gap": 0.02, "presolve": False}


class AdditiveModel(NamedTuple):
    """The terms at a point, and what each possible move does to them.

    Attributes:
        side: for each single move, the discrete side that it moves.
        effects: shape (moves, terms).
        slopes: shape (continuous sides, terms), with `low` and `high` the limits of their moves.
    """

    terms: NDArray
    side: NDArray
    effects: NDArray
    slopes: NDArray
    low: NDArray
    high: NDArray


def best_combination(goal: Goal, model: AdditiveModel) -> tuple[NDArray, NDArray] | None:
    """Which single moves to make, and the continuous move. None if the model promises nothing."""
    singles, columns = len(model.side), np.concatenate([model.effects, model.slopes])
    columns = np.where(np.abs(columns) < HUGE / 2, columns, np.sign(columns) * goal.scale)
    low = np.concatenate([np.zeros(singles), model.low])
    high = np.concatenate([np.ones(singles), model.high])
    extent = np.abs(columns * np.maximum(high, -low)[:, None]).max(axis=0)
    extent = np.where(extent > 0, extent, goal.scale)
    extent[1 + goal.limits :] = extent[0]

    index, signs = goal.one_sided
    index = 1 + np.concatenate([index, np.arange(goal.limits, len(goal.slack))])
    signs = np.concatenate([signs, np.ones(goal.pieces)])
    room = (goal.slack[index - 1] - signs * model.terms[index]) / extent[index]
    kept = np.argsort(room, kind="stable")[:_MOST_ROWS]
    kept = kept[room[kept] < len(columns)]
    index, signs, room = index[kept], signs[kept], room[kept]
    rows = (columns[:, index] * signs / extent[index]).T

    # Two more unknowns: the rise of the greatest piece, and the share of violation that stays.
    is_piece = index > goal.limits
    rows = np.column_stack([rows, -1.0 * is_piece, np.minimum(room, 0) * ~is_piece])
    cost = np.append(columns[:, 0] / extent[0], [1.0, _PRICE_OF_VIOLATION])
    free_rise = np.inf if goal.pieces else 0.0
    bounds = Bounds(np.append(low, [-free_rise, 0.0]), np.append(high, [free_rise, 1.0]))
    one_a_side = np.zeros((model.side.max() + 1, len(cost)))
    one_a_side[model.side, np.arange(singles)] = 1.0
    limits = LinearConstraint(
        np.concatenate([rows, one_a_side]), ub=np.append(room, np.ones(len(one_a_side)))
    )
    whole = np.arange(len(cost)) < singles
    found = milp(cost, constraints=limits, integrality=whole, bounds=bounds, options=dict(_OPTIONS))
    if found.x is None or not (chosen := found.x[:singles] > 0.5).any():
        return None
    return chosen, found.x[singles:-2]
