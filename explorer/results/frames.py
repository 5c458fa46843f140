"""A result's cube as a flat table."""

import numpy as np
import pandas as pd
import xarray as xr

from explorer.engine.evaluation import PENDING, STATUS_WORDS


def to_frame(data: xr.Dataset) -> pd.DataFrame:
    """One row a design, or for other results one row a cell. `attrs["units"]` has the units.

    A vector becomes the columns `steps_1`, `steps_2`, ..., and a quantity of each constraint or
    variable beside a design becomes columns such as `margin: stress <= 200`.
    """
    rows = data["status"].dims if "status" in data else _widest(data)
    sizes = {dim: data.sizes[dim] for dim in rows}
    columns, units = {}, {}

    def add(name: str, variable: xr.Variable, unit: str) -> None:
        columns[name] = variable.set_dims(sizes).transpose(*rows).values.ravel()
        units[name] = unit

    for dim in rows:
        if dim in data.coords:
            add(str(dim), data[dim].variable, data[dim].attrs.get("units", ""))
    for name, array in data.data_vars.items():
        unit = array.attrs.get("units", "")
        extra = [dim for dim in array.dims if dim not in rows]
        for index in np.ndindex(*(data.sizes[dim] for dim in extra)):
            part = array.isel(dict(zip(extra, index, strict=True)))
            if extra == [f"{name}_index"]:
                add(f"{name}_{index[0] + 1}", part.variable, unit)
            else:
                labels = ", ".join(str(part[dim].item()) for dim in extra)
                add(f"{name}: {labels}" if extra else str(name), part.variable, _unit(part, unit))
    frame = pd.DataFrame(columns)
    if "status" in frame:
        if "design" in rows:  # a shorter front is padded to the longest
            frame = frame[frame["status"] != PENDING].reset_index(drop=True)
        frame["status"] = np.array(STATUS_WORDS, dtype=object)[frame["status"]]
    frame.attrs["units"] = units
    return frame


def _widest(data: xr.Dataset) -> tuple:
    return max((array.dims for array in data.data_vars.values()), key=len, default=())


def _unit(part: xr.DataArray, unit: str) -> str:
    """Margins and prices have a unit for each constraint."""
    coordinate = {"margin": "constraint_unit", "shadow_price": "shadow_price_unit"}.get(
        str(part.name)
    )
    return str(part[coordinate].item()) if coordinate in part.coords else unit
