"""The design that stands for a result, and how designs meet their limits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from explorer.declare.expressions.tree import names_in
from explorer.record import Record
from explorer.reports.common.blocks import Block, table
from explorer.reports.common.quantities import (
    differs_along,
    envelope,
    in_table,
    is_index,
    limits_on,
    output_names,
    worst_end,
)
from explorer.reports.common.view import ResultView
from explorer.results.design import limit_of, margin_of, within_ranges
from explorer.status import INFEASIBLE, OK
from explorer.words import heading, number

if TYPE_CHECKING:
    import xarray as xr

_MOST_OUTPUTS = 6


def bounds_on(data: "xr.Dataset", record: Record, name: str) -> list["xr.DataArray"]:
    """The limits to draw beside a quantity: those that are one number for each design."""
    found = []
    for bound in limits_on(record, name):
        arrays = [data[each] for each in names_in(bound.comparison.limit) if each in data.variables]
        if all({*array.dims} <= {*data["status"].dims} for array in arrays):
            limit = limit_of(data, record, [bound.comparison])
            found += [limit, -limit] if bound.is_absolute else [limit]
    return found


def constant_bounds(data: "xr.Dataset", record: Record, name: str) -> list[float]:
    """Those of `bounds_on` that are the same for all designs."""
    limits = bounds_on(data, record, name)
    return [float(each.min()) for each in limits if each.min() == each.max()]


def governing_name(data: "xr.Dataset") -> str | None:
    """Of the array `governing_load_case`, which yields its name to a model that has it."""
    names = (str(name) for name, array in data.data_vars.items() if "constraint" in array.dims)
    return next((name for name in names if name.rstrip("_") == "governing_load_case"), None)


def governing_loads(cell: "xr.Dataset", record: Record) -> dict[str, int]:
    """The place of the load case in which a design comes nearest to a limit that loads affect."""
    dims, constraints = record.load_cases, record.constraints
    if not dims:
        return {}
    shape = [cell.sizes[dim] for dim in dims]
    places = [dict(zip(dims, index, strict=True)) for index in np.ndindex(*shape)]
    tightest, found = np.inf, places[0]
    for each in constraints:
        margins = np.array([float(margin_of(cell.isel(place), record, each)) for place in places])
        size = abs(float(limit_of(cell, record, each.comparisons)))
        least = margins.min() / (size if 0 < size < np.inf else 1.0)
        if margins.min() < margins.max() and least < tightest:
            tightest, found = least, places[int(margins.argmin())]
    return found


def load_case_table(cell: "xr.Dataset", record: Record) -> list[Block]:
    """One design's main outputs in each load case."""
    if not (dims := list(record.load_cases)):
        return []
    labels, headings, columns = record.load_labels, [], []
    first = "load case"
    if len(dims) == 1:
        first, labels = (
            heading(dims[0], cell[dims[0]].attrs["units"]),
            [*map(number, cell[dims[0]].values)],
        )
    loaded = [name for name in output_names(cell, record) if dims[0] in cell[name].dims]
    for name in [name for name in loaded if differs_along(cell[name], dims)][:_MOST_OUTPUTS]:
        values = cell[name].transpose(*dims, ...).values.reshape(len(labels), -1)
        end, is_array = worst_end(record, name), any(map(is_index, cell[name].dims))
        title = f"{name} ({end})" if is_array and end != "peak" else record.spelled(name)
        headings.append(heading(title, cell[name].attrs["units"]))
        columns.append([in_table(record, name, each, number) for each in values])
    rows = [list(row) for row in zip(labels, *columns, strict=True)]
    return table("In each load case", [first, *headings], rows if columns else [])


@dataclass(frozen=True)
class Chosen:
    """The design that stands for a result: its place in the cube, and what it is, in words."""

    place: dict[str, int]
    words: str


def candidates(data: "xr.Dataset", record: Record) -> NDArray[np.bool_]:
    """Which designs may be called the best: the feasible ones within the variables' ranges."""
    status = data["status"]
    return ((status == OK) & within_ranges(data, record)).transpose(*status.dims).values


def best_in(data: "xr.Dataset", record: Record, name: str) -> int | None:
    """The flat place of the best candidate in one objective."""
    if name not in data.variables or record.is_scatter:
        return None
    if not (eligible := candidates(data, record)).any():
        return None
    status, sign = data["status"], -1 if name in record.maximize else 1
    worst = envelope(data[[name, "status"]], record)[name]
    values = worst.broadcast_like(status).transpose(*status.dims).values
    return int(np.where(eligible, sign * values, np.inf).argmin())


def place_in(array: "xr.DataArray", flat: int) -> dict[str, int]:
    index = np.unravel_index(flat, array.shape)
    return {str(dim): int(i) for dim, i in zip(array.dims, index, strict=True)}


def chosen(result: ResultView) -> Chosen | None:
    data, record = result.data, result._record
    if "status" not in data or data["status"].chunks:
        return None
    status = data["status"]
    if record.is_optimum:
        flat, words = _of_optimization(data)
    elif status.size == 1:
        flat, words = 0 if status.item() in (OK, INFEASIBLE) else None, "the design"
    elif len(names := record.objectives) == 1:
        word = "greatest" if record.maximize else "least"
        flat = best_in(data, record, names[0])
        words = f"the feasible design with the {word} {record.spelled(names[0])}"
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
