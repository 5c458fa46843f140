"""What a study needs of the model's answers: the outputs that it names, and a finite objective.

The model's own answers do not depend on the study, so any study may reuse them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, lengths
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.expressions.calculate import Calculator
from explorer.declare.objectives import Objective
from explorer.engine.evaluate.outcome import Cause, Failure, Outcome
from explorer.errors import ExplorerError, NameTakenError, suggestion


def judged(case: Case, answer: Outcome, inputs: Callable[[], Columns]) -> Outcome:
    """The answer with the objectives that are expressions, and with the failures that only this
    study sees. The answer itself is not changed."""
    declaration, outputs = case.declaration, answer.outputs
    if len(answer.failures) == answer.count:
        return answer
    for each in declaration.computed_objectives.values():
        if each.name in outputs or each.text in outputs:
            raise NameTakenError(list(outputs))
    failures: dict[int, Failure] = {}
    for name in reversed(declaration.needed_outputs):
        first = outputs[name] if name in outputs else np.full(answer.count, np.nan)
        if (absent := np.isnan(first if first.ndim == 1 else first[:, 0])).any():
            failures |= _failing(absent, _missing(declaration, name, outputs), Cause.MISUSE)
    for name, abscissa in declaration.model.axes.items():
        if name in outputs and abscissa in outputs:
            differs = lengths(outputs[name]) != lengths(outputs[abscissa])
            message = f"output {name!r} and its axis {abscissa!r} differ in length"
            failures |= _failing(differs & (lengths(outputs[name]) > 0), message, Cause.MISUSE)
    for each in declaration.objectives if len(failures) < answer.count else ():
        if each.is_expression:
            outputs = outputs | {each.name: _calculated(case, each, answer, inputs())}
        if each.name in outputs:
            failures = _not_finite(each, outputs[each.name]) | failures
    if not failures.keys() - answer.failures.keys() and outputs is answer.outputs:
        return answer
    failures |= answer.failures
    if failures:
        outputs = {name: values.copy() for name, values in outputs.items()}
        for values in outputs.values():
            values[list(failures)] = np.nan
    return replace(answer, outputs=outputs, failures=dict(sorted(failures.items())))


def _calculated(case: Case, objective: Objective, answer: Outcome, inputs: Columns) -> NDArray:
    def lookup(name: str) -> Any:
        if name in answer.outputs or name in inputs:
            return answer.outputs.get(name, inputs.get(name))
        constant = case.nominal[name]
        return np.asarray(constant)[None] if np.ndim(constant) else constant

    calculator = Calculator(lookup)
    values = calculator.value(objective.tree)
    if calculator.undefined is not None:
        values = np.where(calculator.undefined[:, None], np.nan, values)
    values = np.broadcast_to(values, (answer.count, values.shape[1]))
    return values[:, 0].copy() if values.shape[1] == 1 else values


def _not_finite(objective: Objective, values: NDArray) -> dict[int, Failure]:
    """Infinity is a number, such as an endless life, but nothing can be optimized there."""
    text = objective.text
    if values.ndim > 1:
        raise ExplorerError(
            f"the objective {text!r} is an array of {values.shape[1]} numbers; make it one number, "
            f"as in 'max({text})' or 'mean({text})'"
        )
    if np.isfinite(values).all():
        return {}
    what = f"{'the objective' if objective.is_expression else 'output'} {text!r}"
    kinds = {"NaN": np.isnan(values), "inf": np.isposinf(values), "-inf": np.isneginf(values)}
    return {
        row: failure
        for word, rows in kinds.items()
        for row, failure in _failing(rows, f"{what} is {word}", Cause.NO_ANSWER).items()
    }


def _missing(declaration: Declaration, name: str, outputs: Columns) -> str:
    for each in declaration.objectives:
        if each.name == name and each.parse_error:
            return f"{each.parse_error}\nIt is no output either; {suggestion(name, outputs)}"
    known = [*(each for each in outputs if each != name), *declaration.catalog_columns]
    return (
        f"unknown output {name!r}: {declaration.model.name} did not return it; "
        f"{suggestion(name, known)}"
    )


def _failing(rows: NDArray, message: str, cause: Cause) -> dict[int, Failure]:
    return dict.fromkeys(np.flatnonzero(rows).tolist(), Failure(message, cause))
