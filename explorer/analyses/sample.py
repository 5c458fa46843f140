"""A sample: designs spread over the variables, or the uncertain inputs about one design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.given_designs import NominalDesign, listed, output_count
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.scatter import ScatterInTable
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.engine.memory import require_memory
from explorer.errors import ExplorerError, unknown, whole_number
from explorer.sampling import SAMPLING_METHODS, sequence

_MOST_OUTSIDE = 1e-3  # of the parts, beyond a table's range: too few to distort the statistics


@dataclass(frozen=True)
class Sample(Analysis):
    kind = "sample"
    iterative = False
    n: int
    method: str
    seed: int

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        case, notes = evaluator.case, []
        if case.region is None:
            points = self._points(case.space.dimension)
        else:
            points = case.region.sample(self.n, self.seed, self.method)
            if self.method == "lhs":
                notes.append("No Latin hypercube fits inside the rules, so the sample is random.")
        return listed(
            evaluator, case.space.decode(points), lambda data, _: CaseResult(data, notes=notes)
        )

    def settings(self) -> dict[str, Any]:
        return {"n": self.n, "method": self.method}

    def _points(self, dimension: int) -> NDArray:
        return sequence(self.method, dimension, np.random.default_rng(self.seed))(self.n)


@dataclass(frozen=True)
class ScatterSample(Sample):
    """Real parts scatter across a rule too, so the rules play no part here."""

    points: tuple[NominalDesign, ...]
    uncertain: tuple[str, ...]

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        design, notes = self.points[evaluator.case.number]
        if design is None:
            return CaseResult(notes=list(notes))
        scatter = ScatterInTable(evaluator.case, design)
        scatter.require_inside(max(1 / self.n, _MOST_OUTSIDE))
        notes = (*notes, *scatter.caveats())
        columns = scatter.at_quantiles(self._points(scatter.dimension))
        columns = {name: np.array(column) for name, column in columns.items()}
        return listed(
            evaluator, columns, lambda data, _: CaseResult(data, notes=list(notes)), rules=False
        )

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"scatter": True, "inputs": list(self.uncertain)}


def prepare(
    declaration: Declaration,
    n: Any,
    method: str,
    seed: int,
    points: tuple[NominalDesign, ...] | None,
) -> Sample:
    """`points` has each case's design for a sample of the scatter, and is None otherwise."""
    if points is None and not declaration.variables:
        raise ExplorerError("sample spans the variables, and the study declares none")
    if points is not None and not declaration.uncertain:
        raise ExplorerError("sample(at=...) spans the uncertain inputs, and the study has none")
    if points is not None and all(point.design is None for point in points):
        raise ExplorerError("at holds no design: the optimization found none")
    if method not in SAMPLING_METHODS:
        raise unknown("sampling method", method, SAMPLING_METHODS)
    n = whole_number("n", n, least=1)
    declaration.require_inputs(declaration.variables)
    columns = Case(declaration).space.dimension + output_count(declaration)
    require_memory(n * declaration.case_count, columns, "Use a smaller sample")
    if points is None:
        return Sample(n, method, seed)
    return ScatterSample(n, method, seed, points, tuple(declaration.uncertain))
