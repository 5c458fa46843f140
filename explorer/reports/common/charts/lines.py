"""Quantities along one axis of a grid, with a line for each value of a second."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.common.charts import marks
from explorer.reports.common.charts.canvas import (
    MUTED,
    SERIES,
    finite,
    fit_scale,
    heading,
    legend,
    literal,
    name_ticks,
    panel_shape,
    panels,
    say,
    title_of,
    why_empty,
    within_reach,
)
from explorer.reports.common.charts.grid import Plane, is_numeric, lay_axis, place_of, stated
from explorer.status import FAILED, INFEASIBLE, OK

_MOST_MARKERS = 40
Limits = Mapping[str, Sequence[xr.DataArray]]


def draw_lines(figure: Any, plane: Plane, names: Sequence[str], limits: Limits) -> None:
    data, status = plane.data, plane.values(plane.data["status"])
    along, columns = data[plane.dims[0]], panel_shape(len(names))[1]
    entries: dict[str, Any] = {}
    for row in range(len(status) if len(plane.dims) == 2 else 0):
        label = f"{plane.dims[1]} = {stated(data[plane.dims[1]][row])}"
        entries[literal(label, 44)] = marks.line(color=SERIES[row], **_marker(row, False))
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        heading(axes, title_of(data[name], 90 // columns))
        x = lay_axis(axes, "x", along, 90 // columns)
        given = plane.values(data[name])
        values = _heights(axes, given, np.isin(status, (OK, INFEASIBLE)))
        if np.isnan(values).all():
            say(axes, why_empty(given))
            continue
        for row in range(len(values)):
            if given.dtype.kind == "f":
                entries |= marks.infinite(axes, x, given[row], SERIES[row])
            entries |= _series(axes, x, values[row], status[row], row, plane)
        for limit in limits.get(name, ()):
            entries |= _limit(axes, x, finite(plane.values(limit)), values)
        if plane.mark:
            entries |= _star(axes, plane, x, values)
    legend(figure, entries)


def _marker(row: int, alone: bool) -> dict[str, Any]:
    """They differ in shape and size, so that a line shows from under an equal one."""
    return {"marker": "osD^vPX<"[row], "markersize": 4.5 if alone or row else 7.5}


def _heights(axes: Any, values: NDArray, known: NDArray) -> NDArray:
    if values.dtype.kind in "iuf":
        heights = np.where(known, finite(values), np.nan)
        fit_scale(axes, "y", heights)
        return heights
    labels, places = np.unique(values[known].astype(str), return_inverse=True)
    heights = np.full(values.shape, np.nan)
    heights[known] = places
    if labels.size:
        name_ticks(axes.yaxis, labels.tolist())
        axes.set_ylim(-0.5, len(labels) - 0.5)
    return heights


def _series(
    axes: Any, x: NDArray, y: NDArray, status: NDArray, row: int, plane: Plane
) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    colour = SERIES[row]
    joined, alone = is_numeric(plane.data[plane.dims[0]]), len(plane.dims) == 1
    if joined:
        axes.plot(x, y, color=colour, linewidth=1, linestyle=":")
        axes.plot(x, np.where(status == OK, y, np.nan), color=colour, linewidth=1.8)
    dotted = len(x) <= _MOST_MARKERS or not joined
    # A design with no neighbour like it would have no line, and so go unseen.
    like = np.pad(status[1:] == status[:-1], 1)
    dots = np.full(len(x), dotted) | ~(like[1:] | like[:-1])
    dot: dict[str, Any] = {"linestyle": "none", **_marker(row, alone)}
    for code, face in ((OK, colour), (INFEASIBLE, "white")):
        shown = dots & (status == code)
        axes.plot(x[shown], y[shown], color=colour, markerfacecolor=face, **dot)
    if alone:
        return shade_statuses(axes, x, status)
    if (status == INFEASIBLE).any():
        look = {"marker": "o" if dotted else "", "markerfacecolor": "white", "markersize": 4.5}
        entries["infeasible"] = marks.line(color=MUTED, linestyle=":", **look)
    if (status == FAILED).any():
        entries["failed"] = marks.along_foot(axes, x[status == FAILED], **marks.CROSS)
    return entries


def shade_statuses(axes: Any, x: NDArray, status: NDArray) -> dict[str, Any]:
    """Each design's status reaches half way to its neighbours."""
    ends = axes.get_xlim()
    middles = np.sqrt(x[1:] * x[:-1]) if axes.get_xscale() == "log" else (x[1:] + x[:-1]) / 2
    edges, entries = np.concatenate([ends[:1], middles, ends[1:]]), {}
    for code, word in marks.WORDS.items():
        turns = np.flatnonzero(np.diff(np.pad(status == code, 1))).reshape(-1, 2)
        if turns.size:
            spans = [(edges[start], edges[stop] - edges[start]) for start, stop in turns]
            look = marks.AREAS[code] | {"alpha": 0.35, "transform": axes.get_xaxis_transform()}
            heights = axes.dataLim.frozen()
            entries[word] = axes.broken_barh(spans, (0, 1), zorder=0.5, **look)
            axes.dataLim.set(heights)
    axes.set_xlim(ends)
    return entries


def _limit(axes: Any, x: NDArray, limit: NDArray, values: NDArray) -> dict[str, Any]:
    if not within_reach(np.unique(limit).tolist(), values):
        return {}
    if (limit == limit.flat[0]).all():
        return {"limit": axes.axhline(limit.flat[0], **marks.LIMIT)}
    for row, colour in zip(limit, SERIES, strict=False):
        axes.plot(x, row, **(marks.LIMIT | ({"color": colour} if len(limit) > 1 else {})))
    return {"limit": marks.line(**marks.LIMIT)}


def _star(axes: Any, plane: Plane, x: NDArray, values: NDArray) -> dict[str, Any]:
    along, *series = plane.dims
    at = place_of(plane.mark[along], plane.data[along], x)
    row = int(np.argmax(plane.data[series[0]].values == plane.mark[series[0]])) if series else 0
    height = values[row, np.abs(x - at).argmin()] if np.isfinite(at) else np.nan
    return {"best feasible": axes.plot(at, height, **marks.STAR)[0]}
