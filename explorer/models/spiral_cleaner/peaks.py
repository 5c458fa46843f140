"""The greatest value of periodic functions, one for each row."""

import functools
from collections.abc import Callable

import numpy as np

from explorer.models.sheet import Array


def phases(count: int) -> Array:
    return np.arange(count) * (2 * np.pi / count)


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


def peak(function: Callable[[Array], Array], points: int) -> Array:
    """The maximum over a period, from a grid and two parabolas, so that it varies smoothly.

    `function` takes phases on the last axis, either the same for all rows or each row's own.
    """
    step = 2 * np.pi / points
    values = function(phases(points))
    rows = values.reshape(-1, points)
    best = rows.argmax(axis=1)
    stencil = np.array([-1, 0, 1])
    shift, _ = _vertex(rows[np.arange(len(rows))[:, None], (best[:, None] + stencil) % points])
    closer = ((best + shift)[:, None] + stencil / 8) * step
    _, top = _vertex(function(closer.reshape(*values.shape[:-1], 3)))
    return np.maximum(top, rows[np.arange(len(rows)), best].reshape(top.shape))


def _vertex(values: Array) -> tuple[Array, Array]:
    """Place and height of the top, within -1 to 1, of the parabola through values at -1, 0, 1."""
    before, middle, after = values[..., 0], values[..., 1], values[..., 2]
    rise, bend = (after - before) / 2, 2 * middle - before - after
    shift = rise / np.maximum(np.maximum(bend, np.abs(rise)), 1e-300)
    return shift, middle + shift * (rise - shift * bend / 2)
