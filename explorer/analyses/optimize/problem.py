"""What the optimizer sees of a study: points of the unit cube in, signed numbers out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE
from explorer.columns import Columns
from explorer.declare.region import Region
from explorer.declare.space import Axis, Space
from explorer.declare.variables import Real
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.evaluate.smooth_rows import SmoothRows
from explorer.status import OK


@dataclass
class Answers:
    """What a problem says of n points.

    Attributes:
        objectives: shape (n, objectives); less is better.
        excess: shape (n, rows), in the constraint's unit; it holds at 0 or below. NaN for an
            element that the design lacks.
        limits: shape (n, rows): the limit of each row.
        pieces: shape (n, pieces): the smooth terms of each objective that is their greatest.
        failed: the designs that have no answer.
    """

    objectives: NDArray
    excess: NDArray
    limits: NDArray
    pieces: NDArray
    failed: NDArray[np.bool_]
    evaluation: Evaluation

    @property
    def outputs(self) -> dict[str, NDArray]:
        return self.evaluation.outputs


class RuleRows:
    """A case's rules, as the last of a problem's rows."""

    def __init__(self, region: Region) -> None:
        self.allows, self.repair, self.sample = region.allows, region.repair, region.sample
        self.region, self.columns = region, slice(0)
        self.has_equality = bool(region.equality.any())

    def excess(self, u: NDArray) -> NDArray:
        excess = np.clip(self.region.excess(u), -HUGE, HUGE)
        return np.where(np.isnan(excess), -HUGE * ~self.region.equality, excess)


class Problem:
    """One case of a study. A subclass may answer with other objectives and excesses.

    A constraint or a rule has one smooth row for each element, load case and branch of a maximum.
    Their number is known once a design has succeeded; until then there are none. A point's values
    are its objectives, the excesses of these rows and the objectives' pieces, side by side.

    Attributes:
        conditions: the constraints, and then the rules.
        owner: for each row, the index of its condition.
        equality: for each row, whether its excess must be 0.
        rule: for each row, whether it is a rule's.
        sign: for each row, 1 if easing it raises the limit, and -1 if that lowers it.
        size: for each row, the magnitude of its limit; 0 where that depends on the design.
        piece_of: for each piece, the index of its objective.
        cost: the most calls of the model that one point takes.
        meta: facts for the result that outlast one search, such as the start's outputs.
    """

    cost = 1

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, case = evaluator, evaluator.case
        self.declaration, self.space = case.declaration, case.space
        self.conditions = self.declaration.conditions
        self.objective_count = len(self.declaration.objectives)
        self.cost *= self.declaration.load_count
        self.rules = None if case.region is None else RuleRows(case.region)
        self.meta: dict[str, Any] = {}
        self.smooth_rows: SmoothRows | None = None
        self.owner = self.piece_of = np.empty(0, dtype=int)
        self.equality = self.rule = np.empty(0, dtype=bool)
        self.sign = self.size = np.empty(0)
        self._exact: dict[bytes, int] = {}
        self._exact_designs: Columns = {}

    @property
    def width(self) -> int:
        """The number of values of a point."""
        return self.objective_count + len(self.owner) + len(self.piece_of)

    @property
    def row_columns(self) -> slice:
        return slice(self.objective_count, self.objective_count + len(self.owner))

    def piece_columns(self, objective: int) -> NDArray:
        return self.row_columns.stop + np.flatnonzero(self.piece_of == objective)

    def violated(self, excess: NDArray, limits: NDArray) -> NDArray[np.bool_]:
        if self.smooth_rows is None:
            return np.zeros(excess.shape, dtype=bool)
        return self.smooth_rows.violated(excess, limits)

    def keep_exact(self, u: NDArray, designs: Columns) -> None:
        """Let these points stand for these very designs, which decoding would round."""
        self._exact = {point.tobytes(): row for row, point in enumerate(u)}
        self._exact_designs = designs

    def decode(self, u: NDArray) -> Columns:
        columns = self.space.decode(u)
        if self._exact:
            for row, point in enumerate(u):
                if (found := self._exact.get(point.tobytes())) is not None:
                    for name, column in columns.items():
                        column[row] = self._exact_designs[name][found]
        return columns

    def evaluate(self, u: NDArray) -> Answers:
        """The answers at the points `u`, of shape (n, dimension)."""
        return self.answers(self.evaluator(self.decode(u), len(u), rules=self.rules is not None))

    def answers(self, evaluation: Evaluation) -> Answers:
        failed, nothing = evaluation.state != OK, np.empty((len(evaluation), 0))
        if self.smooth_rows is None:
            if failed.all():
                objectives = np.full((len(evaluation), self.objective_count), np.nan)
                return Answers(objectives, nothing, nothing, nothing, failed, evaluation)
            self.smooth_rows = self._lay_out(evaluation)
        excess, limits = self.smooth_rows.excess_and_limits(evaluation)
        pieces = nothing
        if len(self.piece_of):
            terms = self.smooth_rows.objective_terms(evaluation)
            pieces = np.concatenate([each for each in terms if each.shape[1] > 1], axis=1)
        return Answers(evaluation.objectives, excess, limits, pieces, failed, evaluation)

    def _lay_out(self, evaluation: Evaluation) -> SmoothRows:
        rows = SmoothRows(evaluation, rules=True)
        self.owner, self.equality, self.size = rows.owner, rows.equality, rows.size
        self.sign = rows.sign.astype(float)
        self.rule = self.owner >= len(self.declaration.constraints)
        counts = np.array([terms.shape[1] for terms in rows.objective_terms(evaluation)])
        self.piece_of = np.repeat(np.arange(len(counts)), np.where(counts > 1, counts, 0))
        if self.rules is not None:
            end = self.row_columns.stop
            self.rules.columns = slice(end - int(self.rule.sum()), end)
        return rows


class Lattice:
    """Each array has an entry for each variable of the cube.

    Attributes:
        real: whether the variable is continuous. `discrete` lists the others.
        ordered: whether its levels are numbers.
        catalogs: for each variable that is a catalogue, its rows' columns, scaled from 0 to 1.
        zero: the coordinate at which a positive continuous variable would be 0, or else NaN.
        elastic: the names of the vectors whose length varies.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.levels = np.array([axis.levels for axis in space.axes], dtype=np.int64)
        self.real = self.levels == 0
        self.has_reals = bool(self.real.any())
        self.discrete = np.flatnonzero(~self.real)
        self.ordered = np.array([axis.ordered for axis in space.axes], dtype=bool)
        features = {variable: axis.features for variable, axis in enumerate(space.axes)}
        self.catalogs = {variable: f for variable, f in features.items() if f is not None}
        self.zero = np.array([_zero(axis) for axis in space.axes])
        vectors = dict.fromkeys(axis.name for axis in space.axes if axis.element is not None)
        self.elastic = [name for name in vectors if space.length_varies(name)]
        self.combinations = math.prod(self.levels[self.discrete].tolist())
        self._reals = np.flatnonzero(self.real)

    @property
    def labels(self) -> NDArray[np.bool_]:
        """The variables along which no level is nearer than another."""
        labels = ~self.ordered
        labels[list(self.catalogs)] = False
        return labels

    def in_use(self, u: NDArray) -> NDArray[np.bool_]:
        return self.space.in_use(u) if self.elastic else np.ones(u.shape, dtype=bool)

    def free(self, u: NDArray) -> NDArray:
        """The real variables that count at one point."""
        return np.flatnonzero(self.real & self.in_use(u[None])[0]) if self.elastic else self._reals

    def level(self, u: NDArray) -> NDArray:
        levels = self.levels[self.discrete]
        return np.minimum((u[..., self.discrete] * levels).astype(np.int64), levels - 1)

    def at(self, u: NDArray, level: NDArray) -> NDArray:
        """The points with these levels, and the real coordinates of `u`."""
        points = np.broadcast_to(u, (len(level), u.shape[-1])).copy()
        points[:, self.discrete] = (level + 0.5) / self.levels[self.discrete]
        return points

    def snap(self, u: NDArray) -> NDArray:
        """The points inside the cube, and in the middle of their levels."""
        u = np.minimum(np.maximum(u, 0.0), 1.0)
        return self.at(u, self.level(u)) if len(self.discrete) else u

    def keys(self, u: NDArray) -> list[bytes]:
        """For each point, a key that is the same wherever the discrete values are."""
        level = np.where(self.in_use(u)[:, self.discrete], self.level(u), -1)
        return [row.tobytes() for row in level]

    def everything(self) -> NDArray:
        """One point for each combination of levels."""
        shape = self.levels[self.discrete].tolist()
        level = np.indices(shape).reshape(len(shape), self.combinations).T
        return self.at(np.full(len(self.levels), 0.5), level)

    def nearest_rows(self, variable: int, level: int) -> NDArray:
        """A catalogue's other rows, from the most like this one to the least."""
        columns = self.catalogs[variable]
        order = np.argsort(np.square(columns - columns[level]).sum(axis=1), kind="stable")
        return order[order != level]

    def neighbours(self, u: NDArray) -> NDArray:
        """The points one level up or down along one variable, or at a catalogue's nearest rows."""
        here, found = self.level(u), []
        for index, variable in enumerate(self.discrete.tolist()):
            targets = np.clip(here[index] + np.array([1, -1]), 0, self.levels[variable] - 1)
            if variable in self.catalogs:
                targets = self.nearest_rows(variable, here[index])[
                    : 2 * self.catalogs[variable].shape[1]
                ]
            found.append(np.where(np.arange(len(here)) == index, targets[:, None], here))
        return self.at(u, np.concatenate(found))

    def features(self, u: NDArray) -> NDArray:
        """Coordinates in which near means alike: a catalogue's columns, and labels one-hot."""
        axes, unordered = self.space.axes, np.flatnonzero(~self.ordered).tolist()
        parts = [axes[variable].features_at(u[:, variable]) for variable in unordered]
        return np.concatenate([u[:, self.ordered], *parts], axis=1)

    def distance(self, points: NDArray, u: NDArray) -> NDArray:
        """The largest difference along any variable that counts."""
        apart = np.abs(points - u)
        if len(self.discrete):
            apart = np.where(self.ordered, apart, apart > 0)
            for variable in self.catalogs:
                axis = self.space.axes[variable]
                rows = axis.features_at(points[..., variable]) - axis.features_at(u[..., variable])
                apart[..., variable] = np.abs(rows).max(axis=-1)
            apart = apart * self.in_use(np.atleast_2d(u))
        return np.atleast_2d(apart).max(axis=-1, initial=0.0)


def _zero(axis: Axis) -> float:
    variable = axis.variable
    if axis.levels or not isinstance(variable, Real) or variable.log or variable.low < 0:
        return np.nan
    return axis.encode(0.0)
