"""For one design, the directions of scatter that are worst for each constraint (inverse FORM)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.precision import Difference
from explorer.analyses.reliability.differences import Noise, gradients, is_finite
from explorer.analyses.reliable_design.shifted import ShiftedProblem

_WIDE_STEPS = (0.3, 2.0)  # standard deviations, which reach across the steps of a stepped output
_CLIMBS, _HALVINGS = 12, 4
_MOST_HINTS, _MOST_CLIMBERS = 12, 3
_LEAST_RADIUS = 0.3  # at the origin itself, every direction is the same
_ASKEW = 0.05
_LEAST_TURN = 5e-3  # radians
_TURN_SHARE = 0.99  # a whole turn to the opposite direction would pass through zero
# A direction is new if it is worse than the known ones by so many standard deviations.
_GAIN = 1e-3
# Cosines: directions above the first are the same, and those below the second climb separately.
_ALIKE, _APART = 0.9995, 0.7
# The radius that a design reaches is sought so far to each side, on ever finer grids.
_REACH, _GRID, _REFINEMENTS = 4, np.linspace(0, 1, 9), 3


class DesignExcess:
    """The excesses of one design, until `most` evaluations are spent; NaN from then on."""

    def __init__(self, problem: ShiftedProblem, u: NDArray, most: float) -> None:
        self.problem, self._u = problem, u
        self._end = problem.evaluator.count + most

    def __call__(self, z: NDArray) -> NDArray:
        if self.problem.evaluator.count + len(z) > self._end:
            return np.full((len(z), len(self.problem.owner)), np.nan)
        return self.problem.excess(self._u, z)

    def own(self, z: NDArray, rows: NDArray) -> NDArray:
        """The excess of one row at each point."""
        return self(z)[np.arange(len(z)), rows]

    def slopes(self, z: NDArray, row: int, values: NDArray) -> NDArray:
        scheme = self.noise(row).difference
        return np.nan_to_num(gradients(lambda beside: self(beside)[:, row], z, values, scheme))

    def noise(self, row: int) -> Noise:
        """It is measured at the first design that asks, and taken to hold for the others."""
        left = self._end - self.problem.evaluator.count
        return self.problem.noise(self._u, left)[self.problem.owner[row]]


def add_worst_directions(
    excess: DesignExcess, hints: Mapping[int, NDArray], most_each: int
) -> bool:
    """Add the directions that are worse than the known ones. True if there were any.

    `hints` holds points in the failure regions of some constraints, which no slope need lead to.
    """
    problem = excess.problem
    radii = np.maximum(problem.radius(np.arange(len(problem.owner))), _LEAST_RADIUS)
    centre, starts = _from_origin(excess)
    added = False
    for row in np.flatnonzero(~problem.equality & ~np.isnan(centre)).tolist():
        known = problem.directions[problem.rows == row]
        is_scalar = (problem.owner == problem.owner[row]).sum() == 1
        hinted = hints.get(problem.owner[row], known[:0])[:_MOST_HINTS] if is_scalar else known[:0]
        # Slightly askew, since a climb along a line of symmetry would stay on it.
        askew = starts[row] * (1 + _ASKEW * np.sin(np.arange(starts.shape[1])))
        directions = np.concatenate([known, unit(askew[None]), unit(hinted)])
        rows = np.full(len(directions), row)
        values = excess.own(radii[row] * directions, rows)
        worst = np.nan_to_num(values[: len(known)], nan=-np.inf).max(initial=-np.inf)
        best = _apart(directions, values)
        ends, values = _climb(excess, row, radii[row], directions[best], values[best])
        if not len(ends):
            continue
        top = values.argmax()
        rise = abs(values[top] - centre[row]) if is_finite(centre[row] + values[top]) else 0.0
        if values[top] > worst + _GAIN * rise / radii[row] + 2 * excess.noise(row).size:
            _admit(problem, row, ends[top], most_each)
            added = True
    return added


def unit(z: NDArray) -> NDArray:
    """The directions of the points, without any that is at the origin."""
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    return z[lengths[:, 0] > 0] / lengths[lengths[:, 0] > 0]


def _from_origin(excess: DesignExcess) -> tuple[NDArray, NDArray]:
    """Each row's excess and slopes there."""
    dimension = excess.problem.scatter.dimension
    centre = excess(np.zeros((1, dimension)))[0]
    slopes = np.zeros((len(centre), dimension))
    rows = np.flatnonzero(is_finite(centre) & ~excess.problem.equality)
    # One set of points serves every row, so the noisiest chooses the step.
    first = max((excess.noise(row).difference for row in rows.tolist()), default=Noise().difference)
    for scheme in (first, *(Difference(step, False) for step in _WIDE_STEPS if step > first.step)):
        if len(rows := rows[~slopes[rows].any(axis=1)]):
            found = gradients(excess, np.zeros((1, dimension)), centre[None], scheme)
            slopes[rows] = np.nan_to_num(found[0].T[rows])
    return centre, slopes


