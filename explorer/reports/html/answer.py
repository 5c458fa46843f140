"""The top of a report: each result's answer in plain words.

It takes paragraphs out of the summary where that has them, and the page shows the rest below.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from explorer.engine.evaluation import INFEASIBLE, OK
from explorer.reports import summary
from explorer.reports.designs import Meta, chosen, limit_of, objectives
from explorer.reports.summary.blocks import Block, Table, amount, case_name, count

if TYPE_CHECKING:
    from explorer.results.result import Result

_MOST_VALUES, _MOST_NAMED, _MOST_GAINS, _MOST_CASES, _MOST_OUTPUTS = 12, 6, 3, 8, 3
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


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _stated(cell: xr.Dataset, name: str) -> str:
    return amount(cell[name].values, cell[name].attrs["units"], 4 if cell[name].ndim else 6)


def _optimum(result: "Result", title: str, taken: list[Block]) -> Finding:
    data, meta, choice = result.data, result.meta, chosen(result)
    if meta["declaration"]["cases"]:
        if span := _across_cases(data, meta):
            return Finding(title, [span, *taken])
        return Finding(title, taken)
    headline, stop, search = str(taken[0]).partition(". ")
    blocks: list[Block] = [headline + stop.strip(), *taken[1:]]
    if choice is None:
        return Finding(title, taken)
    cell, names = data.isel(choice.place), list(meta["declaration"]["variables"])
    if choice.place and cell["feasible"]:
        names = list(dict.fromkeys([*objectives(meta), *names]))
        search = f"These values are the compromise: nearest the best of each objective. {search}"
    values = {name: _stated(cell, name) for name in names[:_MOST_VALUES]}
    if len(names) > _MOST_VALUES:
        search = f"{count(len(names) - _MOST_VALUES, 'more variable')} below. {search}"
    return Finding(title, blocks, values, search)


def _across_cases(data: xr.Dataset, meta: Meta) -> str:
    if not data["feasible"].any():
        return "No feasible design was found in any case." if meta["complete"] else ""
    if "design" in data.dims:
        return ""
    (name,) = objectives(meta)
    values, unit = data[name].where(data["feasible"]).values.ravel(), data[name].attrs["units"]
    sure = data["stop_reason"].isin(["converged", "enumerated"]).where(data["feasible"], True).all()
    best = f"The {'least' if meta['declaration']['minimize'] else 'greatest'} {name}"
    best += "" if sure else " found"
    ends = [int(np.nanargmin(values)), int(np.nanargmax(values))]
    low, high = (amount(values[case], unit, 4) for case in ends)
    if low == high:
        return f"{best} is {low} in every feasible case."
    first, last = (case_name(meta, case) for case in ends)
    return f"{best} runs from {low} ({first}) to {high} ({last})."


def _limits(result: "Result") -> list[Finding]:
    data, meta = result.data, result.meta
    if not meta["complete"] or not (data["status"] == OK).any():
        return []
    single = data["status"].size == 1 and "design" not in data.dims
    cell = data.squeeze(data["status"].dims) if single else None
    blocks = _limits_of_many(data) if cell is None else _limits_of_one(cell, meta)
    return [Finding("What limits it", list(blocks))]


def _limits_of_one(cell: xr.Dataset, meta: Meta) -> list[str]:
    active = np.flatnonzero(cell["active"].values)
    labels = cell["constraint"].values[active].tolist()
    bound = cell["design_variable"].values[cell["on_bound"].values].tolist()
    parts = [f"It lies on the limit of {_listed(labels)}."] if labels else []
    if not labels and cell.sizes["constraint"]:
        parts.append("No constraint is at its limit.")
    if bound:
        ends = "are at an end of their ranges" if bound[1:] else "is at an end of its range"
        parts.append(f"{_listed(bound)} {ends}, and a wider one may give a better design.")
    gains = sorted(filter(None, (_gain(cell, meta, int(i)) for i in active)), reverse=True)
    return [
        " ".join(parts) or "There are no constraints, and no variable is at an end of its range.",
        *(text for _, text in gains[:_MOST_GAINS]),
    ]


def _gain(cell: xr.Dataset, meta: Meta, index: int) -> tuple[float, str] | None:
    """A shadow price in words, after the weight that ranks it.

    A price is a slope, so the step is a round one small enough to move the optimum by at most 2%.
    """
    constraint, price = (
        meta["declaration"]["constraints"][index],
        float(cell["shadow_price"][index]),
    )
    if not price or not math.isfinite(price):
        return None
    (name,) = objectives(meta)
    best, limit = abs(float(cell[name])), abs(float(limit_of(cell, meta, constraint)))
    sizes = [size for size in (0.02 * best / abs(price), 0.05 * limit) if size > 0]
    step = 10.0 ** math.floor(math.log10(min(sizes, default=1.0)) + 1e-9)
    lowers = bool(meta["declaration"]["minimize"])
    way = "Raising" if (price < 0) == lowers else "Lowering"
    gain = abs(price) * step
    share = f" ({100 * gain / best:.2g}%)" if best else ""
    return abs(price) * (limit or step), (
        f"{way} the limit on {constraint['name']} by {amount(step, constraint['unit'])} would "
        f"{'lower' if lowers else 'raise'} {name} by about "
        f"{amount(float(f'{gain:.2g}'), cell[name].attrs['units'])}{share}."
    )


def _limits_of_many(data: xr.Dataset) -> list[str]:
    feasible, noun = data["status"] == OK, "design" if "design" in data.dims else "case"
    total = int(feasible.sum())
    noun = f"feasible {noun}" if (data["status"] == INFEASIBLE).any() else noun

    def often(flag: str) -> str:
        times: Any = (data[flag] & feasible).sum(feasible.dims)
        labels = times[times.dims[0]].values
        named = [
            f"{labels[i]} in {'every ' + noun if n == total else f'{n:,} of {count(total, noun)}'}"
            for i in np.argsort(-times.values, kind="stable")
            if (n := int(times.values[i]))
        ]
        return _listed(named) if named else ""

    if active := often("active"):
        return [f"At their limits: {active}."]
    bound = often("on_bound")
    return [f"At an end of their ranges: {bound}." if bound else "No constraint is at its limit."]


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
