"""Joins the cases' arrays into one Dataset, by index, since floats that print alike differ."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.columns import with_flags
from explorer.declare.declaration import Declaration
from explorer.engine.case_result import Field, Finished, quantity
from explorer.errors import ExplorerError
from explorer.files import storable
from explorer.status import FAILED, PENDING, STATUS_WORDS

Fields = dict[str, Field]


def data_cube(declaration: Declaration, cases: Sequence[Finished]) -> xr.Dataset:
    """The cube of the cases' data. It empties them as it goes, to need little more memory."""
    given_up = [case.number for case in cases if case.complete and case.all_failed]
    without_status = [case.number for case in cases if "status" not in case.result.data]
    data = _cube(
        declaration,
        {case.number: case.result.data for case in cases},
        {case.number: case.result.coords for case in cases},
    )
    if "status" in data:
        cells = data["status"].values.reshape(declaration.case_count, -1)
        cells[sorted({*given_up} & {*without_status})] = FAILED
    return data


def history_cube(declaration: Declaration, cases: Sequence[Finished]) -> xr.Dataset:
    histories = {case.number: case.result.history for case in cases}
    return _cube(declaration, histories, {}) if any(histories.values()) else xr.Dataset()


def case_coords(declaration: Declaration) -> Fields:
    return {name: quantity(declaration, name, (name,), v) for name, v in declaration.cases.items()}


def load_coords(declaration: Declaration) -> Fields:
    loads = declaration.load_cases
    return {name: quantity(declaration, name, (name,), values) for name, values in loads.items()}


def as_variable(name: str, field: Field) -> xr.Variable:
    units = {None: "", "": "1"}.get(field.units, field.units)
    attrs: dict[str, Any] = {"units": units, "long_name": field.long_name or name}
    if name == "status":
        attrs["flag_values"] = np.arange(len(STATUS_WORDS), dtype=np.int8)
        attrs["flag_meanings"] = " ".join(STATUS_WORDS)
    values = with_flags(np.asarray(field.values))
    if values.dtype == object:
        if any("\0" in str(each) for each in set(values.flat)):
            values = np.frompyfunc(storable, 1, 1)(values)
        values = np.asarray(values, dtype=str)
    return xr.Variable(field.dims, values, attrs)


def _cube(
    declaration: Declaration, data: Mapping[int, Fields], coords: Mapping[int, Fields]
) -> xr.Dataset:
    _match_arrays(data)
    labels = _labels(coords)
    sizes = {dim: len(union) for dim, union in labels.items()}
    for fields in (*data.values(), *coords.values()):
        for field in fields.values():
            for dim, size in zip(field.dims, np.shape(field.values), strict=True):
                sizes[dim] = max(size, sizes.get(dim, 0))
    names = dict.fromkeys(name for fields in data.values() for name in fields)
    for name in declaration.cases.keys() & {*names, *sizes} | declaration.load_cases.keys() & names:
        raise ExplorerError(f"the case {name!r} has a name that this result uses; rename it")
    for name in names.keys() & sizes.keys():
        raise ExplorerError(f"{name!r} is a dimension of this result; rename it")

    def place(number: int, field: Field) -> tuple[Any, ...]:
        """Where a case's array goes among the sizes of all cases."""
        own = coords.get(number, {})
        if not any(dim in labels and dim in own for dim in field.dims):
            return tuple(slice(size) for size in np.shape(field.values))
        return np.ix_(
            *(
                np.array([labels[dim][label] for label in own[dim].values], dtype=int)
                if dim in labels and dim in own
                else np.arange(size)
                for dim, size in zip(field.dims, np.shape(field.values), strict=True)
            )
        )

    def joined(parts: Mapping[int, Field], cells: int) -> NDArray:
        first = next(iter(parts.values()))
        shape = tuple(sizes[dim] for dim in first.dims)
        if cells == declaration.case_count == 1 and np.shape(first.values) == shape:
            return np.asarray(first.values)[None]
        whole = len(parts) >= cells and all(np.shape(p.values) == shape for p in parts.values())
        values = _blank((cells, *shape), parts.values(), padded=not whole)
        for number, part in parts.items():
            values[(number % cells, *place(number, part))] = np.asarray(part.values)[()]
        return values

    variables = {}
    for name in names:
        parts = {number: fields.pop(name) for number, fields in data.items() if name in fields}
        first, values = next(iter(parts.values())), joined(parts, declaration.case_count)
        dims, shape = (*declaration.cases, *first.dims), declaration.shape + values.shape[1:]
        variables[name] = as_variable(
            name, Field(dims, values.reshape(shape), first.units, first.long_name)
        )
    loads = {name: each for name, each in load_coords(declaration).items() if name in sizes}
    all_coords = case_coords(declaration) | loads
    for name in dict.fromkeys(name for fields in coords.values() for name in fields):
        parts = {number: fields[name] for number, fields in coords.items() if name in fields}
        first = next(iter(parts.values()))
        all_coords[name] = Field(first.dims, joined(parts, 1)[0], first.units, first.long_name)
    return xr.Dataset(variables, {n: as_variable(n, field) for n, field in all_coords.items()})


def _match_arrays(data: Mapping[int, Fields]) -> None:
    """Give an array output its dimension in the cases where it had one element only."""
    dims: dict[str, tuple[str, ...]] = {}
    for fields in data.values():
        for name, field in fields.items():
            if len(field.dims) >= len(dims.get(name, ())):
                dims[name] = field.dims
    for fields in data.values():
        for name, field in fields.items():
            if field.dims == dims[name][:-1] != dims[name]:
                fields[name] = replace(
                    field, dims=dims[name], values=np.asarray(field.values)[..., None]
                )


def _labels(coords: Mapping[int, Fields]) -> dict[str, dict[str, int]]:
    """For each dimension of text that differs between cases, the place of every label."""
    found: dict[str, dict[tuple[str, ...], None]] = {}
    for fields in coords.values():
        for name, field in fields.items():
            if field.dims == (name,) and np.asarray(field.values).dtype.kind in "OU":
                found.setdefault(name, {})[tuple(field.values)] = None
    return {
        name: {label: i for i, label in enumerate(dict.fromkeys(sum(by_size, ())))}
        for name, lists in found.items()
        if len(by_size := sorted(lists, key=len, reverse=True)) > 1
    }


def _blank(shape: tuple[int, ...], parts: Any, *, padded: bool) -> NDArray:
    dtypes = {np.asarray(part.values).dtype for part in parts}
    if any(dtype.kind in "OU" for dtype in dtypes):
        return np.full(shape, "", dtype=object)
    dtype = np.result_type(*dtypes)
    if not padded:
        return np.empty(shape, dtype)
    if dtype.kind == "b" or dtype == np.int8:  # flags and codes
        return np.full(shape, PENDING, dtype)
    return np.full(shape, math.nan)
