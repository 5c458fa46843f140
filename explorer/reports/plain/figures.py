"""A line for each of a result's arrays that runs along one dimension."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from explorer.reports.charts.canvas import (
    BLUE,
    Chart,
    finite,
    heading,
    panel_shape,
    panels,
    panels_height,
    showing,
    title_of,
)
from explorer.reports.charts.grid import is_numeric, lay_axis
from explorer.reports.common.view import ResultView

_MOST_LINES = 6


def charts(result: ResultView) -> list[Chart]:
    arrays = [
        array
        for name, array in result.data.data_vars.items()
        if name != "status" and is_numeric(array) and array.ndim == 1 and array.size > 1
    ]
    if not (shown := arrays[:_MOST_LINES]):
        return []
    caption = showing(len(shown), len(arrays), "quantities")
    return [Chart("The results", partial(_draw, arrays=shown), panels_height(len(shown)), caption)]


def _draw(figure: Any, arrays: list[xr.DataArray]) -> None:
    characters = 90 // panel_shape(len(arrays))[1]
    for axes, array in zip(panels(figure, len(arrays)), arrays, strict=True):
        along = array[array.dims[0]]
        order = np.argsort(along.values) if is_numeric(along) else slice(None)
        x = lay_axis(axes, "x", along[order], characters)
        look = "o-" if is_numeric(along) else "o"
        axes.plot(x, finite(array.values[order]), look, color=BLUE, markersize=3.5)
        heading(axes, title_of(array, characters))
