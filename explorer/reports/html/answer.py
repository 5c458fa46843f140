"""The top of a report: each result's answer in plain words.

It takes paragraphs out of the summary where that has them, and the page shows the rest below.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.engine.evaluation import FAILED, INFEASIBLE, OK
from explorer.reports import summary
from explorer.reports.designs import Meta, chosen, limit_of, objectives
from explorer.reports.figures.canvas import listed
from explorer.reports.summary.blocks import (
    Block,
    Table,
    amount,
    case_name,
    count,
    number,
    shown_unit,
)

if TYPE_CHECKING:
    from explorer.results.result import Result

_MOST_VALUES, _MOST_GAINS, _MOST_CASES, _MOST_OUTPUTS = 12, 3, 8, 3
_NOT_UNIQUE = "The optimum is not unique"


@dataclass(frozen=True)
class Finding:
    title: str
    # The first is the answer itself.
    blocks: list[Block]
    # A design's variables, with their values.
    values: dict[str, str] = field(default_factory=dict)
    small_print: str = ""


def answer(result: "Result", title: str) -> tuple[list[Finding], list[Block]]:
    """The findings, and the blocks of the summary that they leave over."""
    blocks, kind = summary.findings(result), result.meta["analysis"]
    texts = [block for block in blocks if isinstance(block, str)]
    tables = [i for i, block in enumerate(blocks) if isinstance(block, Table)]
    opening = blocks[: tables[0]] if tables else blocks
    if not tables or kind in ("sweep", "sample", "evaluate"):
        taken: list[Block] = [*texts]
        findings = [Finding(title, [*texts[1:], texts[0]] if tables else taken)]
    elif kind == "optimize":
        taken = [*opening, *(text for text in texts if text.startswith(_NOT_UNIQUE))]
        if result.meta["declaration"]["cases"] and result.data["evaluations"].size <= _MOST_CASES:
            taken.append(blocks[tables[0]])
        findings = [_optimum(result, title, taken), *_limits(result)]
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


def _optimum(result: "Result", title: str, taken: list[Block]) -> Finding:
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
        return [f"There is a Pareto front in {_share(solved, data['evaluations'].size, 'case')}."]
    (name,) = objectives(meta)
    values, unit = data[name].where(data["feasible"]).values.ravel(), data[name].attrs["units"]
    best = f"The {'least' if meta['declaration']['minimize'] else 'greatest'} {name}"
    best += "" if _is_settled(data) else " found"
    ends = [int(np.nanargmin(values)), int(np.nanargmax(values))]
    low, high = (amount(values[case], unit, 4) for case in ends)
    solved = int(data["feasible"].sum())
    cases = count(solved, "case" if solved == len(values) else "feasible case")
    if low == high:
        return [f"{best} is {low} in {f'all {cases}' if solved > 1 else case_name(meta, ends[0])}."]
    lines = [f"{best} runs from {low} to {high} across the {cases}."]
    if len(values) > _MOST_CASES:
        first, last = (case_name(meta, case) for case in ends)
        lines.append(f"It is lowest at {first}, and highest at {last}.")
    return lines


def _share(part: int, whole: int, noun: str) -> str:
    return f"every {noun}" if part == whole else f"{part:,} of {count(whole, noun)}"


def _limits(result: "Result") -> list[Finding]:
    data, meta = result.data, result.meta
    feasible = data["status"] == OK
    if not meta["complete"] or not feasible.any():
        return []
    total, noun = int(feasible.sum()), "design" if "design" in data.dims else "case"
    noun = f"feasible {noun}" if (data["status"] == INFEASIBLE).any() else noun

    def flagged(flag: str) -> list[str]:
        times = (data[flag] & feasible).astype(int).sum(feasible.dims)
        labels = times[times.dims[0]].values
        return [
            f"{labels[i]}{f' (in {_share(n, total, noun)})' if feasible.size > 1 else ''}"
            for i in np.argsort(-times.values, kind="stable")
            if (n := int(times.values[i]))
        ]

    parts = []
    if active := flagged("active"):
        parts.append(f"It is held back by {listed(active)}.")
    elif data.sizes["constraint"]:
        parts.append("No constraint is at its limit.")
    if bound := flagged("on_bound"):
        ends = "are at an end of their ranges" if bound[1:] else "is at an end of its range"
        parts.append(f"{listed(bound)} {ends}: a wider range may give a better design.")
    opening = (
        " ".join(parts) or "There are no constraints, and no variable is at an end of its range."
    )
    indices = range(data.sizes["constraint"] if "design" not in data.dims else 0)
    gains = sorted(filter(None, (_gain(data, meta, i) for i in indices)), reverse=True)
    return [Finding("What limits it", [opening, *(text for _, text in gains[:_MOST_GAINS])])]


def _gain(data: xr.Dataset, meta: Meta, index: int) -> tuple[float, str] | None:
    """A constraint's shadow prices in words, after the weight that ranks them.

    A price is a slope, so the step is a round one small enough to move the optimum by at most 2%.
    """
    constraint, (name,) = meta["declaration"]["constraints"][index], objectives(meta)
    prices = data["shadow_price"].isel(constraint=index).where(data["feasible"]).values.ravel()
    priced = np.isfinite(prices) & (prices != 0)
    prices, best = prices[priced], np.abs(data[name].values.ravel()[priced])
    if len({*np.sign(prices)}) != 1:
        return None
    limits = limit_of(data, meta, constraint).broadcast_like(data["status"])
    limits = np.abs(limits.transpose(*data["status"].dims).values.ravel()[priced])
    sizes = np.concatenate([0.02 * best / np.abs(prices), 0.05 * limits])
    step = 10.0 ** math.floor(math.log10(min(sizes[sizes > 0], default=1.0)) + 1e-9)
    gains, lowers = np.abs(prices) * step, bool(meta["declaration"]["minimize"])
    size = f"{_rough(gains)} {shown_unit(data[name].attrs['units'])}".strip()
    share = f" ({_rough(100 * gains / best)}%)" if best.all() else ""
    where = "" if priced.all() else f", in {count(len(prices), 'case')}"
    return float(np.max(np.abs(prices) * np.where(limits > 0, limits, step))), (
        f"{'Raising' if (prices[0] < 0) == lowers else 'Lowering'} the limit on "
        f"{constraint['name']} by {amount(step, constraint['unit'])} would "
        f"{'lower' if lowers else 'raise'} {name} by about {size}{share}{where}."
    )


def _rough(values: NDArray) -> str:
    ends = (number(float(f"{each:.2g}")) for each in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def why_it_fails(optimum: "Result", reliability: "Result") -> str:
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
