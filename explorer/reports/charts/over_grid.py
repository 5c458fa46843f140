"""Quantities over a plane of a grid: as lines, as contours, or as cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import NDArray

from explorer.cubes.design import margin_of
from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    INK,
    MUTED,
    RED,
    SERIES,
    SHADES,
    SMALL,
    Chart,
    finite,
    fit_scale,
    heading,
    is_logarithmic,
    legend,
    literal,
    log_ticks,
    name_ticks,
    panel_shape,
    panels,
    panels_height,
    say,
    sentences,
    showing,
    style,
    title_of,
    why_empty,
    within_reach,
)
from explorer.reports.charts.grid import Plane, is_numeric, lay_axis, place_of, stated
from explorer.reports.common.quantities import bounds_on, envelope
from explorer.status import FAILED, INFEASIBLE, OK

MOST_LINES = 6
_MOST_MARKERS = 40
Limits = Mapping[str, Sequence[xr.DataArray]]
_EDGES = (RED, SERIES[2], SERIES[3], INK, SERIES[6], SERIES[4])
MOST_MAPS = 4


def over_grid(
    plane: Plane, names: Sequence[str], record: Record, subject: str, *, swept: bool = False
) -> Chart:
    """The first of the quantities `names`, drawn as suits the plane."""
    whole, constraints = plane.data, record.constraints
    plane = replace(plane, data=envelope(whole, record))
    if plane.is_map:
        shown = [name for name in names[:MOST_LINES] if is_numeric(plane.data[name])][:MOST_MAPS]
        margins = {c.label: margin_of(whole, record, c) for c in constraints if swept}
        draw = partial(draw_maps, plane=plane, names=shown, margins=margins)
        height = maps_height(len(shown))
    else:
        shown = list(names[:MOST_LINES])
        limits = {name: bounds_on(whole, record, name) for name in shown}
        draw = partial(draw_lines, plane=plane, names=shown, limits=limits)
        along = plane.data[plane.dims[0]]
        slanted = not is_numeric(along) and sum(len(str(each)) for each in along.values) > 24
        height = panels_height(len(shown), 3.1 if slanted else 2.5)
    caption = sentences(plane.caption, showing(len(shown), len(names), "quantities"))
    return Chart(f"{subject} against {' and '.join(plane.dims)}", draw, height, caption)


def draw_lines(figure: Any, plane: Plane, names: Sequence[str], limits: Limits) -> None:
    data, status = plane.data, plane.values(plane.data["status"])
    along, columns = data[plane.dims[0]], panel_shape(len(names))[1]
    entries: dict[str, Any] = {}
    for row in range(len(status) if len(plane.dims) == 2 else 0):
        label = f"{plane.dims[1]} = {stated(data[plane.dims[1]][row])}"
        entries[literal(label, 44)] = canvas.line(color=SERIES[row], **_marker(row, False))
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
                entries |= canvas.infinite(axes, x, given[row], SERIES[row])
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
        entries["infeasible"] = canvas.line(color=MUTED, linestyle=":", **look)
    if (status == FAILED).any():
        entries["failed"] = canvas.along_foot(axes, x[status == FAILED], **canvas.CROSS)
    return entries


def shade_statuses(axes: Any, x: NDArray, status: NDArray) -> dict[str, Any]:
    """Each design's status reaches half way to its neighbours."""
    ends = axes.get_xlim()
    middles = np.sqrt(x[1:] * x[:-1]) if axes.get_xscale() == "log" else (x[1:] + x[:-1]) / 2
    edges, entries = np.concatenate([ends[:1], middles, ends[1:]]), {}
    for code, word in canvas.WORDS.items():
        turns = np.flatnonzero(np.diff(np.pad(status == code, 1))).reshape(-1, 2)
        if turns.size:
            spans = [(edges[start], edges[stop] - edges[start]) for start, stop in turns]
            look = canvas.AREAS[code] | {"alpha": 0.35, "transform": axes.get_xaxis_transform()}
            heights = axes.dataLim.frozen()
            entries[word] = axes.broken_barh(spans, (0, 1), zorder=0.5, **look)
            axes.dataLim.set(heights)
    axes.set_xlim(ends)
    return entries


