"""What the optimizer sees of a study: points of the unit cube in, signed numbers out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from explorer.declare.constraints import tolerance
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator


@dataclass
class Answers:
    """What a problem says of n points."""

    # (n, objectives): less is better.
    objectives: NDArray
    # (n, rows), in the constraint's unit: limit - value for >=, and value - limit otherwise.
    # NaN for an element past the end of its vector.
    excess: NDArray
    # (n, rows): the excess that still counts as feasible.
    allowance: NDArray
    failed: NDArray[np.bool_]
    outputs: dict[str, NDArray]


class Problem:
    """One case of a study. A subclass may answer with other objectives and excesses.

    A constraint is one row, or one row for each element of a vector, which keeps the rows smooth.

    Attributes:
        owner: for each row, the index of its constraint.
        equality: for each row, whether its excess must be 0.
        size: for each row, the magnitude of its limit; 0 where that depends on the design.
        cost: the most evaluations of the model that one point takes.
    """

    cost = 1

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.declaration = declaration = evaluator.case.declaration
        self.space = evaluator.case.space
        self.objective_count = len(declaration.objectives)
        nominal = evaluator.case.nominal
        design = self.space.decode(np.zeros((1, self.space.dimension)))
        widths, sizes = [], []
        for each in declaration.constraints:
            widths.append(np.size(design.get(each.name, nominal.get(each.name, 0.0))))
            limit = each.limit
            if isinstance(limit, str):
                is_constant = limit in nominal and limit not in design
                limit = nominal[limit] * each.scale + each.offset if is_constant else 0.0
            sizes.append(abs(limit))
        self.owner = np.repeat(np.arange(len(widths)), np.array(widths, dtype=int))
        operators = np.array([each.operator for each in declaration.constraints], dtype=str)
        self.equality = (operators == "==")[self.owner]
        self.sign = np.where(operators == ">=", -1.0, 1.0)[self.owner]
        self.size = np.array(sizes, dtype=float)[self.owner]

    def evaluate(self, u: NDArray) -> Answers:
        """The answers at the points `u`, of shape (n, dimension)."""
        return self.answers(self.evaluator(self.space.decode(u), len(u)))

    def answers(self, evaluation: Evaluation) -> Answers:
        values = np.empty((len(evaluation), len(self.owner)))
        limits = np.empty_like(values)
        edges = np.searchsorted(self.owner, np.arange(len(self.declaration.constraints) + 1))
        for index, each in enumerate(self.declaration.constraints):
            rows = slice(edges[index], edges[index + 1])
            values[:, rows] = evaluation[each.name].reshape(len(evaluation), -1)
            limits[:, rows] = np.reshape(evaluation.limit(each), (-1, 1))
        excess = self.sign * (values - limits)
        return Answers(
            evaluation.objectives, excess, tolerance(limits), evaluation.failed, evaluation.outputs
        )
