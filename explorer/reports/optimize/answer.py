"""An optimization's short answer: the design, what it gains, and what limits it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.reports.common.blocks import Block, Finding, Table, case_name, table
from explorer.reports.common.quantities import (
    conditions,
    constrained,
    description,
    envelope,
    in_table,
    limits_on,
    names_of,
    objectives,
    output_names,
    table_label,
)
from explorer.reports.common.view import Meta, ResultView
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
    data, meta = envelope(result.data, result.meta), result.meta
    is_front = "design" in data.dims
    if meta["declaration"]["cases"]:
        blocks, small_print = _cube(data, meta), summary.tally(data, meta)
    else:
        if is_front and data["feasible"].any():
            blocks = _front(result, data)
        else:
            blocks = _single(result, result.data.isel(design=0) if is_front else result.data)
        small_print = stop_sentence(data)
        if not is_settled(data):  # no small matter
            blocks.insert(1, small_print)
            small_print = ""
    if target := meta["settings"].get("reliability"):
        aim = f"Each constraint is asked to hold with a probability of {100 * target:.10g}%."
        blocks.insert(1, aim)
    found = [Finding("The trade-off" if is_front else "The design", blocks, small_print)]
    if limits := what_limits(result):
        found.append(Finding("What limits it", [*limits]))
    return found


def _single(result: ResultView, whole: "xr.Dataset") -> list[Block]:
    meta, cell = result.meta, envelope(whole, result.meta)
    if cell["status"] == FAILED:
        return ["Every design that was tried failed."]
    if cell["status"] == INFEASIBLE:
        opening = [summary.NONE_FEASIBLE, summary.conflict(cell, meta)]
        return [*opening, *_design(result, whole, "closest")]
    name = objectives(meta)[0]
    value = about(cell[name].values, cell[name].attrs["units"])
    gain = against_start(whole, meta)
    headline = " ".join([f"{summary.the_best(cell, meta)} is {value}.", *gain[:1]])
    design = _design(result, whole, "optimum" if is_settled(cell) else "best found")
    return [headline, *gain[1:], *design, *summary.not_unique(cell, meta)]


def _front(result: ResultView, data: "xr.Dataset") -> list[Block]:
    middle = result.data.isel(design=int(data["is_compromise"].values.argmax()))
    first, *rest = trade(data, result.meta)
    size = f"The Pareto front has {count(data.sizes['design'], 'design')}."
    more = " ".join([*rest, size, *front_against_start(data, result.meta)])
    return [first, more, *_design(result, middle, "compromise")]


def _design(result: ResultView, whole: "xr.Dataset", column: str) -> list[Block]:
    """The variables and the outputs that the study names, before and after."""
    meta, cell = result.meta, envelope(whole, result.meta)
    variables = meta["declaration"]["variables"]
    binding = [
        c for c, active in zip(conditions(meta), cell["active"].values, strict=True) if active
    ]
    limited = [name for name in output_names(cell, meta) if name in constrained(meta)]
    limited = [name for name in limited if name not in objectives(meta)]
    kept = sorted(limited, key=lambda name: not any(name in names_of(c) for c in binding))[
        :_MOST_OUTPUTS
    ]
    listed_variables = variables if len(variables) <= _MOST_IN_TABLE else ()
    rows = []
    for name in dict.fromkeys(
        [*objectives(meta), *listed_variables, *sorted(kept, key=limited.index)]
    ):
        write = partial(_value, variable=variables.get(name))
        rows.append(
            [
                table_label(cell[name]),
                start_in_table(meta, name, write),
                in_table(meta, name, whole[name].values, write),
                shown_unit(cell[name].attrs["units"]),
                _allowed(meta, name),
                description(result, name),
            ]
        )
    found = table("", ["quantity", "start", column, "unit", "allowed", "meaning"], rows)
    return found if listed_variables else [*found, _side_by_side(cell, variables)]


def _side_by_side(cell: "xr.Dataset", variables: Mapping[str, Meta]) -> Table:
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


def _value(value: Any, variable: Meta | None) -> str:
    variable = variable and variable.get("element", variable)
    digits = _digits(variable) if variable else SHORT_DIGITS
    if variable and variable["kind"] == "Real" and variable["low"] <= 0:
        value = np.where(
            np.abs(value) < _ROUND_OFF * (variable["high"] - variable["low"]), 0.0, value
        )
    known = [each for each in value if each == each] if np.ndim(value) else []
    if len(known) > 2 and len({rounded(each, digits) for each in known}) == 1:
        return f"{len(known)} × {rounded(known[0], digits)}"
    if len(known) > _MOST_ELEMENTS:
        return (
            f"{len(known)} values, {rounded(min(known), digits)} to {rounded(max(known), digits)}"
        )
    return rounded(value, digits)


def _digits(variable: Meta) -> int:
    """Enough to place a value within a hundredth of a narrow range, and to name a stock size."""
    if "options" in variable or "step" in variable or variable.get("kind") == "Integer":
        return 12
    if variable["low"] == variable["high"]:
        return SHORT_DIGITS
    size = max(abs(variable["low"]), abs(variable["high"]))
    return max(
        SHORT_DIGITS, 3 + math.floor(math.log10(size / (variable["high"] - variable["low"])))
    )


def _allowed(meta: Meta, name: str) -> str:
    parts = []
    if variable := meta["declaration"]["variables"].get(name):
        variable = variable.get("element", variable)
        if "low" in variable:
            parts.append(f"{rounded(variable['low'], 6)} to {rounded(variable['high'], 6)}")
        elif options := variable.get("options"):
            text = ", ".join(rounded(each, 6) for each in options)
            parts.append(text if len(text) <= _MOST_LISTED_OPTIONS else f"one of {len(options):,}")
    for each in {b.constraint["label"]: b.constraint for b in limits_on(meta, name)}.values():
        is_plain = each["name"] == name and each["operator"] != "between"
        parts.append(
            f"{each['operator']} {rounded(each['limit'], 6)}" if is_plain else each["label"]
        )
    return ", ".join(parts)


def _cube(data: "xr.Dataset", meta: Meta) -> list[Block]:
    cases = data["evaluations"].size
    if not data["feasible"].any():
        blocks: list[Block] = [
            f"No feasible design {'was found in any case' if meta['complete'] else 'is known yet'}."
        ]
    elif "design" in data.dims:
        solved = int(data["feasible"].any("design").sum())
        blocks = [f"There is a Pareto front in {share(solved, cases, 'case')}."]
    else:
        blocks = [*_across_cases(data, meta)]
        blocks[1:1] = against_starts(data, meta)
    blocks += cases_cut_short(data)
    return (
        [*blocks, *summary.case_table(data, meta, short=True)] if cases <= _MOST_CASES else blocks
    )


def _across_cases(data: "xr.Dataset", meta: Meta) -> list[str]:
    (name,) = objectives(meta)
    values, unit = data[name].where(data["feasible"]).values.ravel(), data[name].attrs["units"]
    best, ends = (
        summary.the_best(data, meta),
        [int(np.nanargmin(values)), int(np.nanargmax(values))],
    )
    low, high = (about(values[case], unit) for case in ends)
    solved = int(data["feasible"].sum())
    cases = count(solved, "case" if solved == len(values) else "feasible case")
    if low == high:
        where = (
            f"in {'both cases' if len(values) == 2 else f'all {cases}'}"
            if solved > 1
            else f"at {case_name(meta, ends[0])}"
        )
        lines = [f"{best} is {low} {where}."]
    else:
        lines = [f"{best} runs from {low} to {high} across the {cases}."]
    if low != high and len(values) > _MOST_CASES:
        first, last = (case_name(meta, case) for case in ends)
        lines.append(f"It is lowest at {first}, and highest at {last}.")
    if solved < len(values) and meta["complete"]:
        lines.append(
            f"No feasible design was found in {share(len(values) - solved, len(values), 'case')}."
        )
    return lines
