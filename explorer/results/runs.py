"""`result.runs`: a table with a row for each call of the model."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.names import free_name
from explorer.declare.values import Columns
from explorer.engine.case_result import Finished, LoggedRuns
from explorer.engine.evaluate.batches import Listed
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.run_log import (
    constant_column,
    lowest,
    most_runs,
    ranks,
    stacked,
)
from explorer.spreadsheets.column_units import ColumnUnits
from explorer.status import FAILED, OK, STATUS_WORDS

if TYPE_CHECKING:
    import pandas as pd

# A longer fixed vector is a table of data, and would only swamp the columns that vary.
_LONGEST_FIXED = 100


class RunTable(NamedTuple):
    """Inputs, outputs and, last, the codes of `status`. A vector is one column of shape (n, k)."""

    columns: Columns
    units: dict[str, str]
    total: int  # the calls that were made, which are more than the rows if those were thinned

    @property
    def thinning_note(self) -> str | None:
        rows = len(self.columns["status"])
        if rows >= self.total:
            return None
        return f"The table of runs is thinned: it holds {rows:,} of {self.total:,}, evenly spread."

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        flat: Columns = {}
        units: dict[str, str] = {}
        for name, column in self.columns.items():
            parts = {name: column}
            if column.ndim == 2:
                titles = (
                    free_name(f"{name}_{i + 1}", self.columns) for i in range(column.shape[1])
                )
                parts = dict(zip(titles, column.T, strict=True))
            flat |= parts
            units |= dict.fromkeys(parts, self.units.get(name, ""))
        flat["status"] = np.array(STATUS_WORDS, dtype=object)[flat["status"]]
        frame = pd.DataFrame(
            {n: c.tolist() if c.dtype.kind in "OUT" else c for n, c in flat.items()}
        )
        frame.attrs = {"units": ColumnUnits(units), "total": self.total}
        if note := self.thinning_note:
            frame.attrs["note"] = note
        return frame


def no_runs() -> RunTable:
    return RunTable({"status": np.empty(0, dtype=np.int8)}, {}, 0)


def runs_of_cases(declaration: Declaration, cases: Sequence[Finished]) -> Callable[[], RunTable]:
    """Makes the table when it is asked for, since a quick model's runs are seldom looked at."""
    logs = {case.number: case.runs for case in sorted(cases, key=lambda case: case.number)}
    return functools.partial(_joined, declaration, logs, sum(case.evaluations for case in cases))


def _joined(declaration: Declaration, logs: dict[int, LoggedRuns], total: int) -> RunTable:
    logs = _thinned({number: runs for number, runs in logs.items() if len(runs.numbers)})
    if not logs:
        return no_runs()
    varied = dict.fromkeys(name for runs in logs.values() for name in runs.inputs)
    inputs = [_with_constants(Case(declaration, n), runs, varied) for n, runs in logs.items()]
    counts = [len(runs.numbers) for runs in logs.values()]
    failed = np.concatenate([runs.failed for runs in logs.values()])
    given, outputs = stacked(inputs, counts), stacked([r.outputs for r in logs.values()], counts)
    # Each row is one call, so its load case is an input like any other.
    one_load = Case(replace(declaration, load_cases={}))
    state = np.where(failed, FAILED, OK).astype(np.int8)
    status = Evaluation(one_load, Listed(given, len(state)), outputs, state).status
    columns = {name: _labels_or_flags(column) for name, column in given.items()} | outputs
    units = {name: _unit(declaration.unit(name)) for name in columns}
    return RunTable(columns | {"status": status}, units, total)


def _thinned(logs: dict[int, LoggedRuns]) -> dict[int, LoggedRuns]:
    if not logs:
        return logs
    width = max(sum(each[0].size for each in runs.outputs.values()) for runs in logs.values())
    all_ranks = np.concatenate([ranks(runs.numbers, number) for number, runs in logs.items()])
    kept = np.zeros(len(all_ranks), dtype=bool)
    kept[lowest(all_ranks, most_runs(width))] = True
    shares = np.split(kept, np.cumsum([len(runs.numbers) for runs in logs.values()])[:-1])
    return {
        number: runs if share.all() else runs.take(np.flatnonzero(share))
        for (number, runs), share in zip(logs.items(), shares, strict=True)
        if share.any()
    }


def _with_constants(case: Case, runs: LoggedRuns, varied: dict[str, None]) -> Columns:
    """The case's values, then the inputs that varied, then the others that the study sets."""
    columns = {}
    for name in (*case.values, *varied, *case.constants):
        if name in runs.inputs:
            columns[name] = runs.inputs[name]
        elif (row := constant_column(case.nominal.get(name), 1)) is not None:
            is_limit = name in case.declaration.withheld and name not in (*case.values, *varied)
            if not is_limit and row.size <= _LONGEST_FIXED:
                columns[name] = np.repeat(row, len(runs.numbers), axis=0)
    return columns


def runs_in_store(folder: Path) -> RunTable:
    """Every run in one model's folder of a checkpoint. No limit is known there."""
    from explorer.engine.store.all_runs import all_runs

    runs, units = all_runs(folder)
    status = np.where(runs.failed, FAILED, OK).astype(np.int8)
    columns = {name: _labels_or_flags(column) for name, column in runs.inputs.items()}
    columns |= {name: values for name, values in runs.outputs.items() if name not in columns}
    units = {name: _unit(units.get(name)) for name in columns}
    return RunTable(columns | {"status": status}, units, len(status))


def _labels_or_flags(column: NDArray) -> NDArray:
    is_flag = column.dtype == object and all(type(each) is bool for each in column.flat)
    return column.astype(bool) if is_flag else column


def _unit(declared: str | None) -> str:
    """As in a cube: "1" for a pure number, and "" if it is not known."""
    return "" if declared is None else declared or "1"
