"""Runs designs that are all known beforehand, and lays them out as a result."""

from collections.abc import Callable

from explorer.columns import Columns
from explorer.declare.declaration import Declaration
from explorer.engine.case_result import CaseResult, Field, design_fields, quantity
from explorer.engine.evaluate.batches import Batch, Listed
from explorer.engine.evaluate.design_calls import blank_evaluation, skipped_notes
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.evaluator import Evaluator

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
