"""Stiffness, stress and waviness of a rope whose section has lost its symmetry.

Lengths are in rope diameters and stiffnesses are for a modulus of 1, so only the construction and
the knot enter. The rope's strains are its stretch ε, its twist θ and its curvature χ. A `slope`
is the tangent of a lay angle. Numbers in brackets are the equations of the source paper.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.rope_splice.section import Section
from explorer.models.sheet import Array

POISSON = 0.3
# A fixed number of steps keeps a design's result smooth, and independent of its batch.
NEWTON_STEPS = 6


class Response(NamedTuple):
    """What a unit tension and a unit bending moment do to the knot."""

    eccentricity: Array
    pull_stress: Array  # in each layer of each strand, with θ = χ = 0
    moment_stress: Array  # likewise, with ε and θ free
    moment_twist: Array  # Δ2/Δ
    moment_curvature: Array  # Δ3/Δ


def cosine(slope: Array) -> Array:
    return 1 / np.sqrt(1 + slope * slope)


def total(values: Array) -> Array:
    """Sum over the strands and layers of each design."""
    designs, strands, layers = values.shape
    return values.reshape(designs, strands * layers).sum(axis=1)


def largest(values: Array) -> Array:
    """Largest magnitude over the strands and layers of each design."""
    return np.abs(values).max(axis=(1, 2))


def steel_volume(section: Section) -> Array:
    """Volume of each layer's wires in a unit length of rope, n A_w/(cos α cos β)."""
    area = section.wires * np.pi / 4 * section.wire_size**2
    return area / (cosine(section.wire_slope) * cosine(section.strand_slope))


def bearing_area(section: Section) -> Array:
    """Σ A_w cos α cos β: the unspliced rope's force when every wire has a unit stress."""
    area = section.present * section.wires * np.pi / 4 * section.wire_size**2
    return total(area * cosine(section.wire_slope) * cosine(section.strand_slope))


def strain_gradient(section: Section) -> tuple[Array, Array, Array]:
    """A wire's strain for a unit ε, θ and χ: (31), which is (30) for strands of one wire."""
    cos2_beta = 1 / (1 + section.strand_slope**2)
    stretch = cos2_beta / (1 + section.wire_slope**2)
    strand_lever = section.strand_radius * section.strand_slope
    wire_lever = section.wire_radius * section.wire_slope * cos2_beta
    height = section.strand_radius * np.cos(section.polar_angle)
    return stretch, stretch * (strand_lever + wire_lever), stretch * height


def coiled(bending: Array, torsion: Array, slope: Array) -> tuple[Array, Array]:
    """Bending and torsional stiffness that a rod's own give to the rope it is wound into.

    In bending it is an open-coiled spring. A twist θ of the rope twists it by θ cos⁴α and bends it
    by θ sin α cos α (1 + cos²α).

    >>> [float(stiffness) for stiffness in coiled(3.0, 2.0, 0.0)]
    [3.0, 2.0]
    """
    cos = cosine(slope)
    cos2 = cos * cos
    sin2 = 1 - cos2
    return (
        2 * cos / ((1 + cos2) / bending + sin2 / torsion),
        cos * (torsion * cos2 * cos2 * cos2 + bending * sin2 * (1 + cos2) ** 2),
    )


def own_stiffness(section: Section) -> tuple[Array, Array]:
    """The rope's bending and torsional stiffness from its wires' own bending and torsion."""
    bending = section.wires * np.pi / 64 * (section.wire_size**2) ** 2
    of_layers = coiled(bending, bending / (1 + POISSON), section.wire_slope)
    bending, torsion = (each.sum(axis=2, keepdims=True) for each in of_layers)
    bending, torsion = coiled(bending, torsion, section.strand_slope)
    return total(section.share * bending), total(section.share * torsion)


