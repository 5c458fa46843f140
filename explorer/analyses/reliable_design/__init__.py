"""The best design at which each constraint holds with a given probability."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.analyses import optimize
from explorer.analyses.reliability import (
    constraint_fields,
    no_answer_note,
    require_scatter,
)
from explorer.analyses.reliability.estimates import UNKNOWN
from explorer.analyses.reliability.limit_states import inequalities
from explorer.analyses.reliability.monte_carlo import flat_note
from explorer.analyses.reliable_design.rounds import LEAST_CHECK, Candidate, Rounds
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.distributions import LogNormal
from explorer.declare.scatter import ScatterInTable
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.errors import Caveat, ExplorerError
from explorer.status import INFEASIBLE, OK
from explorer.units.conversion import is_number
from explorer.words import quoted

_LEAST_FAILURE = 1e-8
_MOST_OUTSIDE = 0.1  # of the allowed failures: the parts that a model's table need not cover


def prepare(
    declaration: Declaration, reliability: Any, *, budget: Any, algorithm: Any, seed: int
) -> "ReliableDesign":
    if not is_number(reliability) or not 0 < reliability < 1:
        raise ExplorerError(
            f"reliability must be a probability between 0 and 1, such as 0.999, not {reliability!r}"
        )
    if not 1e-3 <= reliability <= 1 - 0.99 * _LEAST_FAILURE:
        raise ExplorerError(
            f"reliability is {reliability!r}; it can be checked from 0.001 to {1 - _LEAST_FAILURE}"
        )
    plain = optimize.prepare(declaration, budget=budget, algorithm=algorithm, seed=seed)
    require_scatter(declaration)
    _check_tolerances(declaration)
    least = 2 * LEAST_CHECK * declaration.load_count
    if plain.budget is not None and plain.budget < least:
        raise ExplorerError(
            f"budget is {plain.budget}; with a target reliability it must be at least "
            f"{least}, since the design is also checked by sampling"
        )
    return ReliableDesign(plain, float(reliability))


def _check_tolerances(declaration: Declaration) -> None:
    space = Case(declaration).space
    least = space.decode(np.zeros((1, space.dimension)))
    for name, distribution in declaration.uncertain.items():
        if name in least and distribution.mean is not None:
            raise ExplorerError(
                f"the variable {name!r} follows {distribution!r}, which has a mean of its own, so "
                "its value would not count; for a tolerance leave the mean out: ex.Normal(std=...)"
            )
        if name in least and isinstance(distribution, LogNormal) and (least[name] <= 0).any():
            raise ExplorerError(
                f"the variable {name!r} has the tolerance {distribution!r}, so its range must lie "
                "above 0"
            )


@dataclass(frozen=True)
class ReliableDesign(Analysis):
    kind = "optimize"
    plain: optimize.Optimize
    reliability: float

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        rounds = Rounds(self.plain, evaluator, 1 - self.reliability)
        answer = rounds.run()
        result = answer.result
        _allow_for_table(rounds, answer)
        _add_checks(evaluator.case.declaration, answer)
        _withdraw_refuted(rounds, answer)
        result.data["evaluations"].values = evaluator.count
        if not rounds.is_front:
            result.history = _joined([each for each in rounds.histories if each])
        result.notes += _notes(rounds, answer)
        return result

    def settings(self) -> dict[str, Any]:
        return self.plain.settings() | {"reliability": self.reliability}


def _allow_for_table(rounds: Rounds, answer: Candidate) -> None:
    """Only the answer's scatter must stay within a model's table, not that of every trial."""
    case, scatters = rounds.evaluator.case, []
    for i, check in answer.checks.items():
        scatters.append(ScatterInTable(case, rounds.problem.design(answer.points[i])))
        check.findings.widen(scatters[-1].outside)
    if worst := max(scatters, key=lambda each: each.outside, default=None):
        worst.require_inside(_MOST_OUTSIDE * rounds.target)
        answer.result.notes += worst.caveats()


def _add_checks(declaration: Declaration, answer: Candidate) -> None:
    unknown, margin = [UNKNOWN] * len(inequalities(declaration)), answer.result.data["margin"]
    checks = map(answer.checks.get, range(len(answer.points)))
    each = [
        constraint_fields(declaration, c.findings.constraints if c else unknown, rules=True)
        for c in checks
    ]
    for name, field in each[0].items():
        values = np.reshape([one[name].values for one in each], np.shape(margin.values))
        answer.result.data[name] = Field(margin.dims, values, field.units, field.long_name)


def _withdraw_refuted(rounds: Rounds, answer: Candidate) -> None:
    """Whatever the optimizer believed, a design that is refuted or unchecked is not feasible."""
    data = answer.result.data
    missed = rounds.missed(answer).reshape(np.shape(data["margin"].values))
    unchecked = np.isnan(data["failure_probability"].values).all(axis=-1)
    withdrawn = (missed.any(axis=-1) | unchecked) & (data["status"].values == OK)
    data["status"].values = np.where(withdrawn, INFEASIBLE, data["status"].values).astype(np.int8)
    data["feasible"].values = data["status"].values == OK
    for name in ("active", "in_conflict"):
        data[name].values = data[name].values | missed
    # A margin that the check contradicts is no measure of anything.
    margin = data["margin"].values
    data["margin"].values = np.where(missed & withdrawn[..., None], np.nan, margin)
    data["shadow_price"].values = np.where(
        withdrawn[..., None], np.nan, data["shadow_price"].values
    )


def _joined(histories: list[dict[str, Field]]) -> dict[str, Field]:
    """One solve after the other, the first without scatter."""
    return {
        name: Field(
            field.dims,
            np.concatenate([each[name].values for each in histories]),
            field.units,
            field.long_name,
        )
        for name, field in (histories[0] if histories else {}).items()
    }


def _notes(rounds: Rounds, answer: Candidate) -> list[str]:
    declaration, data = rounds.problem.declaration, answer.result.data
    notes: list[str] = []
    labels = np.array([each.label for each in declaration.conditions], dtype=object)
    missed = rounds.missed(answer)
    if missed.any():
        which = quoted(labels[missed.any(axis=0)])
        where = "" if missed.any(axis=1).all() else " at some designs"
        text = f"The check by sampling shows that {which} fails more often than the target allows"
        notes.append(Caveat(f"{text}{where}."))
    if (doubtful := rounds.doubted(answer)).any():
        text = f"The check is too rough to confirm the target for {quoted(labels[doubtful.any(0)])}"
        notes.append(Caveat(f"{text}; a larger budget sharpens it."))
    if answer.usable and len(answer.checks) < len(answer.points):
        notes.append("A design that the budget left unchecked is not called feasible.")
    if not rounds.settled and data["feasible"].values.any():
        notes.append(
            "The corrections by sampling had not come to rest, so a better design may also meet "
            "the target."
        )
    findings = [check.findings for check in answer.checks.values()]
    if not rounds.is_front:
        notes += [
            note for each in findings if each.surrogate_error is not None for note in each.notes
        ]
    if flat := sorted({j for each in findings for j in each.flat}):
        notes.append(flat_note(labels[inequalities(declaration)][flat].tolist()))
    if findings and (worst := max(findings, key=lambda each: each.no_answer)).no_answer:
        notes.append(no_answer_note(worst))
    if equalities := [each.label for each in declaration.constraints if each.is_equality]:
        notes.append(
            f"Scatter never meets an equality, so {quoted(equalities)} holds for the "
            "nominal design."
        )
    return notes
