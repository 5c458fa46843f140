"""Array outputs against their axis, for one design or for several."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    PALE,
    SERIES,
    Chart,
    finite,
    heading,
    legend,
    literal,
    panels,
    panels_height,
    say,
    sentences,
    showing,
    spread,
    title_of,
    why_empty,
    within_reach,
)
from explorer.reports.charts.grid import stated
from explorer.reports.common.quantities import (
    chosen,
    constant_bounds,
    is_index,
    output_names,
    place_in,
)
from explorer.reports.common.view import ResultView
from explorer.status import INFEASIBLE, OK
from explorer.words import capital

_MOST_ARRAYS, _MOST_MARKERS, _MOST_BEHIND = 4, 40, 60


@dataclass(frozen=True)
class _Curves:
    """One array output. `lines` and `behind` hold pairs of x and y."""

    title: str
    axis: str
    lines: dict[str, tuple[NDArray, NDArray]]
    behind: list[tuple[NDArray, NDArray]]
    limits: list[float]


def curve_charts(result: ResultView) -> list[Chart]:
    """Up to eight curves each have a colour. Of more, the chosen design's stand before the rest."""
    data, record = result.data, result._record
    names = [
        name
        for name in output_names(data, record)
        if any(map(is_index, data[name].dims)) and name not in record.varied_inputs
    ]
    if not names:
        return []
    status, choice = data["status"], chosen(result)
    if status.chunks:  # on disk, where looking for the designs that have values would read it all
        known = spread(status.size, len(SERIES) // len(record.load_labels) or 1)
    else:
        known = np.flatnonzero(status.isin([OK, INFEASIBLE]).values)
    if not known.size:
        return []
    behind, subject = [], ""
    if known.size * len(record.load_labels) <= len(SERIES) and not record.is_scatter:
        places = [place_in(status, flat) for flat in known]
    else:
        places = [choice.place] if choice else []
        if known.size > 1:
            behind = [place_in(status, flat) for flat in known[spread(known.size, _MOST_BEHIND)]]
            subject = (
                f"{capital(choice.words)} is in colour, and the others are pale." if choice else ""
            )
    curves = [_curves(data, record, name, places, behind) for name in names[:_MOST_ARRAYS]]
    loads = len(record.load_labels)
    caption = sentences(
        subject,
        showing(len(behind or places), status.size, "designs"),
        showing(min(loads, len(SERIES)), loads, "load cases") if places else "",
        showing(len(curves), len(names), "array outputs"),
    )
    title = (
        f"{names[0]} along its elements" if len(names) == 1 else "The outputs along their elements"
    )
    if len(names) == 1 and (abscissa := record.axes.get(names[0])):
        title = f"{names[0]} against {abscissa}"
    return [
        Chart(title, partial(_draw, curves=curves), min(panels_height(len(curves)), 5.5), caption)
    ]


def _curves(
    data: xr.Dataset, record: Record, name: str, places: list[dict], behind: list[dict]
) -> _Curves:
    abscissa = record.axes.get(name)
    abscissa = abscissa if abscissa in data else None
    loads, size = record.load_labels, data[name].shape[-1]

    def pairs(place: dict[str, int]) -> list[tuple[NDArray, NDArray]]:
        """For each load case."""
        y = data[name].isel(place)
        x = data[abscissa].isel(place).broadcast_like(y).transpose(*y.dims) if abscissa else None
        ys = y.values.reshape(-1, size)
        xs = (
            np.tile(np.arange(1.0, size + 1), (len(ys), 1))
            if x is None
            else x.values.reshape(ys.shape)
        )
        return list(zip(xs, ys, strict=True))

    lines = {}
    for place in places:
        design = _design_name(data, place) if len(places) > 1 else ""
        for load, pair in zip(loads[: len(SERIES)], pairs(place), strict=False):
            lines[literal(", ".join(filter(None, [design, load])), 44)] = pair
    # A limit that differs between the designs in colour is drawn for each.
    cells = [data.isel(place) for place in places] or [data]
    limits = sorted({limit for cell in cells for limit in constant_bounds(cell, record, name)})
    axis = title_of(data[abscissa]) if abscissa else "element"
    return _Curves(
        title_of(data[name], 44), axis, lines, [p for b in behind for p in pairs(b)], limits
    )


def _design_name(data: xr.Dataset, place: dict[str, int]) -> str:
    return ", ".join(
        f"{dim} = {stated(data[dim][i])}" if dim in data.coords else f"{dim} {i}"
        for dim, i in place.items()
        if data.sizes[dim] > 1
    )


def _draw(figure: Any, curves: list[_Curves]) -> None:
    entries: dict[str, Any] = {}
    for axes, each in zip(panels(figure, len(curves)), curves, strict=True):
        heading(axes, each.title)
        pairs = [*each.lines.values(), *each.behind]
        values = np.concatenate([y for _, y in pairs]).astype(float)
        if not np.isfinite(values).any():
            say(axes, why_empty(values))
            continue
        for x, y in each.behind:
            axes.plot(x, finite(y), color=PALE, linewidth=0.7)
        for (label, (x, y)), colour in zip(each.lines.items(), SERIES, strict=False):
            marker = "o" if len(x) <= _MOST_MARKERS else ""
            (line,) = axes.plot(x, finite(y), color=colour, marker=marker, markersize=4)
            entries |= {label: line} if label else {}
            entries |= canvas.infinite(axes, x, y, colour)
        for limit in within_reach(each.limits, values):
            entries["limit"] = axes.axhline(limit, **canvas.LIMIT)
        axes.set_xlabel(each.axis)
        if each.axis == "element":
            axes.locator_params(axis="x", integer=True)
    legend(figure, entries)
