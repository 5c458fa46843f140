"""One design: how it stands against its limits, and where it lies in the variables' ranges."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.cubes.design import limit_of, margin_of
from explorer.declare.constraints import Constraint
from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    INK,
    ORANGE,
    RED,
    Chart,
    annotate_rows,
    name_rows,
    percent_axis,
    rows_height,
    sentences,
    showing,
    style,
)
from explorer.reports.charts.grid import stated
from explorer.reports.common.quantities import envelope, label_of, output_names
from explorer.reports.common.view import ResultView
from explorer.status import INFEASIBLE
from explorer.words import about

MOST_ROWS = 16


def design_charts(result: ResultView) -> list[Chart]:
    """For a sweep or a table of a single design."""
    cell, names = (
        result.data.squeeze(result.data["status"].dims).compute(),
        output_names(result.data, result._record),
    )
    if found := margin_charts(cell, result._record):
        return found
    if not names:
        return []
    cell = envelope(cell, result._record)
    shown = names[:MOST_ROWS]

    def draw(figure: Any) -> None:
        axes = style(figure.subplots(), grid="")
        name_rows(axes, [label_of(cell[name]) for name in shown])
        for row, name in enumerate(shown):
            axes.text(0.02, row, stated(cell[name]), va="center", color=INK, parse_math=False)
        axes.xaxis.set_visible(False)
        axes.spines["bottom"].set_visible(False)

    caption = showing(len(shown), len(names), "outputs")
    return [Chart("The design's outputs", draw, rows_height(len(shown)) - 0.6, caption)]


def margin_charts(cell: xr.Dataset, record: Record) -> list[Chart]:
    constraints = record.conditions
    if "active" in cell:
        margins = cell["margin"].values
    else:
        margins = np.array([float(margin_of(cell, record, each)) for each in constraints])
    if np.isnan(margins).all():
        return []
    limits = np.array([float(limit_of(cell, record, each.comparisons)) for each in constraints])
    limits[np.isinf(limits)] = 0.0  # neither gives a scale
    allowed = np.array([each.allowance(at) for each, at in zip(constraints, limits, strict=True)])
    violated = margins < -allowed
    binding = ~violated & (cell["active"].values if "active" in cell else margins <= allowed)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(binding, 0.0, margins / np.abs(limits))
    rows = np.sort(np.argsort(shares, kind="stable")[:MOST_ROWS])
    texts = [
        _in_words(cell, record, constraints[i], margins[i], violated[i], binding[i]) for i in rows
    ]
    colours = np.select([violated, binding], [RED, ORANGE], BLUE)[rows]
    labels = [constraints[i].label for i in rows]
    caption = sentences(
        "What is left at the target reliability, after the scatter has taken its part."
        if record.reliability
        else "",
        "Each is shown in the load case that governs it." if record.load_cases else "",
        "An arrow marks a margin beyond 100%, or a limit of 0."
        if any(abs(shares[rows]) > 1)
        else "",
        showing(len(rows), len(constraints), "constraints, the tightest"),
    )
    draw = partial(_draw, labels=labels, shares=shares[rows], colours=colours, texts=texts)
    return [Chart("Room left in each constraint", draw, rows_height(len(rows)), caption)]


def _in_words(
    cell: xr.Dataset,
    record: Record,
    constraint: Constraint,
    margin: float,
    violated: bool,
    binding: bool,
) -> str:
    size = about(abs(margin), constraint.unit, 3)
    if np.isnan(margin):
        return "no value"
    if np.isinf(margin):
        return "violated without bound" if violated else "unlimited room"
    if violated:
        return f"violated by {size}"
    if not binding:
        return f"{size} to spare"
    if record.reliability:
        return "binds"
    limit = float(limit_of(cell, record, constraint.comparisons))
    return f"binds at {about(limit, constraint.unit, 4)}"


def _draw(
    figure: Any, labels: list[str], shares: NDArray, colours: NDArray, texts: list[str]
) -> None:
    axes = style(figure.subplots(), grid="x")
    drawn = np.clip(shares, -1, 1)
    axes.barh(range(len(labels)), drawn, height=0.16, color=colours)
    for row, (share, colour) in enumerate(zip(shares, colours, strict=True)):
        marker = ">" if share > 1 else "<" if share < -1 else "o"
        axes.plot(drawn[row], row, marker=marker, color=colour, markersize=8, zorder=3)
    axes.axvline(0, color=INK, linewidth=0.9)
    low, high = min(np.nanmin(drawn), 0), max(np.nanmax(drawn), 0)
    high = high if high - low > 1e-4 else 0.1
    left = low - 0.08 * (high - low)
    axes.axvspan(left, 0, zorder=0, **canvas.AREAS[INFEASIBLE], alpha=0.35)
    axes.set_xlim(left, high + 0.04 * (high - low))
    percent_axis(axes.xaxis)
    axes.set_xlabel("margin, as a share of the limit")
    name_rows(axes, labels)
    annotate_rows(axes, texts)
