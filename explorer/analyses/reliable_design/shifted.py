"""The optimizer's problem, with each constraint judged where the scatter is worst for it.

Inverse FORM finds those directions of scatter for one design.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.problem import Answers, Problem
from explorer.analyses.reliability.limit_states import (
    MarginNoise,
    ModelStates,
    gradients,
    inequalities,
    is_finite,
)
from explorer.budget import Budget
from explorer.declare.scatter import ScatterInTable
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.noise import Difference

MODEL = -1  # stands for a constraint, in a shift at which the model merely has to answer
_PROBES = 4  # enough to show how the outputs are printed
_LEAST_FOR_NOISE = 30  # points
_WIDE_STEPS = (0.3, 2.0)  # standard deviations, which reach across the steps of a stepped output
_CLIMBS, _HALVINGS = 12, 4
_MOST_HINTS, _MOST_CLIMBERS = 12, 3
_MOST_ROWS, _SPARE_DIRECTIONS = 100, 7  # a constraint keeps a direction for each row, and these
_NEAR_FAILING = 1.5  # standard deviations beyond the radius, which curvature may take away
_LEAST_RADIUS = 0.3  # at the origin itself, every direction is the same
_ASKEW = 0.05
_LEAST_TURN = 5e-3  # radians
_TURN_SHARE = 0.99  # a whole turn to the opposite direction would pass through zero
# A direction is new if it is worse than the known ones by so many standard deviations.
_GAIN = 1e-3
# Cosines: directions above the first are the same, and those below the second climb separately.
_ALIKE, _APART = 0.9995, 0.7
# The radius that a design reaches is sought so far to each side, on ever finer grids.
_HALF_WIDTH, _GRID, _REFINEMENTS = 4, np.linspace(0, 1, 9), 3


class ShiftedProblem(Problem):
    """A constraint must hold at its radius, along each of its directions.

    The radii and the directions are in standard normal space. A direction that was the worst for
    one design, element or load case is a fair test of any other, so they are kept and shared, and
    the search cannot go in circles. Objectives, outputs, equalities and rules are those of the
    nominal design.

    Attributes:
        radii: one for each constraint, and a last one for `MODEL`.
        shifted, directions: for each shift its constraint and its direction, the oldest first.
    """

    def __init__(self, evaluator: Evaluator, radius: float) -> None:
        super().__init__(evaluator)
        # Decoded vectors are padded to their greatest length, so this space fits every design.
        self.scatter = ScatterInTable(
            evaluator.case, self.design(np.full(self.space.dimension, 0.5))
        )
        self.radii = np.full(len(self.declaration.constraints) + 1, radius)
        self.shifted = np.empty(0, dtype=int)
        self.directions = np.empty((0, self.scatter.dimension))
        self._noise: list[MarginNoise] | None = None

    def noise(self, u: NDArray, most: float) -> list[MarginNoise]:
        """Of each constraint's margin, measured at the first design with evaluations to spare."""
        noise = [MarginNoise()] * len(self.declaration.constraints)
        if self._noise is None and most >= _LEAST_FOR_NOISE * self.declaration.load_count:
            states = ModelStates(self.evaluator, self.design(u), int(min(most, 10**6)))
            states(np.random.default_rng(0).standard_normal((_PROBES, states.dimension)))
            for place, each in zip(states.places, states.noise, strict=True):
                noise[place] = each
            self._noise = noise
        return self._noise or noise

    def keep(self, kept: NDArray) -> None:
        self.shifted, self.directions = self.shifted[kept], self.directions[kept]
        self.cost = (1 + len(self.shifted)) * self.declaration.load_count

    def add(self, constraint: int, direction: NDArray) -> None:
        self.shifted = np.append(self.shifted, constraint)
        self.directions = np.vstack([self.directions, direction])
        self.cost += self.declaration.load_count

    def answers(self, evaluation: Evaluation) -> Answers:
        """For a start table's runs, which had no scatter and so say nothing once it counts."""
        answers = super().answers(evaluation)
        return replace(answers, failed=answers.failed | bool(len(self.shifted)))

    def evaluate(self, u: NDArray) -> Answers:
        # Unfinished work would show a design as feasible that no sample has checked.
        self.evaluator.so_far = CaseResult
        evaluation = self.evaluator(self.decode(u), len(u), rules=self.rules is not None)
        nominal = super().answers(evaluation)
        good = np.flatnonzero(~nominal.failed)
        if not len(self.shifted) or not len(good):
            return nominal
        shifts = self.radii[self.shifted, None] * self.directions
        scattered = self.at(np.tile(u[good], (len(shifts), 1)), shifts.repeat(len(good), axis=0))
        excess, failed = nominal.excess.copy(), nominal.failed.copy()
        failed[good] = scattered.failed.reshape(len(shifts), -1).any(axis=0)
        values = scattered.excess.reshape(len(shifts), len(good), -1)
        for j in np.unique(self.shifted[self.shifted != MODEL]):
            rows = np.flatnonzero(self.owner == j)
            excess[np.ix_(good, rows)] = np.fmax.reduce(values[self.shifted == j][..., rows])
        return replace(nominal, excess=excess, failed=failed)

    def at(self, u: NDArray, z: NDArray) -> Answers:
        """The answers for designs `u`, each with its inputs scattered to its point of `z`."""
        return super().answers(self.evaluator(self.scatter.decode(z, self.decode(u))))

    def excess(self, u: NDArray, z: NDArray) -> NDArray:
        """Shape (n, rows) for one design; NaN where the model fails."""
        if not len(z):
            return np.empty((0, len(self.owner)))
        answers = self.at(np.tile(u, (len(z), 1)), z)
        return np.where(answers.failed[:, None], np.nan, answers.excess)

    def design(self, u: NDArray) -> dict[str, NDArray]:
        """The variables' values, with vectors padded."""
        return {name: values[0] for name, values in self.decode(u[None]).items()}


