"""Reads designs out of a result's cube."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.declare.names import RESERVED
from explorer.declare.validity import outside_variable
from explorer.declare.variables import Choice, Integer, Real, Variable, Vector

if TYPE_CHECKING:
    import xarray as xr

Meta = Mapping[str, Any]


def design_of(cell: "xr.Dataset", meta: Meta | None = None) -> dict[str, Any]:
    """The inputs and outputs of a single design, as plain Python values."""
    design = {}
    for name, array in cell.data_vars.items():
        if name in RESERVED:
            continue
        if array.dims == (f"{name}_index",):
            design[str(name)] = array.values[~np.isnan(array.values)].tolist()
        elif not array.dims:
            design[str(name)] = array.item()
    return design


def within_ranges(data: "xr.Dataset", meta: Meta) -> "xr.DataArray":
    """Whether each design keeps to the variables' ranges; one that does not is never the best."""
    import xarray as xr

    inside = xr.ones_like(data["status"], dtype=bool)
    for name, described in meta["declaration"]["variables"].items():
        if name in data.variables:
            dims = [dim for dim in data[name].dims if dim != f"{name}_index"]
            outside = outside_variable(_variable(described), data[name].values)
            inside = inside & ~xr.Variable(dims, outside)
    return inside


def _variable(described: Meta) -> Variable:
    match described["kind"]:
        case "Vector":
            return Vector(_variable(described["element"]))  # type: ignore[arg-type]
        case "Real":
            return Real(described["low"], described["high"])
        case "Integer":
            return Integer(described["low"], described["high"])
    return Choice(described["options"])
