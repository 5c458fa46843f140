"""An optimization's short answer: the design, what it gains, and what limits it."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.cubes.design import limit_of
from explorer.declare.constraints import Constraint
from explorer.declare.variables import Choice, Real, Scalar, Variable, scalar_of
from explorer.record import Record
from explorer.reports.common.quantities import (
    description,
    envelope,
    governing_name,
    in_table,
    limits_on,
    output_names,
    table_label,
)
from explorer.reports.common.view import Block, Finding, ResultView, Table, table
from explorer.reports.optimize import summary
from explorer.reports.optimize.sentences import (
    against_start,
    against_starts,
    cases_cut_short,
    front_against_start,
    is_settled,
    start_in_table,
    stop_sentence,
    trade,
)
from explorer.status import FAILED, INFEASIBLE, OK
from explorer.words import (
    SHORT_DIGITS,
    about,
    amount,
    count,
    heading,
    listed,
    number,
    percent,
    rounded,
    share,
    shown_unit,
)

# More variables than these stand side by side, to keep the answer on one page.
_MOST_IN_TABLE, _MOST_SIDE_BY_SIDE, _PAIRS_ACROSS = 10, 30, 3
_MOST_OUTPUTS, _MOST_CASES, _MOST_ELEMENTS = 5, 8, 12
# Of a variable's range: a smaller value is a zero with the search's round-off.
_ROUND_OFF = 1e-8
_MOST_LISTED_OPTIONS = 30  # characters
_MOST_GAINS, _MOST_NEAR = 3, 4
# Of a limit: a step of a stock size can use up a smaller margin.
_NEAR = 0.5
# A price is a slope, so a gain is quoted for a step that moves neither side far.
_MOST_OF_OPTIMUM, _MOST_OF_LIMIT = 0.02, 0.05
# A limit has no practical effect if easing it by a tenth gains less than a thousandth.
_EASING, _NEGLIGIBLE_GAIN = 0.1, 1e-3
# Beside the values that the search saw, a smaller optimum is a zero with its round-off.
_LIMIT_ROUND_OFF = 1e-9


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


def _single(result: ResultView, whole: xr.Dataset) -> list[Block]:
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


def _front(result: ResultView, data: xr.Dataset) -> list[Block]:
    middle = result.data.isel(design=int(data["is_compromise"].values.argmax()))
    first, *rest = trade(data, result._record)
    size = f"The Pareto front has {count(data.sizes['design'], 'design')}."
    more = " ".join([*rest, size, *front_against_start(data, result._record)])
    return [first, more, *_design(result, middle, "compromise")]


def _design(result: ResultView, whole: xr.Dataset, column: str) -> list[Block]:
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


def _side_by_side(cell: xr.Dataset, variables: Mapping[str, Variable]) -> Table:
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


def _cube(data: xr.Dataset, record: Record) -> list[Block]:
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


def _across_cases(data: xr.Dataset, record: Record) -> list[str]:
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


class _Gain(NamedTuple):
    # The largest gain over the cases, as a share of the optimum, for a like easing of each limit.
    weight: float
    text: str


def what_limits(result: ResultView) -> list[str]:
    """What limits an optimum, and what easing each limit would gain, in plain words."""
    data, record = envelope(result.data, result._record), result._record
    if not record.complete:
        return []
    feasible, infeasible, lines = data["status"] == OK, data["status"] == INFEASIBLE, []
    if feasible.any():
        lines.append(_holding_back(result, data))
    if feasible.any() and "design" not in data.dims:
        gains = {c.label: _gain(result, data, i) for i, c in enumerate(record.conditions)}
        worthwhile = sorted((gain for gain in gains.values() if gain and gain.text), reverse=True)
        lines += [gain.text for gain in worthwhile[:_MOST_GAINS]]
        if idle := [label for label, gain in gains.items() if gain and not gain.text]:
            lines.append(f"Easing {listed(idle)} by {_EASING:.0%} has no practical effect.")
    # The answer of a single case explains its own conflict.
    conflicts = _flagged(data["in_conflict"], infeasible, "infeasible case")
    if record.cases and conflicts:
        lines.append(f"Where no design is feasible, the obstacle is {listed(conflicts)}.")
    return lines


def _flagged(
    flags: xr.DataArray, among: xr.DataArray, noun: str, loads: xr.DataArray | None = None
) -> list[str]:
    """The constraints or variables whose flag is set, the most often first."""
    flags = flags & among
    times, total, (dim,) = (
        flags.astype(int).sum(among.dims),
        int(among.sum()),
        {*flags.dims} - {*among.dims},
    )
    named = []
    for i in np.argsort(-times.values, kind="stable"):
        if not (n := int(times.values[i])):
            break
        remarks = [f"in {share(n, total, noun)}"] if total > 1 else []
        if loads is not None:
            cells = loads.isel({dim: i}).values[flags.isel({dim: i}).values]
            if names := [name for name in dict.fromkeys(cells.tolist()) if name]:
                remarks.append(f"load case {' or '.join(names[:3])}")
        label = str(times[dim].values[i])
        named.append(f"{label} ({'; '.join(remarks)})" if remarks else label)
    return named


def _nearest_limits(result: ResultView) -> list[str]:
    """Where all variables move in steps, a limit can decide the design and yet have room."""
    data, record = result.data, result._record
    kinds = map(scalar_of, record.variables.values())
    if data["status"].size > 1 or any(isinstance(k, Real) and not k.step for k in kinds):
        return []
    room = {}
    for constraint, margin in zip(record.conditions, data["margin"].values.ravel(), strict=True):
        size = abs(limit_of(data, record, constraint.comparisons).item())
        if not data["active"].sel(constraint=constraint.label).any() and 0 < margin < _NEAR * size:
            room[constraint.label] = margin / size
    return [
        f"{label} ({percent(room[label])} to spare)" for label in sorted(room, key=room.__getitem__)
    ]


def _holding_back(result: ResultView, data: xr.Dataset) -> str:
    feasible, parts = data["status"] == OK, []
    noun = "design" if "design" in data.dims else "case"
    noun = f"feasible {noun}" if data["status"].isin([INFEASIBLE, FAILED]).any() else noun
    near = _nearest_limits(result)
    if active := _flagged(data["active"], feasible, noun, data.get(governing_name(data))):
        parts.append(f"The design is held back by {listed(active)}.")
    elif near:
        parts.append("The variables move in steps, so no limit is met exactly.")
    elif data.sizes["constraint"]:
        parts.append("No constraint is at its limit.")
    if near:
        which = "next nearest" if active else "nearest"
        parts.append(f"The {which} {'are' if near[1:] else 'is'} {listed(near, _MOST_NEAR)}.")
    # A variable that is free to trade merely happens to lie on its bound.
    held = data["on_bound"] & ~data.get("free_to_trade", np.False_)
    if bound := _flagged(held, feasible, noun):
        ends = "are at an end of their ranges" if bound[1:] else "is at an end of its range"
        parts.append(f"{listed(bound)} {ends}: a wider range may give a better design.")
    return " ".join(parts) or "There are no constraints, and no variable's range holds it back."


def _gain(result: ResultView, data: xr.Dataset, index: int) -> _Gain | None:
    """What easing one limit gains. None if it has no price; no text if the gain is negligible."""
    record = result._record
    constraint, (name,) = record.conditions[index], record.objectives
    prices = data["shadow_price"].isel(constraint=index).where(data["feasible"]).values.ravel()
    priced = np.isfinite(prices) & (prices != 0)
    if len({*np.sign(prices[priced])}) != 1:
        return None
    limits = limit_of(result.data, record, constraint.comparisons).broadcast_like(data["status"])
    limits = np.nan_to_num(np.abs(limits.transpose(*data["status"].dims).values.ravel()), posinf=0)
    best = np.abs(data[name].values.ravel())
    # An optimum of 0 has only its round-off for a size, so the search's values stand in.
    seen = float(abs(result.history["objective"]).max()) if "objective" in result.history else 0.0
    is_zero = (best == 0) | ((best <= _LIMIT_ROUND_OFF * seen) & (limits == 0))
    size = np.where(is_zero, seen or 1.0, best)
    # A limit of 0 has no tenth, so its price always counts.
    eased = np.where(limits > 0, _EASING * limits * np.abs(prices) / size, _EASING)
    if not (counted := priced & (eased >= _NEGLIGIBLE_GAIN)).any():
        return _Gain(0.0, "")
    slopes, lowers = np.abs(prices[counted]), bool(record.minimize)
    steps = np.append(_MOST_OF_OPTIMUM * size[counted] / slopes, _MOST_OF_LIMIT * limits[counted])
    step = _power_of_ten(at_most=steps[steps > 0].min())
    gain = f"{_rough(slopes * step)} {shown_unit(data[name].attrs['units'])}".strip()
    if not is_zero[counted].any():
        gain += f" ({_rough(100 * slopes * step / best[counted])}%)"
    raised = bool(prices[counted][0] < 0) == lowers
    where = "" if counted.all() else f", in {count(len(slopes), 'case')}"
    return _Gain(
        float(eased[counted].max()),
        f"{'Raising' if raised else 'Lowering'} the {_limit_name(record, constraint, raised)} by "
        f"{amount(step, constraint.unit)} would {'lower' if lowers else 'raise'} "
        f"{record.spelled(name)} by about {gain}{where}.",
    )


def _limit_name(record: Record, constraint: Constraint, raised: bool) -> str:
    if constraint.operator == "between":
        return f"{'upper' if raised else 'lower'} limit in {constraint.label}"
    is_only = sum(each.name == constraint.name for each in record.conditions) == 1
    is_plain = is_only and not constraint.is_expression
    return f"limit on {constraint.name}" if is_plain else f"limit in {constraint.label}"


def _power_of_ten(*, at_most: float) -> float:
    return 10.0 ** math.floor(math.log10(at_most) + 1e-9)


def _rough(values: NDArray) -> str:
    ends = (number(float(f"{each:.2g}")) for each in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
