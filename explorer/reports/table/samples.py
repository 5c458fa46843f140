"""A sample or a table of designs: the main outputs against the inputs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.charts import marks
from explorer.reports.common.charts.canvas import (
    BLUE,
    GREY,
    Chart,
    axis_title,
    fit_scale,
    legend,
    name_ticks,
    sentences,
    showing,
    style,
    within_reach,
)
from explorer.reports.common.charts.grid import cut
from explorer.reports.common.charts.margins import design_charts
from explorer.reports.common.charts.over_grid import over_grid
from explorer.reports.common.designs import constant_bounds
from explorer.reports.common.quantities import output_names
from explorer.reports.common.rows import Column, Rows, rows_of
from explorer.reports.common.view import ResultView
from explorer.status import FAILED, INFEASIBLE, OK

_MOST_POINTS, _MOST_INPUTS, _MOST_OUTPUTS, _MOST_LISTED = 3_000, 4, 3, 30


def charts(result: ResultView) -> list[Chart]:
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
    draw = partial(_draw, rows=rows, across=across, up=up, limits=limits)
    found = [Chart("The outputs against the inputs", draw, max(3.8, 0.9 + 1.9 * len(up)), caption)]
    present = {each.name for each in (*rows.inputs, *outputs)}
    if len(names := [name for name in record.objectives if name in present]) > 1:
        draw = partial(_draw, rows=rows, across=[rows[names[0]]], up=[rows[names[1]]], limits={})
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


def _draw(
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
                entries[word] = marks.line(color=colour, markersize=6, **dot)
                if up[i].is_numeric:
                    entries |= marks.infinite(axes, x[shown], up[i].values[shown], colour)
        if (failed := rows.status == FAILED).any() and np.isfinite(x[failed]).any():
            entries["failed"] = marks.along_foot(axes, x[failed], **marks.CROSS | {"marker": "|"})
        for limit in within_reach(limits.get(up[i].name, ()), y):
            entries["limit"] = axes.axhline(limit, **marks.LIMIT)
        if rows.marked is not None:
            entries["best feasible"] = axes.plot(x[rows.marked], y[rows.marked], **marks.STAR)[0]
    figure.align_ylabels(grid[:, 0])
    legend(figure, entries)
