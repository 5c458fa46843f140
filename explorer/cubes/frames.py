"""A result's cube as a flat table."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from explorer.columns import element_name
from explorer.engine.memory import require_memory
from explorer.errors import ExplorerError
from explorer.runs import ColumnUnits
from explorer.status import PENDING, STATUS_WORDS

# Quantities with a unit for each constraint, and the coordinates that hold those.
_UNIT_COORDS = {
    "margin": "constraint_unit",
    "limit_relief": "constraint_unit",
    "shadow_price": "shadow_price_unit",
}


def to_frame(data: xr.Dataset) -> pd.DataFrame:
    """One row a design, or for other results one row a cell. `attrs["units"]` has the units.

    An array becomes the columns `steps_1`, `steps_2`, ..., and a quantity of each load case,
    constraint or variable beside a design becomes columns such as `margin: stress <= 200`.
    """
    rows = data["status"].dims if "status" in data else _widest(data)
    sizes = {dim: data.sizes[dim] for dim in rows}
    advice = "Select a part of .data first"
    count = math.prod(sizes.values())
    widths = (max(1, each.size // max(count, 1)) for each in data.variables.values())
    require_memory(count, sum(widths), advice)
    columns, units = {}, {}
    for name, variable, unit in _columns(data, rows):
        if name in columns:
            raise ExplorerError(
                f"a table cannot hold this result: {name!r} would name both an element of a vector "
                "and another quantity; rename one of the two"
            )
        columns[name] = variable.set_dims(sizes).transpose(*rows).values.ravel()
        units[name] = unit
    frame = pd.DataFrame(columns)
    if "status" in frame:
        if "design" in rows:  # a shorter front is padded to the longest
            frame = frame[frame["status"] != PENDING].reset_index(drop=True)
        frame["status"] = np.array(STATUS_WORDS, dtype=object)[frame["status"]]
    frame.attrs["units"] = ColumnUnits(units)
    return frame


def _widest(data: xr.Dataset) -> tuple:
    return max((array.dims for array in data.data_vars.values()), key=len, default=())


def _columns(data: xr.Dataset, rows: tuple) -> Iterator[tuple[str, xr.Variable, str]]:
    """Each column's name, values and unit."""
    labels = [dim for dim in rows if dim in data.coords]
    # Such as the unit of each constraint, where a row is a constraint.
    labels += [
        n for n, c in data.coords.items() if n not in rows and c.dims and {*c.dims} <= {*rows}
    ]
    for name in labels:
        yield str(name), data[name].variable, data[name].attrs.get("units", "")
    coords = {name: each.values for name, each in data.coords.items() if name not in rows}
    for name, array in data.data_vars.items():
        extra = [dim for dim in array.dims if dim not in rows]
        for index in np.ndindex(*(data.sizes[dim] for dim in extra)):
            place = dict(zip(extra, index, strict=True))
            element = next((i for dim, i in place.items() if dim not in coords), None)
            words = [str(coords[dim][i]) for dim, i in place.items() if dim in coords]
            title = f"{element_name(str(name), element)}{': ' if words else ''}{', '.join(words)}"
            unit = array.attrs.get("units", "")
            if "constraint" in place and _UNIT_COORDS.get(str(name)) in coords:
                unit = str(coords[_UNIT_COORDS[str(name)]][place["constraint"]])
            yield title, array.variable[place], unit
