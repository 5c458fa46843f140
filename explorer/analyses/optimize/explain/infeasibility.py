"""When nothing is feasible: the least violating design, and the limits that are in the way."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Goal, Point
from explorer.analyses.optimize.local.feasibility import restore
from explorer.analyses.optimize.local.local_problem import LocalProblem
from explorer.analyses.optimize.local.polish import polish
from explorer.analyses.optimize.tracker import Tracker


def least_violating(tracker: Tracker) -> None:
    """Weigh each violation by its limit, so that the answer does not depend on the search."""
    problem, scales = tracker.problem, tracker.scales
    if len(free := tracker.lattice.free(tracker.point.u)):
        scales.weigh(np.where(problem.size > 0, problem.size, scales.scale[problem.row_columns]))
        local = LocalProblem(tracker.goal, tracker.point, free)
        tracker.run([restore(local, tracker.point, iterations=60, precision=1e-8)])


def seek_least_easing(tracker: Tracker) -> None:
    """For each violated constraint, come as near to it as the others allow."""
    goal, point, owner = tracker.goal, tracker.point, tracker.problem.owner
    violated = (goal.excess(goal.of(point)) > goal.slack)[: goal.limits]
    free = tracker.lattice.free(point.u)
    tracker.run(
        polish(_nearing(goal, point, owner == index), point, free, trust_radius=0.05)
        for index in np.unique(owner[violated])
    )


def _nearing(goal: Goal, point: Point, rows: NDArray) -> Goal:
    """Minimize the greatest excess of these rows, as its pieces, under the other rows."""
    own, others = 1 + np.flatnonzero(rows), 1 + np.flatnonzero(~rows)
    signs = np.where(goal.equality[own - 1] & (goal.of(point)[own] < 0), -1.0, 1.0)
    pieces = len(own) if len(own) > 1 else 0
    worst = own[(signs * goal.of(point)[own]).argmax()]
    columns = np.concatenate([[worst], others, np.full(pieces, worst)])

    def terms(u: NDArray, values: NDArray) -> NDArray:
        old = goal.terms(u, values)
        new, excess = old[..., columns], signs * old[..., own]
        new[..., 0] = excess.max(axis=-1)
        if pieces:
            new[..., -pieces:] = excess - new[..., :1]
        return new

    offset = np.concatenate([[0.0], goal.offset[others], np.zeros(pieces)])
    return replace(
        goal,
        scale=goal.scale[columns],
        noise=goal.noise[columns],
        offset=offset,
        slack=np.append(goal.slack[others - 1], np.zeros(pieces)),
        equality=np.append(goal.equality[others - 1], np.zeros(pieces, dtype=bool)),
        pieces=pieces,
        terms=terms,
    )
