"""Reads single designs out of a result's cube."""

from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.declare.names import RESERVED

if TYPE_CHECKING:
    import xarray as xr


def design_of(cell: "xr.Dataset") -> dict[str, Any]:
    """The inputs and outputs of a single design, as plain Python values."""
    design = {}
    for name, array in cell.data_vars.items():
        if name in RESERVED:
            continue
        if array.dims == (f"{name}_index",):
            design[str(name)] = array.values[~np.isnan(array.values)].tolist()
        elif not array.dims:
            design[str(name)] = array.item()
    return design
