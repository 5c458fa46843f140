"""`result.runs`: the runs of all cases, as one table."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from explorer.columns import Columns, repeated, stacked, tabular
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.case_result import Finished
from explorer.engine.evaluate.batches import Listed
from explorer.engine.evaluate.evaluation import Evaluation
from explorer.engine.evaluate.run_log import lowest, most_runs, ranks
from explorer.runs import NO_RUNS, Runs

# A longer fixed vector is a table of data, and would only swamp the columns that vary.
_LONGEST_FIXED = 100


def runs_of_cases(declaration: Declaration, cases: Sequence[Finished]) -> Callable[[], Runs]:
    """Makes the table when it is asked for, since a quick model's runs are seldom looked at."""
    logs = {case.number: case.runs for case in sorted(cases, key=lambda case: case.number)}
    return functools.partial(_joined, declaration, logs, sum(case.evaluations for case in cases))


def _joined(declaration: Declaration, logs: dict[int, Runs], total: int) -> Runs:
    logs = _thinned({number: runs for number, runs in logs.items() if len(runs)})
    if not logs:
        return NO_RUNS
    varied = dict.fromkeys(name for runs in logs.values() for name in runs.inputs)
    inputs = [_with_constants(Case(declaration, n), runs, varied) for n, runs in logs.items()]
    counts = [len(runs) for runs in logs.values()]
    state = np.concatenate([runs.status for runs in logs.values()])
    given, outputs = stacked(inputs, counts), stacked([r.outputs for r in logs.values()], counts)
    # Each row is one call, so its load case is an input like any other.
    one_load = Case(replace(declaration, load_cases={}))
    status = Evaluation(one_load, Listed(given, len(state)), outputs, state).status
    return Runs.of(given, outputs, status=status, total=total, units=declaration.units)


def _thinned(logs: dict[int, Runs]) -> dict[int, Runs]:
    if not logs:
        return logs
    width = max(sum(each[0].size for each in runs.outputs.values()) for runs in logs.values())
    all_ranks = np.concatenate([ranks(runs.numbers, number) for number, runs in logs.items()])
    kept = np.zeros(len(all_ranks), dtype=bool)
    kept[lowest(all_ranks, most_runs(width))] = True
    shares = np.split(kept, np.cumsum([len(runs) for runs in logs.values()])[:-1])
    return {
        number: runs if share.all() else runs.take(np.flatnonzero(share))
        for (number, runs), share in zip(logs.items(), shares, strict=True)
        if share.any()
    }


def _with_constants(case: Case, runs: Runs, varied: dict[str, None]) -> Columns:
    """The case's values, then the inputs that varied, then the others that the study sets."""
    names = [*case.values, *varied, *case.constants]
    limits = case.declaration.withheld - {*case.values, *varied}
    constants = {
        name: value
        for name, value in tabular({name: case.nominal.get(name) for name in names}).items()
        if np.size(value) <= _LONGEST_FIXED and name not in limits
    }
    columns = repeated(constants, len(runs)) | runs.inputs
    return {name: columns[name] for name in names if name in columns}
