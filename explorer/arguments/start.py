"""Reads a study's `start`: one design, a result, or a table of designs and earlier runs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, whole_name
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.validity import describe_range, outside_variable
from explorer.declare.values import as_column
from explorer.declare.variables import Vector
from explorer.errors import ExplorerError, concerning, unknown, warn_of_caveats
from explorer.result import Result
from explorer.runs import Runs
from explorer.words import quoted


def kept_copy(declaration: Declaration, given: Any) -> Any:
    """What a study keeps of its start, which later changes to a file or a table do not reach."""
    if isinstance(given, str | PathLike):
        with concerning("start"):
            return _frame(declaration, given)
    if getattr(given, "ndim", 0) == 1 and hasattr(given, "to_dict"):  # a row of a DataFrame
        return given.to_dict()
    return given.copy() if hasattr(given, "columns") else given


def read_start(declaration: Declaration, given: Any) -> Runs:
    """The rows, each with a value for every variable."""
    with concerning("start"):
        if isinstance(given, Mapping) and _is_one_design(declaration, given):
            table = _of_design(declaration, given)
        else:
            table = _of_table(declaration, given)
        return replace(table, inputs=_completed(declaration, table.inputs))


def _is_one_design(declaration: Declaration, given: Mapping[str, Any]) -> bool:
    def is_single(name: str, value: Any) -> bool:
        if isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value):
            return False
        dimensions = np.ndim(getattr(value, "magnitude", value))
        return dimensions <= isinstance(declaration.variables[name], Vector)

    if not declaration.variables.keys() & given.keys():  # a table's headers may hold units
        return not any(np.iterable(v) and not isinstance(v, str) for v in given.values())
    return all(is_single(n, value) for n, value in given.items() if n in declaration.variables)


def _of_design(declaration: Declaration, design: Mapping[str, Any]) -> Runs:
    variables, inputs = declaration.variables, {}
    # `result.best` is a natural thing to pass, and it holds the outputs too.
    is_whole = variables.keys() <= design.keys()
    for name, value in design.items():
        if name in variables:
            variable = variables[name]
            inputs[name] = as_column(declaration.model, name, [value], variable)
            if outside_variable(variable, inputs[name])[0]:
                raise ExplorerError(
                    f"{name} = {value!r} is outside the variable's range, "
                    f"{describe_range(variable)}"
                )
        elif name in declaration.input_names and name not in declaration.catalog_columns:
            if not np.array_equal(Case(declaration).nominal.get(name, np.nan), value):
                raise ExplorerError(f"{name!r} is no variable; set it in fixed")
        elif not is_whole:
            raise unknown("variable", name, variables)
    if not inputs:
        raise ExplorerError("it gives no value for any variable")
    return Runs.of(inputs, {})


def _frame(declaration: Declaration, given: Any) -> Any:
    from explorer.spreadsheets.headers import Input, Inputs
    from explorer.spreadsheets.named_columns import read_table

    known = Inputs(declaration)
    outputs = (Input(name, declaration.unit(name)) for name in known.outputs)
    table = read_table(given, [*known.by_name.values(), *outputs])
    warn_of_caveats(table.notes)
    return table.frame


def _of_table(declaration: Declaration, given: Any) -> Runs:
    import pandas as pd

    from explorer.spreadsheets.named_columns import has_answer, regrouped

    is_optimum = isinstance(given, Result) and given._record.is_optimum
    if isinstance(given, Result):
        given = given.to_dataframe() if is_optimum else given.runs
    elif isinstance(given, Sequence) and given and all(isinstance(r, Mapping) for r in given):
        given = pd.DataFrame(list(given))
    outputs = (*declaration.needed_outputs, *(declaration.model.outputs or ()))
    frame = _frame(declaration, given)
    if not len(frame := frame[has_answer(frame)]):
        raise ExplorerError("it holds no design that succeeded")
    numbers = [] if declaration.model.outputs else frame.select_dtypes("number")
    arrays = filter(None, map(whole_name, numbers))
    columns = regrouped(frame, [*declaration.input_names, *outputs, *arrays])
    names = sorted(declaration.input_names & columns.keys())
    inputs = {name: _typed(declaration, name, columns.pop(name)) for name in names}
    if not inputs.keys() & {*declaration.variables, *declaration.uncertain}:
        raise ExplorerError(f"it has no column for any of {quoted(declaration.variables)}")
    found = {
        name: column.astype(float)
        for name, column in ({} if is_optimum else columns).items()
        if (name in outputs or not declaration.model.outputs)
        and name not in (*declaration.computed_objectives, "feasible")
        and column.dtype.kind in "iuf"
    }
    return Runs.of(inputs, found)


def _typed(declaration: Declaration, name: str, column: NDArray) -> NDArray:
    variable = declaration.variables.get(name)
    if variable is None:
        return column.astype(object) if column.dtype == bool else column
    first = column if column.ndim == 1 else column[:, 0]
    if blank := [row for row, v in enumerate(first.tolist(), 1) if v is None or v != v]:
        raise ExplorerError(f"row {blank[0]} has no value for {name!r}")
    return as_column(declaration.model, name, column, variable)


def _completed(declaration: Declaration, inputs: Columns) -> Columns:
    """A variable that is left out takes the model's default."""
    rows, nominal = len(next(iter(inputs.values()))), Case(declaration).nominal
    completed = dict(inputs)
    for name, variable in declaration.variables.items():
        if name not in inputs:
            if nominal.get(name) is None:
                raise ExplorerError(f"it has no value for {name!r}, and the model has no default")
            completed[name] = as_column(declaration.model, name, [nominal[name]] * rows, variable)
    return completed
