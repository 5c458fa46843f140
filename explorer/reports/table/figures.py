"""The figures of a table of designs: a sweep, a sample, or the scatter of one design."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    GREY,
    MUTED,
    PALE,
    SERIES,
    SMALL,
    Chart,
    axis_title,
    fit_scale,
    heading,
    legend,
    literal,
    name_ticks,
    panel_shape,
    panels,
    panels_height,
    percent_axis,
    say,
    sentences,
    showing,
    spread,
    style,
    title_of,
    why_empty,
    within_reach,
)
from explorer.reports.charts.curves import curve_charts
from explorer.reports.charts.grid import cut
from explorer.reports.charts.margins import design_charts
from explorer.reports.charts.over_grid import MOST_LINES, over_grid
from explorer.reports.common.quantities import chosen, constant_bounds, envelope, output_names
from explorer.reports.common.rows import Column, Rows, rows_of
from explorer.reports.common.view import ResultView
from explorer.status import FAILED, INFEASIBLE, OK
from explorer.words import percent

_MOST_HISTOGRAMS, _MOST_CASES = 9, 4
_FEWEST_BINS, _MOST_BINS = 8, 40
_ROUND_OFF = 1e-12
_MOST_POINTS, _MOST_INPUTS, _MOST_OUTPUTS, _MOST_LISTED = 3_000, 4, 3, 30


def charts(result: ResultView) -> list[Chart]:
    if "status" not in result.data:
        return []
    if result._record.analysis == "sweep":
        found = _of_sweep(result)
    elif result._record.is_scatter:
        found = [*_of_scatter(result), *(each.as_extra() for each in _of_sample(result))]
    else:
        found = _of_sample(result)
    return [*found, *curve_charts(result)]


def _of_sweep(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if data["status"].size == 1:
        return design_charts(result)
    names, best = output_names(data, record), chosen(result)
    needed = {*names[:MOST_LINES], *record.constrained}
    data = data[["status", *(name for name in data.data_vars if name in needed)]]
    plane = cut(data, best.place, best.words) if best else cut(data)
    return [over_grid(plane, names, record, "The outputs", swept=True)] if names else []


def _of_scatter(result: ResultView) -> list[Chart]:
    record = result._record
    data = envelope(result.data, record)
    known = data["status"].isin([OK, INFEASIBLE])
    names = [n for n in output_names(data, record) if data[n].dims == known.dims]
    arrays = [data[name].where(known).assign_attrs(data[name].attrs) for name in names]
    varying = [each for each in arrays if not _is_constant(each.values)] or arrays
    if not (shown := varying[:_MOST_HISTOGRAMS]):
        return []
    total = known.size // data.sizes["sample"]
    cases = {
        int(case): literal(record.case_name(case), 44) if total > 1 else ""
        for case in spread(total, _MOST_CASES)
    }
    limits = [constant_bounds(result.data, record, str(array.name)) for array in shown]
    caption = sentences(
        "A limit far from the values is left out." if any(limits) else "",
        showing(len(shown), len(arrays), "outputs"),
        showing(len(cases), total, "cases"),
    )
    draw = partial(_draw_histograms, arrays=shown, limits=limits, cases=cases)
    return [Chart("How each output scatters", draw, panels_height(len(shown), 2.2), caption)]


def _is_constant(values: NDArray) -> bool:
    least, greatest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    return not (
        least < greatest and (np.isinf(greatest) or greatest - least > _ROUND_OFF * abs(greatest))
    )


def _draw_histograms(
    figure: Any, arrays: list[xr.DataArray], limits: list[list[float]], cases: dict[int, str]
) -> None:
    entries: dict[str, Any] = {}
    characters = 90 // panel_shape(len(arrays))[1]
    for axes, array, bounds in zip(panels(figure, len(arrays), "y"), arrays, limits, strict=True):
        heading(axes, title_of(array, characters))
        values = array.values.reshape(-1, array.sizes["sample"])[list(cases)]
        if not (seen := values[np.isfinite(values)]).size:
            say(axes, why_empty(values))
            continue
        if _is_constant(seen) and not np.isinf(values).any():
            say(axes, f"{seen[0]:.6g} throughout")
            continue
        bins = int(np.clip(np.sqrt(values.shape[1]), _FEWEST_BINS, _MOST_BINS))
        edges = np.histogram_bin_edges(seen, 1 if _is_constant(seen) else bins)
        for row, label, colour in zip(values, cases.values(), SERIES, strict=False):
            shares = np.histogram(row[np.isfinite(row)], edges)[0] / max((~np.isnan(row)).sum(), 1)
            if label:
                entries[label] = axes.stairs(shares, edges, color=colour, linewidth=1.5)
            else:
                axes.stairs(shares, edges, fill=True, facecolor=PALE, edgecolor=colour, linewidth=1)
        for limit in within_reach(bounds, seen):
            entries["limit"] = axes.axvline(limit, **canvas.LIMIT)
        if endless := np.isinf(values).sum() / (~np.isnan(values)).sum():
            corner = {"ha": "right", "va": "top", "transform": axes.transAxes}
            axes.text(1, 1, f"{percent(endless)} infinite", fontsize=SMALL, color=MUTED, **corner)
        percent_axis(axes.yaxis)
        axes.locator_params(axis="x", nbins=4)
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("share of the parts")
    legend(figure, entries)


def _of_sample(result: ResultView) -> list[Chart]:
    data, record = result.data, result._record
    if data["status"].size == 1:
        return design_charts(result)
    rows = rows_of(result, _MOST_POINTS)
    outputs = [each for each in rows.outputs if not np.isnan(each.values).all()]
    outputs.sort(key=lambda each: not each.varies)
    inputs = [each for each in (*rows.inputs, *rows.cases) if each.varies]
    if not outputs:
        return []
    if not inputs or (record.analysis == "evaluate" and data.sizes["sample"] <= _MOST_LISTED):
        return [_row_by_row(result, rows)]
    across, up = _most_influential(inputs, outputs[0]), outputs[:_MOST_OUTPUTS]
    limits = {each.name: constant_bounds(data, record, each.name) for each in up}
    caption = sentences(
        rows.caption,
        showing(len(across), len(inputs), f"inputs, those that tell most about {up[0].title}"),
        showing(len(up), len(outputs), "outputs"),
    )
    draw = partial(_draw_samples, rows=rows, across=across, up=up, limits=limits)
    found = [Chart("The outputs against the inputs", draw, max(3.8, 0.9 + 1.9 * len(up)), caption)]
    present = {each.name for each in (*rows.inputs, *outputs)}
    if len(names := [name for name in record.objectives if name in present]) > 1:
        draw = partial(
            _draw_samples, rows=rows, across=[rows[names[0]]], up=[rows[names[1]]], limits={}
        )
        found.insert(
            0,
            Chart(
                " against ".join(record.spelled(name) for name in names[1::-1]),
                draw,
                4.0,
                rows.caption,
            ),
        )
    return found


def _row_by_row(result: ResultView, rows: Rows) -> Chart:
    """A column such as a part number names the designs, if it tells them all apart."""
    count = result.data.sizes["sample"]
    texts = [each.values[:count].astype(str) for each in rows.carried if not each.is_numeric]
    names = next((each for each in texts if len(set(each)) == count), None)
    labels = np.arange(count).astype(str) if names is None else names
    plane = cut(result.data.assign_coords(sample=labels.astype(object)))
    chart = over_grid(
        plane, output_names(result.data, result._record), result._record, "The outputs"
    )
    caption = sentences("The designs are numbered from 0." * (names is None), chart.caption)
    return replace(chart, title="The outputs of each design", caption=caption)


def _most_influential(inputs: list[Column], output: Column) -> list[Column]:
    """By the variance of the output's mean rank between slices of each input."""
    known = ~np.isnan(output.values)
    ranks = output.values[known].argsort().argsort()

    def effect(column: Column) -> float:
        values = column.coded()[0][known]
        given = np.isfinite(values)
        if not given.any():
            return 0.0
        slices = np.searchsorted(np.quantile(values[given], np.arange(1, 8) / 8), values[given])
        sums = np.bincount(slices, ranks[given] - ranks[given].mean())
        return float((sums**2 / np.maximum(np.bincount(slices), 1)).sum())

    order = sorted(range(len(inputs)), key=lambda i: -effect(inputs[i]))
    return [inputs[i] for i in sorted(order[:_MOST_INPUTS])]


