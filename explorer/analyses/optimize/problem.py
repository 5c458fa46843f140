"""What the optimizer sees of a study: points of the unit cube in, signed numbers out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.goal import HUGE
from explorer.columns import Columns
from explorer.declare.region import Region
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
