"""Quantities over two axes of a grid: contours, or cells where the axes are labels or short."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import NDArray

from explorer.reports.common.charts import marks
from explorer.reports.common.charts.canvas import (
    INK,
    RED,
    SERIES,
    SHADES,
    SMALL,
    finite,
    heading,
    is_logarithmic,
    legend,
    literal,
    log_ticks,
    say,
    style,
    title_of,
    why_empty,
)
from explorer.reports.common.charts.grid import Plane, lay_axis, place_of
from explorer.status import INFEASIBLE, OK

_EDGES = (RED, SERIES[2], SERIES[3], INK, SERIES[6], SERIES[4])
MOST_MAPS = 4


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
            _shade_cells(axes, x, y, np.isinf(values), marks.INFINITE_AREA)
            entries["infinite"] = Patch(**marks.INFINITE_AREA)
        entries |= _edges(axes, x, y, slack)
        for code, word in marks.WORDS.items():
            if (status == code).any():
                entries[word] = marks.area(code)
                if code == INFEASIBLE and _explains(slack, status):
                    _shade_outside(axes, x, y, slack)
                else:
                    _shade_cells(axes, x, y, status == code, marks.AREAS[code])
        if smooth:
            axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        if plane.mark:
            at = [
                place_of(plane.mark[d], data[d], p) for d, p in zip(plane.dims, (x, y), strict=True)
            ]
            entries["best feasible"] = axes.plot(*at, **marks.STAR)[0]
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
        entries[literal(label, 40)] = marks.line(color=colour, linewidth=1.4)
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
    look = marks.AREAS[INFEASIBLE]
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
