"""Reads designs out of a result's cube."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.names import RESERVED
from explorer.declare.validity import outside_variable
from explorer.declare.variables import Choice, Integer, Real, Variable, Vector
from explorer.results.margins import worst_objective

if TYPE_CHECKING:
    import xarray as xr

Meta = Mapping[str, Any]


def design_of(cell: "xr.Dataset", meta: Meta | None = None) -> dict[str, Any]:
    """The inputs and outputs of a single design, as plain Python values.

    With load cases an objective is its worst value, and another output a list over them.
    """
    meta = meta or json.loads(cell.attrs["explorer"])
    declaration, design = meta["declaration"], {}
    loads, axes = declaration.get("load_cases", {}), declaration.get("axes", {})
    for name in map(str, cell.data_vars):
        if name in (*declaration["minimize"], *declaration["maximize"]):
            array = worst_objective(cell, meta, name)
        else:
            array = cell[name]
        index = f"{axes.get(name, name)}_index"
        if name not in RESERVED and all(dim in loads or dim == index for dim in array.dims):
            design[name] = _unpadded(array.values) if index in array.dims else array.values.tolist()
    return design


def _unpadded(values: NDArray) -> list[Any]:
    if values.ndim > 1:
        return [_unpadded(each) for each in values]
    return values[~np.isnan(values)].tolist()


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
            return Real(described["low"], described["high"], step=described.get("step"))
        case "Integer":
            return Integer(described["low"], described["high"])
    return Choice(described["options"])
