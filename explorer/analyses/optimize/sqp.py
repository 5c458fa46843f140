"""Sequential quadratic programming, for where the goal is smooth.

SciPy's SLSQP can neither share its batches with other starts nor back away from a failed design.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Spot, Task
from explorer.analyses.optimize.local import Local
from explorer.analyses.optimize.quadratic import least_excess, newton_step, with_box


class Descent(NamedTuple):
    """Where it ended: settled only if the conditions of a smooth optimum hold there."""

    spot: Spot
    stride: float  # the length of the last step


def descend(local: Local, spot: Spot, precision: float, reach: float) -> Task[Descent]:
    """`reach` is the length of the first step, as a share of the cube."""
    goal, size = local.goal, len(local.free)
    terms, slopes = goal.of(spot), (yield from local.slopes(spot))
    identity = np.eye(size)
    hessian = identity * (np.linalg.norm(slopes[0]) or 1e-6 * goal.scale[0]) / reach
    penalty = np.zeros(len(goal.equality))
    stride, fresh, short, stuck, restored = reach, True, 0, 0, False
    for _ in range(60 + 10 * size):
        x, excess = spot.u[local.free], goal.excess(terms)
        try:
            root = np.linalg.inv(np.linalg.cholesky(hessian)).T
        except np.linalg.LinAlgError:
            break
        rows, room = local.linear(terms, slopes)
        box_rows, box_room = with_box(rows, room, -x, 1 - x)
        step = newton_step(root, slopes[0], box_rows, box_room)
        if step is None:
            stuck += 1
            if stuck <= 3:  # ask only for what a linear model can give
                weights = 1 / goal.scale[1:][local.twice]
                move = least_excess(rows * weights[:, None], room * weights, -x, 1 - x, 1e-2)
                box_room[: len(room)] = np.maximum(room, rows @ move + 0.1 * np.abs(room))
                step = newton_step(root, slopes[0], box_rows, box_room)
            if step is None:
                if restored:
                    break
                spot, restored, stuck = (yield from local.restore(spot)), True, 0
                if goal.violation(terms := goal.of(spot)):
                    return Descent(spot, stride)
                slopes, penalty = (yield from local.slopes(spot)), 0 * penalty
                hessian = identity * (np.linalg.norm(slopes[0]) or 1e-6 * goal.scale[0]) / reach
                continue
        move, multipliers = step.move, local.per_constraint(step.multipliers)
        # The floor keeps feasibility worth having where the objective is flat.
        wanted = 1.5 * np.abs(multipliers) + 1e-6 * goal.scale[0] / goal.scale[1:]
        penalty = np.maximum(wanted, (penalty + wanted) / 2)
        merit = terms[0] + penalty @ excess
        ahead = terms + slopes @ move
        promised = penalty @ (excess - goal.excess(ahead)) - slopes[0] @ move
        resolution = goal.resolution(terms[0], precision)
        if promised <= resolution:
            # What a tenth of the cube would gain along the unbalanced part of the gradient.
            unbalanced = 0.1 * np.linalg.norm(hessian @ move)
            stationary = unbalanced <= max(goal.resolution(terms[0], 3e-5), 1e-7 * goal.scale[0])
            if stationary or promised <= 1e-4 * resolution:
                if move.any():
                    last = yield from local.moved(spot, move)
                    if goal.rank(last) < goal.rank(spot):
                        spot = last
                spot = yield from local.project(spot, slopes)
                settled = bool(stationary and not goal.violation(goal.of(spot)))
                return Descent(spot._replace(settled=settled), stride)

        share, corrected = 1.0, False
        for _ in range(8):
            trial = yield from local.moved(spot, share * move)
            new = goal.of(trial)
            gain = merit - new[0] - penalty @ goal.excess(new)
            if not gain >= 0.05 * share * promised and not corrected and new[0] == new[0]:
                corrected = True
                # A curved constraint can spoil a good step; bend the step along it.
                if merit - new[0] - penalty @ goal.excess(ahead) > 0:
                    _, bent_room = local.linear(new - slopes @ (share * move), slopes)
                    box_room[: len(room)] = bent_room
                    if share == 1 and (bent := newton_step(root, slopes[0], box_rows, box_room)):
                        other = yield from local.moved(spot, bent.move)
                        better = merit - goal.of(other)[0] - penalty @ goal.excess(goal.of(other))
                        if better > gain:
                            trial, new, gain = other, goal.of(other), better
            if gain >= 0.05 * share * promised:
                break
            vertex = share * promised / (2 * (share * promised - gain))
            share *= min(max(vertex, 0.1), 0.5) if gain == gain else 0.3
            if share * np.abs(move).max() < 0.1 * local.step:
                break
        if not gain > 0:
            break
        taken = trial.u[local.free] - x
        stride = float(np.abs(taken).max())
        new_slopes = yield from local.slopes(trial)
        change = new_slopes[0] - slopes[0] + multipliers @ (new_slopes[1:] - slopes[1:])
        hessian = _updated(hessian, taken, change, fresh)
        spot, terms, slopes, fresh = trial, new, new_slopes, False
        # Step after step cut short is the mark of a kink or an edge.
        short = short + 1 if share < 0.3 else max(short - 1, 0) if share == 1 else short
        if short >= 4:
            break
    return Descent((yield from local.project(spot, slopes)), stride)


def _updated(hessian: NDArray, taken: NDArray, change: NDArray, fresh: bool) -> NDArray:
    """The BFGS update with Powell's damping, scaled down where the curvature was overrated."""
    pushed = hessian @ taken
    expected, found = taken @ pushed, taken @ change
    if not expected > 0:
        return hessian
    if 0 < found < expected or (fresh and found > 0):
        factor = min(max(found / expected, 0.1 if fresh else 0.6), 1e3)
        hessian, pushed, expected = factor * hessian, factor * pushed, factor * expected
    if found < 0.2 * expected:
        weight = 0.8 * expected / (expected - found)
        change, found = weight * change + (1 - weight) * pushed, 0.2 * expected
    return hessian + change[:, None] * (change / found) - pushed[:, None] * (pushed / expected)
