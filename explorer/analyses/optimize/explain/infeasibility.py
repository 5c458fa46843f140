"""When nothing is feasible: the least violating design, and the limits that are in the way."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import polish
from explorer.analyses.optimize.tracker import Tracker


def least_violating(tracker: Tracker) -> None:
    """Weigh each violation by its limit, so that the answer does not depend on the sample."""
    problem, count = tracker.problem, tracker.problem.objective_count
    free = tracker.lattice.free(tracker.point.u)
    if len(free):
        natural = tracker.scale[count:]
        tracker.weigh(np.where(problem.size > 0, problem.size, natural))
        tracker.run(
            [LocalProblem(tracker.goal, tracker.point, free).restore(tracker.point, 60, 1e-8)]
        )


def seek_relief(tracker: Tracker) -> None:
    """For each violated constraint, come as near to it as the others allow."""
    goal, point, owner = tracker.goal, tracker.point, tracker.problem.owner
    violated = goal.excess(goal.of(point)) > goal.slack
    free = tracker.lattice.free(point.u)
    tracker.run(
        polish(_nearing(goal, point, owner == index), point, free, reach=0.05)
        for index in np.unique(owner[violated])
    )


def _nearing(goal: Goal, point: Point, rows: NDArray) -> Goal:
    kept = np.r_[True, ~rows]
    sides = np.where(goal.equality, np.sign(goal.of(point)[1:]), 1.0)[rows]
    first = 1 + rows.argmax()

    def terms(u: NDArray, values: NDArray) -> NDArray:
        old = goal.terms(u, values)
        new = old[..., kept]
        new[..., 0] = (sides * old[..., 1:][..., rows]).max(axis=-1)
        return new

    return replace(
        goal,
        scale=np.r_[goal.scale[first], goal.scale[1:][~rows]],
        noise=np.r_[goal.noise[first], goal.noise[1:][~rows]],
        slack=goal.slack[~rows],
        equality=goal.equality[~rows],
        terms=terms,
    )
