"""How the designs of a result's cube stand against its constraints, rules and objectives."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.declare.constraints import Governing, described_comparisons, governing

if TYPE_CHECKING:
    import xarray as xr

Meta = Mapping[str, Any]


def margin_of(data: "xr.Dataset", meta: Meta, constraint: Meta) -> "xr.DataArray":
    """How far each design is inside the limit, in its governing element and load case."""
    return _like_status(data, _governing(data, meta, constraint).margin)


def limit_of(data: "xr.Dataset", meta: Meta, constraint: Meta) -> "xr.DataArray":
    """The limit that goes with `margin_of`."""
    return _like_status(data, _governing(data, meta, constraint).limit)


def worst_objective(data: "xr.Dataset", meta: Meta, name: str) -> "xr.DataArray":
    """An objective for each design: with load cases, its worst value."""
    over = [dim for dim in meta["declaration"].get("load_cases", ()) if dim in data[name].dims]
    if not over:
        return data[name]
    worst = data[name].min if name in meta["declaration"]["maximize"] else data[name].max
    return worst(over, skipna=False, keep_attrs=True)


def _governing(data: "xr.Dataset", meta: Meta, constraint: Meta) -> Governing:
    declaration = meta["declaration"]
    loads = {name: len(values) for name, values in declaration.get("load_cases", {}).items()}
    sizes = {**data["status"].sizes, **loads}

    def lookup(name: str) -> Any:
        if name not in data.variables:
            constant = np.asarray(declaration["fixed"].get(name, declaration["defaults"].get(name)))
            usable = constant.dtype.kind in "biuf" and constant.ndim <= 1
            return constant.reshape(1, -1) if usable else math.nan
        variable = data[name].variable
        if variable.dtype.kind not in "biuf":
            return math.nan
        index = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
        spread = variable.set_dims(sizes | index).transpose(*sizes, *index)
        return spread.values.reshape(math.prod(sizes.values()), math.prod(index.values()))

    return governing(described_comparisons(constraint), lookup, math.prod(loads.values()))


def _like_status(data: "xr.Dataset", values: Any) -> "xr.DataArray":
    status = data["status"]
    like = status.copy(data=np.broadcast_to(values, status.size).reshape(status.shape))
    return like.drop_attrs(deep=False).rename(None)
