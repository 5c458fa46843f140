"""How the plate bends under the blow and the sliding needles together.

Units are those of `beam`. "Loads" are the striking needle's force and then the inertia of each of
the plate's modes, in N, by design and load.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from explorer.declare.validity import require
from explorer.models.cam_plate import beam, physics
from explorer.models.cam_plate.transient import (
    LEAST_FREQUENCY_RATIO,
    LEAST_STIFFNESS_RATIO,
    needle_swing,
)
from explorer.models.peaks import peak_place
from explorer.models.sheet import Array

# The deflection along the plate has a single hump.
SPAN_POINTS = 16


class Blow(NamedTuple):
    """The loads at four instants: when each of these quantities is greatest."""

    force: Array
    first_clamp: Array
    second_clamp: Array
    deflection: Array


def inertia(
    needle: physics.Needle,
    needle_stiffness: Array,
    plate_stiffness: Array,
    rigidity: Array,
    mass: Array,
    length: Array,
) -> dict[str, Array]:
    """What `blow_on` needs to know of a plate with mass, from inputs in the units of `physics`."""
    pair = physics.pair_stiffness(needle_stiffness, plate_stiffness)
    ratio = physics.plate_frequency(rigidity, mass, length) / needle.frequency(pair * 1e3)
    require(
        plate_stiffness >= LEAST_STIFFNESS_RATIO * needle_stiffness,
        f"impact_law='transient' needs a plate at least {LEAST_STIFFNESS_RATIO} times as stiff as "
        "the needle; make it thicker or shorter",
    )
    require(
        ratio >= LEAST_FREQUENCY_RATIO,
        "impact_law='transient' needs a plate whose natural frequency is at least "
        f"{LEAST_FREQUENCY_RATIO} times the needle's; make it thicker or shorter",
    )
    return {
        "drag": needle.resistance,
        "flexibility": pair * length * np.square(length) / rigidity,
        "frequency_ratio": ratio,
    }


def blow_on(
    impact: Array,
    force: Array,
    drag: Array | None = None,
    flexibility: Array | None = None,
    frequency_ratio: Array | None = None,
) -> Blow:
    """`force` is the peak on a massless plate, and `drag` the part of it that the groove causes.

    The last three come from `inertia`, and are left out for a massless plate.
    """
    needle_only = np.eye(1 + len(beam.ROOTS))[0]
    if drag is None:
        return Blow(*[force[:, None] * needle_only] * len(Blow._fields))
    inertial = force - drag
    swing = needle_swing(impact, flexibility, frequency_ratio, drag / inertial)
    clamps = -beam.unit_moments(np.array([[0.0], [1.0]]), impact)
    # A single force bends the beam most at this place.
    hump = np.where(impact < 0.5, 1 / (3 - 2 * impact), 2 * impact / (1 + 2 * impact))
    effects = [needle_only, *clamps.transpose(1, 2, 0), beam.unit_deflections(hump, impact).T]
    weights = np.stack(np.broadcast_arrays(*effects), axis=1)
    return Blow(*(inertial[:, None, None] * swing.loads_at_peaks(weights)).swapaxes(0, 1))


def moment(x: Array, loads: Array, impact: Array) -> Array:
    """The blow's moment, by design and place."""
    return _sum(loads, beam.unit_moments(x, impact[:, None]))


def deflection(x: Array, loads: Array, impact: Array) -> Array:
    """The blow's deflection, by design and place."""
    return _sum(loads, beam.unit_deflections(x, impact[:, None]))


def worst_bending(
    impact: Array, sliding_force: Array, spacing: Array, **blow: Array
) -> dict[str, Array]:
    """The greatest force and deflection, and at each clamp the blow's and the steady moment."""
    loads = blow_on(impact, **blow)
    sliding = beam.sliding_needles(sliding_force[:, None], impact[:, None], spacing[:, None])

    def total_deflection(x: Array) -> Array:
        return deflection(x, loads.deflection, impact) + sliding.deflection(x)

    first, second = np.zeros(1), np.ones(1)
    return {
        "force": loads.force[:, 0],
        "deflection": total_deflection(peak_place(total_deflection, SPAN_POINTS))[:, 0],
        "first_blow": -moment(first, loads.first_clamp, impact)[:, 0],
        "second_blow": -moment(second, loads.second_clamp, impact)[:, 0],
        "first_steady": np.abs(sliding.moment(first)[:, 0]),
        "second_steady": np.abs(sliding.moment(second)[:, 0]),
    }


def clamp_moments(
    worst: Mapping[str, Array], length: Array, steady_weight: Array
) -> tuple[Array, Array, Array]:
    """The greatest moment, and the blow's and the steady one at the clamp that tires first, N·mm.

    `steady_weight` is how much a steady stress counts beside a reversing one. Along the span the
    moments are smaller than at the clamps.
    """
    first, second = (
        (worst["first_blow"], worst["first_steady"]),
        (worst["second_blow"], worst["second_steady"]),
    )
    first_tires = first[0] - second[0] >= steady_weight * (second[1] - first[1])
    return (
        length * np.maximum(sum(first), sum(second)),
        length * np.where(first_tires, first[0], second[0]),
        length * np.where(first_tires, first[1], second[1]),
    )


def _sum(weights: Array, parts: Array) -> Array:
    """Weights by design and load, times parts by load, design and point."""
    return sum(weight[:, None] * part for weight, part in zip(weights.T, parts, strict=True))