def _limit(axes: Any, x: NDArray, limit: NDArray, values: NDArray) -> dict[str, Any]:
    if not within_reach(np.unique(limit).tolist(), values):
        return {}
    if (limit == limit.flat[0]).all():
        return {"limit": axes.axhline(limit.flat[0], **canvas.LIMIT)}
    for row, colour in zip(limit, SERIES, strict=False):
        axes.plot(x, row, **(canvas.LIMIT | ({"color": colour} if len(limit) > 1 else {})))
    return {"limit": canvas.line(**canvas.LIMIT)}


def _star(axes: Any, plane: Plane, x: NDArray, values: NDArray) -> dict[str, Any]:
    along, *series = plane.dims
    at = place_of(plane.mark[along], plane.data[along], x)
    row = int(np.argmax(plane.data[series[0]].values == plane.mark[series[0]])) if series else 0
    height = values[row, np.abs(x - at).argmin()] if np.isfinite(at) else np.nan
    return {"best feasible": axes.plot(at, height, **canvas.STAR)[0]}


def maps_height(count: int) -> float:
    return 5.0 if count == 1 else 0.5 + 3.2 * ((count + 1) // 2)


def draw_maps(
    figure: Any, plane: Plane, names: Sequence[str], margins: Mapping[str, xr.DataArray]
) -> None:
    """`margins` has every constraint's, if the edge of the feasible region may be interpolated."""
    data, status = plane.data, plane.values(plane.data["status"])
    columns, smooth = min(len(names), 2), plane.is_smooth
    cells = figure.add_gridspec((len(names) + 1) // 2, columns)
    entries: dict[str, Any] = {}
    slack = {label: _bounded(plane.values(margin)) for label, margin in margins.items() if smooth}
    for i, name in enumerate(names):
        axes = style(figure.add_subplot(cells[i]), grid="")
        heading(axes, title_of(data[name], 80 // columns))
        x, y = (
            lay_axis(axes, which, data[dim], 76 // columns, as_labels=not smooth)
            for which, dim in zip("xy", plane.dims, strict=True)
        )
        values = plane.values(data[name])
        _fill(figure, axes, x, y, values, smooth)
        if np.isinf(values).any():
            _shade_cells(axes, x, y, np.isinf(values), canvas.INFINITE_AREA)
            entries["infinite"] = Patch(**canvas.INFINITE_AREA)
        entries |= _edges(axes, x, y, slack)
        for code, word in canvas.WORDS.items():
            if (status == code).any():
                entries[word] = canvas.area(code)
                if code == INFEASIBLE and _explains(slack, status):
                    _shade_outside(axes, x, y, slack)
                else:
                    _shade_cells(axes, x, y, status == code, canvas.AREAS[code])
        if smooth:
            axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        if plane.mark:
            at = [
                place_of(plane.mark[d], data[d], p) for d, p in zip(plane.dims, (x, y), strict=True)
            ]
            entries["best feasible"] = axes.plot(*at, **canvas.STAR)[0]
    legend(figure, entries)


def _bounded(margin: NDArray) -> NDArray:
    """An infinite margin as the largest finite one, so that its edge can still be drawn."""
    largest = np.abs(margin[np.isfinite(margin)]).max(initial=0.0) or 1.0
    return np.clip(margin, -largest, largest)


def _fill(figure: Any, axes: Any, x: NDArray, y: NDArray, values: NDArray, smooth: bool) -> None:
    if not np.isfinite(values).any():
        say(axes, why_empty(values))
        return
    extent = "where finite" if np.isinf(values).any() else "throughout"
    values = finite(values)
    low, high = np.nanmin(values), np.nanmax(values)
    if high - low <= 1e-9 * abs(high):
        look = {"ha": "center", "backgroundcolor": "white", "zorder": 5}
        axes.text(0.5, 0.5, f"{high:.6g} {extent}", transform=axes.transAxes, **look)
        return
    logarithmic = is_logarithmic(values)
    norm = LogNorm(low, high) if logarithmic else Normalize(low, high)
    if smooth:
        levels = (
            np.geomspace(low, high, 13)
            if logarithmic
            else MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        )
        filled = axes.contourf(x, y, values, levels, cmap=SHADES, norm=norm)
    else:
        filled = axes.pcolormesh(x, y, values, cmap=SHADES, norm=norm, shading="nearest")
    bar = figure.colorbar(filled, ax=axes, pad=0.02, aspect=28)
    if logarithmic:
        bar.locator = LogLocator(numticks=7)
        log_ticks(bar.ax.yaxis, low, high)
    bar.minorticks_off()
    bar.outline.set_visible(False)
    bar.ax.tick_params(labelsize=SMALL, length=2)
    bar.ax.yaxis.get_offset_text().set_fontsize(SMALL)


def _edges(axes: Any, x: NDArray, y: NDArray, slack: Mapping[str, NDArray]) -> dict[str, Any]:
    crossing = [label for label, each in slack.items() if (each < 0).any() and (each > 0).any()]
    entries = {}
    for label, colour in zip(crossing, _EDGES, strict=False):
        axes.contour(x, y, slack[label], [0], colors=colour, linewidths=1.4, zorder=4)
        entries[literal(label, 40)] = canvas.line(color=colour, linewidth=1.4)
    return entries


def _explains(slack: Mapping[str, NDArray], status: NDArray) -> bool:
    """Whether the margins' signs tell every design's status, with no gaps to interpolate over."""
    if not slack or not np.isin(status, (OK, INFEASIBLE)).all():
        return False
    least = np.min(list(slack.values()), axis=0)
    return bool(np.isfinite(least).all() and ((least < 0) == (status == INFEASIBLE)).mean() > 0.98)


def _shade_outside(axes: Any, x: NDArray, y: NDArray, slack: Mapping[str, NDArray]) -> None:
    # Scaled by their slopes at the edge, so that no margin's size moves another's edge.
    least = np.min([each / _step_at_edge(each) for each in slack.values()], axis=0)
    look = canvas.AREAS[INFEASIBLE]
    shade = axes.contourf(
        x, y, least, [least.min() - 1, 0], colors=[look["facecolor"]], hatches=[look["hatch"]]
    )
    shade.set(edgecolor=look["edgecolor"], linewidth=0, zorder=3)
    if hasattr(shade, "set_hatchcolor"):
        shade.set_hatchcolor(look["edgecolor"])


def _step_at_edge(margin: NDArray) -> float:
    steps = [np.diff(margin, axis=i)[np.diff(margin < 0, axis=i)] for i in (0, 1)]
    crossings = np.abs(np.concatenate(steps))
    return float(np.median(crossings)) if crossings.size else (np.abs(margin).min() or 1.0) / 10


def _shade_cells(axes: Any, x: NDArray, y: NDArray, mask: NDArray, look: dict[str, Any]) -> None:
    across, up = _borders(x), _borders(y)
    boxes = [
        [
            (across[a], up[row]),
            (across[b], up[row]),
            (across[b], up[row + 1]),
            (across[a], up[row + 1]),
        ]
        for row, cells in enumerate(mask)
        for a, b in np.flatnonzero(np.diff(np.pad(cells, 1))).reshape(-1, 2)
    ]
    shade = PolyCollection(boxes, zorder=3, antialiased=False, **look)
    axes.add_collection(shade, autolim=False)


def _borders(places: NDArray) -> NDArray:
    padded = np.pad(places, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