class DesignExcess:
    """The excess of each row of one design, and NaN where the `budget` of calls does not reach."""

    def __init__(self, problem: ShiftedProblem, u: NDArray, budget: Budget) -> None:
        self.problem, self._u, self._budget = problem, u, budget

    def __call__(self, z: NDArray) -> NDArray:
        if len(z) * self.problem.declaration.load_count > self._budget.left:
            return np.full((len(z), len(self.problem.owner)), np.nan)
        return self.problem.excess(self._u, z)

    def slopes(self, z: NDArray, row: int, values: NDArray) -> NDArray:
        scheme = self.noise(row).difference
        return np.nan_to_num(gradients(lambda beside: self(beside)[:, row], z, values, scheme))

    def noise(self, row: int) -> MarginNoise:
        return self.problem.noise(self._u, self._budget.left)[self.problem.owner[row]]


def add_worst_directions(excess: DesignExcess, hints: Mapping[int, NDArray]) -> bool:
    """Add the directions that are worse than the known ones. True if there were any.

    `hints` holds points in the failure regions of some constraints, which no slope need lead to.
    """
    problem = excess.problem
    centre, slopes = _from_origin(excess)
    added = False
    for j in inequalities(problem.declaration):
        rows = np.flatnonzero((problem.owner == j) & ~np.isnan(centre))
        if not len(rows):
            continue
        radius = max(problem.radii[j], _LEAST_RADIUS)
        known = problem.directions[problem.shifted == j]
        hinted = unit(hints.get(j, known[:0])[:_MOST_HINTS])
        at_known, at_hinted = np.split(excess(radius * np.vstack([known, hinted])), [len(known)])
        worst = np.fmax.reduce(at_known, initial=-np.inf)
        hinted_rows = rows[np.nan_to_num(at_hinted[:, rows], nan=-np.inf).argmax(axis=1)]
        near = rows[_worth_a_climb(centre[rows], slopes[rows], radius)]
        for row in dict.fromkeys([*near.tolist(), *hinted_rows.tolist()]):
            # Slightly askew, since a climb along a line of symmetry would stay on it.
            askew = unit(slopes[[row]] * (1 + _ASKEW * np.sin(np.arange(slopes.shape[1]))))
            directions = np.vstack([known, askew, hinted])
            values = np.r_[at_known[:, row], excess(radius * askew)[:, row], at_hinted[:, row]]
            # Among many rows, the directions of the others are poor starts.
            best = _apart(directions, values)[: _MOST_CLIMBERS if len(near) == 1 else 1]
            ends, values = _climb(excess, row, radius, directions[best], values[best])
            if not len(ends):
                continue
            top = values.max()
            rise = abs(top - centre[row]) if is_finite(top) and is_finite(centre[row]) else 0.0
            if top > worst[row] + _GAIN * rise / radius + 2 * excess.noise(row).size:
                _admit(problem, j, ends[values.argmax()])
                added = True
    return added


