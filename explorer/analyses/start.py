"""A study's `start` as one case sees it: designs to try first, and runs that are known."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, alike, lengths, unpadded, widened
from explorer.declare.case import Case
from explorer.declare.validity import outside_variable
from explorer.declare.variables import Vector
from explorer.engine.evaluate.evaluation import DesignCalls, Evaluation, Listed, blank_evaluation
from explorer.engine.evaluate.evaluator import judged
from explorer.engine.evaluate.outcome import Outcome
from explorer.errors import Caveat
from explorer.precision import disagrees
from explorer.runs import Runs

_ROUND_OFF = 1e-12
REFUTED = Caveat(
    "A row of the start gave other outputs when it was run again, so the start's outputs were not "
    "used. Has the model changed?"
)


@dataclass
class Starts:
    """Distinct designs within the ranges and the rules, in the user's order.

    Attributes:
        points: their points of the cube.
        designs: their exact values, which a point gives back only to round-off.
        known: which of them came with all the outputs that the study names.
        evaluation: the known ones, with those outputs.
    """

    points: NDArray
    designs: Columns
    known: NDArray[np.bool_]
    evaluation: Evaluation | None = None
    notes: list[str] = field(default_factory=list)


def starts(case: Case) -> Starts:
    declaration, table = case.declaration, case.declaration.start
    if table is None:
        return Starts(np.empty((0, case.space.dimension)), {}, np.empty(0, dtype=bool))
    variables = declaration.variables
    # Rows of other cases or conditions are of use only if there are no others.
    in_case = _agree(table.inputs, case.values)
    same = _at_nominal(case, table, variables, {})
    rows = np.flatnonzero(same if same.any() else in_case if in_case.any() else ~same)
    rows, notes = _allowed(case, table, rows)
    runs = _by_design(case, table, variables, rows, same & _has_outputs(case, table))
    known = runs.min(axis=1) >= 0
    firsts = _first_rows(table, variables, rows)
    designs = declaration.with_catalog_columns(_padded(case, table.inputs, firsts))
    evaluation = None
    if known.any():
        columns = {name: column[known] for name, column in designs.items()}
        evaluation = _evaluation(case, table, columns, runs[known])
    points = np.clip(case.space.encode_all(designs), 0.0, 1.0)
    return Starts(points, designs, known, evaluation, notes)


def known_runs(
    case: Case, varying: Collection[str], design: Mapping[str, Any] | None = None
) -> Evaluation | None:
    """The start's runs in which only `varying` differ from the case's values and `design`.

    Nothing shows that they came from this very model, so run one again before relying on them.
    """
    declaration, table = case.declaration, case.declaration.start
    if table is None or not table.outputs:
        return None
    usable = _at_nominal(case, table, varying, design or {}) & _has_outputs(case, table)
    for name in declaration.variables if design is None else ():
        usable &= ~outside_variable(declaration.variables[name], table.inputs[name])
    names = [name for name in table.inputs if name in varying or name in declaration.variables]
    rows = np.flatnonzero(usable)
    runs = _by_design(case, table, names, rows, usable)
    if not len(runs := runs[(runs >= 0).all(axis=1)]):
        return None
    columns = {name: table.inputs[name][runs[:, 0]] for name in names}
    return _evaluation(case, table, columns, runs)


def is_refuted(table: Columns, row: int, again: Columns, share: float, new_row: int = 0) -> bool:
    """Whether a row of the start's outputs came out otherwise when its design was run again."""
    return any(
        disagrees(values[row], again[name][new_row], values, share).any() if name in again else True
        for name, values in table.items()
    )


def start_record(evaluation: Evaluation, row: int) -> dict[str, Any]:
    """One design with its outputs, as `result.best` has them, and whether it is feasible."""
    declaration = evaluation.case.declaration
    names = (*declaration.variables, *declaration.catalog_columns, *evaluation.outputs)
    record = {name: unpadded(evaluation[name][row]) for name in names}
    for each, worst in zip(declaration.objectives, evaluation.objectives[row], strict=True):
        if each.name in evaluation.outputs:
            record[each.name] = float(each.sign * worst)
    return record | {"feasible": bool(evaluation.feasible[row])}


