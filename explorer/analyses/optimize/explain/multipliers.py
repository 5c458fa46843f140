"""Lagrange's multipliers: the forces with which the limits balance the objective's gradient."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, nnls

from explorer.analyses.optimize.goal import Goal

# The share of the gradient that may stay unbalanced: with exact slopes, and with noisy ones.
_UNBALANCED, _UNBALANCED_IN_NOISE = 1e-3, 1e-2
_NO_FORCE = 1e-7
# Limits whose normals are this near to dependent may be truly so, for all that an optimum of
# finite precision shows. Below the second figure they plainly are.
_NEARLY_DEPENDENT, _PLAINLY_DEPENDENT = 1e-3, 1e-6
# A price is unique if no other sharing of the forces changes it by more than this share.
_SAME_PRICE = 1e-3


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
