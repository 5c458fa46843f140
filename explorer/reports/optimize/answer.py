"""An optimization's short answer: the design, what it gains, and what limits it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.declare.variables import Choice, Real, Scalar, Variable, scalar_of
from explorer.record import Record
from explorer.reports.common.blocks import Block, Finding, Table, table
from explorer.reports.common.quantities import (
    description,
    envelope,
    in_table,
    limits_on,
    output_names,
    table_label,
)
from explorer.reports.common.view import ResultView
from explorer.reports.optimize import summary
from explorer.reports.optimize.limits import what_limits
from explorer.reports.optimize.start import against_start, against_starts, start_in_table
from explorer.reports.optimize.stops import cases_cut_short, is_settled, stop_sentence
from explorer.reports.optimize.trade import front_against_start, trade
from explorer.status import FAILED, INFEASIBLE
from explorer.words import SHORT_DIGITS, about, count, heading, rounded, share, shown_unit

if TYPE_CHECKING:
    import xarray as xr

# More variables than these stand side by side, to keep the answer on one page.
_MOST_IN_TABLE, _MOST_SIDE_BY_SIDE, _PAIRS_ACROSS = 10, 30, 3
_MOST_OUTPUTS, _MOST_CASES, _MOST_ELEMENTS = 5, 8, 12
# Of a variable's range: a smaller value is a zero with the search's round-off.
_ROUND_OFF = 1e-8
_MOST_LISTED_OPTIONS = 30  # characters


def findings(result: ResultView) -> list[Finding]:
    data, record = envelope(result.data, result._record), result._record
    is_front = "design" in data.dims
    if record.cases:
        blocks, small_print = _cube(data, record), summary.tally(data, record)
    else:
        if is_front and data["feasible"].any():
            blocks = _front(result, data)
        else:
            blocks = _single(result, result.data.isel(design=0) if is_front else result.data)
        small_print = stop_sentence(data)
        if not is_settled(data):  # no small matter
            blocks.insert(1, small_print)
            small_print = ""
    if target := record.reliability:
        aim = f"Each constraint is asked to hold with a probability of {100 * target:.10g}%."
        blocks.insert(1, aim)
    found = [Finding("The trade-off" if is_front else "The design", blocks, small_print)]
    if limits := what_limits(result):
        found.append(Finding("What limits it", [*limits]))
    return found


def _single(result: ResultView, whole: "xr.Dataset") -> list[Block]:
    record, cell = result._record, envelope(whole, result._record)
    if cell["status"] == FAILED:
        return ["Every design that was tried failed."]
    if cell["status"] == INFEASIBLE:
        opening = [summary.NONE_FEASIBLE, summary.conflict(cell, record)]
        return [*opening, *_design(result, whole, "closest")]
    name = record.objectives[0]
    value = about(cell[name].values, cell[name].attrs["units"])
    gain = against_start(whole, record)
    headline = " ".join([f"{summary.the_best(cell, record)} is {value}.", *gain[:1]])
    design = _design(result, whole, "optimum" if is_settled(cell) else "best found")
    return [headline, *gain[1:], *design, *summary.not_unique(cell, record)]


def _front(result: ResultView, data: "xr.Dataset") -> list[Block]:
    middle = result.data.isel(design=int(data["is_compromise"].values.argmax()))
    first, *rest = trade(data, result._record)
    size = f"The Pareto front has {count(data.sizes['design'], 'design')}."
    more = " ".join([*rest, size, *front_against_start(data, result._record)])
    return [first, more, *_design(result, middle, "compromise")]


def _design(result: ResultView, whole: "xr.Dataset", column: str) -> list[Block]:
    """The variables and the outputs that the study names, before and after."""
    record, cell = result._record, envelope(whole, result._record)
    variables = record.variables
    binding = [
        c for c, active in zip(record.conditions, cell["active"].values, strict=True) if active
    ]
    limited = [name for name in output_names(cell, record) if name in record.constrained]
    limited = [name for name in limited if name not in record.objectives]
    kept = sorted(limited, key=lambda name: not any(name in c.names for c in binding))[
        :_MOST_OUTPUTS
    ]
    listed_variables = variables if len(variables) <= _MOST_IN_TABLE else ()
    rows = []
    for name in dict.fromkeys(
        [*record.objectives, *listed_variables, *sorted(kept, key=limited.index)]
    ):
        write = partial(_value, variable=variables.get(name))
        rows.append(
            [
                table_label(cell[name]),
                start_in_table(record, name, write),
                in_table(record, name, whole[name].values, write),
                shown_unit(cell[name].attrs["units"]),
                _allowed(record, name),
                description(result, name),
            ]
        )
    found = table("", ["quantity", "start", column, "unit", "allowed", "meaning"], rows)
    return found if listed_variables else [*found, _side_by_side(cell, variables)]


def _side_by_side(cell: "xr.Dataset", variables: Mapping[str, Variable]) -> Table:
    pairs = [
        [heading(name, cell[name].attrs["units"]), _value(cell[name].values, each)]
        for name, each in variables.items()
    ]
    if len(pairs) > _MOST_SIDE_BY_SIDE:
        pairs[_MOST_SIDE_BY_SIDE - 1 :] = [[f"{len(pairs) - _MOST_SIDE_BY_SIDE + 1} more", ""]]
    height = math.ceil(len(pairs) / _PAIRS_ACROSS)
    pairs += [["", ""]] * (height * _PAIRS_ACROSS - len(pairs))
    rows = [[text for pair in pairs[row::height] for text in pair] for row in range(height)]
    return Table("", ["variable", "value"] * _PAIRS_ACROSS, rows)


def _value(value: Any, variable: Any) -> str:
    variable = scalar_of(variable)
    digits = _digits(variable) if variable else SHORT_DIGITS
    if isinstance(variable, Real) and variable.low <= 0:
        value = np.where(np.abs(value) < _ROUND_OFF * (variable.high - variable.low), 0.0, value)
    known = [each for each in value if each == each] if np.ndim(value) else []
    if len(known) > 2 and len({rounded(each, digits) for each in known}) == 1:
        return f"{len(known)} × {rounded(known[0], digits)}"
    if len(known) > _MOST_ELEMENTS:
        return (
            f"{len(known)} values, {rounded(min(known), digits)} to {rounded(max(known), digits)}"
        )
    return rounded(value, digits)


def _digits(variable: Scalar) -> int:
    """Enough to place a value within a hundredth of a narrow range, and to name a stock size."""
    if not isinstance(variable, Real) or variable.step:
        return 12
    if variable.low == variable.high:
        return SHORT_DIGITS
    size = max(abs(variable.low), abs(variable.high))
    return max(SHORT_DIGITS, 3 + math.floor(math.log10(size / (variable.high - variable.low))))


def _allowed(record: Record, name: str) -> str:
    parts = []
    variable = scalar_of(record.variables.get(name))
    if isinstance(variable, Choice):
        text = ", ".join(rounded(each, 6) for each in variable.options)
        is_short = len(text) <= _MOST_LISTED_OPTIONS
        parts.append(text if is_short else f"one of {len(variable.options):,}")
    elif variable:
        parts.append(f"{rounded(variable.low, 6)} to {rounded(variable.high, 6)}")
    for each in {b.constraint.label: b.constraint for b in limits_on(record, name)}.values():
        is_plain = each.name == name and each.operator != "between"
        parts.append(f"{each.operator} {rounded(each.limit, 6)}" if is_plain else each.label)
    return ", ".join(parts)


def _cube(data: "xr.Dataset", record: Record) -> list[Block]:
    cases = data["evaluations"].size
    if not data["feasible"].any():
        blocks: list[Block] = [
            f"No feasible design {'was found in any case' if record.complete else 'is known yet'}."
        ]
    elif "design" in data.dims:
        solved = int(data["feasible"].any("design").sum())
        blocks = [f"There is a Pareto front in {share(solved, cases, 'case')}."]
    else:
        blocks = [*_across_cases(data, record)]
        blocks[1:1] = against_starts(data, record)
    blocks += cases_cut_short(data)
    return (
        [*blocks, *summary.case_table(data, record, short=True)] if cases <= _MOST_CASES else blocks
    )


def _across_cases(data: "xr.Dataset", record: Record) -> list[str]:
    (name,) = record.objectives
    values, unit = data[name].where(data["feasible"]).values.ravel(), data[name].attrs["units"]
    best, ends = (
        summary.the_best(data, record),
        [int(np.nanargmin(values)), int(np.nanargmax(values))],
    )
    low, high = (about(values[case], unit) for case in ends)
    solved = int(data["feasible"].sum())
    cases = count(solved, "case" if solved == len(values) else "feasible case")
    if low == high:
        where = (
            f"in {'both cases' if len(values) == 2 else f'all {cases}'}"
            if solved > 1
            else f"at {record.case_name(ends[0])}"
        )
        lines = [f"{best} is {low} {where}."]
    else:
        lines = [f"{best} runs from {low} to {high} across the {cases}."]
    if low != high and len(values) > _MOST_CASES:
        first, last = (record.case_name(case) for case in ends)
        lines.append(f"It is lowest at {first}, and highest at {last}.")
    if solved < len(values) and record.complete:
        lines.append(
            f"No feasible design was found in {share(len(values) - solved, len(values), 'case')}."
        )
    return lines
