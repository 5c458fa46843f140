"""Columns of designs, and the names of their elements.

A column has one row a design: floats, integers, labels (dtype object) or, for a vector or an array
output, floats of shape (n, k) padded with NaN. In a flat table those k are `name_1`, `name_2`, ...
"""

import itertools
import math
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray]
_ELEMENT = re.compile(r"(.+)_[1-9][0-9]*")


def free_name(name: str, taken: Container[str]) -> str:
    """A name of ours in a result. If the model has it, the model keeps it, and ours gains a _."""
    while name in taken:
        name += "_"
    return name


def element_name(name: str, element: int | None) -> str:
    """Of the element with this index; for None, of the whole."""
    return name if element is None else f"{name}_{element + 1}"


def whole_name(name: str) -> str | None:
    """Of the array, if this may name an element of one."""
    return match[1] if (match := _ELEMENT.fullmatch(name)) else None


def element_names(name: str, present: Container[str]) -> list[str]:
    """Those of this array's elements that are present, from the first and without a gap."""
    names = (element_name(name, element) for element in itertools.count())
    return list(itertools.takewhile(present.__contains__, names))


def flattened(columns: Mapping[str, NDArray]) -> Columns:
    """With a column for each element."""
    flat = {}
    for name, column in columns.items():
        if column.ndim == 1:
            flat[name] = column
        for element, values in enumerate(column.T if column.ndim == 2 else ()):
            flat[free_name(element_name(name, element), columns)] = values
    return flat


def lengths(column: NDArray) -> NDArray:
    """How many elements each row has. A number is one."""
    return np.count_nonzero(~np.isnan(column).reshape(len(column), -1), axis=1)


def unpadded(values: Any) -> Any:
    """One design's number, label or array as plain Python, without the padding."""
    if np.ndim(values) > 1:
        return [unpadded(each) for each in values]
    if np.ndim(values) == 1:
        return values[~np.isnan(values)].tolist()
    return values.item() if isinstance(values, np.ndarray | np.generic) else values


def is_vector(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuf"


def padded(vectors: list[Any]) -> NDArray:
    column = np.full((len(vectors), max(map(len, vectors))), np.nan)
    for row, vector in zip(column, vectors, strict=True):
        row[: len(vector)] = vector
    return column


def widened(values: NDArray, width: int, axis: int = 1) -> NDArray:
    """An array's elements, which stand along `axis`, padded with NaN. A number is one element."""
    if values.ndim == axis:
        values = values[..., None]
    if values.shape[axis] >= width:
        return values
    shape = list(values.shape)
    shape[axis] = width - shape[axis]
    return np.concatenate([values, np.full(shape, np.nan)], axis=axis)


def alike(first: NDArray, second: NDArray) -> tuple[NDArray, NDArray]:
    """Two columns of one quantity, padded to one width if either holds arrays."""
    if first.shape[1:] == second.shape[1:]:
        return first, second
    width = max(math.prod(each.shape[1:]) for each in (first, second))
    return widened(first, width), widened(second, width)


def joined(parts: Sequence[NDArray]) -> NDArray:
    """The batches of one output, one after the other, with arrays padded to the longest."""
    if len({part.shape[1:] for part in parts}) > 1:
        axis = max(part.ndim for part in parts) - 1
        width = max(part.shape[-1] for part in parts if part.ndim > axis)
        parts = [widened(part, width, axis) for part in parts]
    return np.concatenate(parts)


def repeated(values: Mapping[str, Any], count: int) -> Columns:
    """Columns in which every row has these numbers, labels and vectors, and is read-only."""
    columns = {}
    for name, value in values.items():
        is_label = np.ndim(value) == 0 and np.asarray(value).dtype.kind not in "iuf"
        row = np.array(value, dtype=float if np.ndim(value) else object if is_label else None)
        columns[name] = np.broadcast_to(row, (count, *row.shape))
    return columns


def tabular(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that a column can hold: numbers, labels and lists of numbers."""

    def fits(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return bool(value) and all(type(each) in (int, float) for each in value)
        return is_vector(value) or isinstance(value, str | int | float | np.integer | np.floating)

    kept = {name: value for name, value in values.items() if fits(value)}
    return kept | {n: float(v) for n, v in kept.items() if type(v) is int and abs(v) >= 2**62}


def stacked(
    parts: Sequence[Columns], counts: Sequence[int], otherwise: Mapping[str, Any] | None = None
) -> Columns:
    """Tables one below the other. A table that lacks a column takes `otherwise`, or is blank."""
    columns = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces: list[Any] = [part.get(name) for part in parts]
        if any(piece is None for piece in pieces):
            is_text = any(piece is not None and piece.dtype == object for piece in pieces)
            filler = {name: "" if is_text else np.nan} | tabular(otherwise or {})
            pieces = [
                repeated({name: filler[name]}, count)[name] if piece is None else piece
                for piece, count in zip(pieces, counts, strict=True)
            ]
        columns[name] = pieces[0] if len(pieces) == 1 else joined(pieces)
    return columns


def with_flags(column: NDArray) -> NDArray:
    """A column of labels that are all True or False as booleans; any other as it is."""
    is_flag = column.dtype == object and column.size and all(type(v) is bool for v in column.flat)
    return column.astype(bool) if is_flag else column
