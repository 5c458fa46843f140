"""What the user's start contributes: designs that were run, and rows that came with outputs."""

import numpy as np

from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.surrogate_search.runs import RunResults, Runs
from explorer.analyses.optimize.surrogate_search.tracked import Tracked

# Of a longer table, so many rows guide the search: the best, and as many from all over.
MOST_KNOWN_RUNS = 600


def learn_from(starts: GivenStarts, tracked: Tracked, runs: Runs, rng: np.random.Generator) -> None:
    """Add the start to the runs."""
    for design in starts.tried:
        limits = design.answers.limits[[design.row]]
        runs.add(tracked.batch(design.point.u[None], design.point.values[None], limits))
    if starts.known_runs is None:
        return
    known_runs = tracked.batch(starts.known_runs.u, starts.known_runs.values, starts.known_limits)
    rows = np.flatnonzero(runs.is_new(runs.coordinates.of(known_runs.u)))
    if len(rows) > MOST_KNOWN_RUNS:
        rows = rows[np.lexsort((known_runs.values[rows, 0], ~known_runs.feasible[rows]))]
        best, others = np.split(rows, [MOST_KNOWN_RUNS // 2])
        rows = np.r_[best, rng.choice(others, len(best), replace=False)]
    u, values, limits, feasible, columns = known_runs
    runs.add(RunResults(u[rows], values[rows], limits[rows], feasible[rows], columns))
