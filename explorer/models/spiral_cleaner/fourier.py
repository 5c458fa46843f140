"""Short Fourier series, as matrices."""

import functools

import numpy as np

from explorer.models.peaks import phases
from explorer.models.sheet import Array


def fourier_terms(phase: Array, count: int) -> Array:
    """The first `count` of 1, cos χ, sin χ, cos 2χ, ..., on a new axis before the last."""
    cos, sin = np.cos(phase), np.sin(phase)
    terms = [np.ones_like(phase), cos, sin]
    while len(terms) < count:
        terms += [terms[-2] * cos - terms[-1] * sin, terms[-1] * cos + terms[-2] * sin]
    return np.stack(terms, axis=-2)


@functools.cache
def fourier_fit(count: int) -> Array:
    """The matrix that turns values at an odd count of `phases` into Fourier coefficients."""
    return np.linalg.inv(fourier_terms(phases(count), count))
