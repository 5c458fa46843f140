"""Reads designs out of a result's cube, and how they stand against the study's limits."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.columns import unpadded
from explorer.declare.constraints import Comparison, Constraint, governing
from explorer.declare.expressions.tree import Lookup
from explorer.declare.names import RESERVED
from explorer.declare.validity import outside_variable
from explorer.record import Record

if TYPE_CHECKING:
    import xarray as xr


def design_of(cell: "xr.Dataset", record: Record) -> dict[str, Any]:
    """The inputs and outputs of a single design, as plain Python values.

    With load cases an objective is its worst value, and another output a list over them.
    """
    design = {}
    for name in map(str, cell.data_vars):
        array, index = cell[name], f"{record.axes.get(name, name)}_index"
        if name in record.objectives and (loads := record.load_cases.keys() & array.dims):
            array = (array.min if name in record.maximize else array.max)(loads, skipna=False)
        if name not in RESERVED and all(d in record.load_cases or d == index for d in array.dims):
            design[name] = unpadded(array.values) if index in array.dims else array.values.tolist()
    return design


def within_ranges(data: "xr.Dataset", record: Record) -> "xr.DataArray":
    """Whether each design keeps to the variables' ranges; one that does not is never the best."""
    import xarray as xr

    inside = xr.ones_like(data["status"], dtype=bool)
    for name, variable in record.variables.items():
        if name in data.variables:
            dims = [dim for dim in data[name].dims if dim != f"{name}_index"]
            inside = inside & ~xr.Variable(dims, outside_variable(variable, data[name].values))
    return inside


def margin_of(data: "xr.Dataset", record: Record, constraint: Constraint) -> "xr.DataArray":
    """How far each design is inside the limit, in its governing element and load case."""
    return _like_status(data, governing(constraint.comparisons, *_lookup(data, record)).margin)


def limit_of(
    data: "xr.Dataset", record: Record, comparisons: Sequence[Comparison]
) -> "xr.DataArray":
    """The limit that goes with `margin_of`."""
    return _like_status(data, governing(comparisons, *_lookup(data, record)).limit)


def violates(data: "xr.Dataset", record: Record, constraint: Constraint) -> "xr.DataArray":
    lookup, cells = _lookup(data, record)
    violated = constraint.violated(lookup, data["status"].size * cells)
    return _like_status(data, violated.reshape(-1, cells).any(axis=1))


def _lookup(data: "xr.Dataset", record: Record) -> tuple[Lookup, int]:
    """A `Calculator`'s lookup, and the rows that it has for each design: one a load case."""
    loads = {name: len(values) for name, values in record.load_cases.items()}
    sizes: dict[Any, int] = {**data["status"].sizes, **loads}

    def lookup(name: str) -> Any:
        if name not in data.variables:
            constant = np.asarray(record.fixed.get(name, record.defaults.get(name)))
            usable = constant.dtype.kind in "biuf" and constant.ndim <= 1
            return constant.reshape(1, -1) if usable else math.nan
        variable = data[name].variable
        if variable.dtype.kind not in "biuf":
            return math.nan
        index = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        spread = variable.set_dims(sizes | index).transpose(*sizes, *index)
        return spread.values.reshape(math.prod(sizes.values()), math.prod(index.values()))

    return lookup, math.prod(loads.values())


def _like_status(data: "xr.Dataset", values: Any) -> "xr.DataArray":
    status = data["status"]
    like = status.copy(data=np.broadcast_to(values, status.size).reshape(status.shape))
    return like.drop_attrs(deep=False).rename(None)
