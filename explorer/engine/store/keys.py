"""A 128-bit key for each design, by which its stored runs are found.

The key is a sum with one term for each input. So it does not matter whether an input came as a
variable, a case, a fixed value or a default, and the terms of the constants are added only once.
Keys are never written to disk.
"""

import functools
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns

Keys = NDArray[np.uint64]  # shape (designs, 2)

_EXACT_AS_FLOAT = 2**53
# The multipliers of SplitMix64, whose every output bit depends on every input bit.
_MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


class KeyMaker:
    """Keys of designs that share some constants, given as plain JSON values."""

    def __init__(self, constants: Mapping[str, Any]) -> None:
        self._constants = constants
        self._shared: dict[tuple[str, ...], Keys] = {}

    def __call__(self, columns: Columns, count: int) -> Keys:
        names = tuple(columns)
        if names not in self._shared:
            rest = {n: as_column([v]) for n, v in self._constants.items() if n not in columns}
            self._shared[names] = _sum_of_terms(rest, 1)
        return _sum_of_terms(columns, count) + self._shared[names]


def as_column(values: list[Any]) -> NDArray:
    """JSON values as a column of numbers, of vectors of one length, or of labels."""
    if not isinstance(values[0], str | bool) and (column := np.array(values)).dtype.kind in "if":
        return column
    column = np.empty(len(values), dtype=object)
    column[:] = values
    return column


def _sum_of_terms(columns: Columns, count: int) -> Keys:
    total = np.zeros((count, 2), dtype=np.uint64)
    single = tuple(name for name, column in columns.items() if column.ndim == 1)
    if single:
        codes = np.array([_codes(columns[name]) for name in single])
        total += _mixed(codes[:, :, None] ^ _salts(single)[:, None]).sum(axis=0)
    for name in columns.keys() - single:
        vectors = columns[name].astype(float)
        elements = tuple(f"{name}/{index}" for index in range(vectors.shape[1]))
        terms = _mixed(_codes(vectors)[:, :, None] ^ _salts(elements))
        terms[np.isnan(vectors)] = 0  # padding
        total += terms.sum(axis=1)
    return total


def _codes(column: NDArray) -> NDArray[np.uint64]:
    """64 bits for each value. 3 and 3.0 are the same input."""
    is_large = column.dtype.kind in "iu" and np.abs(column).max() > _EXACT_AS_FLOAT
    if column.dtype.kind in "OU" or is_large:
        return np.array([_code(value) for value in column.tolist()], dtype=np.uint64)
    return (column + 0.0).astype(float, copy=False).view(np.uint64)  # adding 0.0 turns -0.0 to 0.0


def _code(value: Any) -> Any:
    if isinstance(value, float) or (isinstance(value, int) and abs(value) <= _EXACT_AS_FLOAT):
        return np.float64(value + 0.0).view(np.uint64)
    return _hash(json.dumps(value))[0]


@functools.lru_cache(maxsize=4096)
def _hash(text: str) -> NDArray[np.uint64]:
    return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=16).digest(), np.uint64)


@functools.lru_cache(maxsize=256)
def _salts(names: tuple[str, ...]) -> NDArray[np.uint64]:
    return np.array([_hash(name) for name in names], dtype=np.uint64).reshape(-1, 2)


def _mixed(bits: NDArray) -> NDArray:
    for multiplier, shift in zip(_MIXERS, (30, 27), strict=True):
        bits = (bits ^ (bits >> shift)) * multiplier
    return bits ^ (bits >> 31)
