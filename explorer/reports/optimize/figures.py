"""An optimization's figures: its optimum within the ranges, a cube of them, and its convergence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.columns import element_name
from explorer.declare.variables import Choice, Integer, Real, Vector, scalar_of
from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    MUTED,
    ORANGE,
    PALE,
    RULE,
    SERIES,
    SMALL,
    Chart,
    annotate_rows,
    axis_title,
    finite,
    fit_scale,
    legend,
    literal,
    name_rows,
    rows_height,
    sentences,
    showing,
    spread,
    style,
    title_of,
)
from explorer.reports.charts.curves import curve_charts
from explorer.reports.charts.grid import cut
from explorer.reports.charts.margins import margin_charts
from explorer.reports.charts.over_grid import over_grid
from explorer.reports.common.view import ResultView
from explorer.reports.optimize import front
from explorer.reports.optimize.sentences import cut_short, start_value
from explorer.reports.reliability import figures as reliability
from explorer.status import INFEASIBLE, OK
from explorer.words import amount, number

_MOST_VECTORS = 2
_CUT_SHORT: dict[str, Any] = {"marker": "X", "markersize": 9}
_MOST_ROWS = 20


def charts(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if "status" not in data or not data["status"].isin([OK, INFEASIBLE]).any():
        return []
    checks, progress = reliability.by_constraint(result), convergence_charts(result)
    curves = curve_charts(result)
    if data["status"].size == 1:
        cell = data.squeeze(data["status"].dims)
        ranges = _extras(range_charts(cell, record)) if progress else range_charts(cell, record)
        return [*margin_charts(cell, record), *ranges, *curves, *checks, *progress]
    if "design" in data.dims:
        return [*front.charts(result), *_extras([*curves, *checks, *progress])]
    return [
        *_across_cases(result),
        *_extras([*_vectors(result), *curves, *_binding(result), *checks, *progress]),
    ]


def _extras(found: list[Chart]) -> list[Chart]:
    return [chart.as_extra() for chart in found]


def _across_cases(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    names = dict.fromkeys([*record.objectives, *record.variables])
    scalars = [name for name in names if name in data and f"{name}_index" not in data[name].dims]
    chart = over_grid(cut(data), scalars, record, "The optimum")
    remark = "Where no design is feasible, the least violating one is drawn."
    infeasible = bool((data["status"] == INFEASIBLE).any())
    return [replace(chart, caption=sentences(chart.caption, remark if infeasible else ""))]


def _vectors(result: ResultView) -> list[Chart]:
    data, found = result.data, []
    status = data["status"].values.ravel()
    cases = np.flatnonzero(status == OK)
    kept = cases[spread(len(cases), len(SERIES))]
    names = [name for name in result._record.variables if f"{name}_index" in data.dims]
    for name in names[:_MOST_VECTORS] if kept.size else ():
        labels = {int(case): literal(result._record.case_name(case), 44) for case in kept}
        draw = partial(_draw_vector, array=data[name], labels=labels)
        caption = showing(len(kept), len(status), "cases, all of them feasible")
        found.append(Chart(f"The optimal {name}, element by element", draw, 3.4, caption))
    return found


def _draw_vector(figure: Any, array: xr.DataArray, labels: dict[int, str]) -> None:
    axes, entries = style(figure.subplots()), {}
    values = array.values.reshape(-1, array.shape[-1])
    places = np.arange(1, values.shape[1] + 1)
    for (case, label), colour in zip(labels.items(), SERIES, strict=False):
        entries[label] = axes.plot(places, values[case], "o-", color=colour, markersize=4.5)[0]
    axes.set(xlabel="element", ylabel=title_of(array))
    axes.locator_params(axis="x", integer=True, nbins=12)
    legend(figure, entries)


def _binding(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if not data.sizes.get("constraint"):
        return []
    status = data["status"].values.ravel()
    active, margin = (data[name].values.reshape(len(status), -1) for name in ("active", "margin"))
    cases = spread(len(status), canvas.MOST_ROWS)
    kept = canvas.strongest(active.sum(axis=0), 8)
    active, margin = active[np.ix_(cases, kept)], margin[np.ix_(cases, kept)]
    conflicts = data["in_conflict"].values.reshape(len(status), -1)[np.ix_(cases, kept)]
    violated = conflicts & (margin < 0) & (status[cases, None] == INFEASIBLE)
    texts = np.select([np.isnan(margin), violated, active], ["–", "violated", "binds"], "")
    rows, columns = [record.case_name(c) for c in cases], data["constraint"].values[kept].tolist()
    shares = np.select([violated, active], [1.0, 0.33], 0.0)
    draw = partial(canvas.draw_heat, rows=rows, columns=columns, shares=shares, texts=texts)
    caption = sentences(
        showing(len(cases), len(status), "cases"),
        showing(len(kept), data.sizes["constraint"], "constraints, those that bind most often"),
    )
    return [Chart("What limits each case", draw, canvas.heat_height(rows, columns), caption)]


def convergence_charts(result: ResultView) -> list[Chart]:
    history, record = result.history, result._record
    name = next((each for each in ("hypervolume", "objective") if each in history), None)
    # Trying every design is no search, and has no progress to show.
    if name is None or (result.data["stop_reason"] == "enumerated").all():
        return []

    def by_case(name: str) -> NDArray:
        return finite(history[name].values).reshape(-1, history[name].shape[-1])

    counts, values = by_case("evaluations"), by_case(name)
    violation = by_case("violation") if "violation" in history else np.zeros_like(values)
    title = axis_title(record.spelled(record.objectives[0]), history[name].attrs.get("units"), 24)
    title = "hypervolume" if name == "hypervolume" else f"best {title}"
    if not (np.isfinite(values) & (violation == 0) & result.data["feasible"].values.any()).any():
        return []
    known = np.flatnonzero(np.isfinite(values).any(axis=1))
    cases = known[spread(len(known), len(SERIES))]
    labels = [literal(record.case_name(case), 44) for case in cases] if len(values) > 1 else []
    short = cut_short(result.data).values.ravel()
    lines = np.array([counts, values, violation])[:, cases]
    start = (
        start_value(record, record.objectives[0]) if name == "objective" and not labels else None
    )
    draw = partial(
        _draw_convergence, lines=lines, short=short[cases], title=title, labels=labels, start=start
    )
    rounds = "The search starts again each time that the limits are moved to make room for scatter."
    caption = sentences(
        "It was cut short, so a level line does not mean that this is the best."
        if short.any()
        else "",
        "The hypervolume grows as the front gets better and fuller."
        if name == "hypervolume"
        else "",
        rounds if record.reliability else "",
        showing(len(cases), len(values), "cases"),
    )
    heading = "How far the search got" if short.any() else "How the search converged"
    return [Chart(heading, draw, 2.9 + 0.1 * len(labels), caption)]


def _draw_convergence(
    figure: Any, lines: NDArray, short: NDArray, title: str, labels: list[str], start: float | None
) -> None:
    axes, entries = style(figure.subplots()), {}
    for i, (counts, values, violation) in enumerate(lines.transpose(1, 0, 2)):
        look = {"color": SERIES[i], "drawstyle": "steps-post"}
        axes.plot(counts, values, linestyle=":", linewidth=1.2, **look)
        line = axes.plot(counts, np.where(violation == 0, values, np.nan), linewidth=1.8, **look)
        if (known := np.flatnonzero(np.isfinite(values))).size:
            face = SERIES[i] if violation[known[-1]] == 0 else "white"
            end = _CUT_SHORT if short[i] else {"marker": "o", "markersize": 5}
            axes.plot(counts[known[-1]], values[known[-1]], color=SERIES[i], mfc=face, **end)
        if labels:
            entries[labels[i]] = line[0]
    if short.any():
        entries["cut short here"] = canvas.line(color=MUTED, linestyle="none", **_CUT_SHORT)
    if start is not None:
        entries["starting design"] = axes.axhline(start, color=MUTED, linestyle="--", linewidth=1)
    if (lines[2] > 0).any():
        entries["not yet feasible"] = canvas.line(color=MUTED, linestyle=":")
    fit_scale(axes, "y", lines[1])
    axes.set(xlabel="evaluations of the model", ylabel=title)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", integer=True)
    legend(figure, entries)


@dataclass(frozen=True)
class _Slider:
    label: str
    variable: Real | Integer
    value: float
    unit: str | None
    trade: tuple[float, float]
    start: float

    def share(self, value: Any) -> Any:
        scale: Any = np.log if getattr(self.variable, "log", False) else np.asarray
        low, high = scale(self.variable.low), scale(self.variable.high)
        return (scale(value) - low) / (high - low)


def range_charts(cell: xr.Dataset, record: Record) -> list[Chart]:
    sliders = list(_sliders(cell, record))
    if not sliders:
        return []
    shown = sliders[:_MOST_ROWS]
    caption = showing(len(shown), len(sliders), "variables")
    height = rows_height(len(shown)) - 0.35
    return [
        Chart(
            "The design within its ranges", partial(_draw_sliders, sliders=shown), height, caption
        )
    ]


def _sliders(cell: xr.Dataset, record: Record) -> Iterator[_Slider]:
    for name, declared in record.variables.items():
        variable = scalar_of(declared)
        if isinstance(variable, Choice) or variable.low == variable.high or name not in cell:
            continue
        starts = dict(enumerate(np.atleast_1d(np.array(start_value(record, name), dtype=float))))
        for i, value in enumerate(np.atleast_1d(cell[name].values)):
            label = element_name(name, i if isinstance(declared, Vector) else None)
            trade = (np.nan, np.nan)
            if "trade_low" in cell and label in cell["design_variable"]:
                one = cell.sel(design_variable=label)
                trade = (float(one["trade_low"]), float(one["trade_high"]))
            if np.isfinite(value):
                yield _Slider(
                    label,
                    variable,
                    value,
                    cell[name].attrs.get("units"),
                    trade,
                    starts.get(i, np.nan),
                )


def _draw_sliders(figure: Any, sliders: list[_Slider]) -> None:
    axes, entries = style(figure.subplots(), grid=""), {}
    for row, slider in enumerate(sliders):
        axes.plot([0, 1], [row, row], color=RULE, linewidth=5, solid_capstyle="round")
        for end, x, side in (("low", -0.025, "right"), ("high", 1.025, "left")):
            text = number(getattr(slider.variable, end), 4)
            axes.text(x, row, text, ha=side, va="center", fontsize=SMALL, color=MUTED)
        if np.isfinite(slider.trade).all():
            band = axes.plot(slider.share(slider.trade), [row, row], color=PALE, linewidth=7)
            entries["as good, if the others move with it"] = band[0]
        if slider.variable.low <= slider.start <= slider.variable.high:
            hollow = {"color": MUTED, "markerfacecolor": "white", "markersize": 7}
            entries["starting design"] = axes.plot(slider.share(slider.start), row, "o", **hollow)[
                0
            ]
        share = slider.share(slider.value)
        at_end = min(share, 1 - share) < 1e-6
        dot = axes.plot(share, row, "o", color=ORANGE if at_end else BLUE, markersize=8)
        if at_end:
            entries["at an end of its range"] = dot[0]
    name_rows(axes, [slider.label for slider in sliders])
    annotate_rows(axes, [amount(slider.value, slider.unit, 4) for slider in sliders], colour=BLUE)
    axes.set_xlim(-0.14, 1.14)
    axes.xaxis.set_visible(False)
    axes.spines["bottom"].set_visible(False)
    legend(figure, entries)
