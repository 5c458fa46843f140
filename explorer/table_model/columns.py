"""Sorts the columns of a table, or of a result's runs, into a surrogate's inputs and outputs."""

import itertools
import keyword
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explorer.declare.names import RESERVED, check_name
from explorer.declare.values import Columns, padded
from explorer.errors import ExplorerError, unknown
from explorer.files import as_path
from explorer.result import Result, load
from explorer.spreadsheets.interpret.columns import read_table
from explorer.surrogates.validation import FOLDS

_ELEMENT = re.compile(r"(.+)_([1-9][0-9]*)")
_NO_ANSWER = ("failed", "pending")
_COUNTER = re.compile(r"run|row|id|index|no|nr|number|test|unnamed.*|column_[a-z]+", re.IGNORECASE)
_MOST_LABELS = 100


@dataclass
class TableRuns:
    """Columns of shape (rows,), or (rows, k) for a vector or an array. Inputs have no gaps."""

    inputs: Columns
    outputs: Columns
    units: dict[str, str]
    left_out: int  # rows that failed, or lack an input
    notes: list[str]
    descriptions: dict[str, str] = field(default_factory=dict)
    axes: dict[str, str] = field(default_factory=dict)


def read_runs(table: Any, inputs: Any, outputs: Any) -> TableRuns:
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
    result = _as_result(table)
    declared = result.meta["declaration"] if result else {}
    frame, units, notes = read_table(
        _runs_of(result) if result else table, names=[*input_names, *(output_names or ())]
    )
    given = {name: _column(frame, name, "input") for name in input_names}
    if output_names is None:
        output_names = _other_numbers(frame, input_names, result)
        unfit = {n: why for n in output_names if (why := _why_unfit(_numbers(frame, n)))}
        notes += [f"{name} {why}, so the surrogate lacks it." for name, why in unfit.items()]
        output_names = [name for name in output_names if name not in unfit]
        if not output_names:
            raise ExplorerError("the table has no column of finite numbers beside the inputs")
    found = {name: _numbers(frame, name) for name in output_names}

    usable = ~frame["status"].isin(_NO_ANSWER).to_numpy() if "status" in frame else True
    for values in given.values():
        usable = usable & ~pd.isna(values).reshape(len(frame), -1).all(axis=1)
    usable &= ~np.isnan(np.column_stack(list(found.values()))).all(axis=1)
    given = {name: _checked_input(name, values[usable]) for name, values in given.items()}
    found = {name: _checked_output(name, values[usable]) for name, values in found.items()}
    names = [*given, *found]
    units = {name: unit for name in names if (unit := units.get(name) or units.get(f"{name}_1"))}
    if result:
        notes += _varied_unseen(frame, declared, input_names)
    return TableRuns(
        given,
        found,
        units,
        int(np.sum(~usable)),
        notes,
        {name: text for name, text in declared.get("descriptions", {}).items() if name in names},
        {a: b for a, b in declared.get("axes", {}).items() if a in found and b in found},
    )


def _names(option: str, given: Any) -> list[str]:
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise ExplorerError(f"{option} must be a column's name or a list of them, not {given!r}")
    for name in names:
        check_name(name, f"one of the {option}")
    return list(dict.fromkeys(sorted(names) if isinstance(given, set | frozenset) else names))


def _as_result(table: Any) -> Result | None:
    if isinstance(table, str | PathLike):
        path = as_path(table)
        return load(path) if path.is_dir() or path.suffix.lower() == ".nc" else None
    if isinstance(table, Result | pd.DataFrame | Mapping):
        return table if isinstance(table, Result) else None
    raise ExplorerError(
        "surrogate needs a DataFrame, a dict of columns, a result, or the path of a CSV or xlsx "
        f"file, not a {type(table).__name__}"
    )


def _runs_of(result: Result) -> pd.DataFrame:
    if len(result.runs):
        return result.runs
    if "status" not in result.data:
        raise ExplorerError(f"this {result.meta['analysis']} result holds no runs")
    return result.to_dataframe()


def _elements(frame: pd.DataFrame, name: str) -> list[str]:
    numbered = (f"{name}_{number}" for number in itertools.count(1))
    return list(itertools.takewhile(frame.__contains__, numbered))


def _column(frame: pd.DataFrame, name: str, kind: str) -> NDArray:
    if name in frame:
        values = frame[name].to_numpy()
        if values.dtype == object and any(map(np.ndim, values)):
            return padded([np.atleast_1d(np.nan if each is None else each) for each in values])
        return values
    if elements := _elements(frame, name):
        if all(frame[each].dtype.kind in "iuf" for each in elements):
            return frame[elements].to_numpy(dtype=float)
        raise ExplorerError(f"the columns {name}_1, {name}_2, ... must all hold numbers")
    raise ExplorerError(f"the table lacks the {kind} {name!r}: {unknown('column', name, frame)}")


def _numbers(frame: pd.DataFrame, name: str) -> NDArray:
    values = _column(frame, name, "output")
    if values.dtype.kind not in "iufb":
        raise ExplorerError(
            f"the output {name!r} holds text, and a surrogate predicts only numbers"
        )
    return values.astype(float)


def _other_numbers(frame: pd.DataFrame, inputs: list[str], result: Result | None) -> list[str]:
    """The default outputs. In a table that explorer wrote, stress_1, stress_2, ... are an array."""
    declared = result.meta["declaration"] if result else {}
    not_outputs = {*inputs, *RESERVED, *_inputs_of(declared), *declared.get("objectives", {})}
    names = []
    for column, values in frame.items():
        name, element = str(column), _ELEMENT.fullmatch(str(column))
        is_own = result is not None and name in result.data
        if element and not is_own and name in _elements(frame, element[1]):
            if element[1] in not_outputs and element[1] not in frame:
                continue
            name = element[1] if "status" in frame and element[1] not in frame else name
        has_numbers = values.dtype.kind in "iuf" or any(map(np.ndim, values))
        counts = _COUNTER.fullmatch(name) and values.dtype.kind in "iu" and values.is_unique
        if has_numbers and not counts and values.notna().any() and name not in not_outputs:
            names.append(name)
    return list(dict.fromkeys(names))


def _why_unfit(values: NDArray) -> str | None:
    if np.isinf(values).any():
        return "is sometimes infinite"
    if (~np.isnan(values)).sum(axis=0).min() < FOLDS <= len(values):
        return "is in too few rows"
    return None


def _inputs_of(declared: dict[str, Any]) -> list[str]:
    kinds = ("variables", "fixed", "cases", "load_cases", "uncertain", "defaults")
    columns = itertools.chain(*declared.get("catalogs", {}).values())
    return [*dict.fromkeys(name for kind in kinds for name in declared.get(kind, {})), *columns]


def _varied_unseen(frame: pd.DataFrame, declared: dict[str, Any], inputs: list[str]) -> list[str]:
    """An input that differed between the runs, and that the surrogate is not told of."""
    told = set(inputs)
    for variable, columns in declared.get("catalogs", {}).items():
        if told & {variable, *columns}:
            told |= {variable, *columns}
    return [
        f"{name} differs between the runs but is no input of the surrogate, so its effect counts "
        "as error."
        for name in _inputs_of(declared)
        if name not in told and name in frame and frame[name].nunique() > 1
    ]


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
