"""What limits an optimum, and what easing each limit would gain, in plain words."""

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.common.blocks import amount, count, listed, number, shown_unit
from explorer.reports.common.designs import limit_of, objectives
from explorer.reports.common.view import ResultView
from explorer.status import FAILED, INFEASIBLE, OK

_MOST_GAINS = 3


def what_limits(result: ResultView) -> list[str]:
    data, meta = result.data, result.meta
    if not meta["complete"]:
        return []
    feasible, infeasible, lines = data["status"] == OK, data["status"] == INFEASIBLE, []
    if feasible.any():
        lines.append(_holding_back(data))
    if feasible.any() and "design" not in data.dims:
        gains = filter(None, (_gain(result, i) for i in range(data.sizes["constraint"])))
        lines += [text for _, text in sorted(gains, reverse=True)[:_MOST_GAINS]]
    # The summary of a single case explains its own conflict.
    conflicts = _flagged(data["in_conflict"], infeasible, "infeasible case")
    if meta["declaration"]["cases"] and conflicts:
        lines.append(f"Where no design is feasible, the obstacle is {listed(conflicts)}.")
    return lines


def share(part: int, whole: int, noun: str) -> str:
    return f"every {noun}" if part == whole else f"{part:,} of {count(whole, noun)}"


def _flagged(flags: xr.DataArray, among: xr.DataArray, noun: str) -> list[str]:
    """The constraints or variables whose flag is set, the most often first."""
    times, total = (flags & among).astype(int).sum(among.dims), int(among.sum())
    labels = times[times.dims[0]].values
    return [
        f"{labels[i]} (in {share(n, total, noun)})" if total > 1 else str(labels[i])
        for i in np.argsort(-times.values, kind="stable")
        if (n := int(times.values[i]))
    ]


def _holding_back(data: xr.Dataset) -> str:
    feasible, parts = data["status"] == OK, []
    noun = "design" if "design" in data.dims else "case"
    noun = f"feasible {noun}" if data["status"].isin([INFEASIBLE, FAILED]).any() else noun
    if active := _flagged(data["active"], feasible, noun):
        parts.append(f"It is held back by {listed(active)}.")
    elif data.sizes["constraint"]:
        parts.append("No constraint is at its limit.")
    # A variable that is free to trade merely happens to lie on its bound.
    held = data["on_bound"] & ~data.get("free_to_trade", np.False_)
    if bound := _flagged(held, feasible, noun):
        ends = "are at an end of their ranges" if bound[1:] else "is at an end of its range"
        parts.append(f"{listed(bound)} {ends}: a wider range may give a better design.")
    return " ".join(parts) or "There are no constraints, and no variable's range holds it back."


def _gain(result: ResultView, index: int) -> tuple[float, str] | None:
    """A constraint's shadow prices in words, after the weight that ranks them.

    A price is a slope, so the step is a round one small enough to move the optimum by at most 2%.
    """
    data, meta = result.data, result.meta
    constraints, (name,) = meta["declaration"]["constraints"], objectives(meta)
    constraint = constraints[index]
    prices = data["shadow_price"].isel(constraint=index).where(data["feasible"]).values.ravel()
    priced = np.isfinite(prices) & (prices != 0)
    prices, best = prices[priced], np.abs(data[name].values.ravel()[priced])
    if len({*np.sign(prices)}) != 1:
        return None
    limits = limit_of(data, meta, constraint).broadcast_like(data["status"])
    limits = np.abs(limits.transpose(*data["status"].dims).values.ravel()[priced])
    # An optimum of 0 has only its round-off for a size, so the search's values stand in.
    seen = float(abs(result.history["objective"]).max()) if "objective" in result.history else 0.0
    is_zero = (best == 0) | ((best <= 1e-9 * seen) & (limits == 0))
    sizes = np.concatenate([0.02 * np.where(is_zero, seen, best) / np.abs(prices), 0.05 * limits])
    step = 10.0 ** math.floor(math.log10(min(sizes[sizes > 0], default=1.0)) + 1e-9)
    gains, lowers = np.abs(prices) * step, bool(meta["declaration"]["minimize"])

    is_only = sum(each["name"] == constraint["name"] for each in constraints) == 1
    limit = f"on {constraint['name']}" if is_only else f"in {constraint['label']}"
    size = f"{_rough(gains)} {shown_unit(data[name].attrs['units'])}".strip()
    size += "" if is_zero.any() else f" ({_rough(100 * gains / best)}%)"
    where = "" if priced.all() else f", in {count(len(prices), 'case')}"
    return float(np.max(np.abs(prices) * np.where(limits > 0, limits, 20 * step))), (
        f"{'Raising' if (prices[0] < 0) == lowers else 'Lowering'} the limit {limit} by "
        f"{amount(step, constraint['unit'])} would {'lower' if lowers else 'raise'} {name} by "
        f"about {size}{where}."
    )


def _rough(values: NDArray) -> str:
    ends = (number(float(f"{each:.2g}")) for each in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
