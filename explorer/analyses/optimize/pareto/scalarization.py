"""Goals with one objective, whose optima are points of a front."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import EPSILON, Goal
from explorer.analyses.optimize.pareto.archive import Archive, span

# The weight of the other objectives, which keeps a design from being better in none of them.
_SIDE_WEIGHT = 1e-2


def one_objective(archive: Archive, index: int) -> Goal:
    columns = np.r_[index, archive.count : len(archive.scale)]
    return replace(
        archive.goal,
        scale=archive.scale[columns],
        noise=archive.noise[columns],
        terms=lambda u, values: values[..., columns],
    )


def capped(archive: Archive, weights: NDArray, caps: NDArray) -> Goal:
    """Minimize a weighted sum, with each objective below its cap where that is finite."""
    count, base, size = archive.count, archive.goal, span(archive.objectives)
    held = np.flatnonzero(np.isfinite(caps))
    # The sum stays near 1 along the front, so its precision is a share of the front's span.
    weights, origin = weights / size, archive.objectives.min(axis=0) - size
    columns = np.r_[0, held, count : len(archive.scale)]
    offset = np.r_[0, caps[held], np.zeros(len(base.slack))]

    def terms(u: NDArray, values: NDArray) -> NDArray:
        found = values[..., columns] - offset
        found[..., 0] = (values[..., :count] - origin) @ weights
        return found

    noise = archive.noise[:count] + EPSILON * np.abs(origin)
    return replace(
        base,
        scale=np.r_[1.0, size[held], base.scale[1:]],
        noise=np.r_[noise @ weights, noise[held], base.noise[1:]],
        slack=np.r_[1e-8 * size[held] + 4 * noise[held], base.slack],
        equality=np.r_[np.zeros(len(held), dtype=bool), base.equality],
        terms=terms,
    )


def across(archive: Archive, gap: NDArray, aim: NDArray) -> Goal:
    """Cap the objectives along which the front runs here, and minimize the one across it."""
    is_across = np.arange(archive.count) == gap.argmin()
    return capped(archive, np.where(is_across, 1.0, _SIDE_WEIGHT), np.where(is_across, np.inf, aim))
