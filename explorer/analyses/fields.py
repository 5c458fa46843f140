"""Designs and their outputs as the fields of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.declaration import Declaration
from explorer.engine.case_result import Field
from explorer.status import OK


def quantity(declaration: Declaration, name: str, dims: tuple[str, ...], values: Any) -> Field:
    """An input or an output. One more axis than `dims` names makes it a vector."""
    if np.ndim(values) > len(dims):
        dims = (*dims, f"{name}_index")
    long_name = declaration.model.descriptions.get(name, name)
    return Field(dims, values, declaration.unit(name), long_name)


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


def constraint_coords(declaration: Declaration) -> dict[str, Field]:
    """The coordinates of the dimension `constraint`."""
    labels = np.array([each.label for each in declaration.constraints], dtype=object)
    units = np.array([each.unit or "" for each in declaration.constraints], dtype=object)
    return {
        "constraint": Field(("constraint",), labels, None, "constraint"),
        "constraint_unit": Field(("constraint",), units, None, "unit of the constraint"),
    }
