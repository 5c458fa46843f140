"""The probability that a design's constraints fail, given the scatter of its inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.analyses.given_designs import NominalDesign
from explorer.analyses.reliability.estimates import (
    LEAST_BOUND,
    UNKNOWN,
    FailureEstimates,
    Probability,
    within_bounds,
)
from explorer.analyses.reliability.form import form
from explorer.analyses.reliability.limit_states import ModelStates, inequalities
from explorer.analyses.reliability.monte_carlo import (
    count_failures,
    flat_note,
    monte_carlo,
    points_to_bound,
)
from explorer.analyses.reliability.subset import subset
from explorer.analyses.reliability.surrogate import (
    LEAST_RUNS,
    LEAST_SAMPLED,
    MOST_RUNS,
    by_surrogate,
    surrogate_or_sampling,
)
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field, constraint_coords
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.errors import Caveat, ExplorerError, unknown, whole_number
from explorer.words import quoted

_METHODS = {
    "auto": surrogate_or_sampling,
    "monte-carlo": monte_carlo,
    "form": form,
    "subset": subset,
    "surrogate": by_surrogate,
}
_LEAST_N = {
    "auto": LEAST_RUNS,
    "monte-carlo": 1,
    "form": 30,
    "subset": 100,
    "surrogate": LEAST_RUNS,
}
_MOST_N = 10**10
_MOST_OUTSIDE = 0.1  # of the parts, beyond a table's range: the interval then says little
_MINOR = 0.1  # of the system's probability: a flat margin's bound need be no smaller


def prepare(
    declaration: Declaration,
    *,
    points: tuple[NominalDesign, ...],
    method: str,
    n: int | None,
    seed: int,
) -> "Reliability":
    if not isinstance(method, str) or method not in _METHODS:
        raise unknown("method", method, _METHODS)
    require_scatter(declaration)
    for names in {tuple(point.design) for point in points if point.design is not None}:
        declaration.require_inputs(names)
    count, calls_each = len(inequalities(declaration)), declaration.load_count
    if n is None:
        n = default_cap(method, count) * calls_each
    least = _LEAST_N[method] * (count if method == "subset" else 1) * calls_each
    n = whole_number("n", n, least=1 if method == "auto" else least)
    if n < least:
        raise ExplorerError(
            f"n is {n}; it must be at least {least} for a surrogate, and at least "
            f"{LEAST_SAMPLED * calls_each} for sampling"
        )
    if n > _MOST_N:
        raise ExplorerError(f"n is {n:,}; the limit is {_MOST_N:,}")
    return Reliability(points, method, n, seed)


def require_scatter(declaration: Declaration) -> None:
    if not declaration.uncertain:
        raise ExplorerError(
            "reliability needs uncertain inputs; declare some, as in "
            "uncertain={'load': ex.Normal(100, 5)}"
        )
    if not inequalities(declaration):
        raise ExplorerError(
            "reliability needs a constraint with <= or >=, which says what failure is"
        )


def default_cap(method: str, constraints: int) -> int:
    """The most points for each case. A point takes one call for each load case."""
    if method == "monte-carlo":
        return 100_000
    if method == "surrogate":
        return max(200, min(100 * constraints, MOST_RUNS))
    each = {"auto": 50_000, "form": 5000, "subset": 250_000}[method]
    return each * max(constraints, 4)


@dataclass(frozen=True)
class Reliability(Analysis):
    kind = "reliability"
    points: tuple[NominalDesign, ...]
    method: str
    n: int
    seed: int

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        declaration = evaluator.case.declaration
        design, notes = self.points[evaluator.case.number]
        nothing = FailureEstimates([UNKNOWN] * len(inequalities(declaration)), UNKNOWN)
        evaluator.so_far = lambda: _result(evaluator, nothing, notes)
        if design is None:
            return evaluator.so_far()
        if self.method == "monte-carlo":
            evaluator.expected = self.n
        states = ModelStates(evaluator, design, self.n)
        states.scatter.require_inside(_MOST_OUTSIDE)
        rng = np.random.default_rng(self.seed)
        findings = _METHODS[self.method](states, rng)
        if self.method != "monte-carlo":
            size = points_to_bound(_MINOR * findings.system.probability)
            count_failures(states, findings, size, rng)
            if findings.flat:
                note = flat_note([states.labels[j] for j in findings.flat])
                findings.notes.append(Caveat(note) if states.plain_points < size else note)
        findings.widen(states.scatter.outside)
        notes = (*notes, *states.scatter.caveats())
        result = _result(evaluator, findings, notes)
        if evaluator.failure_count:
            result.notes.append(no_answer_note(findings))
        if findings.surrogate_error is not None:
            errors = np.full(len(declaration.constraints), np.nan)
            errors[states.places] = findings.surrogate_error
            result.data["surrogate_error"] = Field(
                ("constraint",), errors, "", "cross-validated error over the standard deviation"
            )
        if findings.importance is not None:
            importance = np.full((len(declaration.constraints), states.dimension), np.nan)
            importance[states.places] = findings.importance
            result.data["importance"] = Field(
                ("constraint", "input"), importance, "", "share of the margin's variance"
            )
            labels = np.array(states.scatter.labels, dtype=object)
            result.coords["input"] = Field(("input",), labels, None, "uncertain input")
        return result

    def settings(self) -> dict[str, Any]:
        designs = (
            {name: np.asarray(value).tolist() for name, value in (point.design or {}).items()}
            for point in self.points
        )
        first = next(designs)
        shared = all(design == first for design in designs)
        return {"method": self.method, "n": self.n, "at": first if shared else None}


def constraint_fields(
    declaration: Declaration, estimates: Sequence[Probability], *, rules: bool = False
) -> dict[str, Field]:
    """The fields over `constraint`, from the inequalities' estimates; NaN for the others."""
    rows = np.full((len(declaration.conditions if rules else declaration.constraints), 4), np.nan)
    rows[inequalities(declaration)] = [(*each, each.reliability_index) for each in estimates]
    dims = ("constraint",)
    return _interval("failure_probability", dims, rows.T[:3]) | {
        "reliability_index": Field(dims, rows[:, 3], "", "reliability index")
    }