def _worth_a_climb(centre: NDArray, slopes: NDArray, radius: float) -> list[int]:
    """Of one constraint's rows, to first order: the one with the least margin at the radius, and
    those that fail near it. Rows with the same worst direction, as along a beam, count once."""
    steepness = np.hypot.reduce(slopes, axis=1, initial=0.0)
    with np.errstate(all="ignore"):
        indices = np.nan_to_num(-centre / steepness, nan=np.inf)
        directions = np.nan_to_num(slopes / steepness[:, None])
    chosen = [int((centre + radius * steepness).argmax())]
    for row in np.argsort(indices, kind="stable").tolist():
        if len(chosen) == _MOST_ROWS or indices[row] > radius + _NEAR_FAILING:
            break
        if steepness[row] and (directions[chosen] @ directions[row] < _ALIKE).all():
            chosen.append(row)
    return chosen


def unit(z: NDArray) -> NDArray:
    """The directions of the points, without any that is at the origin."""
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    return z[lengths[:, 0] > 0] / lengths[lengths[:, 0] > 0]


def _from_origin(excess: DesignExcess) -> tuple[NDArray, NDArray]:
    """Each row's excess and slopes there."""
    dimension = excess.problem.scatter.dimension
    centre = excess(np.zeros((1, dimension)))[0]
    slopes = np.zeros((len(centre), dimension))
    rows = np.flatnonzero(is_finite(centre) & ~excess.problem.equality & ~excess.problem.rule)
    # One set of points serves every row, so the noisiest chooses the step.
    first = max(
        (excess.noise(row).difference for row in rows.tolist()), default=MarginNoise().difference
    )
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
    return chosen


def _climb(
    excess: DesignExcess, row: int, radius: float, directions: NDArray, values: NDArray
) -> tuple[NDArray, NDArray]:
    """Turn each direction towards the slope at its end, while that raises the excess."""
    going = np.arange(len(directions))
    for _ in range(_CLIMBS):
        slopes = excess.slopes(radius * directions[going], row, values[going])
        going = going[slopes.any(axis=1)]
        turns = unit(slopes) - directions[going]
        waiting = np.linalg.norm(turns, axis=1) > _LEAST_TURN
        moved = np.zeros(len(going), dtype=bool)
        for halving in range(_HALVINGS):
            trial = directions[going[waiting]] + _TURN_SHARE * turns[waiting] / 2**halving
            trial /= np.linalg.norm(trial, axis=1, keepdims=True)
            found = excess(radius * trial)[:, row]
            better = found > values[going[waiting]]
            places = np.flatnonzero(waiting)[better]
            directions[going[places]], values[going[places]] = trial[better], found[better]
            moved[places], waiting[places] = True, False
        if not len(going := going[moved]):
            break
    return directions, values


def _admit(problem: ShiftedProblem, constraint: int, direction: NDArray) -> None:
    """Every direction costs a run for each design, so one that is much alike makes way."""
    own = np.flatnonzero(problem.shifted == constraint)
    most = min(np.sum(problem.owner == constraint), _MOST_ROWS) + _SPARE_DIRECTIONS
    likeness = problem.directions[own] @ direction
    if len(own) >= most or (likeness > _ALIKE).any():
        problem.keep(np.arange(len(problem.shifted)) != own[likeness.argmax()])
    problem.add(constraint, direction)


def reached_radius(excess: DesignExcess, constraint: int) -> float:
    """The radius up to which the constraint holds along its directions; NaN if far from now."""
    problem = excess.problem
    directions = problem.directions[problem.shifted == constraint]
    if not len(directions):
        return np.nan

    def worst(radii: NDArray) -> NDArray:
        z = (radii[:, None, None] * directions).reshape(-1, directions.shape[1])
        values = excess(z)[:, problem.owner == constraint]
        return np.fmax.reduce(values.reshape(len(radii), -1), axis=1)

    radii = problem.radii[constraint] + 2 * _HALF_WIDTH * _GRID - _HALF_WIDTH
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
