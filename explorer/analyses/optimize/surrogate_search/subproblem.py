"""The optimum of the surrogates within a box, by SciPy's SLSQP.

Two limits on a step come from no output: the study's rules, and where the model fails.

Every value is divided by its slope, so it reads as a distance. The objective is the largest of its
terms, and the largest excess is penalised, so there is an answer even where nothing is feasible.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, nnls

from explorer.analyses.optimize.surrogate_search.local_model import LocalModel
from explorer.analyses.optimize.surrogate_search.runs import Coordinates, Rules, Runs

# Gives excesses as distances, and their gradients.
Limits = Callable[[NDArray], tuple[NDArray, NDArray]]

# Rules are exact, so a short difference gives their slope.
RULE_STEP = 1e-6
# Where not all limits can hold, the rules give way this much less than the constraints.
RULE_WEIGHT = 100.0
# An edge is sought among so many of the nearest runs; a curved one is flat only among few.
RUNS_SEPARATED_PER_VARIABLE = (8, 4, 2)
# At least this share of those runs must have failed.
FAILED_SHARE = 0.25
# A step goes only this far across the gap to the failures, since a failed run teaches little.
INTO_GAP = 0.12
# A narrower gap, beside the runs' spread, is round-off.
LEAST_GAP = 1e-5
# In the least squares, this keeps each hull's weights summing to 1.
SUM_WEIGHT = 100.0
# The cost of an excess, beside the objective's slope of 1. Limits that meet at a sharp angle have
# multipliers of some tens, and this must exceed them. At 1,000, SLSQP's line search often fails.
PENALTY = 100.0
# A value that is flat at the design is scaled by this share of its slope toward the nearest runs.
LEAST_SLOPE = 0.1
# SLSQP sees so many of the most critical rows, and more are added if they turn out to bind.
WORKING_ROWS, WORKING_ROWS_PER_VARIABLE, MOST_PASSES = 20, 2, 6
MOST_ITERATIONS, PRECISION = 40, 1e-6
# Shares of the radius: a violation that is none, and one that SLSQP may leave though it need not.
NEGLIGIBLE, UNFINISHED = 1e-6, 1e-2


def half_space(normal: NDArray, through: NDArray) -> Limits:
    """Keeps z on the side to which the unit normal points."""
    return lambda z: (np.array([normal @ (through - z)]), -normal[None])


@dataclass(frozen=True)
class LinearRules:
    """The rules about one point. Each limit is `factor` times the excess of one of their `rows`."""

    rows: NDArray
    factor: NDArray
    offset: NDArray
    normals: NDArray

    def __call__(self, z: NDArray) -> tuple[NDArray, NDArray]:
        return self.offset + self.normals @ z, self.normals


def linearised(rules: Rules, coordinates: Coordinates, z: NDArray) -> LinearRules:
    u, ordered = coordinates.in_cube(z[None]), coordinates.ordered
    variables = coordinates.variable_of[ordered]
    levels = np.array([coordinates.variables[variable].levels for variable in variables])
    steps = np.where(levels > 0, 1 / np.maximum(levels, 1), RULE_STEP)
    moved = np.repeat(u, len(variables) + 1, axis=0)
    moved[np.arange(len(variables)) + 1, variables] += np.where(
        u[0, variables] > 0.5, -steps, steps
    )
    excess, places = rules.excess(moved), coordinates.of(moved)
    gradients = np.zeros((excess.shape[1], len(z)))
    with np.errstate(invalid="ignore"):
        gradients[:, ordered] = (excess[1:] - excess[0]).T / (places[1:] - places[0]).sum(axis=1)
    lengths = np.linalg.norm(gradients, axis=1)
    kept = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    both_ways = kept[rules.equality[kept]]
    rows = np.r_[kept, both_ways]
    factor = np.r_[np.ones(len(kept)), -np.ones(len(both_ways))] * RULE_WEIGHT / lengths[rows]
    normals = gradients[rows] * factor[:, None]
    return LinearRules(rows, factor, excess[0, rows] * factor - normals @ places[0], normals)


def edge_of_failures(runs: Runs, centre: NDArray) -> list[Limits]:
    """A plane between the nearest failed runs and the others, if there is one.

    Failures that are scattered at random have no such plane, and so limit nothing.
    """
    # Fewer failures than fix a plane can be cut off by one merely by chance.
    least = len(runs.coordinates.variables) + 1
    if len(runs.failed) < least:
        return []
    width, tried = runs.coordinates.width, runs.tried
    order = np.argsort(runs.coordinates.distance(centre, tried)[0], kind="stable")
    for per_variable in RUNS_SEPARATED_PER_VARIABLE:
        near = order[: per_variable * least]
        has_failed, offsets = near >= len(runs), (tried[near] - centre) * width
        if has_failed.all() or has_failed.sum() < max(least, FAILED_SHARE * len(near)):
            continue
        size = np.abs(offsets).max()
        across = size * _between_hulls(offsets[~has_failed] / size, offsets[has_failed] / size)
        if (gap := np.linalg.norm(across)) > LEAST_GAP * size:
            normal = across / gap
            distance = (offsets[~has_failed] @ normal).max() + INTO_GAP * gap
            return [half_space(-normal * width, centre + distance * normal / width)]
    return []


def _between_hulls(first: NDArray, second: NDArray) -> NDArray:
    """The shortest vector from the convex hull of some points to that of others."""
    in_second = np.arange(len(first) + len(second)) >= len(first)
    points = np.concatenate([-first, second]).T
    sums = SUM_WEIGHT * np.array([in_second, ~in_second])
    wanted = np.r_[np.zeros(len(points)), SUM_WEIGHT, SUM_WEIGHT]
    try:
        return points @ nnls(np.r_[points, sums], wanted, maxiter=100 * len(in_second))[0]
    except RuntimeError:  # it cycled
        return np.zeros(len(points))


class Aim(NamedTuple):
    """For a front: each objective counts by how far it lies above its target, in its unit."""

    target: NDArray
    unit: NDArray
    # The weight of the objectives' mean, which keeps a design from being needlessly bad in one.
    tie_break: float = 0.0


class Solution(NamedTuple):
    """An optimum of the surrogates, in scaled values.

    Attributes:
        multipliers: one for each column.
        rule_multipliers: one for each row of the rules, for a unit of its own excess.
    """

    z: NDArray
    objective: float
    violation: float
    multipliers: NDArray
    rule_multipliers: NDArray

    @property
    def merit(self) -> float:
        return self.objective + PENALTY * self.violation


class Subproblem:
    def __init__(self, model: LocalModel, aim: Aim | None = None) -> None:
        self.model, self.runs, self.columns = model, model.runs, model.columns
        self.coordinates, terms = model.runs.coordinates, model.columns.terms
        self.at_centre, gradients = model.part(np.arange(len(model.kind)))(model.centre)
        self.slope = self._slopes(gradients)
        self.zero = np.zeros(len(self.slope))
        if aim is None:
            leading = self.at_centre[:terms].argmax()
            self.zero[:terms], self.slope[:terms] = self.at_centre[leading], self.slope[leading]
        else:
            unit = aim.unit[self.columns.objective]
            self.zero[:terms] = aim.target[self.columns.objective]
            self.slope[:terms] = unit * (self.slope[:terms] / unit).max()
        self.tie_break = aim.tie_break if aim else 0.0
        self.edge = edge_of_failures(self.runs, model.centre)

    def scaled(self, transformed: NDArray) -> NDArray:
        return (transformed - self.zero) / self.slope

    def standing(self, transformed: NDArray) -> tuple[NDArray, NDArray]:
        """The objective and the violation of transformed values."""
        scaled = self.scaled(transformed)
        objective = scaled[..., : self.columns.terms].max(axis=-1)
        return objective, self.columns.excess(scaled).max(axis=-1, initial=0.0)

    def doubt(self, z: NDArray) -> NDArray:
        """The expected error of each scaled value at one point."""
        return self.model.uncertainty(z[None])[0] / self.slope

    def solve(
        self,
        start: NDArray,
        free: NDArray,
        trust_radius: float | NDArray,
        *,
        margins: NDArray | None = None,
        limits: Sequence[Limits] = (),
        shortest: bool = False,
    ) -> Solution:
        """Move the `free` coordinates, to within `trust_radius` of the model's centre.

        `margins` are added to the scaled excesses. With `shortest`, the nearest feasible design is
        sought in place of the best.
        """
        terms, equality = self.columns.terms, self.columns.equality
        offset = np.zeros(len(self.slope))
        if margins is not None:
            offset[terms:] = margins[terms:] * ~equality
        z, free = self.runs.in_use(start, free)
        multipliers, needed = np.zeros(len(offset)), np.inf
        rules = self.runs.simulator.rules
        rule_multipliers: NDArray = np.zeros(len(rules.equality) if rules else 0)
        working = np.r_[np.zeros(terms, dtype=bool), equality]
        count = WORKING_ROWS + WORKING_ROWS_PER_VARIABLE * len(free)
        for attempt in range(MOST_PASSES + 1):
            scaled = self.scaled(self.model(z[None])[0]) + offset
            objective = scaled[:terms].max()
            violation = self.columns.excess(scaled).max(initial=0.0)
            behind = np.r_[objective - scaled[:terms], violation - scaled[terms:]]
            is_complete = attempt and not (behind[~working] <= 0).any()
            is_stale = attempt == 1 and rules is not None
            if not len(free) or attempt == MOST_PASSES or (is_complete and not is_stale):
                break
            working[np.argsort(np.where(working, np.inf, behind))[:count]] = True
            working[scaled[:terms].argmax()] = True
            linear = [linearised(rules, self.coordinates, z)] if rules else []
            others: list[Limits] = [*linear, *limits, *self.edge]
            program = _Program(self, np.flatnonzero(working), offset, others, z, free, trust_radius)
            z, multipliers, further, needed = program.solved(shortest)
            for each in linear:
                forces = each.factor * further[: len(each.rows)]
                rule_multipliers = np.bincount(each.rows, forces, len(rule_multipliers))
        radius = np.max(trust_radius)
        is_feasible = min(violation, needed) <= NEGLIGIBLE * radius
        is_feasible &= violation <= UNFINISHED * radius
        violation = 0.0 if is_feasible else violation
        return Solution(z, float(objective), float(violation), multipliers, rule_multipliers)

    def _slopes(self, gradients: NDArray) -> NDArray:
        model, count = self.model, len(self.coordinates.variables) + 2
        distance = self.coordinates.distance(model.centre, self.runs.z[model.near[1:count]])[0]
        changes = np.abs(model.fitted[1:count] - model.fitted[0])
        secant = (changes / np.maximum(distance, NEGLIGIBLE)[:, None]).max(axis=0, initial=0.0)
        slope = np.linalg.norm(gradients[:, self.coordinates.ordered], axis=1)
        slope = np.maximum(slope, LEAST_SLOPE * secant)
        # What is constant here, such as a limit on a catalogue's column, keeps its own size.
        size = np.abs(model.fitted).max(axis=0)
        return np.where(slope > NEGLIGIBLE**2 * size, slope, np.where(size > 0, size, 1.0))


class _Program:
    """One call of SLSQP. Its variables are the step, the objective, and the largest excess."""

    def __init__(
        self,
        subproblem: Subproblem,
        working: NDArray,
        offset: NDArray,
        limits: list[Limits],
        start: NDArray,
        free: NDArray,
        trust_radius: float | NDArray,
    ) -> None:
        self.subproblem, self.limits, self.start, self.free = subproblem, limits, start, free
        self.part, columns = subproblem.model.part(working), subproblem.columns
        centre = subproblem.model.centre
        trust_radius = np.broadcast_to(trust_radius, start.shape)[free]
        self.centre, self.length = centre[free], trust_radius.max()
        self.low = np.maximum(-trust_radius, -self.centre) / self.length
        self.high = np.minimum(trust_radius, 1 - self.centre) / self.length
        self.terms = int((working < columns.terms).sum())
        is_equality = np.r_[np.zeros(columns.terms, dtype=bool), columns.equality][working]
        self.rows = np.r_[np.arange(len(working)), np.flatnonzero(is_equality)]
        self.column = working[self.rows]
        self.sign = np.where(np.arange(len(self.rows)) < len(working), 1.0, -1.0)
        self.factor = self.sign / subproblem.slope[self.column]
        self.offset = offset[self.column] - subproblem.zero[self.column] * self.factor
        self._last: tuple[bytes, NDArray, NDArray] | None = None

    def solved(self, shortest: bool) -> tuple[NDArray, NDArray, NDArray, float]:
        """The point, the multipliers of the columns and of the other limits, and the excess."""
        count, terms, tie_break = len(self.free), self.terms, self.subproblem.tie_break
        step = np.clip((self.start[self.free] - self.centre) / self.length, self.low, self.high)
        values, _ = self._values(step)
        first = np.r_[step, values[:terms].max(), values[terms:].max(initial=0.0)]
        jacobian = np.zeros((len(values), count + 2))
        jacobian[:terms, count], jacobian[terms:, count + 1] = 1.0, 1.0
        slack = jacobian[:, count:].copy()

        def cost(x: NDArray) -> float:
            if shortest:
                return x[:count] @ x[:count] / 2 + PENALTY * x[-1]
            return x[-2] + PENALTY * x[-1] + tie_break * self._values(x[:count])[0][:terms].mean()

        def cost_gradient(x: NDArray) -> NDArray:
            if shortest:
                return np.concatenate([x[:count], [0.0, PENALTY]])
            mean = self._values(x[:count])[1][:terms].mean(axis=0) if tie_break else 0 * x[:count]
            return np.concatenate([tie_break * mean, [1.0, PENALTY]])

        def slack_gradient(x: NDArray) -> NDArray:
            jacobian[:, :count] = -self._values(x[:count])[1]
            return jacobian

        found = minimize(
            cost,
            first,
            jac=cost_gradient,
            method="SLSQP",
            bounds=np.c_[np.r_[self.low, -np.inf, 0.0], np.r_[self.high, np.inf, np.inf]],
            constraints={
                "type": "ineq",
                "fun": lambda x: slack @ x[count:] - self._values(x[:count])[0],
                "jac": slack_gradient,
            },
            options={"maxiter": MOST_ITERATIONS, "ftol": PRECISION},
        )
        multipliers = np.zeros(len(self.subproblem.slope))
        if not np.isfinite(found.x).all():
            return self._point(step), multipliers, np.zeros(len(values)), np.inf
        forces = np.clip(np.nan_to_num(found.multipliers), 0, PENALTY)
        own, further = np.split(forces, [len(self.rows)])
        np.add.at(multipliers, self.column, self.sign * own)
        return self._point(found.x[:count]), multipliers, further, found.x[-1] * self.length

    def _point(self, step: NDArray) -> NDArray:
        z = self.start.copy()
        z[self.free] = np.minimum(np.maximum(self.centre + self.length * step, 0.0), 1.0)
        return z

    def _values(self, step: NDArray) -> tuple[NDArray, NDArray]:
        if self._last is None or self._last[0] != step.tobytes():
            z = self._point(step)
            values, gradients = self.part(z)
            values = values[self.rows] * self.factor + self.offset
            gradients = gradients[self.rows] * self.factor[:, None]
            for more, slopes in (limit(z) for limit in self.limits):
                values = np.concatenate([values, more])
                gradients = np.concatenate([gradients, slopes])
            self._last = step.tobytes(), values / self.length, gradients[:, self.free]
        return self._last[1:]
