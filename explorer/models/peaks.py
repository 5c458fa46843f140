"""The greatest value of a function, one for each row, found so that it varies smoothly."""

from collections.abc import Callable

import numpy as np

from explorer.models.sheet import Array

# The second parabola's points stand this many times closer than the grid's.
ZOOM = 8
STENCIL = np.array([-1, 0, 1])


def phases(count: int) -> Array:
    """Evenly spaced angles round a circle, rad."""
    return np.arange(count) * (2 * np.pi / count)


def periodic_peak(function: Callable[[Array], Array], points: int) -> Array:
    """The maximum over a period, from a grid and two parabolas.

    `function` takes phases on the last axis, either the same for all rows or each row's own.
    """
    step = 2 * np.pi / points
    values = function(phases(points))
    rows = values.reshape(-1, points)
    best = rows.argmax(axis=1)
    shift, _ = _vertex(rows[np.arange(len(rows))[:, None], (best[:, None] + STENCIL) % points])
    closer = ((best + shift)[:, None] + STENCIL / ZOOM) * step
    _, top = _vertex(function(closer.reshape(*values.shape[:-1], 3)))
    return np.maximum(top, rows[np.arange(len(rows)), best].reshape(top.shape))


def peak_place(function: Callable[[Array], Array], points: int) -> Array:
    """Where such a function is greatest between 0 and 1, on a last axis of length 1."""
    step = 1 / (points - 1)
    values = function(np.linspace(0, 1, points))
    best = np.clip(values.argmax(axis=-1, keepdims=True), 1, points - 2)
    shift, _ = _vertex(np.take_along_axis(values, best + STENCIL, axis=-1))
    near = best + shift[..., None]
    shift, _ = _vertex(function((near + STENCIL / ZOOM) * step))
    return np.clip((near + shift[..., None] / ZOOM) * step, 0, 1)


def _vertex(values: Array) -> tuple[Array, Array]:
    """Place and height of the top, within -1 to 1, of the parabola through values at -1, 0, 1."""
    before, middle, after = values[..., 0], values[..., 1], values[..., 2]
    rise, bend = (after - before) / 2, 2 * middle - before - after
    shift = rise / np.maximum(np.maximum(bend, np.abs(rise)), 1e-300)
    return shift, middle + shift * (rise - shift * bend / 2)
