"""Batches of designs, from which the evaluator takes rows as it needs them."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns


class Batch(Protocol):
    count: int
    # What the rows are made from: the columns themselves, or a grid's axes.
    source: Mapping[str, NDArray]

    def take(self, rows: slice | NDArray) -> Columns: ...

    def column(self, name: str, rows: slice | NDArray) -> NDArray: ...


class Listed:
    """Designs that are given column by column."""

    def __init__(self, columns: Mapping[str, NDArray], count: int | None = None) -> None:
        self.source = columns
        self.count = len(next(iter(columns.values()))) if count is None else count

    def column(self, name: str, rows: slice | NDArray) -> NDArray:
        return self.source[name][rows]

    def take(self, rows: slice | NDArray) -> Columns:
        return {name: self.column(name, rows) for name in self.source}


class Grid(Listed):
    """Every combination of the axes' values, in C order, and never all in memory."""

    def __init__(self, axes: Mapping[str, NDArray]) -> None:
        self.shape = tuple(len(values) for values in axes.values())
        super().__init__(axes, math.prod(self.shape))
        self._strides = {name: math.prod(self.shape[i + 1 :]) for i, name in enumerate(axes)}

    def column(self, name: str, rows: slice | NDArray) -> NDArray:
        values, stride = self.source[name], self._strides[name]
        if not isinstance(rows, slice):
            return values[rows // stride % len(values)]
        # Repeating runs is several times faster than dividing every row's number.
        start, stop, _ = rows.indices(self.count)
        first, runs = start // stride, (stop - 1) // stride - start // stride + 1
        shift = first % len(values)
        if shift + runs > len(values):
            values = np.tile(values, -(-(shift + runs) // len(values)))
        values = values[shift : shift + runs]
        if stride == 1:
            return values
        edges = np.clip((first + np.arange(runs + 1)) * stride, start, stop)
        return np.repeat(values, np.diff(edges))
