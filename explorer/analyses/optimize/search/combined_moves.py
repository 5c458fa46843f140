"""The best move of many discrete variables at once, if the effects of single moves add up.

That is a small mixed-integer linear program, in which the continuous variables take part by their
slopes. Its relaxation prices the limits, and the combinations that lose least at those prices are
listed and checked. SciPy's `milp` is slower here, and prints to the user's terminal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from explorer.analyses.optimize.goal import HUGE, Goal

# Only so many rows enter the program: those that are soonest exceeded.
_MOST_ROWS = 60
# From an infeasible point, removing its violation is worth this many times the greatest gain.
_PRICE_OF_VIOLATION = 1e3
# The combinations that are listed.
_LISTED = 3000


class AdditiveModel(NamedTuple):
    """The terms at a point, and what each possible move does to them.

    Attributes:
        variable: for each single move, the discrete variable that it moves.
        effects: shape (moves, terms).
        slopes: shape (continuous variables, terms), with `low` and `high` the limits of a move.
    """

    terms: NDArray
    variable: NDArray
    effects: NDArray
    slopes: NDArray
    low: NDArray
    high: NDArray


def best_combination(goal: Goal, model: AdditiveModel) -> tuple[NDArray, NDArray] | None:
    """Which single moves to make, and the continuous move. None if the model promises nothing."""
    singles, columns = len(model.variable), np.concatenate([model.effects, model.slopes])
    columns = np.where(np.abs(columns) < HUGE / 2, columns, np.sign(columns) * goal.scale)
    low = np.concatenate([np.zeros(singles), model.low])
    high = np.concatenate([np.ones(singles), model.high])
    extent = np.abs(columns * np.maximum(high, -low)[:, None]).max(axis=0)
    extent = np.where(extent > 0, extent, goal.scale)
    extent[1 + goal.limits :] = extent[0]

    index, signs = goal.one_sided
    index = 1 + np.concatenate([index, np.arange(goal.limits, len(goal.slack))])
    signs = np.concatenate([signs, np.ones(goal.pieces)])
    slack = (goal.slack[index - 1] - signs * model.terms[index]) / extent[index]
    kept = np.argsort(slack, kind="stable")[:_MOST_ROWS]
    kept = kept[slack[kept] < len(columns)]
    index, signs, slack = index[kept], signs[kept], slack[kept]
    rows = (columns[:, index] * signs / extent[index]).T

    # Two more unknowns: the rise of the greatest piece, and the share of violation that stays.
    is_piece = index > goal.limits
    rows = np.column_stack([rows, -1.0 * is_piece, np.minimum(slack, 0) * ~is_piece])
    cost = np.append(columns[:, 0] / extent[0], [1.0, _PRICE_OF_VIOLATION])
    free_rise = np.inf if goal.pieces else 0.0
    bounds = np.column_stack([np.append(low, [-free_rise, 0.0]), np.append(high, [free_rise, 1.0])])
    one_per_variable = np.zeros((model.variable.max() + 1, len(cost)))
    one_per_variable[model.variable, np.arange(singles)] = 1.0
    limits = (
        np.concatenate([rows, one_per_variable]),
        np.append(slack, np.ones(len(one_per_variable))),
    )
    relaxed = linprog(cost, *limits, bounds=bounds)
    if relaxed.status != 0:
        return None

    prices = -relaxed.ineqlin.marginals[: len(rows)]
    chosen = _cheapest(model.variable, cost[:singles] + prices @ rows[:, :singles])
    real, real_move = slice(singles, -2), relaxed.x[singles:-2]
    excess = chosen @ rows[:, :singles].T + rows[:, real] @ real_move - slack
    objective = chosen @ cost[:singles] + cost[real] @ real_move
    if is_piece.any():
        objective += excess[:, is_piece].max(axis=1)
    # Polishing will close a gap to a limit, or open one, as far as the real variables reach.
    real_effect = np.abs(rows[~is_piece, real]) @ (model.high - model.low) / 2
    closed = np.clip(excess[:, ~is_piece], -real_effect, real_effect)
    objective += closed @ prices[~is_piece]
    violation = np.maximum(excess[:, ~is_piece] - closed - 1e-9, 0).sum(axis=1)
    best = chosen[np.lexsort((objective, violation))[0]] > 0
    return (best, real_move) if best.any() else None


def _cheapest(variable: NDArray, costs: NDArray) -> NDArray:
    """Shape (combinations, moves), 1 where a move is made: the cheapest, of one move a variable."""
    totals, steps = np.zeros(1), []
    for each in np.unique(variable).tolist():
        options = np.append(np.flatnonzero(variable == each), len(variable))  # the last is no move
        sums = (totals[:, None] + np.append(costs[options[:-1]], 0.0)).ravel()
        kept = np.arange(len(sums))
        if len(sums) > _LISTED:
            kept = np.sort(np.argpartition(sums, _LISTED)[:_LISTED])
        totals = sums[kept]
        steps.append((kept // len(options), options[kept % len(options)]))
    chosen, rows = np.zeros((len(totals), len(variable) + 1)), np.arange(len(totals))
    place = rows
    for earlier, move in reversed(steps):
        chosen[rows, move[place]], place = 1.0, earlier[place]
    return chosen[:, :-1]
