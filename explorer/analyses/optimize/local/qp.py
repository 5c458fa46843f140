"""Small quadratic programs, as least-distance problems (Lawson and Hanson, chapter 23)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgeqp3, dposv, dpotrf, dtrtri
from scipy.optimize import nnls

# A row this many times further off than the answer is long cannot matter, and would cost digits.
_FAR_OFF = 1e8
# The rows contradict each other if the dual residual is below this, or a row is missed by more.
_INCONSISTENT = 1e-6
# With more rows than this, a slack variable for each costs more than a few Newton steps do.
_MOST_ELASTIC_ROWS = 100
_MOST_NEWTON_STEPS = 12


class Step(NamedTuple):
    move: NDArray
    # One for each row, and never negative.
    multipliers: NDArray


def nearest(rows: NDArray, slack: NDArray) -> Step | None:
    """The shortest z with rows @ z <= room, or None if there is none."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    norms[norms == 0] = 1.0
    distance = slack / norms
    # The method is accurate only while the answer's length is near 1.
    length = -distance.min(initial=0.0)
    if length == 0:
        return Step(np.zeros(rows.shape[1]), np.zeros(len(rows)))
    system = np.empty((rows.shape[1] + 1, len(rows)))
    system[:-1], system[-1] = rows.T / norms, np.minimum(distance / length, _FAR_OFF)
    target = np.zeros(len(system))
    target[-1] = -1.0
    try:
        weights, residual = nnls(system, target, maxiter=10 * len(rows) + 50)
    except (RuntimeError, ValueError):  # it cycled, or a number is not finite
        return None
    if not residual > _INCONSISTENT:
        return None
    weights *= length / residual**2
    move = -(system[:-1] @ weights)
    if (move @ system[:-1] - distance).max() > _INCONSISTENT * length / residual:
        return None
    return Step(move, weights / norms)


def with_box(rows: NDArray, slack: NDArray, low: NDArray, high: NDArray) -> tuple[NDArray, NDArray]:
    """Append low <= z <= high, for the first elements of z."""
    box = _box_rows(len(low), rows.shape[1])
    return np.concatenate([rows, box]), np.concatenate([slack, high, -low])


@lru_cache(maxsize=16)
def _box_rows(count: int, width: int) -> NDArray:
    return np.concatenate([np.eye(count, width), -np.eye(count, width)])


def inverse_root(hessian: NDArray) -> NDArray | None:
    """The R for which R @ R.T inverts the matrix; None unless that is positive definite."""
    # LAPACK itself, since NumPy's wrappers cost more than the work on a small matrix.
    triangle, failure = dpotrf(hessian)
    return None if failure else dtrtri(triangle)[0]


def dependent(rows: NDArray, tolerance: float) -> NDArray:
    """The indices of rows whose directions lie within the tolerance of the others' span."""
    lengths = np.hypot.reduce(rows, axis=1)
    moving = lengths.nonzero()[0]
    if len(moving) < 2:
        return moving[:0]
    triangle, order, *_ = dgeqp3((rows[moving] / lengths[moving, None]).T)
    return moving[order[np.count_nonzero(np.abs(triangle.diagonal()) > tolerance) :] - 1]


def newton_step(root: NDArray, slope: NDArray, rows: NDArray, slack: NDArray) -> Step | None:
    """Minimize slope @ d + d @ B @ d / 2 with rows @ d <= room, where root @ root.T inverts B."""
    centre, turned = slope @ root, rows @ root
    found = nearest(turned, slack + turned @ centre)
    if found is None:
        return None
    move = root @ (found.move - centre)
    # That difference loses digits when the step is short, so put it back on its active rows.
    active = found.multipliers.nonzero()[0]
    miss = slack[active] - rows[active] @ move
    if np.count_nonzero(np.abs(miss) > 1e-14):
        move += root @ _shortest_solution(turned[active], miss)
    return Step(move, found.multipliers)


def _shortest_solution(rows: NDArray, right: NDArray) -> NDArray:
    gram = rows @ rows.T
    triangle, weights, failure = dposv(gram, right)
    if not failure and (triangle.diagonal() ** 2 > _INCONSISTENT * gram.diagonal()).all():
        return weights @ rows
    return np.linalg.lstsq(rows, right, rcond=1e-9)[0]


def least_excess(
    rows: NDArray, slack: NDArray, low: NDArray, high: NDArray, damping: float
) -> NDArray:
    """The d in the box that minimizes |max(rows @ d - room, 0)|² + |damping d|²."""
    if len(rows) > _MOST_ELASTIC_ROWS:
        return _least_excess_by_newton(rows, slack, low, high, damping)
    elastic = np.concatenate([rows, -damping * np.eye(len(rows))], axis=1)
    found = nearest(*with_box(elastic, slack, low, high))
    return np.zeros(len(low)) if found is None else found.move[: len(low)]


def _least_excess_by_newton(
    rows: NDArray, slack: NDArray, low: NDArray, high: NDArray, damping: float
) -> NDArray:
    """Least squares over the rows that are exceeded, again and again. Linear in their number."""

    def cost(move: NDArray) -> float:
        return float(np.square(np.maximum(rows @ move - slack, 0)).sum() + damping**2 * move @ move)

    move, identity = np.zeros(len(low)), np.eye(len(low))
    box = with_box(rows[:0], slack[:0], low, high)
    for _ in range(_MOST_NEWTON_STEPS):
        exceeded = rows @ move > slack
        triangle = np.linalg.qr(np.concatenate([rows[exceeded], damping * identity]), mode="r")
        if not np.abs(np.diag(triangle)).min() > 0:
            break
        step = newton_step(np.linalg.inv(triangle), -slack[exceeded] @ rows[exceeded], *box)
        if step is None:
            break
        best = min((move + 0.5**halved * (step.move - move) for halved in range(8)), key=cost)
        if not cost(best) < 0.999 * cost(move):
            break
        move = best
    return move