def stiffness(section: Section, gradient: tuple[Array, ...]) -> tuple[Array, ...]:
    """The symmetric stiffness matrix in (ε, θ, χ), as k11, k12, k13, k22, k23 and k33."""
    volume = section.share * steel_volume(section)
    k11, k12, k13, k22, k23, k33 = (
        total(volume * gradient[i] * gradient[j]) for i in range(3) for j in range(i, 3)
    )
    own_bending, own_torsion = own_stiffness(section)
    return k11, k12, k13, k22 + own_torsion, k23, k33 + own_bending


def strand_loads(section: Section) -> tuple[Array, Array]:
    """Each strand's force and torque under a unit tension, with θ = χ = 0: the terms of (13)."""
    stretch, twist, _ = strain_gradient(section)
    pulled = section.share * steel_volume(section) * stretch
    force, torque = (pulled * stretch).sum(axis=2), (pulled * twist).sum(axis=2)
    whole = force.sum(axis=1, keepdims=True)
    return force / whole, torque / whole


def knot_response(section: Section) -> Response:
    """The strains under a unit moment, by Cramer's rule, and the stresses that follow."""
    stretch, twist, bend = gradient = strain_gradient(section)
    k11, k12, k13, k22, k23, k33 = stiffness(section, gradient)
    minors = (k12 * k23 - k13 * k22, k12 * k13 - k11 * k23, k11 * k22 - k12 * k12)
    determinant = k13 * minors[0] + k23 * minors[1] + k33 * minors[2]
    epsilon, theta, chi = ((minor / determinant)[:, None, None] for minor in minors)
    # The centroid lies opposite the knot strand; round-off must not give a whole rope a wave.
    offset = -k13 / k11
    return Response(
        eccentricity=np.where(offset > 1e-14, offset, 0.0),
        pull_stress=section.share * stretch / k11[:, None, None],
        moment_stress=section.share * (epsilon * stretch + theta * twist + chi * bend),
        moment_twist=theta[:, 0, 0],
        moment_curvature=chi[:, 0, 0],
    )


def knot_torque(tension: Array, eccentricity: Array, slope: Array) -> Array:
    """ΔQ = S e sin β cos β (2 cos²β + 1), in the units of S e: (23).

    >>> knot_torque(1.0, 1.0, 1.0)
    1.0
    """
    cos2 = 1 / (1 + slope * slope)
    return tension * eccentricity * slope * cos2 * (2 * cos2 + 1)


def loaded_wave(radius: Array, lay: Array, bending: Array, twisting: Array) -> tuple[Array, Array]:
    """Radius and angle (radians) under tension of a wave of this radius: (24) to (29).

    `lay` is its pitch over 2π, and no less than its radius. The tension takes `bending` × r_b from
    its curvature and adds `twisting` × r_b to its torsion. Here r_b is the loaded radius: with the
    unloaded one, a high tension would bend the wave through straight and out on the other side.
    """
    squared = radius * radius + lay * lay
    free_curvature, free_torsion = radius / squared, lay / squared
    loaded = radius / (1 + bending * squared)
    for _ in range(NEWTON_STEPS):
        curvature, torsion = free_curvature - bending * loaded, free_torsion + twisting * loaded
        both = curvature * curvature + torsion * torsion
        rate = both + bending + 2 * loaded * (twisting * torsion - bending * curvature)
        loaded = loaded - (loaded * both - curvature) / rate
    # sin 2γ = 2 r_b τ, by (24); the curvature itself is lost to cancellation in a taut wave.
    return loaded, np.arcsin(np.minimum(2 * loaded * (free_torsion + twisting * loaded), 1)) / 2


def sheave_strain(section: Section, sheave_ratio: Array) -> Array:
    """Reuleaux's bending strain δ cos²α cos²β/D of the wire where it is largest."""
    flattening = (1 + section.wire_slope**2) * (1 + section.strand_slope**2)
    return largest(section.present * section.wire_size / flattening) / sheave_ratio
