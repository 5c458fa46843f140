"""Optimization: the best design and why, or the Pareto front.

`Optimize.solve` works on any `Problem`, so a subclass of that can shift the constraints.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.layout import laid_out
from explorer.analyses.optimize.ledger import Ledger, Spent
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.search import improve, search
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis, CaseResult, Field
from explorer.engine.evaluator import Evaluator
from explorer.errors import ExplorerError, whole_number


@dataclass(frozen=True)
class Optimize(Analysis):
    kind = "optimize"
    budget: int | None
    algorithm: Any
    seed: int

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        return self.solve(Problem(evaluator))

    def solve(
        self, problem: Problem, *, start: NDArray | None = None, explained: bool = True
    ) -> CaseResult:
        """The result for one case, within `budget` further evaluations of the model.

        With `start`, a point of the cube, there is no global search. Without `explained` it spends
        nothing on prices and trades.
        """
        return self.find(problem, start=start, explained=explained)[0]

    def find(
        self, problem: Problem, *, start: NDArray | None = None, explained: bool = True
    ) -> tuple[CaseResult, NDArray]:
        """As `solve`, with the result's points of the cube, of shape (designs, dimension)."""
        ledger, reason = Ledger(problem, self.budget or 100_000), "budget"
        with suppress(Spent):
            if start is None:
                search(ledger, self.algorithm, self.seed, thorough=self.budget is not None)
            else:
                improve(ledger, start)
            reason = "converged"
        assert ledger.best is not None
        result = laid_out(problem, [ledger.best], (), reason)
        margin = result.data["margin"].values
        result.data["active"] = Field(("constraint",), np.abs(margin) < 1e-6, "", "")
        result.data["shadow_price"] = Field(("constraint",), margin * np.nan, None, "")
        return result, ledger.spot.u[None]

    def settings(self) -> dict[str, Any]:
        return {"budget": self.budget}


def prepare(declaration: Declaration, *, budget: Any, algorithm: Any, seed: int) -> Optimize:
    if not declaration.objectives:
        raise ExplorerError("optimize needs an objective; give the study minimize= or maximize=")
    if not declaration.variables:
        raise ExplorerError("optimize needs something to vary, and the study declares no variables")
    declaration.require_inputs(declaration.variables)
    budget = None if budget is None else whole_number("budget", budget, least=1)
    return Optimize(budget, algorithm, seed)
