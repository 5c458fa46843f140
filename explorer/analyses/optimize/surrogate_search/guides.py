"""What the user's start contributes: designs that were run, and rows that came with outputs."""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.given_starts import GivenStarts
from explorer.analyses.optimize.surrogate_search.runs import RunResults, Runs
from explorer.analyses.optimize.surrogate_search.tracked import Tracked
from explorer.errors import Caveat

# Of a longer table, so many rows guide the search: the best, and as many from all over.
MOST_GUIDES = 600
# A row that is run again must come out the same to this share, or the table is of another model.
# It allows for a table that was saved with four digits, and for a noisy solver.
SAME_ANSWER = 5e-3


def learn_from(
    starts: GivenStarts, tracked: Tracked, runs: Runs, rng: np.random.Generator
) -> list[str]:
    """Add the start to the runs. Returns notes."""
    for design in starts.tried:
        limits = design.answers.limits[[design.row]]
        runs.add(tracked.batch(design.point.u[None], design.point.values[None], limits))
    if starts.guides is None:
        return []
    guides = tracked.batch(starts.guides.u, starts.guides.values, starts.guide_limits)
    is_new = runs.is_new(runs.coordinates.of(guides.u))
    if not _agree(runs, _rows_of(guides, ~is_new)):
        return [
            Caveat(
                "A row of the start gave other outputs when it was run again, so the start's "
                "outputs were not used."
            )
        ]
    rows = np.flatnonzero(is_new)
    if len(rows) > MOST_GUIDES:
        rows = rows[np.lexsort((guides.values[rows, 0], ~guides.feasible[rows]))]
        best, others = np.split(rows, [MOST_GUIDES // 2])
        rows = np.r_[best, rng.choice(others, len(best), replace=False)]
    runs.add(_rows_of(guides, rows))
    return []


def _rows_of(batch: RunResults, rows: NDArray) -> RunResults:
    u, values, limits, feasible, columns = batch
    return RunResults(u[rows], values[rows], limits[rows], feasible[rows], columns)


def _agree(runs: Runs, repeated: RunResults) -> bool:
    if not len(runs):
        return True
    distance = runs.coordinates.distance(runs.coordinates.of(repeated.u), runs.z)
    for row, run in zip(*np.nonzero(distance == 0), strict=True):
        allowed = SAME_ANSWER * runs.sizes(int(run))
        if not np.isclose(repeated.values[row], runs.values[run], rtol=0, atol=allowed).all():
            return False
    return True
