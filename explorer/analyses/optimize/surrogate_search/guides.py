"""What the user's start contributes: designs that were run, and rows that came with outputs."""

import numpy as np

from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.surrogate_search.runs import RunResults, Runs
from explorer.analyses.optimize.surrogate_search.tracked import Tracked

# Of a longer table, so many rows guide the search: the best, and as many from all over.
MOST_GUIDES = 600


def learn_from(starts: GivenStarts, tracked: Tracked, runs: Runs, rng: np.random.Generator) -> None:
    """Add the start to the runs."""
    for design in starts.tried:
        limits = design.answers.limits[[design.row]]
        runs.add(tracked.batch(design.point.u[None], design.point.values[None], limits))
    if starts.guides is None:
        return
    guides = tracked.batch(starts.guides.u, starts.guides.values, starts.guide_limits)
    rows = np.flatnonzero(runs.is_new(runs.coordinates.of(guides.u)))
    if len(rows) > MOST_GUIDES:
        rows = rows[np.lexsort((guides.values[rows, 0], ~guides.feasible[rows]))]
        best, others = np.split(rows, [MOST_GUIDES // 2])
        rows = np.r_[best, rng.choice(others, len(best), replace=False)]
    u, values, limits, feasible, columns = guides
    runs.add(RunResults(u[rows], values[rows], limits[rows], feasible[rows], columns))