def place(axes: Any, which: str, column: Column, characters: int) -> NDArray:
    """Title and scale an axis for a column, and return where its values lie."""
    values, labels = column.coded()
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(axis_title(column.title, column.unit, characters))
    if labels is None:
        fit_scale(axes, which, values)
        return values
    name_ticks(axis, labels, characters)
    axes.set(**{f"{which}lim": (-0.5, len(labels) - 0.5)})
    return values + np.random.default_rng(0).uniform(-0.18, 0.18, len(values))


def _draw_samples(
    figure: Any, rows: Rows, across: list[Column], up: list[Column], limits: dict[str, list[float]]
) -> None:
    grid = figure.subplots(len(up), len(across), sharex="col", sharey="row", squeeze=False)
    size = float(np.clip(90 / np.sqrt(len(rows.status)), 2.2, 6))
    dot: dict[str, Any] = {"marker": "o", "linestyle": "none", "markeredgewidth": 0}
    entries: dict[str, Any] = {}
    for axes in grid.flat:
        style(axes)
    xs = [place(a, "x", c, 88 // len(across)) for a, c in zip(grid[-1], across, strict=True)]
    ys = [place(a, "y", c, 22) for a, c in zip(grid[:, 0], up, strict=True)]
    for (i, j), axes in np.ndenumerate(grid):
        x, y = xs[j], ys[i]
        for code, word, colour in ((INFEASIBLE, "infeasible", GREY), (OK, "feasible", BLUE)):
            if (shown := rows.status == code).any():
                axes.plot(x[shown], y[shown], color=colour, markersize=size, alpha=0.75, **dot)
                entries[word] = canvas.line(color=colour, markersize=6, **dot)
                if up[i].is_numeric:
                    entries |= canvas.infinite(axes, x[shown], up[i].values[shown], colour)
        if (failed := rows.status == FAILED).any() and np.isfinite(x[failed]).any():
            entries["failed"] = canvas.along_foot(axes, x[failed], **canvas.CROSS | {"marker": "|"})
        for limit in within_reach(limits.get(up[i].name, ()), y):
            entries["limit"] = axes.axhline(limit, **canvas.LIMIT)
        if rows.marked is not None:
            entries["best feasible"] = axes.plot(x[rows.marked], y[rows.marked], **canvas.STAR)[0]
    figure.align_ylabels(grid[:, 0])
    legend(figure, entries)
