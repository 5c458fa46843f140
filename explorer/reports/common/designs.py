"""The design that stands for a result, and how designs meet their limits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from explorer.declare.expressions.tree import names_in
from explorer.reports.common.blocks import Block, table
from explorer.reports.common.quantities import (
    differs_along,
    envelope,
    in_table,
    is_index,
    limits_on,
    load_dims,
    objectives,
    output_names,
    spelled,
    worst_end,
)
from explorer.reports.common.view import Meta, ResultView
from explorer.results.design import within_ranges
from explorer.results.margins import limit_of, margin_of
from explorer.status import INFEASIBLE, OK
from explorer.words import amount, heading, number

if TYPE_CHECKING:
    import xarray as xr

_MOST_OUTPUTS = 6


def bounds_on(data: "xr.Dataset", meta: Meta, name: str) -> list["xr.DataArray"]:
    """The limits to draw beside a quantity: those that are one number for each design."""
    found = []
    for bound in limits_on(meta, name):
        arrays = [data[each] for each in names_in(bound.comparison.limit) if each in data.variables]
        if all({*array.dims} <= {*data["status"].dims} for array in arrays):
            limit = limit_of(data, meta, {"comparisons": [bound.comparison]})
            found += [limit, -limit] if bound.is_absolute else [limit]
    return found


def constant_bounds(data: "xr.Dataset", meta: Meta, name: str) -> list[float]:
    """Those of `bounds_on` that are the same for all designs."""
    limits = bounds_on(data, meta, name)
    return [float(each.min()) for each in limits if each.min() == each.max()]


def governing_name(data: "xr.Dataset") -> str | None:
    """Of the array `governing_load_case`, which yields its name to a model that has it."""
    names = (str(name) for name, array in data.data_vars.items() if "constraint" in array.dims)
    return next((name for name in names if name.rstrip("_") == "governing_load_case"), None)


def load_labels(meta: Meta) -> list[str]:
    """For each load case, in the cube's order."""
    loads, units = meta["declaration"].get("load_cases", {}), meta["declaration"]["units"]
    return [
        ", ".join(
            f"{name} = {amount(values[i], units.get(name))}"
            for (name, values), i in zip(loads.items(), index, strict=True)
        )
        for index in np.ndindex(*map(len, loads.values()))
    ]


def governing_loads(cell: "xr.Dataset", meta: Meta) -> dict[str, int]:
    """The place of the load case in which a design comes nearest to a limit that loads affect."""
    dims, constraints = load_dims(meta), meta["declaration"]["constraints"]
    if not dims:
        return {}
    shape = [cell.sizes[dim] for dim in dims]
    places = [dict(zip(dims, index, strict=True)) for index in np.ndindex(*shape)]
    tightest, found = np.inf, places[0]
    for each in constraints:
        margins = np.array([float(margin_of(cell.isel(place), meta, each)) for place in places])
        size = abs(float(limit_of(cell, meta, each)))
        least = margins.min() / (size if 0 < size < np.inf else 1.0)
        if margins.min() < margins.max() and least < tightest:
            tightest, found = least, places[int(margins.argmin())]
    return found


def load_case_table(cell: "xr.Dataset", meta: Meta) -> list[Block]:
    """One design's main outputs in each load case."""
    if not (dims := load_dims(meta)):
        return []
    labels, headings, columns = load_labels(meta), [], []
    first = "load case"
    if len(dims) == 1:
        first, labels = (
            heading(dims[0], cell[dims[0]].attrs["units"]),
            [*map(number, cell[dims[0]].values)],
        )
    loaded = [name for name in output_names(cell, meta) if dims[0] in cell[name].dims]
    for name in [name for name in loaded if differs_along(cell[name], dims)][:_MOST_OUTPUTS]:
        values = cell[name].transpose(*dims, ...).values.reshape(len(labels), -1)
        end, is_array = worst_end(meta, name), any(map(is_index, cell[name].dims))
        title = f"{name} ({end})" if is_array and end != "peak" else spelled(meta, name)
        headings.append(heading(title, cell[name].attrs["units"]))
        columns.append([in_table(meta, name, each, number) for each in values])
    rows = [list(row) for row in zip(labels, *columns, strict=True)]
    return table("In each load case", [first, *headings], rows if columns else [])


def is_scatter(meta: Meta) -> bool:
    """Whether a sample is of one design's scatter, and so holds no better or worse designs."""
    return bool(meta["settings"].get("scatter"))


@dataclass(frozen=True)
class Chosen:
    """The design that stands for a result: its place in the cube, and what it is, in words."""

    place: dict[str, int]
    words: str


def candidates(data: "xr.Dataset", meta: Meta) -> NDArray[np.bool_]:
    """Which designs may be called the best: the feasible ones within the variables' ranges."""
    status = data["status"]
    return ((status == OK) & within_ranges(data, meta)).transpose(*status.dims).values


def best_in(data: "xr.Dataset", meta: Meta, name: str) -> int | None:
    """The flat place of the best candidate in one objective."""
    if name not in data.variables or is_scatter(meta):
        return None
    if not (eligible := candidates(data, meta)).any():
        return None
    status, sign = data["status"], -1 if name in meta["declaration"]["maximize"] else 1
    worst = envelope(data[[name, "status"]], meta)[name]
    values = worst.broadcast_like(status).transpose(*status.dims).values
    return int(np.where(eligible, sign * values, np.inf).argmin())


def place_in(array: "xr.DataArray", flat: int) -> dict[str, int]:
    index = np.unravel_index(flat, array.shape)
    return {str(dim): int(i) for dim, i in zip(array.dims, index, strict=True)}


def chosen(result: ResultView) -> Chosen | None:
    data, meta = result.data, result.meta
    if "status" not in data or data["status"].chunks:
        return None
    status = data["status"]
    if "stop_reason" in data:
        flat, words = _of_optimization(data)
    elif status.size == 1:
        flat, words = 0 if status.item() in (OK, INFEASIBLE) else None, "the design"
    elif len(names := objectives(meta)) == 1:
        word = "greatest" if meta["declaration"]["maximize"] else "least"
        flat = best_in(data, meta, names[0])
        words = f"the feasible design with the {word} {spelled(meta, names[0])}"
    else:
        return None
    return None if flat is None else Chosen(place_in(status, flat), words)


def _of_optimization(data: "xr.Dataset") -> tuple[int | None, str]:
    status = data["status"].values
    eligible, words = status == OK, "the optimum"
    if not eligible.any():
        eligible, words = status == INFEASIBLE, "the least violating design"
    elif "design" in data["status"].dims:
        marked = eligible & data.get("is_compromise", data["feasible"]).values.astype(bool)
        eligible, words = (marked, "the compromise") if marked.any() else (eligible, "a design")
    elif data["stop_reason"].values.flat[eligible.argmax()] not in ("converged", "enumerated", ""):
        words = "the best design found"
    return (int(eligible.argmax()) if eligible.any() else None), words
