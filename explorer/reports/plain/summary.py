"""A result's arrays, each with its value or its range."""

import numpy as np
import xarray as xr

from explorer.reports import kinds
from explorer.reports.common.view import Block, Finding, ResultView, table
from explorer.words import count, number, shown_unit

_MOST_VALUES = 6


def blocks(result: ResultView) -> list[Block]:
    rows = [
        [
            str(name),
            _values(array),
            shown_unit(array.attrs.get("units")),
            " × ".join(f"{size} {dim}" for dim, size in array.sizes.items()),
            "" if array.attrs.get("long_name", name) == name else array.attrs["long_name"],
        ]
        for name, array in result.data.data_vars.items()
    ]
    return [
        *table("Results", ["quantity", "value", "unit", "over", "meaning"], rows),
        f"It took {count(result._record.evaluations, 'evaluation')}.",
    ]


def _values(array: xr.DataArray) -> str:
    values = array.values.ravel()
    if values.size <= _MOST_VALUES:
        return ", ".join(map(number, values))
    if values.dtype.kind in "iuf":
        return f"{number(np.fmin.reduce(values))} to {number(np.fmax.reduce(values))}"
    return count(len(set(values.tolist())), "different value")


def findings(result: ResultView) -> list[Finding]:
    return [Finding(kinds.kind_of(result).section, blocks(result))]
