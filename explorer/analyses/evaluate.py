"""A user's table of designs, as an analysis."""

from dataclasses import dataclass, field, replace
from typing import Any

from explorer.analyses.explore import Evaluate, check_settable
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import CaseResult, Field
from explorer.engine.evaluator import Evaluator
from explorer.spreadsheets.carried import Carried
from explorer.spreadsheets.designs import computed_anew, read_designs
from explorer.spreadsheets.inputs import key, split_unit


@dataclass(frozen=True)
class EvaluateTable(Evaluate):
    """Carries the other columns through, except those that the run shows to be old outputs."""

    others: dict[str, Carried] = field(default_factory=dict)

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        declared = evaluator.case.declaration.model.outputs is not None
        try:
            return self._with_others(super().__call__(evaluator), declared)
        finally:
            so_far = evaluator.so_far
            evaluator.so_far = lambda: self._with_others(so_far(), declared)

    def _with_others(self, result: CaseResult, declared: bool) -> CaseResult:
        inputs = {name: each for name, each in result.data.items() if name in self.columns}
        computed = {name: each for name, each in result.data.items() if name not in inputs}
        outputs = {key(name): name for name in computed if name not in ("feasible", "status")}
        fields, notices, stale = {}, [], []
        for name, column in self.others.items():
            output = name if name in computed else outputs.get(key(split_unit(column.header)[0]))
            if output:
                stale.append(output)
            # Where nothing succeeded, any column of numbers may be an old output.
            elif declared or outputs or column.values.dtype.kind != "f":
                fields[name] = Field(("sample",), column.values, column.unit, column.header)
                notices += [column.notice] if column.notice else []
        notes = [*notices, *result.notes, *([computed_anew(stale)] if stale else [])]
        return CaseResult(inputs | fields | computed, result.coords, notes=notes)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"carried": list(self.others)}


def prepare(declaration: Declaration, table: Any) -> Evaluate:
    """The analysis, which is to run on `without_cases(declaration, analysis)`."""
    designs = read_designs(declaration, table)
    analysis = EvaluateTable(designs.columns, notes=tuple(designs.notes), others=designs.carried)
    check_settable(without_cases(declaration, analysis), designs.columns)
    return analysis


def without_cases(declaration: Declaration, analysis: Evaluate) -> Declaration:
    """The declaration without the cases that the table sets row by row."""
    given = {name: values for name, values in declaration.cases.items() if name in analysis.columns}
    if not given:
        return declaration
    # A limit is known as an input only while the study has a value for it; the rows override it.
    limits = {n: values.item(0) for n, values in given.items() if n not in declaration.model.inputs}
    cases = {name: values for name, values in declaration.cases.items() if name not in given}
    return replace(declaration, cases=cases, fixed=declaration.fixed | limits)
