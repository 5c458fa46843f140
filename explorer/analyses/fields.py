"""Designs and their outputs as the fields of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.declaration import Declaration
from explorer.engine.case_result import Field
from explorer.status import OK


def quantity(declaration: Declaration, name: str, dims: tuple[str, ...], values: Any) -> Field:
    """An input or an output. After `dims` come an output's load cases, then an array's elements."""
    if name not in declaration.input_names and np.ndim(values) > len(dims):
        dims = (*dims, *declaration.load_cases)
    if np.ndim(values) > len(dims):
        dims = (*dims, declaration.index_dim(name))
    return Field(dims, values, declaration.unit(name), declaration.description(name))


def design_fields(
    declaration: Declaration,
    columns: Mapping[str, NDArray],
    status: NDArray,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
) -> dict[str, Field]:
    """Columns of inputs and outputs with `feasible` and `status`, rows laid out as `shape`."""
    fields = {
        name: quantity(declaration, name, dims, column.reshape(shape + column.shape[1:]))
        for name, column in columns.items()
    }
    status = np.asarray(status, dtype=np.int8).reshape(shape)
    fields["feasible"] = Field(dims, status == OK, "", "meets every constraint")
    fields["status"] = Field(dims, status, "", "outcome of the evaluation")
    return fields


def constraint_coords(declaration: Declaration, *, rules: bool = False) -> dict[str, Field]:
    """The coordinates of the dimension `constraint`, with or without the rules at its end."""
    conditions = declaration.conditions if rules else declaration.constraints
    labels = np.array([each.label for each in conditions], dtype=object)
    units = np.array([each.unit or "" for each in conditions], dtype=object)
    return {
        "constraint": Field(("constraint",), labels, None, "constraint"),
        "constraint_unit": Field(("constraint",), units, None, "unit of the constraint"),
    }
