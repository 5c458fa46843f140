"""Finds rare good designs in a large discrete space, from a quadratic fitted to the best so far.

Where good designs lie along a thin valley, as the teeth of a gear train do, no move of one or two
levels stays in it. The fit knows the valley, and can be asked about designs by the thousand.
"""

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import Population
from explorer.analyses.optimize.tracker import Tracker

_MOST_VARIABLES, _MOST_LEVELS = 8, 10_000
# Designs that are fitted for each coefficient, that are predicted, and that are then run.
_FITTED_A_COEFFICIENT, _PREDICTED, _RUN = 15, 40_000, 40
# It ends after so many passes in a row that do not better the best design.
_PATIENCE, _MOST_PASSES = 3, 20
# A fit that leaves more than this share of the objective's spread unexplained is not used.
_POOR_FIT = 0.2


def screen(tracker: Tracker, rng: np.random.Generator) -> Population:
    """Run the designs that the fit holds best, while that pays. Returns the best design."""
    lattice, idle = tracker.lattice, 0
    suits = 2 < len(lattice.levels) <= _MOST_VARIABLES and lattice.levels.max() <= _MOST_LEVELS
    if suits and lattice.ordered.all() and not lattice.elastic:
        axes = tracker.problem.space.axes
        tables = [_coordinates(axis.decode(axis.centre(np.arange(axis.levels)))) for axis in axes]
        for _ in range(_MOST_PASSES):
            before = tracker.best
            if idle >= _PATIENCE or not len(levels := _promising(tracker, tables, rng)):
                break
            tracker(lattice.at(tracker.point.u, levels))
            idle = idle + 1 if tracker.best is before else 0
    return Population(tracker.point.u[None], tracker.point.values[None])


def _coordinates(values: NDArray) -> NDArray:
    """Each level's place between -1 and 1: in logarithms if they are positive, as ratios matter."""
    values = np.log(values) if values.min() > 0 else values.astype(float)
    return 2 * (values - values.min()) / np.ptp(values) - 1


def _quadratic(z: NDArray) -> NDArray:
    first, second = np.triu_indices(z.shape[1])
    return np.column_stack([np.ones(len(z)), z, z[:, first] * z[:, second]])


def _promising(tracker: Tracker, tables: list[NDArray], rng: np.random.Generator) -> NDArray:
    """The levels of the untried designs that the fit holds best; none if the fit is poor."""
    lattice, goal, variables = tracker.lattice, tracker.goal, len(tables)
    tried = [point for point in tracker.known.values() if not point.failed]
    u, values = np.array([p.u for p in tried]), np.array([p.values for p in tried])
    terms, count = (
        goal.terms(u, values),
        _FITTED_A_COEFFICIENT * (variables + 1) * (variables + 2) // 2,
    )
    if len(tried) < count:
        return np.empty((0, variables), dtype=np.int64)

    def placed(levels: NDArray) -> NDArray:
        return np.column_stack(
            [table[level] for table, level in zip(tables, levels.T, strict=True)]
        )

    best = goal.order(terms)[:count]
    basis, terms = _quadratic(placed(lattice.level(u[best]))), terms[best]
    coefficients = np.linalg.lstsq(basis, terms, rcond=None)[0]
    if not np.std(basis @ coefficients[:, 0] - terms[:, 0]) < _POOR_FIT * np.std(terms[:, 0]):
        return np.empty((0, variables), dtype=np.int64)

    # All variables but one at random, and that one at the lowest point of its parabola.
    levels, variable = (
        rng.integers(lattice.levels, size=(_PREDICTED, variables)),
        rng.integers(variables),
    )
    z, upper = placed(levels), np.zeros((variables, variables))
    upper[np.triu_indices(variables)] = coefficients[1 + variables :, 0]
    if upper[variable, variable] > 0:
        z[:, variable] = 0.0
        slope = coefficients[1 + variable, 0] + z @ (upper[variable] + upper[:, variable])
        edges = (tables[variable][1:] + tables[variable][:-1]) / 2
        levels[:, variable] = np.searchsorted(edges, -slope / (2 * upper[variable, variable]))
    basis = _quadratic(placed(levels))
    order = np.argsort(basis @ coefficients[:, 0])[: _PREDICTED // 10]
    levels = levels[order[goal.order(basis[order] @ coefficients)]]
    keys = lattice.keys(lattice.at(tracker.point.u, levels))
    untried = {key: row for row, key in enumerate(keys) if key not in tracker.known}
    return levels[list(untried.values())[:_RUN]]
