"""What a study says of its quantities, and one number for an output that has many."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from explorer.declare.constraints import Comparison, Constraint
from explorer.declare.names import RESERVED
from explorer.record import Record
from explorer.reports.common.view import ResultView

if TYPE_CHECKING:
    import xarray as xr

_OPPOSITE = {"<=": ">=", ">=": "<="}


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


def output_names(data: "xr.Dataset", record: Record) -> list[str]:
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


def envelope(data: "xr.Dataset", record: Record) -> "xr.Dataset":
    """One number a design for each output: its worst over the elements and the load cases.

    Where those differ it has the attribute `end`, as `worst_end` names it.
    """
    import xarray as xr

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


def differs_along(array: "xr.DataArray", dims: list[Any]) -> bool:
    first = array.variable.isel(dict.fromkeys(dims, 0))
    return bool(((array.variable != first) & array.variable.notnull()).any())


def label_of(array: "xr.DataArray") -> str:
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


def table_label(array: "xr.DataArray") -> str:
    """As `label_of`, for the values of `in_table`."""
    return str(array.name) if array.attrs.get("end") == "peak" else label_of(array)
