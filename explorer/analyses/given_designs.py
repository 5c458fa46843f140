"""Designs that are known beforehand, as in a sweep, a table or `at`: checked, run and laid out."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.names import check_name
from explorer.declare.validity import outside_variable
from explorer.engine.case_result import CaseResult, Field, design_fields, quantity
from explorer.engine.evaluate.evaluation import (
    Batch,
    Evaluation,
    Listed,
    blank_evaluation,
    skipped_notes,
)
from explorer.engine.evaluate.evaluator import Evaluator
from explorer.errors import ExplorerError

# Makes the result from the designs' fields.
Finish = Callable[[dict[str, Field], Evaluation], CaseResult]


def output_count(declaration: Declaration) -> int:
    """The least count of numbers that one design gives."""
    outputs = declaration.model.outputs or declaration.needed_outputs
    return max(len(outputs), 1) * declaration.load_count


def listed(
    evaluator: Evaluator, columns: Columns, finish: Finish, *, rules: bool = True
) -> CaseResult:
    """Evaluate columns of designs along `sample`, where they stand before their outputs."""
    declaration, table, dims = evaluator.case.declaration, Listed(columns), ("sample",)
    columns = declaration.with_catalog_columns(columns)
    inputs = {name: quantity(declaration, name, dims, each) for name, each in columns.items()}

    def with_inputs(fields: dict[str, Field], evaluation: Evaluation) -> CaseResult:
        return finish(inputs | fields, evaluation)

    return tabulate(evaluator, table, dims, (table.count,), with_inputs, rules=rules)


def tabulate(
    evaluator: Evaluator,
    table: Batch,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    finish: Finish,
    *,
    rules: bool = True,
) -> CaseResult:
    declaration = evaluator.case.declaration
    evaluation = blank_evaluation(evaluator.case, table, rules=rules)
    skipped = int(evaluation.skipped.sum()) if declaration.rules else 0

    def result() -> CaseResult:
        # The status first: read from another thread, it may lag behind the outputs but not lead.
        status, outputs = evaluation.status, evaluation.outputs
        found = finish(design_fields(declaration, outputs, status, dims, shape), evaluation)
        found.notes = [*found.notes, *skipped_notes(skipped)]
        return found

    evaluator.expected = (table.count - skipped) * declaration.load_count
    evaluator.so_far = result
    # The earlier cases have taken their memory already.
    evaluator.fill(evaluation, declaration.case_count - evaluator.case.number)
    return result()


def check_settable(declaration: Declaration, names: Iterable[str]) -> None:
    """Refuse names that a sweep or a table cannot set, and required inputs that they leave out."""
    for name in names:
        if name not in declaration.withheld and name not in declaration.limits:
            declaration.model.check_input(name)
        check_name(name, "an input")
        if name in declaration.cases or name in declaration.load_cases:
            kind = "cases" if name in declaration.cases else "load cases"
            raise ExplorerError(f"{name!r} is one of the study's {kind}, so it cannot be set here")
    declaration.require_inputs(names)


def defaults_taken(declaration: Declaration, given: Iterable[str]) -> list[str]:
    """A note for each variable that is left out."""
    nominal = Case(declaration).nominal
    notes = []
    for name in declaration.variables:
        if name not in given:
            source = "the model's default" if name in declaration.model.defaults else "its mean"
            unit = declaration.unit(name) if nominal[name] is not None else ""
            value = f"{nominal[name]} {unit or ''}".strip()
            notes.append(f"The variable {name} is not given, so it takes {source}, {value}.")
    return notes


def outside_ranges(declaration: Declaration, columns: Columns) -> dict[str, NDArray]:
    """For each variable that some rows take outside its range, those rows."""
    variables = declaration.variables
    found = {n: outside_variable(variables[n], c) for n, c in columns.items() if n in variables}
    return {name: rows for name, rows in found.items() if rows.any()}


class NominalDesign(NamedTuple):
    """The design about which sensitivity and reliability are taken."""

    # Values of inputs, in the model's units; None where an optimization found no design.
    design: dict[str, Any] | None
    notes: tuple[str, ...] = ()
