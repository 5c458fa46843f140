"""A user's table of designs, as an analysis."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.analyses.given_designs import check_settable, defaults_taken, listed, outside_ranges
from explorer.columns import Columns, free_name
from explorer.declare.declaration import Declaration
from explorer.declare.validity import describe_range
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field, constraint_coords
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.errors import Caveat
from explorer.spreadsheets.designs import Carried, computed_anew, read_designs
from explorer.spreadsheets.headers import output_in
from explorer.status import OK
from explorer.words import first_few


@dataclass(frozen=True)
class Evaluate(Analysis):
    kind = "evaluate"
    iterative = False
    columns: Columns
    # Columns that are no input. They are carried through, unless they prove to be old outputs.
    others: dict[str, Carried]
    notes: tuple[str, ...]

    def __call__(self, evaluator: Evaluator) -> CaseResult:
        return listed(evaluator, self.columns, self._finish)

    def _finish(self, data: dict[str, Field], evaluation: Evaluation) -> CaseResult:
        declaration = evaluation.case.declaration
        declared = declaration.model.outputs is not None
        inputs = {name: each for name, each in data.items() if name in self.columns}
        computed = {name: each for name, each in data.items() if name not in inputs}
        verdicts = _verdicts(evaluation, taken=data)
        outputs = [name for name in computed if name not in ("feasible", "status")]
        arrays = {name for name in outputs if declaration.index_dim(name) in computed[name].dims}
        fields, notices, stale = {}, [], []
        for name, column in self.others.items():
            output = name if name in computed else output_in(column.header, outputs, arrays)
            if name in verdicts:  # from a table that was saved by this analysis
                continue
            if output:
                stale.append(output)
            # Where nothing succeeded, any column of numbers may be an old output.
            elif declared or outputs or column.values.dtype.kind != "f":
                fields[name] = Field(("sample",), column.values, column.unit, column.header)
                notices += [column.notice] if column.notice else []
        notes = [*notices, *self.notes, *defaults_taken(declaration, self.columns)]
        notes += [computed_anew(list(dict.fromkeys(stale)))] if stale else []
        for name, outside in outside_ranges(declaration, self.columns).items():
            rows = np.flatnonzero(outside) + 1
            notes.append(
                Caveat(
                    f"Outside the range of {name} ({describe_range(declaration.variables[name])}), "
                    f"and so never the best: the table's row{'s' if len(rows) > 1 else ''} "
                    f"{first_few(rows)} (the first design is row 1)."
                )
            )
        coords = constraint_coords(declaration, rules=True) if verdicts else {}
        return CaseResult(inputs | fields | computed | verdicts, coords, notes=notes)

    def settings(self) -> dict[str, Any]:
        return {"inputs": list(self.columns), "carried": list(self.others)}


def _verdicts(evaluation: Evaluation, taken: Container[str]) -> dict[str, Field]:
    """The texts of the limits that each design breaks, and its margin to every limit."""
    conditions = evaluation.case.declaration.conditions
    if not conditions:
        return {}
    broken = np.full(len(evaluation), "", dtype=object)
    for each in conditions:
        rows = evaluation.violates(each) & (each.is_rule | (evaluation.state == OK))
        broken[rows] = [f"{text}; {each.label}" if text else each.label for text in broken[rows]]
    margins = np.hstack([evaluation.margins, evaluation.rule_margins])
    meaning = "distance inside the limit, in constraint_unit"
    return {
        free_name("broken_limits", taken): Field(("sample",), broken, None, "broken limits"),
        "margin": Field(("sample", "constraint"), margins, None, meaning),
    }


def prepare(declaration: Declaration, table: Any) -> tuple[Declaration, Evaluate]:
    """The analysis, and the declaration to run it on.

    A column for a case or a load case puts each row in its own, so that is a dimension no longer.
    """
    designs = read_designs(declaration, table)
    cases = {n: values for n, values in declaration.cases.items() if n not in designs.columns}
    loads = {n: values for n, values in declaration.load_cases.items() if n not in designs.columns}
    declaration = replace(declaration, cases=cases, load_cases=loads)
    declaration.check_labels(designs.columns)
    check_settable(declaration, designs.columns)
    return declaration, Evaluate(designs.columns, designs.carried, tuple(designs.notes))