def _allowed(case: Case, table: Runs, rows: NDArray) -> tuple[NDArray, list[str]]:
    """The rows within the variables' ranges and the rules, with a note on the others."""
    notes: list[str] = []
    total = len(rows)

    def leave_out(wrong: NDArray, reason: str) -> None:
        nonlocal rows
        if wrong.any():
            which = "The start" if total == 1 else f"{wrong.sum():,} of the start's {total:,} rows"
            notes.append(Caveat(f"{which} could not be tried: {reason}."))
            rows = rows[~wrong]

    for name, variable in case.declaration.variables.items():
        outside = outside_variable(variable, table.inputs[name][rows])
        leave_out(outside, f"{name} is outside its range")
    for name, variable in case.declaration.variables.items():
        if isinstance(variable, Vector) and len(rows):
            points = case.space.encode_all({n: c[rows] for n, c in table.inputs.items()})
            differs = lengths(table.inputs[name][rows]) != case.space.lengths(name, points)
            leave_out(differs, f"{name} has the wrong length")
    for rule in case.declaration.rules:
        if len(rows):
            designs = blank_evaluation(case, Listed(_padded(case, table.inputs, rows)), rules=False)
            leave_out(designs.violates(rule), f"it breaks the rule {rule.label!r}")
    return rows, notes


def _padded(case: Case, inputs: Columns, rows: NDArray) -> Columns:
    """The variables at some rows, with vectors as long as `Space.decode` makes them."""
    columns = {name: inputs[name][rows] for name in case.declaration.variables}
    for name, column in columns.items():
        if column.ndim == 2:
            longest = case.space.longest(name)
            columns[name] = widened(column, longest)[:, :longest]
    return columns


def _agree(columns: Columns, values: Mapping[str, Any]) -> NDArray[np.bool_]:
    """The rows in which each of these inputs that the table has takes the given value."""
    agree = np.ones(len(next(iter(columns.values()))), dtype=bool)
    for name in columns.keys() & values.keys():
        column, value = columns[name], np.asarray(values[name])
        if column.dtype == object or value.dtype.kind not in "iuf":
            agree &= column.reshape(len(column), -1)[:, 0] == value.astype(object)
            continue
        if column.ndim == 2:
            column, value = alike(column, np.atleast_1d(value)[None])
        close = np.isclose(column, value, rtol=_ROUND_OFF, atol=0, equal_nan=True)
        agree &= close.reshape(len(column), -1).all(axis=1)
    return agree


def _at_nominal(
    case: Case, table: Runs, varying: Collection[str], design: Mapping[str, Any]
) -> NDArray[np.bool_]:
    """The rows in which the model's other inputs are those of the case and the design."""
    declaration = case.declaration
    values = {**case.nominal, **design}
    for name, rows in declaration.catalogs.items():
        places = {label: row for row, label in enumerate(rows.options)}
        found = [places.get(label, 0) for label in table.inputs[name].tolist()]
        values |= {column: cells[found] for column, cells in rows.columns.items()}
    apart = {*varying, *declaration.load_cases, *declaration.withheld}
    return _agree(table.inputs, {n: value for n, value in values.items() if n not in apart})


def _has_outputs(case: Case, table: Runs) -> NDArray[np.bool_]:
    needed = case.declaration.needed_outputs or tuple(table.outputs)
    complete = np.full(len(table), bool(needed))
    for name in needed:
        values = table.outputs.get(name, np.full(len(complete), np.nan))
        complete &= ~np.isnan(values.reshape(len(values), -1)[:, 0])
    return complete


def _keys(table: Runs, names: Collection[str], rows: NDArray) -> list[str]:
    columns = [table.inputs[name][rows].tolist() for name in names]
    return [repr(values) for values in zip(*columns, strict=True)]


def _first_rows(table: Runs, names: Collection[str], rows: NDArray) -> NDArray:
    firsts: dict[str, int] = {}
    for key, row in zip(_keys(table, names, rows), rows.tolist(), strict=True):
        firsts.setdefault(key, row)
    return np.array(list(firsts.values()), dtype=int)


def _by_design(
    case: Case, table: Runs, names: Collection[str], rows: NDArray, usable: NDArray
) -> NDArray:
    """Shape (distinct designs, load cases): the usable row that holds each run, or -1."""
    declaration = case.declaration
    cells = np.full(len(usable), -1)
    if declaration.load_cases.keys() <= table.inputs.keys():
        for cell in range(declaration.load_count):
            values = {name: column[cell] for name, column in declaration.load_columns.items()}
            cells[_agree(table.inputs, values)] = cell
    runs: dict[str, list[int]] = {}
    for key, row in zip(_keys(table, names, rows), rows.tolist(), strict=True):
        found = runs.setdefault(key, [-1] * declaration.load_count)
        if usable[row] and cells[row] >= 0 and found[cells[row]] < 0:
            found[cells[row]] = row
    return np.array(list(runs.values()), dtype=int).reshape(-1, declaration.load_count)


def _evaluation(case: Case, table: Runs, designs: Columns, runs: NDArray) -> Evaluation:
    evaluation = blank_evaluation(case, Listed(designs), rules=False)
    calls, everything = DesignCalls(evaluation), slice(0, runs.size)
    answer = Outcome(runs.size, {name: v[runs.ravel()] for name, v in table.outputs.items()})
    evaluation.store(everything, judged(case, answer, lambda: calls.take(everything)))
    return evaluation
