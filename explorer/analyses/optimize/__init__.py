"""Optimization: the best design and why, or the Pareto front.

`Optimize.solve` works on any `Problem`, so a subclass of that can shift the constraints.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize import result_fields
from explorer.analyses.optimize.optimum import Optimum
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.tracker import Tracker
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.errors import ExplorerError, whole_number

MOST_VARIABLES = 500
# Without a budget: points for each variable; at least, for an optimum and a front; and at most.
_CAP_A_VARIABLE, _LEAST_CAP, _LEAST_CAP_OF_FRONT, _MOST_CAP = 10_000, 20_000, 100_000, 200_000


def default_cap(dimension: int, objectives: int) -> int:
    """The most points for one case when the user sets no budget."""
    least = _LEAST_CAP if objectives == 1 else _LEAST_CAP_OF_FRONT
    return min(max(_CAP_A_VARIABLE * dimension, least), _MOST_CAP)


@dataclass(frozen=True)
class Optimize(Analysis):
    kind = "optimize"
    budget: int | None
    algorithm: Any
    seed: int
    repeats: bool = True

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        evaluator.expected = self.budget
        return self.solve(Problem(evaluator))

    def solve(
        self, problem: Problem, *, start: NDArray | None = None, explained: bool = True
    ) -> CaseResult:
        """The result for one case, within `budget` further evaluations of the model.

        With `start`, a point of the cube, one objective gets no global search. Without `explained`
        nothing is spent on prices and trades.
        """
        return self.find(problem, start=start, explained=explained)[0]

    def find(
        self, problem: Problem, *, start: NDArray | None = None, explained: bool = True
    ) -> tuple[CaseResult, NDArray]:
        """As `solve`, with the result's points of the cube, of shape (designs, dimension)."""
        cap = default_cap(problem.space.dimension, problem.objective_count) * problem.cost
        budget, has_budget = self.budget or cap, self.budget is not None
        if budget < problem.cost:
            raise ExplorerError(f"budget is {budget}, and one design takes {problem.cost:,}")
        if problem.objective_count > 1:
            from explorer.analyses.optimize.pareto.front import find_front

            result, points = find_front(problem, budget, self.algorithm, self.seed, has_budget)
        else:
            tracker = Tracker(problem, budget)
            problem.evaluator.so_far = lambda: _so_far(tracker)
            optimum = Optimum(
                tracker, self.algorithm, self.seed, has_budget=has_budget, explained=explained
            )
            result = optimum.from_anywhere() if start is None else optimum.from_point(start)
            points = tracker.point.u[None]
        if not self.repeats:
            result.notes.append("This algorithm ignores the seed, so another run may differ.")
        return result, points

    def settings(self) -> dict[str, Any]:
        is_named = isinstance(self.algorithm, str | None)
        name = self.algorithm if is_named else type(self.algorithm).__name__
        return {"budget": self.budget, "algorithm": name}


def _so_far(tracker: Tracker) -> CaseResult:
    if (best := tracker.best) is None or best.point.failed:
        return CaseResult()
    result = result_fields.laid_out(tracker, [best], (), "unfinished")
    result.data["shadow_price"].values[...] = np.nan
    result_fields.add_explanation(tracker, result, None, None)
    result.history = result_fields.history(tracker)
    return result


def prepare(declaration: Declaration, *, budget: Any, algorithm: Any, seed: int) -> Optimize:
    if not declaration.objectives:
        raise ExplorerError("optimize needs an objective; give the study minimize= or maximize=")
    if not declaration.variables:
        raise ExplorerError("optimize needs something to vary, and the study declares no variables")
    declaration.require_inputs(declaration.variables)
    budget = None if budget is None else whole_number("budget", budget, least=1)
    axes = Case(declaration).space.axes
    if len(axes) > MOST_VARIABLES:
        raise ExplorerError(
            f"the study has {len(axes):,} variables, counting each element of a vector; the limit "
            f"for optimize is {MOST_VARIABLES}"
        )
    if algorithm is None:
        return Optimize(budget, None, seed)
    from explorer.analyses.optimize.search.evolution import checked

    algorithm, repeats = checked(algorithm, len(declaration.objectives), axes)
    return Optimize(budget, algorithm, seed, repeats)
