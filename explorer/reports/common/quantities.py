"""What a study says of its quantities and limits, and the design that stands for a result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.cubes.design import limit_of, margin_of, within_ranges
from explorer.declare.constraints import Comparison, Constraint
from explorer.declare.expressions.tree import names_in
from explorer.declare.names import RESERVED
from explorer.record import Record
from explorer.reports.common.view import Block, ResultView, table
from explorer.status import INFEASIBLE, OK
from explorer.words import heading, number

_OPPOSITE = {"<=": ">=", ">=": "<="}
_MOST_OUTPUTS = 6


class Bound(NamedTuple):
    """A comparison of one quantity with a limit, within a constraint."""

    constraint: Constraint
    comparison: Comparison
    is_absolute: bool


def limits_on(record: Record, name: str) -> list[Bound]:
    """Where the constraints bound this quantity itself, its size, or its extreme element."""
    found = []
    for constraint in record.constraints:
        for comparison in constraint.comparisons:
            tree, wrappers = comparison.value, set[str]()
            while tree[0] in ("abs", "max", "min") and len(tree) == 2:
                tree, wrappers = tree[1], {*wrappers, tree[0]}
            # `min(x) <= 1` asks something of one element only, and so is no bound on the others.
            one_element = "min" if comparison.operator == "<=" else "max"
            if tuple(tree) == ("name", name) and one_element not in wrappers:
                found.append(Bound(constraint, comparison, "abs" in wrappers))
    return found


def violating(constraint: Constraint) -> str:
    """The verb for what a failing part does to this limit."""
    return {"<=": "exceed", ">=": "fall short of"}.get(constraint.operator, "violate")


def output_names(data: xr.Dataset, record: Record) -> list[str]:
    """The objectives, then the constrained outputs, then the others."""
    others = [*record.varied_inputs, *record.settings.get("carried", ()), *record.catalog_columns]
    skipped = {*others, *record.variables, *record.axes.values(), *RESERVED}
    rest = [str(name) for name in (*record.constrained, *data.data_vars) if name not in skipped]
    own_dims = {*data["status"].dims, *record.load_cases}
    return [
        name
        for name in dict.fromkeys([*record.objectives, *rest])
        if name in data.data_vars
        and data[name].dtype.kind in "iuf"
        and {*data["status"].dims} <= {*data[name].dims}
        and all(dim in own_dims or is_index(dim) for dim in data[name].dims)
    ]


def is_index(dim: object) -> bool:
    """Whether a dimension counts the elements of a vector or of an array output."""
    return str(dim).endswith("_index")


def description(result: ResultView, name: str) -> str:
    """Empty if there is none. The first file format keeps descriptions only with the arrays."""
    text = result._record.descriptions.get(name)
    if text is None and name in result.data.variables and name not in RESERVED:
        text = result.data[name].attrs.get("long_name")
    return "" if text in (None, name, result._record.spelled(name)) else str(text)


def worst_end(record: Record, name: str) -> str:
    """Which of an output's many values counts: "greatest", "least", or "peak" in either sign."""
    if name in record.objectives:
        return "greatest" if name in record.minimize else "least"
    operators = {"==" if b.is_absolute else b.comparison.operator for b in limits_on(record, name)}
    operators |= {
        _OPPOSITE.get(each.operator, "==") for each in record.constraints if each.limit == name
    }
    if operators == {"<="}:
        return "greatest"
    return "least" if operators == {">="} else "peak"


def worst_of(values: Any, end: str, axis: Any = None) -> Any:
    """Padding is passed over."""
    least, greatest = np.fmin.reduce(values, axis), np.fmax.reduce(values, axis)
    if end == "peak":
        return np.where(greatest >= -least, greatest, least)
    return greatest if end == "greatest" else least


