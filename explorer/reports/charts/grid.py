"""Quantities over a grid: a sweep, or one answer for each case.

A grid of any size is cut down to a plane or a line before anything is read, since it may be on
disk. Lines and maps then draw that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.charts.canvas import (
    SERIES,
    fit_scale,
    name_ticks,
    sentences,
    spread,
    title_of,
)
from explorer.words import amount, number

_MOST_ON_A_LINE, _MOST_ON_A_SIDE, _MOST_CHUNKS = 2_000, 240, 100
_LEAST_FOR_CONTOURS = 6


@dataclass(frozen=True)
class Plane:
    """A part of a cube with at most two dimensions, in memory: `x`, and perhaps `y`."""

    data: xr.Dataset
    dims: tuple[str, ...]
    # What was held or left out to get it.
    caption: str
    # The coordinates of the design to mark, by dimension.
    mark: dict[str, Any] = field(default_factory=dict)

    def values(self, array: xr.DataArray) -> NDArray:
        """Shape (y, x); one row for a line."""
        whole = array.broadcast_like(self.data["status"]).transpose(*reversed(self.dims))
        return np.atleast_2d(whole.values)

    @property
    def is_map(self) -> bool:
        if len(self.dims) < 2:
            return False
        return self.data.sizes[self.dims[1]] > len(SERIES) or self.is_smooth

    @property
    def is_smooth(self) -> bool:
        return all(
            is_numeric(self.data[dim]) and self.data.sizes[dim] >= _LEAST_FOR_CONTOURS
            for dim in self.dims
        )


def is_numeric(array: xr.DataArray) -> bool:
    return array.dtype.kind in "iuf"


def cut(data: xr.Dataset, through: Mapping[str, int] | None = None, words: str = "") -> Plane:
    """The plane of the two longest axes, through a given place or else the middle."""
    sizes = {str(dim): size for dim, size in data["status"].sizes.items()}
    varied = [dim for dim in sizes if sizes[dim] > 1]
    ranked = sorted(varied, key=lambda dim: (-sizes[dim], not is_numeric(data[dim])))[:2]
    held = {d: through[d] if through else (sizes[d] - 1) // 2 for d in sizes if d not in ranked}
    mark = {dim: data[dim].values[through[dim]] for dim in ranked} if through else {}
    data = data.isel(held)
    # Numbers make the better x axis, unless the labels are too many for one line each.
    if len(ranked) == 2 and not is_numeric(data[ranked[0]]) and sizes[ranked[0]] <= len(SERIES):
        ranked = sorted(ranked, key=lambda dim: not is_numeric(data[dim]))
    places = _thinned(data, ranked)
    plane = Plane(data.isel(places).compute(), tuple(ranked), "", mark)
    if plane.is_smooth:
        ranked = [dim for dim in sizes if dim in ranked]
    where = ", ".join(f"{dim} = {stated(data[dim])}" for dim in held if dim in data.coords)
    sliced = len(varied) > len(ranked)
    origin = f"A slice through {words}" if through else "A slice through the middle"
    thinned = [f"{len(p):,} of {sizes[d]:,} values of {d}" for d, p in places.items()]
    thinned = [text for text, d in zip(thinned, places, strict=True) if len(places[d]) < sizes[d]]
    caption = sentences(
        f"{origin}, at {where}." if sliced else f"At {where}." if where else "",
        f"Thinned to {' and '.join(thinned)}." if thinned else "",
    )
    return Plane(plane.data, tuple(ranked), caption, mark)


def stated(value: xr.DataArray) -> str:
    return amount(value.values, value.attrs.get("units"), 4)


def _thinned(data: xr.Dataset, dims: Sequence[str]) -> dict[str, NDArray]:
    """For each axis, the places to draw, in rising order of their values."""
    most = dict.fromkeys(dims, _MOST_ON_A_LINE if len(dims) == 1 else _MOST_ON_A_SIDE)
    chunks = {dim: len(sizes) for dim, sizes in data["status"].chunksizes.items()}
    if len(dims) == 2 and chunks:
        while np.prod([min(most[dim], chunks[dim]) for dim in dims]) > _MOST_CHUNKS:
            most[max(dims, key=lambda dim: min(most[dim], chunks[dim]))] -= 1
    places = {}
    for dim in dims:
        kept = spread(data.sizes[dim], most[dim])
        if is_numeric(data[dim]):
            kept = np.argsort(data[dim].values, kind="stable")[kept]
        places[dim] = kept
    return places


def lay_axis(
    axes: Any, which: str, coordinate: xr.DataArray, characters: int, *, as_labels: bool = False
) -> NDArray:
    """Title and scale one axis, and return where its values lie."""
    axis = getattr(axes, f"{which}axis")
    axis.set_label_text(title_of(coordinate, 26 if which == "y" else characters))
    if as_labels or not is_numeric(coordinate):
        name_ticks(axis, [number(each, 4) for each in coordinate.values], characters)
        axes.set(**{f"{which}lim": (-0.5, coordinate.size - 0.5)})
        return np.arange(coordinate.size, dtype=float)
    values = coordinate.values.astype(float)
    fit_scale(axes, which, values)
    if len(values) <= 6 and np.diff(values).min() > 0.12 * np.ptp(values):
        axis.set_ticks(values)
    # The whole axis, even where no design has a value.
    axes.update_datalim(np.column_stack([values] * 2), updatex=which == "x", updatey=which == "y")
    axes.autoscale(axis=which)
    return values


def place_of(value: Any, coordinate: xr.DataArray, places: NDArray) -> float:
    """Where on an axis a value lies, even one that thinning left out."""
    if is_numeric(coordinate):
        return float(np.interp(value, coordinate.values, places))
    found = np.flatnonzero(coordinate.values == value)
    return float(places[found[0]]) if found.size else np.nan
