"""Wire sizes and helix radii of a strand in equal lay: all its layers have one lay length.

Lengths are shares of the strand's diameter and angles are in radians. `twist` is the angle that
the lay turns through in a unit of length, so a wire at the radius r has tan α = twist × r.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.sheet import Array

# A fixed number of steps keeps a design's result smooth, and independent of its batch.
STEPS = 4


class Layer(NamedTuple):
    wires: int
    size: Array  # wire diameter
    radius: Array  # helix radius
    phase: float = 0.0  # polar angle of the first wire


def closing_ratio(count: int, slope: Array) -> Array:
    """Helix radius over diameter of `count` wires that touch, at a lay angle with this tangent.

    >>> round(float(closing_ratio(6, 0.0)), 12)
    1.0
    """
    return 1 / helix_distance(1.0, 1.0, 2 * np.pi / count, slope)


def angular_clearance(layer: Layer, slope: Array) -> Array:
    """The angle between neighbours in a layer, less the angle at which they would touch."""
    # helix_distance = size is a quadratic in the cosine of that angle.
    reach, slope2 = 2 - (layer.size / layer.radius) ** 2, slope * slope
    linear, constant = 2 - slope2 * reach, reach - slope2
    cos = 2 * constant / (linear + np.sqrt(linear * linear + 4 * slope2 * constant))
    return np.maximum(2 * np.pi / layer.wires - np.arccos(cos), 0)


def outer_layer(count: int, slope: Array, gap: Array = 0.0) -> Layer:
    """The layer that fills the unit diameter, with `gap` diameters between neighbours."""
    ratio = (1 + gap) * closing_ratio(count, slope)
    size = 1 / (1 + 2 * ratio)
    return Layer(count, size, ratio * size)


def helix_distance(first: Array, second: Array, apart: float, twist: Array) -> Array:
    """Least distance between helices of these radii whose polar angles are `apart`."""
    across = first * first + second * second - 2 * first * second * np.cos(apart)
    return np.sqrt(across - _shortcut(first * second, apart, twist))


def _shortcut(radii: Array, apart: float, twist: Array) -> Array:
    """What the squared distance loses by leaving the cross-section, to second order."""
    return (radii * twist * np.sin(apart)) ** 2 / (1 + radii * twist * twist * np.cos(apart))


def layer_beneath(count: int, above: Layer, twist: Array) -> Layer:
    """The closed layer on whose crowns the layer above lies."""
    room = above.radius - above.size / 2
    radius = room
    for _ in range(STEPS):
        ratio = closing_ratio(count, twist * radius)
        radius = room / (1 + 0.5 / ratio)
    return Layer(count, 2 * (room - radius), radius)


def nested_layer(count: int, above: Layer, twist: Array) -> Layer:
    """The closed layer whose wires each lie in a valley of the layer above."""
    apart = np.pi / above.wires
    radius = above.radius / 2
    for _ in range(STEPS):
        # Contact with the wire above is a quadratic in the radius, but for two slow terms.
        slimness = 0.5 / closing_ratio(count, twist * radius)
        middle = above.radius * np.cos(apart) + slimness * above.size / 2
        rest = above.radius**2 - above.size**2 / 4 - _shortcut(radius * above.radius, apart, twist)
        radius = rest / (middle + np.sqrt(middle * middle - (1 - slimness * slimness) * rest))
    return Layer(count, 2 * slimness * radius, radius, apart)


def filler_layer(inner: Layer, outer: Layer, twist: Array) -> Layer:
    """The thin wires in the holes between two inner and two outer wires."""
    radius = (inner.radius + outer.radius) / 2
    for _ in range(STEPS):
        below, above = (
            helix_distance(radius, layer.radius, np.pi / layer.wires, twist) - layer.size / 2
            for layer in (inner, outer)
        )
        # The hole is nearly square, so each clearance changes by cos 45° of a radial step.
        radius = radius + (above - below) / np.sqrt(2)
    return Layer(inner.wires, above + below, radius, inner.phase + np.pi / inner.wires)


def around_centre(*layers: Layer) -> list[Layer]:
    """These layers, from the outside in, and the straight wire that fills their middle."""
    inner = layers[-1]
    return [*layers, Layer(1, 2 * inner.radius - inner.size, np.zeros_like(inner.radius))]


def pack(construction: str, slope: Array, gap: Array = 0.0) -> list[Layer]:
    """The layers of a construction's strand, from the outside in; `slope` is tan α outside."""
    outside = {"6x7": 6, "6x19": 9, "6x25": 12, "1x19": 12, "1x37": 18}[construction]
    outer = outer_layer(outside, slope, gap)
    twist = slope / outer.radius
    if construction == "6x19":
        return around_centre(outer, nested_layer(9, outer, twist))
    if construction == "6x25":
        inner = nested_layer(6, outer, twist)
        return around_centre(outer, filler_layer(inner, outer, twist), inner)
    layers = [outer]
    while layers[-1].wires > 6:
        layers.append(layer_beneath(layers[-1].wires - 6, layers[-1], twist))
    return around_centre(*layers)
