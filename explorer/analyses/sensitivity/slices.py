"""One sample cut into slices of an input, and the share of the variance that lies between them."""

import numpy as np
from numpy.typing import NDArray


def codes_of(x: NDArray) -> NDArray:
    """Each value's place among the distinct values, from 0."""
    return np.unique(x, return_inverse=True)[1].astype(np.int32)


def quantiles(codes: NDArray) -> NDArray:
    """The middle rank of each value, between 0 and 1."""
    sizes = np.bincount(codes)
    return ((np.cumsum(sizes) - sizes / 2) / len(codes))[codes]


def slices_of(codes: NDArray, count: int) -> NDArray:
    """The slice of each value, from 0: up to `count` of like size; equal values share one."""
    if codes.max() >= count:
        codes = (quantiles(codes) * count).astype(int)
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return codes.astype(np.min_scalar_type(count))


def first_order(y: NDArray, slices: NDArray) -> float:
    """The share of the variance between the slices, less what chance puts there."""
    sizes = np.bincount(slices)
    between = np.sum(np.bincount(slices, y - y.mean()) ** 2 / np.maximum(sizes, 1)) / len(y)
    unexplained = 1 - between / y.var()
    return max(0.0, 1 - unexplained * (len(y) - 1) / max(1, len(y) - len(sizes)))
