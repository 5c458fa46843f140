"""Failure probabilities by constraint, and the inputs behind them."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    GREY,
    INK,
    PALE,
    Chart,
    annotate_rows,
    legend,
    name_rows,
    percent_axis,
    rows_height,
    sentences,
    showing,
    spread,
    style,
)
from explorer.reports.common.view import ResultView
from explorer.reports.reliability.summary import worst_case

_EACH, _SYSTEM = "failure_probability", "system_failure_probability"
_MOST_ROWS, _MOST_DOTS = 16, 200
# Smaller ones would squeeze those that matter into a corner.
_LEAST_DRAWN = 1e-10


def charts(result: ResultView) -> list[Chart]:
    found = by_constraint(result)
    if not found:
        return []
    if result.data[_SYSTEM].size > 1:
        found.append(_by_case(result))
    return found + _importance(result)


def by_constraint(result: ResultView) -> list[Chart]:
    """Also for an optimum with a target reliability, whose designs count as cases."""
    data = result.data
    if _EACH not in data or data[_EACH].isnull().all():
        return []
    data = data.isel(constraint=slice(len(result._record.constraints)))  # no rules
    labels = data["constraint"].values.tolist()
    ends = _ends(data, _EACH).reshape(3, -1, len(labels)).transpose(2, 0, 1)
    if "feasible" in data and data["feasible"].any():
        ends = ends[:, :, data["feasible"].values.ravel()]
    kept = canvas.strongest(np.fmax.reduce(ends[:, 0], axis=1), _MOST_ROWS)
    rows, ends = [labels[i] for i in kept], ends[kept]
    if _SYSTEM in data and len(labels) > 1:
        rows = [*rows, "any of them"]
        ends = np.concatenate([ends, _ends(data, _SYSTEM).reshape(1, 3, -1)])
    target = result._record.reliability
    caption = sentences(
        "Each constraint is shown where it may fail most." if ends.shape[2] > 1 else "",
        showing(len(kept), len(labels), "constraints, those that fail most"),
    )
    draw = partial(_draw, rows=rows, ends=ends, allowed=target and 1 - target)
    return [Chart("How often each limit is violated", draw, rows_height(len(rows)) + 0.35, caption)]


def _ends(data: xr.Dataset, name: str) -> NDArray:
    """The estimate, and the low and the high end of its interval."""
    return np.array([data[name + end].values for end in ("", "_low", "_high")])


def _highest(ends: NDArray) -> NDArray:
    """The case with the highest upper end, for which the estimate stands in if there is none.

    A bound of 1e-9 in one case outweighs an estimate of 1e-23 in another.
    """
    upper = np.fmax(ends[0], ends[2])
    return ends[:, np.lexsort(np.nan_to_num([ends[0], upper], nan=-1))[-1]]


def _by_case(result: ResultView) -> Chart:
    ends = _ends(result.data, _SYSTEM).reshape(3, -1)
    kept = canvas.strongest(ends[0], _MOST_ROWS)
    rows = [result._record.case_name(case) for case in kept]
    draw = partial(_draw, rows=rows, ends=ends.T[kept, :, None], allowed=None)
    caption = showing(len(kept), ends.shape[1], "cases, the worst")
    return Chart(
        "How often some limit is violated, in each case",
        draw,
        rows_height(len(rows)) + 0.35,
        caption,
    )


def _in_words(probability: float, high: float) -> str:
    if math.isnan(probability):
        return "not assessed"
    if math.isnan(high):
        return f"{_in_words(probability, 1.0) if probability else 'none seen'}, no interval"
    if probability == 0:
        return f"none seen: below {high:.2g}"
    if probability > 0.995:
        return "100%" if probability == 1 else "over 99.5%"
    if probability >= 0.1:
        return f"{probability:.0%}"
    if probability < 1e-9:
        return f"{probability:.1e}"
    return f"1 in {float(f'{1 / probability:.2g}'):,.0f}"


def _draw(figure: Any, rows: list[str], ends: NDArray, allowed: float | None) -> None:
    """`ends` has the shape (rows, 3, cases)."""
    axes = style(figure.subplots())
    worst = np.array([_highest(each) for each in ends])
    sizes = [*worst[worst >= _LEAST_DRAWN], allowed or 1.0, 0.05]
    left = 10.0 ** math.floor(math.log10(min(sizes)) - 0.3)
    if (np.where(worst[:, 0] > 0, worst[:, 0], worst[:, 2]) < left).any():
        left = min(left, 1e-6)
    entries: dict[str, Any] = {}
    for row, (probability, low, high) in enumerate(worst):
        others = ends[row, 0, spread(ends.shape[2], _MOST_DOTS)]
        others = others[(others >= left) & (others < probability)]
        if others.size:
            dots = axes.plot(others, [row] * len(others), "o", color=GREY, markersize=3.5)
            entries["elsewhere"] = dots[0]
        look: dict[str, Any] = {"color": BLUE, "markersize": 7, "clip_on": False, "zorder": 4}
        if math.isnan(high):
            if probability > 0:
                dot = axes.plot(max(probability, left), row, "o", markerfacecolor="white", **look)
                entries["estimate without an interval"] = dot[0]
        elif probability == 0:
            bound = axes.plot(max(high, left), row, "<", markerfacecolor="white", **look)
            entries["no failure seen: upper bound"] = bound[0]
        elif probability < left:
            entries["off the scale"] = axes.plot(left, row, "<", **look)[0]
        elif probability > 0:
            entries["estimate"] = axes.plot(probability, row, "o", **look)[0]
            band = axes.plot([max(low, left), high], [row] * 2, color=PALE, linewidth=6)
            band[0].set_solid_capstyle("butt")
            entries["95% interval"] = band[0]
    if allowed:
        entries["allowed"] = axes.axvline(allowed, **canvas.LIMIT)
    if left >= 0.01:  # all are large, and a logarithmic scale would crowd them
        axes.set_xlim(0, 1)
        percent_axis(axes.xaxis)
    else:
        axes.set(xscale="log", xlim=(left, 1))
    axes.set_xlabel("probability of failure")
    axes.minorticks_off()
    name_rows(axes, rows)
    if rows[-1] == "any of them":
        axes.axhline(len(rows) - 1.5, color=GREY, linewidth=0.6)
        axes.get_yticklabels()[-1].set(weight="bold", color=INK)
    annotate_rows(axes, [_in_words(probability, high) for probability, _, high in worst])
    legend(figure, entries)


def _importance(result: ResultView) -> list[Chart]:
    data = result.data
    if "importance" not in data or data.sizes["input"] < 2:
        return []
    case = worst_case(*_ends(data, _SYSTEM).reshape(3, -1)[[0, 2]])
    shares = data["importance"].values.reshape(-1, *data["importance"].shape[-2:])[case]
    known = np.flatnonzero(np.isfinite(shares).any(axis=1))
    if not known.size:
        return []
    probabilities = data[_EACH].values.reshape(-1, len(shares))[case]
    kept = known[canvas.strongest(probabilities[known], canvas.MOST_ROWS)]
    inputs = canvas.strongest(np.fmax.reduce(shares[kept]), canvas.MOST_COLUMNS)
    rows, columns = data["constraint"].values[kept].tolist(), data["input"].values[inputs].tolist()
    shares = shares[np.ix_(kept, inputs)]
    texts = [["–" if np.isnan(each) else f"{each:.0%}" for each in row] for row in shares]
    caption = sentences(
        "Each input's share of the scatter that makes the constraint fail.",
        f"In the worst case, {result._record.case_name(case)}." if data[_SYSTEM].size > 1 else "",
        showing(len(rows), len(known), "constraints"),
        showing(len(columns), data.sizes["input"], "inputs, the strongest"),
    )
    draw = partial(canvas.draw_heat, rows=rows, columns=columns, shares=shares, texts=texts)
    return [
        Chart("Whose scatter matters", draw, canvas.heat_height(rows, columns), caption, extra=True)
    ]
