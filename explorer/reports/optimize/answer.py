"""The top of a report: each result's answer in plain words.

It takes paragraphs out of the summary where that has them, and the page shows the rest below.
"""

import numpy as np
import xarray as xr

from explorer.reports import summary
from explorer.reports.common.blocks import (
    Block,
    Finding,
    Table,
    amount,
    case_name,
    count,
)
from explorer.reports.common.designs import chosen, objectives
from explorer.reports.common.view import Meta, ResultView
from explorer.reports.optimize.limits import share, what_limits
from explorer.status import FAILED

_MOST_VALUES, _MOST_CASES, _MOST_OUTPUTS = 12, 8, 3
_NOT_UNIQUE = "The optimum is not unique"


def answer(result: ResultView, title: str) -> tuple[list[Finding], list[Block]]:
    """The findings, and the blocks of the summary that they leave over."""
    blocks, kind = summary.findings(result), result.meta["analysis"]
    texts = [block for block in blocks if isinstance(block, str)]
    tables = [i for i, block in enumerate(blocks) if isinstance(block, Table)]
    opening = blocks[: tables[0]] if tables else blocks
    if not tables or kind not in ("optimize", "sensitivity", "reliability"):
        taken: list[Block] = [*texts]
        findings = [Finding(title, [*texts[1:], texts[0]] if tables else taken)]
    elif kind == "optimize":
        taken = [*opening, *(text for text in texts if text.startswith(_NOT_UNIQUE))]
        if result.meta["declaration"]["cases"] and result.data["evaluations"].size <= _MOST_CASES:
            taken.append(blocks[tables[0]])
        findings = [_optimum(result, title, taken)]
        if limits := what_limits(result):
            findings.append(Finding("What limits it", [*limits]))
        if target := result.meta["settings"].get("reliability"):
            aim = f"Each constraint is asked to hold with a probability of {100 * target:.10g}%."
            findings[0].blocks.insert(1, aim)
    elif kind == "sensitivity":
        goals = tuple(f"{name} " for name in objectives(result.meta))
        taken = ([b for b in opening if str(b).startswith(goals)] or opening)[:_MOST_OUTPUTS]
        findings = [Finding(title, taken, small_print=_on_indices(result.meta))]
    else:
        taken = opening[:1]
        findings = [Finding(title, taken)]
    return findings, [block for block in blocks if block not in taken]


def _on_indices(meta: Meta) -> str:
    settings = meta["settings"]
    span = "variables' whole ranges" if settings["spans"] == "variables" else "inputs' scatter"
    shares = settings["method"] in ("sobol", "fast") and not meta["declaration"]["cases"]
    return f"Over the {span}." + shares * " ST is the share of the variance that an input touches."


def _stated(cell: xr.Dataset, name: str) -> str:
    return amount(cell[name].values, cell[name].attrs["units"], 4 if cell[name].ndim else 6)


def _optimum(result: ResultView, title: str, taken: list[Block]) -> Finding:
    data, meta, choice = result.data, result.meta, chosen(result)
    if meta["declaration"]["cases"]:
        span = _across_cases(data, meta)
        if span and data["feasible"].all():
            return Finding(title, [*span, *taken[1:]], small_print=str(taken[0]))
        return Finding(title, [*span, *taken])
    if choice is None:
        return Finding(title, [*taken])
    headline, stop, search = str(taken[0]).rpartition(". ")
    blocks: list[Block] = [f"{headline}." if stop else search, *taken[1:]]
    small_print = [search] if stop else []
    if small_print and not _is_settled(data):  # no small matter
        blocks.insert(1, small_print.pop())
    cell, names = data.isel(choice.place), list(meta["declaration"]["variables"])
    if choice.place and cell["feasible"]:
        names = list(dict.fromkeys([*objectives(meta), *names]))
        small_print.insert(
            0, "These values are the compromise: nearest the best of each objective."
        )
    if len(names) > _MOST_VALUES:
        small_print.insert(0, f"{count(len(names) - _MOST_VALUES, 'more variable')} below.")
    values = {name: _stated(cell, name) for name in names[:_MOST_VALUES]}
    return Finding(title, blocks, values, " ".join(small_print))


def _is_settled(data: xr.Dataset) -> bool:
    settled = data["stop_reason"].isin(["converged", "enumerated"])
    return bool((settled | (data["status"] == FAILED)).all())


def _across_cases(data: xr.Dataset, meta: Meta) -> list[str]:
    if not data["feasible"].any():
        return ["No feasible design was found in any case."] if meta["complete"] else []
    if "design" in data.dims:
        solved = int(data["feasible"].any("design").sum())
        return [f"There is a Pareto front in {share(solved, data['evaluations'].size, 'case')}."]
    (name,) = objectives(meta)
    values, unit = data[name].where(data["feasible"]).values.ravel(), data[name].attrs["units"]
    best = f"The {'least' if meta['declaration']['minimize'] else 'greatest'} {name}"
    best += "" if _is_settled(data) else " found"
    ends = [int(np.nanargmin(values)), int(np.nanargmax(values))]
    low, high = (amount(values[case], unit, 4) for case in ends)
    solved = int(data["feasible"].sum())
    cases = count(solved, "case" if solved == len(values) else "feasible case")
    if low == high:
        where = f"in all {cases}" if solved > 1 else f"at {case_name(meta, ends[0])}"
        return [f"{best} is {low} {where}."]
    lines = [f"{best} runs from {low} to {high} across the {cases}."]
    if len(values) > _MOST_CASES:
        first, last = (case_name(meta, case) for case in ends)
        lines.append(f"It is lowest at {first}, and highest at {last}.")
    return lines


def why_it_fails(optimum: ResultView, reliability: ResultView) -> str:
    """For the reader who is alarmed that an optimum fails about every other time."""
    if optimum.meta["settings"].get("reliability") or "active" not in optimum.data:
        return ""
    if "failure_probability" not in reliability.data or "design" in optimum.data.dims:
        return ""
    binding = optimum.data["active"] & optimum.data["feasible"]
    if not (binding & (reliability.data["failure_probability"] > 0.2)).any():
        return ""
    return (
        "This optimum leaves no room for scatter: it lies on its limits, so a large share of real "
        "parts fall beyond them. To leave room, optimize for a target reliability."
    )