def no_answer_note(findings: FailureEstimates) -> str:
    counted = "A failed evaluation counts as a failure of every constraint."
    if findings.no_answer < LEAST_BOUND:
        return f"{counted} The model failed only where the search went far out into the tails."
    return (
        f"{counted} The model fails with a probability of about {findings.no_answer:.2g}, which "
        "each failure probability includes."
    )


def _interval(name: str, dims: tuple[str, ...], values: Any) -> dict[str, Field]:
    words = name.replace("_", " ")
    return {
        name: Field(dims, values[0], "", words),
        f"{name}_low": Field(dims, values[1], "", f"{words}, lower end of the 95% interval"),
        f"{name}_high": Field(dims, values[2], "", f"{words}, upper end of the 95% interval"),
    }


def _result(evaluator: Evaluator, findings: FailureEstimates, notes: Sequence[str]) -> CaseResult:
    declaration = evaluator.case.declaration
    data = constraint_fields(declaration, findings.constraints)
    system = within_bounds(findings.system, findings.constraints)
    data |= _interval("system_failure_probability", (), np.array(system))
    data["evaluations"] = Field((), evaluator.count, "", "evaluations of the model")
    notes = [*notes, *findings.notes]
    if equalities := [each.label for each in declaration.constraints if each.is_equality]:
        notes.append(
            f"Scatter never meets an equality, so {quoted(equalities)} has no probability and is "
            "left out of the system's. To count it, write the band that may be used as two limits."
        )
    return CaseResult(data, constraint_coords(declaration), notes=notes)
