"""Slopes from finite differences that stay inside the bounds and the rules."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE, Goal, Point, RuleSet, Task

# A direction is used if this share of it is left after the rules have turned it.
_INDEPENDENT = 1e-2


class Stencil(NamedTuple):
    """Points that each lie one step from a centre, along one variable of the cube.

    A central stencil has a second half: the opposite steps, or at a bound twice the steps.
    """

    points: NDArray
    variables: NDArray
    steps: NDArray


def stencil(u: NDArray, free: NDArray, lengths: NDArray, central: bool) -> Stencil:
    x = u[free]
    steps = np.where(x + lengths > 1, -lengths, lengths)
    if central:
        has_room = np.abs(x - steps - 0.5) <= 0.5
        steps = np.concatenate([steps, np.where(has_room, -steps, 2 * steps)])
        free = np.concatenate([free, free])
    return _along(u, free, steps)


def _along(u: NDArray, variables: NDArray, steps: NDArray) -> Stencil:
    points, ends = u[None].repeat(len(variables), axis=0), u[variables] + steps
    points[np.arange(len(variables)), variables] = ends
    return Stencil(points, variables, ends - u[variables])


def quotients(
    goal: Goal, centre: Point, around: Stencil, values: NDArray | None = None
) -> Task[NDArray]:
    """Shape (steps, terms): the slope over each step. `values` are the stencil's, if known."""
    rules = goal.cube.rules
    if values is None and rules is not None and not rules.allows(around.points).all():
        values = yield from _inferred(rules, centre, around)
    elif values is None:
        values = yield around.points
    changes = goal.terms(around.points, values) - goal.of(centre)
    rows = changes[:, 1:]
    rows[np.abs(rows) > HUGE / 2] = 0.0  # a step to or from infinity is no slope
    return changes / around.steps[:, None]


def jacobian(
    goal: Goal, centre: Point, around: Stencil, central: bool, values: NDArray | None = None
) -> Task[NDArray]:
    """Shape (terms, variables). Where the model fails on one side, the other side serves."""
    slopes = yield from quotients(goal, centre, around, values)
    if central:
        slopes = second_order(slopes, around)
    if not np.isfinite(slopes).all():
        variables, steps = around.variables[: len(slopes)], around.steps[: len(slopes)]
        again = np.isnan(slopes[:, 0]) & (np.abs(centre.u[variables] - steps - 0.5) <= 0.5)
        if again.any() and not central:
            opposite = _along(centre.u, variables[again], -steps[again])
            slopes[again] = yield from quotients(goal, centre, opposite)
        slopes[~np.isfinite(slopes)] = 0.0
    return slopes.T


def second_order(slopes: NDArray, around: Stencil) -> NDArray:
    """Combine the two halves of a central stencil, so that their errors from curvature cancel."""
    half = len(slopes) // 2
    near, far = slopes[:half], slopes[half:]
    opposite = around.steps[:half] * around.steps[half:] < 0
    both = np.where(opposite[:, None], (near + far) / 2, 2 * near - far)
    return np.where(np.isnan(both), np.fmax(near, far), both)


def _inferred(rules: RuleSet, centre: Point, around: Stencil) -> Task[NDArray]:
    """The values of a stencil that leaves the rules, from steps that stay inside them.

    Across an equality nothing can be learnt, and the model's slope that way is taken as 0.
    """
    variables, first, places = np.unique(around.variables, return_index=True, return_inverse=True)
    lengths = np.abs(around.steps[first])
    points = _allowed_steps(rules, centre.u, variables, lengths)
    values = np.repeat(centre.values[None], len(around.points), axis=0)
    if len(points):
        count, is_central = len(points), len(around.variables) > len(variables)
        if is_central:
            points = np.concatenate([points, rules.repair(np.clip(2 * points - centre.u, 0, 1))])
        moves, changes = (points - centre.u)[:, variables] / lengths, (yield points) - centre.values
        changes[np.abs(changes) > HUGE / 2] = 0.0
        slopes = _solved(moves[:count], changes[:count])[places]
        if is_central:  # four times one step, less the double step, has no curvature in it
            exact = _solved(*(4 * each[:count] - each[count:] for each in (moves, changes)))[places]
            # The error of a one-sided slope grows with its step, and changes sign with it.
            slopes = (
                exact + (slopes - exact) * (around.steps / around.steps[first][places])[:, None]
            )
        values += slopes * (around.steps / lengths[places])[:, None]
    values[:, rules.columns] = rules.excess(around.points)
    return values


def _solved(moves: NDArray, changes: NDArray) -> NDArray:
    good = ~np.isnan(changes[:, 0])
    return np.linalg.lstsq(moves[good], changes[good], rcond=1e-6)[0]


def _allowed_steps(rules: RuleSet, u: NDArray, variables: NDArray, lengths: NDArray) -> NDArray:
    """Points about a step away that the rules allow, in as many independent directions as exist."""
    from scipy.linalg import qr

    # In a corner of the rules, the steps along the variables may all collapse onto too few edges.
    slanted = np.random.default_rng(0).uniform(-1, 1, (len(variables), len(variables)))
    directions = np.concatenate([np.eye(len(variables)), slanted / np.sqrt(len(variables))])
    points = np.repeat(u[None], 2 * len(directions), axis=0)
    points[:, variables] += np.concatenate([directions, -directions]) * lengths
    points = rules.repair(np.clip(points, 0, 1))
    moves = (points - u)[:, variables] / lengths
    stays = np.delete(points == u, variables, axis=1).all(axis=1)
    usable = rules.allows(points) & stays & (np.abs(moves).max(axis=1) <= 2 * len(variables))
    if not usable.any():
        return points[:0]
    triangle, order = qr(moves[usable].T, mode="r", pivoting=True)
    return points[usable][order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]]
