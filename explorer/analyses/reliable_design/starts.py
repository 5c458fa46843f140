"""Which of the user's starts might meet the target reliability and beat the answer."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.lattice import Lattice
from explorer.analyses.reliable_design.shifted import ShiftedProblem
from explorer.analyses.start import starts

_MOST_SCREENED, _MOST_CHECKED = 200, 3
# A radius may be too cautious, so the screening takes so many standard deviations off it.
_SLACK = 0.3


def start_points(
    problem: ShiftedProblem, ceiling: float, most: float
) -> tuple[NDArray | None, NDArray]:
    """The first start, and those worth a check by sampling, the best first.

    These have a signed objective below `ceiling`, and hold at nearly the present radii. The
    screening takes at most `most` calls.
    """
    given = starts(problem.evaluator.case)
    points = Lattice(problem.space).snap(given.points)
    if not len(points):
        return None, points
    if ceiling == -np.inf:
        return points[0], points[:0]
    rows = np.flatnonzero(~given.known)
    if given.evaluation is not None:
        objectives = given.evaluation.objectives[:, 0]
        # The worst that still beat the answer are the likeliest to be reliable.
        order = np.argsort(-objectives, kind="stable")
        is_rival = given.evaluation.feasible & (objectives < ceiling)
        rows = np.r_[rows, np.flatnonzero(given.known)[order[is_rival[order]]]]
    screened = points[rows[: int(np.clip(most / problem.cost, 0, _MOST_SCREENED))]]
    if not len(screened):
        return points[0], screened
    radii, problem.radii = problem.radii, problem.radii - _SLACK
    answers = problem.evaluate(screened)
    problem.radii = radii
    holds = ~answers.failed & ~problem.violated(answers.excess, answers.limits).any(axis=1)
    objectives = np.where(holds, answers.objectives[:, 0], np.inf)
    order = np.argsort(objectives, kind="stable")[:_MOST_CHECKED]
    return points[0], screened[order[objectives[order] < ceiling]]
