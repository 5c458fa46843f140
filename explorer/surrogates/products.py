"""Matrix products for predictions: the quick one, and one that treats each row alike."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Product = Callable[[NDArray, NDArray], NDArray]


def row_by_row(a: NDArray, b: NDArray) -> NDArray:
    """`a @ b`, with each row's last digits independent of the other rows.

    BLAS adds in an order that depends on the shapes, so a model that used it would answer
    differently for one design in batches of different sizes.
    """
    return np.einsum("ij,...j->i...", np.ascontiguousarray(a), np.ascontiguousarray(b.T))
