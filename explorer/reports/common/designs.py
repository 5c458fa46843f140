"""Reads designs out of a result's cube: one design, the chosen one, and how it meets its limits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.declare.names import RESERVED
from explorer.reports.common.view import Meta, ResultView
from explorer.results.design import design_of, within_ranges  # noqa: F401
from explorer.status import INFEASIBLE, OK

if TYPE_CHECKING:
    import xarray as xr


def objectives(meta: Meta) -> list[str]:
    return [*meta["declaration"]["minimize"], *meta["declaration"]["maximize"]]


def varied_inputs(meta: Meta) -> list[str]:
    """The inputs that differ between the designs of one case."""
    return list(meta["settings"].get("inputs", meta["declaration"]["variables"]))


def key_outputs(result: ResultView) -> list[str]:
    """The objectives, then the constrained outputs, then the others."""
    data, meta = result.data, result.meta
    constrained = [c[key] for c in meta["declaration"]["constraints"] for key in ("name", "limit")]
    given = {*varied_inputs(meta), *meta["settings"].get("carried", ()), *RESERVED}
    others = [name for name in (*constrained, *data.data_vars) if name not in given]
    return [
        name
        for name in dict.fromkeys([*objectives(meta), *others])
        if name in data.data_vars
        and data[name].dims == data["status"].dims
        and data[name].dtype.kind in "iuf"
    ]


def value_of(data: "xr.Dataset", meta: Meta, name: str) -> Any:
    """A quantity of the cube or a constant of the study; NaN if it is neither."""
    import xarray as xr

    if name in data.variables:
        return data[name] if data[name].dtype.kind in "biuf" else xr.DataArray(np.nan)
    declaration = meta["declaration"]
    value = np.asarray(declaration["fixed"].get(name, declaration["defaults"].get(name)))
    if value.dtype.kind not in "biuf" or value.ndim > 1:
        return xr.DataArray(np.nan)
    return xr.DataArray(value, dims=[f"{name}_index"] * value.ndim)


def limit_of(data: "xr.Dataset", meta: Meta, constraint: Meta) -> Any:
    import xarray as xr

    if isinstance(constraint["limit"], str):
        limit = value_of(data, meta, constraint["limit"])
        return limit * constraint["scale"] + constraint["offset"]
    return xr.DataArray(constraint["limit"])


def margin_of(data: "xr.Dataset", meta: Meta, constraint: Meta) -> Any:
    """How far each design is inside the limit; for a vector, its worst element."""
    excess = value_of(data, meta, constraint["name"]) - limit_of(data, meta, constraint)
    margin = {"<=": -excess, ">=": excess, "==": -abs(excess)}[constraint["operator"]]
    if (elements := f"{constraint['name']}_index") in margin.dims:
        margin = margin.reduce(np.fmin.reduce, elements)
    return margin.broadcast_like(data["status"])


@dataclass(frozen=True)
class Chosen:
    """The design that stands for a result: its place in the cube, and what it is, in words."""

    place: dict[str, int]
    words: str


def candidates(data: "xr.Dataset", meta: Meta) -> Any:
    """Which designs may be called the best: the feasible ones within the variables' ranges."""
    status = data["status"]
    return ((status == OK) & within_ranges(data, meta)).transpose(*status.dims).values


def chosen(result: ResultView) -> Chosen | None:
    data, meta = result.data, result.meta
    if "status" not in data or data["status"].chunks:
        return None
    status = data["status"]
    feasible = candidates(data, meta)
    if meta["analysis"] == "optimize":
        eligible = feasible if feasible.any() else status.values == INFEASIBLE
        words = "the optimum" if feasible.any() else "the least violating design"
        if "design" in status.dims and feasible.any():
            marked = eligible & data.get("is_compromise", status == OK).values.astype(bool)
            eligible, words = (marked, "the compromise") if marked.any() else (eligible, "a design")
        flat = int(eligible.argmax()) if eligible.any() else None
    elif status.size == 1:
        flat, words = 0 if status.item() in (OK, INFEASIBLE) else None, "the design"
    elif len(names := objectives(meta)) == 1 and feasible.any() and names[0] in data.variables:
        sign, word = (-1, "greatest") if meta["declaration"]["maximize"] else (1, "least")
        values = data[names[0]].broadcast_like(status).transpose(*status.dims).values
        flat = int(np.where(feasible, sign * values, np.inf).argmin())
        words = f"the feasible design with the {word} {names[0]}"
    else:
        return None
    if flat is None:
        return None
    index = np.unravel_index(flat, status.shape)
    return Chosen({str(dim): int(i) for dim, i in zip(status.dims, index, strict=True)}, words)