def envelope(data: xr.Dataset, record: Record) -> xr.Dataset:
    """One number a design for each output: its worst over the elements and the load cases.

    Where those differ it has the attribute `end`, as `worst_end` names it.
    """
    reduced = {}
    for name in output_names(data, record):
        many = [dim for dim in data[name].dims if dim not in data["status"].dims]
        if many and name not in record.varied_inputs:
            end = worst_end(record, name)
            reduced[name] = xr.apply_ufunc(
                worst_of,
                data[name],
                input_core_dims=[many],
                kwargs={"end": end, "axis": tuple(range(-len(many), 0))},
                dask="parallelized",
                dask_gufunc_kwargs={"allow_rechunk": True},
                output_dtypes=[data[name].dtype],
            ).assign_attrs(data[name].attrs)
            if data[name].chunks or differs_along(data[name], many):
                reduced[name].attrs["end"] = "worst case" if name in record.objectives else end
    for name, text in record.expressions.items():
        if name in data:
            reduced[name] = reduced.get(name, data[name]).assign_attrs(text=text)
    return data.assign(reduced)


def differs_along(array: xr.DataArray, dims: list[Any]) -> bool:
    first = array.variable.isel(dict.fromkeys(dims, 0))
    return bool(((array.variable != first) & array.variable.notnull()).any())


def label_of(array: xr.DataArray) -> str:
    """Of an array of an `envelope`: such as `mass * price`, or `stress (greatest)`."""
    name = str(array.attrs.get("text", array.name))
    return f"{name} ({array.attrs['end']})" if "end" in array.attrs else name


def in_table(record: Record, name: str, values: Any, write: Callable[[Any], str]) -> str:
    """An input as it is. An output by its worst value, or by its range where either end may be."""
    if values is None or (np.ndim(values) == 0 and values != values):
        return "-"
    if np.ndim(values) == 0 or name in record.varied_inputs or name in record.variables:
        return write(values)
    least, greatest = (worst_of(values, end) for end in ("least", "greatest"))
    if np.isnan(least):
        return "-"
    ends = {"least": [least], "greatest": [greatest], "peak": [least, greatest]}
    return " to ".join(dict.fromkeys(map(write, ends[worst_end(record, name)])))


def table_label(array: xr.DataArray) -> str:
    """As `label_of`, for the values of `in_table`."""
    return str(array.name) if array.attrs.get("end") == "peak" else label_of(array)


def bounds_on(data: xr.Dataset, record: Record, name: str) -> list[xr.DataArray]:
    """The limits to draw beside a quantity: those that are one number for each design."""
    found = []
    for bound in limits_on(record, name):
        arrays = [data[each] for each in names_in(bound.comparison.limit) if each in data.variables]
        if all({*array.dims} <= {*data["status"].dims} for array in arrays):
            limit = limit_of(data, record, [bound.comparison])
            found += [limit, -limit] if bound.is_absolute else [limit]
    return found


def constant_bounds(data: xr.Dataset, record: Record, name: str) -> list[float]:
    """Those of `bounds_on` that are the same for all designs."""
    limits = bounds_on(data, record, name)
    return [float(each.min()) for each in limits if each.min() == each.max()]


def governing_name(data: xr.Dataset) -> str | None:
    """Of the array `governing_load_case`, which yields its name to a model that has it."""
    names = (str(name) for name, array in data.data_vars.items() if "constraint" in array.dims)
    return next((name for name in names if name.rstrip("_") == "governing_load_case"), None)


def governing_loads(cell: xr.Dataset, record: Record) -> dict[str, int]:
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


def load_case_table(cell: xr.Dataset, record: Record) -> list[Block]:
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


def candidates(data: xr.Dataset, record: Record) -> NDArray[np.bool_]:
    """Which designs may be called the best: the feasible ones within the variables' ranges."""
    status = data["status"]
    return ((status == OK) & within_ranges(data, record)).transpose(*status.dims).values


def best_in(data: xr.Dataset, record: Record, name: str) -> int | None:
    """The flat place of the best candidate in one objective."""
    if name not in data.variables or record.is_scatter:
        return None
    if not (eligible := candidates(data, record)).any():
        return None
    status, sign = data["status"], -1 if name in record.maximize else 1
    worst = envelope(data[[name, "status"]], record)[name]
    values = worst.broadcast_like(status).transpose(*status.dims).values
    return int(np.where(eligible, sign * values, np.inf).argmin())


def place_in(array: xr.DataArray, flat: int) -> dict[str, int]:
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


def _of_optimization(data: xr.Dataset) -> tuple[int | None, str]:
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
