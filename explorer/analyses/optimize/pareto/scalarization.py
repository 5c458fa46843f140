"""Goals with one objective, whose optima are points of a front."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.dominance import span
from explorer.analyses.optimize.goal import Goal
from explorer.analyses.optimize.pareto.archive import Archive
from explorer.precision import EPSILON

# The weight of the other objectives, which keeps a design from being better in none of them.
_SIDE_WEIGHT = 1e-2
# A cap may be exceeded by this share of the front's span.
_SLACK = 1e-8


def capped(archive: Archive, weights: NDArray, caps: NDArray) -> Goal:
    """Minimize a weighted sum, with each objective below its cap where that is finite.

    The caps are the goal's first rows: one for each smooth piece of an objective.
    """
    problem, scales, count = archive.problem, archive.scales, archive.count
    size, main = span(archive.objectives), int(weights.argmax())
    base, rows = scales.goal_of(main), problem.row_columns
    capped_ones = np.flatnonzero(np.isfinite(caps))
    held = [problem.piece_columns(i).tolist() or [i] for i in capped_ones.tolist()]
    owner = np.repeat(capped_ones, [len(each) for each in held])
    pieces = problem.piece_columns(main)
    columns = np.concatenate([[0], *held, np.arange(rows.start, rows.stop), pieces]).astype(int)
    shift = np.concatenate([[0.0], caps[owner], np.zeros(len(base.slack))])
    # The sum stays near 1 along the front, so its precision is a share of the front's span.
    weights, origin = weights / size, archive.objectives.min(axis=0) - size

    def terms(u: NDArray, values: NDArray) -> NDArray:
        found = values[..., columns] - shift
        found[..., 0] = (values[..., :count] - origin) @ weights
        if len(pieces):
            found[..., -len(pieces) :] = weights[main] * (values[..., pieces] - values[..., [main]])
        return found

    noise = scales.noise[:count] + EPSILON * np.abs(origin)
    limits, like_sum = slice(1, 1 + base.limits), np.ones(len(pieces))
    return replace(
        base,
        scale=np.concatenate([[1.0], size[owner], base.scale[limits], like_sum]),
        noise=np.concatenate([[noise @ weights], noise[owner], base.noise[limits], 0 * like_sum]),
        offset=np.concatenate([[origin @ weights], caps[owner], base.offset[1:]]),
        slack=np.concatenate([_SLACK * size[owner] + 4 * noise[owner], base.slack]),
        equality=np.concatenate([np.zeros(len(owner), dtype=bool), base.equality]),
        terms=terms,
    )


def across(archive: Archive, gap: NDArray, aim: NDArray) -> Goal:
    """Cap the objectives along which the front runs here, and minimize the one across it."""
    is_across = np.arange(archive.count) == gap.argmin()
    return capped(archive, np.where(is_across, 1.0, _SIDE_WEIGHT), np.where(is_across, np.inf, aim))