def _apart(directions: NDArray, values: NDArray) -> list[int]:
    """The worst few of the directions that point different ways."""
    chosen: list[int] = []
    for i in np.argsort(-values, kind="stable"):
        if not np.isnan(values[i]) and (directions[chosen] @ directions[i] < _APART).all():
            chosen.append(i)
    return chosen[:_MOST_CLIMBERS]


def _climb(
    excess: DesignExcess, row: int, radius: float, directions: NDArray, values: NDArray
) -> tuple[NDArray, NDArray]:
    """Turn each direction towards the slope at its end, while that raises the excess."""
    going = np.arange(len(directions))
    for _ in range(_CLIMBS):
        rows = np.full(len(going), row)
        slopes = excess.slopes(radius * directions[going], row, values[going])
        going = going[slopes.any(axis=1)]
        turns = unit(slopes) - directions[going]
        waiting = np.linalg.norm(turns, axis=1) > _LEAST_TURN
        moved = np.zeros(len(going), dtype=bool)
        for halving in range(_HALVINGS):
            trial = directions[going[waiting]] + _TURN_SHARE * turns[waiting] / 2**halving
            trial /= np.linalg.norm(trial, axis=1, keepdims=True)
            found = excess.own(radius * trial, rows[: len(trial)])
            better = found > values[going[waiting]]
            places = np.flatnonzero(waiting)[better]
            directions[going[places]], values[going[places]] = trial[better], found[better]
            moved[places], waiting[places] = True, False
        if not len(going := going[moved]):
            break
    return directions, values


def _admit(problem: ShiftedProblem, row: int, direction: NDArray, most: int) -> None:
    """Every direction costs an evaluation for each design, so one that is much alike makes way."""
    own = np.flatnonzero(problem.rows == row)
    likeness = problem.directions[own] @ direction
    if len(own) >= most or (likeness > _ALIKE).any():
        problem.keep(np.arange(len(problem.rows)) != own[likeness.argmax()])
    problem.add(row, direction)


def reached_radius(excess: DesignExcess, constraint: int) -> float:
    """The radius up to which the constraint holds along its directions; NaN if far from now."""
    problem = excess.problem
    own = np.flatnonzero((problem.rows >= 0) & (problem.owner[problem.rows] == constraint))
    if not len(own):
        return np.nan

    def worst(radii: NDArray) -> NDArray:
        z = radii[:, None, None] * problem.directions[own]
        values = excess.own(z.reshape(-1, z.shape[2]), np.tile(problem.rows[own], len(radii)))
        return np.fmax.reduce(values.reshape(len(radii), -1), axis=1)

    radii = problem.radii[constraint] + 2 * _REACH * _GRID - _REACH
    for _ in range(_REFINEMENTS):
        values = worst(radii)
        crossings = np.flatnonzero((values[:-1] <= 0) & (values[1:] > 0))
        if not len(crossings):
            return np.nan
        i = crossings[np.abs(crossings + 1 - len(_GRID) / 2).argmin()]
        low, high = radii[i : i + 2]
        radii = low + (high - low) * _GRID
    if not is_finite(values[i : i + 2]).all():
        return float(low)
    return float(low + (high - low) * values[i] / (values[i] - values[i + 1]))
