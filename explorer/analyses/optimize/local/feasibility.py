"""Ways from a point to a feasible one nearby."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Point, Task
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.qp import least_excess, nearest, with_box

# How far inside its limits a design is aimed, as a share of the cube, until they all hold.
_DEPTHS = (1e-15, 1e-14, 1e-13, 1e-11, 1e-9)
# A longer step than this is no longer a matter of rounding.
_LONGEST_NUDGE = 1e-4
# Levenberg and Marquardt's damping: at first, at least, and its factors after each kind of step.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-4
_AFTER_GOOD, _AFTER_POOR, _AFTER_FAILED = 0.3, 2.0, 4.0
_MOST_FAILED_STEPS = 8


def project(local: LocalProblem, point: Point, slopes: NDArray, tries: int = 4) -> Task[Point]:
    """Remove a small violation by Newton steps with one Jacobian."""
    goal, violation = local.goal, local.goal.rank(point)[0]
    for attempt in range(tries):
        if not violation:
            break
        x = local.position(point)
        rows, slack = local.linear(goal.of(point), slopes)
        # Noise and kinks make it fall short, so later tries aim inside.
        slack += attempt * np.minimum(slack, 0) * ~goal.equality[goal.one_sided[0]]
        if (step := nearest(*with_box(rows, slack, -x, 1 - x))) is None:
            break
        trial = yield from local.moved(point, step.move)
        if (left := goal.rank(trial)[0]) < violation:
            point, violation = trial, left
    return point


def step_inside(local: LocalProblem, point: Point, slopes: NDArray, strict: NDArray) -> Task[Point]:
    """Step just inside the inequalities `strict`, and onto the equalities."""
    goal, current = local.goal, point
    for depth in _DEPTHS:
        rows, slack = local.linear(goal.of(current), slopes)
        x = local.position(current)
        inside = depth * np.hypot.reduce(rows, axis=1) + np.maximum(-slack, 0)
        step = nearest(*with_box(rows, slack - inside * strict[goal.one_sided[0]], -x, 1 - x))
        # Two limits may leave no room between them.
        step = step or nearest(*with_box(rows, slack, -x, 1 - x))
        if step is None or np.abs(step.move).max() > _LONGEST_NUDGE:
            break
        current = yield from local.moved(current, step.move)
        if not goal.holds(current):
            current = point
        elif (goal.of(current)[1:][strict] <= 0).all():
            return current
    return point


def restore(
    local: LocalProblem, point: Point, iterations: int = 40, precision: float = 1e-4
) -> Task[Point]:
    """Minimize the violation by Levenberg and Marquardt's method."""
    goal, damping, slow_steps = local.goal, _FIRST_DAMPING, 0
    weights = 1 / goal.scale[1:][goal.one_sided[0]]
    for _ in range(iterations):
        if not (violation := goal.rank(point)[0]):
            break
        x = local.position(point)
        rows, slack = local.linear(goal.of(point), (yield from local.slopes(point)))
        rows, slack = rows * weights[:, None], slack * weights
        size = np.sqrt(violation * np.abs(rows[slack < 0]).max(initial=0.0))
        for _ in range(_MOST_FAILED_STEPS):
            move = least_excess(rows, slack, -x, 1 - x, damping * size)
            promised = violation - np.linalg.norm(np.maximum(rows @ move - slack, 0))
            if not promised > 1e-3 * precision * violation:
                return point._replace(converged=True)
            trial = yield from local.moved(point, move)
            if (gain := violation - goal.rank(trial)[0]) > 0:
                break
            damping *= _AFTER_FAILED
        else:  # a kink, which this method cannot follow
            break
        damping *= _AFTER_GOOD if gain > promised / 2 else _AFTER_POOR
        point, damping = trial, max(damping, _LEAST_DAMPING)
        slow_steps = slow_steps + 1 if gain < precision * violation else 0
        if slow_steps == 2:
            return point._replace(converged=bool(damping < 1))
    return point
