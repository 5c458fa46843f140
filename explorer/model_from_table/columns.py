"""Sorts the columns of a table, or of a result's runs, into a surrogate's inputs and outputs."""

import keyword
import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.columns import Columns, element_name, element_names, whole_name
from explorer.declare.names import RESERVED, check_name
from explorer.errors import ExplorerError, as_list, unknown
from explorer.files import as_path
from explorer.record import Record
from explorer.result import Result, load
from explorer.runs import Runs
from explorer.spreadsheets.headers import Input
from explorer.spreadsheets.named_columns import has_answer, read_table, regrouped
from explorer.surrogates.validation import FOLDS
from explorer.units.in_tables import table_conversion

_COUNTER = re.compile(r"run|row|id|index|no|nr|number|test|unnamed.*|column_[a-z]+", re.IGNORECASE)
_MOST_LABELS = 100


def read_runs(table: Any, inputs: Any, outputs: Any) -> tuple[Runs, list[str]]:
    """The rows that have all inputs and an output, and notes. `total` counts the others too.

    `table` is what `as_source` gives.
    """
    input_names = _names("inputs", inputs)
    output_names = None if outputs is None else _names("outputs", outputs)
    for name in input_names:
        if not name.isidentifier() or keyword.iskeyword(name):
            raise ExplorerError(
                f"{name!r} cannot name an input; write it without its unit, with underscores for "
                "spaces, or rename the column"
            )
        if name in (output_names or ()):
            raise ExplorerError(f"{name!r} is among both the inputs and the outputs")
    record = table._record if isinstance(table, Result) else None
    named = [*input_names, *(output_names or ())]
    frame, units, notes = read_table(_runs_of(table) if record else table, map(Input, named))
    # Only in a table that explorer wrote are stress_1, stress_2, ... sure to be an array.
    own = table.data if record else ()
    numbers = frame.select_dtypes("number") if "status" in frame and not output_names else ()
    arrays = [whole for name in numbers if name not in own and (whole := whole_name(name))]
    for name in named:
        _put_in_one_unit(frame, element_names(name, frame), units)
    columns = regrouped(frame, [*named, *arrays])
    given = {name: _column(columns, name, "input") for name in input_names}
    if output_names is None:
        others = {*input_names, *RESERVED}
        others |= {*record.input_names, *record.expressions} if record else set()
        output_names = [n for n, c in columns.items() if n not in others and _is_output(n, c)]
        unfit = {n: why for n in output_names if (why := _why_unfit(columns[n].astype(float)))}
        notes += [f"{name} {why}, so the surrogate lacks it." for name, why in unfit.items()]
        output_names = [name for name in output_names if name not in unfit]
        if not output_names:
            raise ExplorerError("the table has no column of finite numbers beside the inputs")
    found = {name: _numbers(columns, name) for name in output_names}

    usable = has_answer(frame) & ~np.isnan(np.column_stack(list(found.values()))).all(axis=1)
    for values in given.values():
        usable &= ~pd.isna(values).reshape(len(frame), -1).all(axis=1)
    given = {name: _checked_input(name, values[usable]) for name, values in given.items()}
    found = {name: _checked_output(name, values[usable]) for name, values in found.items()}
    units = {n: u for n in given | found if (u := units.get(n) or units.get(element_name(n, 0)))}
    notes += _varied_unseen(frame, record, input_names) if record else []
    return Runs.of(given, found, total=len(frame), units=units), notes


def _put_in_one_unit(frame: pd.DataFrame, elements: list[str], units: dict[str, str]) -> None:
    for element in elements[1:]:
        if (given := units.get(element)) and given != (unit := units.get(elements[0])):
            scale, offset = table_conversion(given, unit, element)
            frame[element] = frame[element] * scale + offset


def _names(option: str, given: Any) -> list[str]:
    names = as_list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise ExplorerError(f"{option} must be a column's name or a list of them, not {given!r}")
    for name in names:
        check_name(name, f"one of the {option}")
    return list(dict.fromkeys(names))


def as_source(table: Any) -> Any:
    """The table as it was given, or the result that its path names."""
    if isinstance(table, str | PathLike):
        path = as_path(table)
        return load(path) if path.is_dir() or path.suffix.lower() == ".nc" else table
    if isinstance(table, Result | pd.DataFrame | Mapping):
        return table
    raise ExplorerError(
        "surrogate needs a DataFrame, a dict of columns, a result, or the path of a CSV or xlsx "
        f"file, not a {type(table).__name__}"
    )


def _runs_of(result: Result) -> pd.DataFrame:
    if len(result.runs):
        return result.runs
    if "status" not in result.data:
        raise ExplorerError(f"this {result._record.analysis} result holds no runs")
    return result.to_dataframe()


def _column(columns: Columns, name: str, kind: str) -> NDArray:
    if name not in columns:
        hint = unknown("column", name, columns)
        raise ExplorerError(f"the table lacks the {kind} {name!r}: {hint}")
    return columns[name]


def _numbers(columns: Columns, name: str) -> NDArray:
    values = _column(columns, name, "output")
    if values.dtype.kind not in "iufb":
        raise ExplorerError(
            f"the output {name!r} holds text, and a surrogate predicts only numbers"
        )
    return values.astype(float)


def _is_output(name: str, values: NDArray) -> bool:
    """Whether it holds numbers that do more than count the rows."""
    if values.dtype.kind not in "iuf" or np.isnan(values).all():
        return False
    is_counter = _COUNTER.fullmatch(name) and values.dtype.kind in "iu"
    return not (is_counter and len(np.unique(values)) == len(values))


def _varied_unseen(frame: pd.DataFrame, record: Record, inputs: list[str]) -> list[str]:
    """An input that differed between the runs, and that the surrogate is not told of."""
    told = set(inputs)
    for variable, columns in record.catalogs.items():
        if told & {variable, *columns}:
            told |= {variable, *columns}
    return [
        f"{name} differs between the runs but is no input of the surrogate, so its effect counts "
        "as error."
        for name in record.input_names
        if name not in told and name in frame and frame[name].nunique() > 1
    ]


def _why_unfit(values: NDArray) -> str | None:
    if np.isinf(values).any():
        return "is sometimes infinite"
    if (~np.isnan(values)).sum(axis=0).min() < FOLDS <= len(values):
        return "is in too few rows"
    return None


def _checked_input(name: str, values: NDArray) -> NDArray:
    if values.dtype.kind not in "iuf":
        if len(set(values.tolist())) > _MOST_LABELS:
            raise ExplorerError(
                f"the input {name!r} holds more than {_MOST_LABELS} different texts; if they are "
                "meant as numbers, convert the column"
            )
        return values.astype(object)
    if values.ndim == 2:
        values = values[:, ~np.isnan(values).all(axis=0)]
    if not np.isfinite(values).all():
        problem = "is infinite in a row" if np.isinf(values).any() else "differs in length"
        raise ExplorerError(f"the input {name!r} {problem}, which a surrogate cannot take")
    return values.astype(float)


def _checked_output(name: str, values: NDArray) -> NDArray:
    if np.isinf(values).any():
        raise ExplorerError(
            f"the output {name!r} is infinite in some rows; cap it, or take its reciprocal"
        )
    return values
