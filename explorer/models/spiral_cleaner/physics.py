"""A helical spring seen as a cantilever beam, after Bulgakov, Adamchuk, Holovach and Ruzhylo.

Lengths are in mm, forces in N, stresses in MPa and masses in tonnes, so that times are in s.
"""

import functools

import numpy as np

from explorer.models.sheet import Array

GRAVITY = 9806.65
# The first root of cos β cosh β = -1.
FIRST_ROOT = 1.8751040687119611


def helix_angle(pitch: Array, radius: Array) -> Array:
    """tan γ = S/(2πR), rad."""
    return np.arctan(pitch / (2 * np.pi * radius))


def second_moment(wire_diameter: Array) -> Array:
    """I = π r⁴/4 of the wire, mm⁴."""
    return np.pi * np.square(np.square(wire_diameter)) / 64


def twist_factor(stiffness_law: str, poisson: Array) -> Array:
    """k = EI/(GJ) - 1. The paper's 1 + 2ν follows from J = I, and thin-rod theory's from J = 2I."""
    return 1 + 2 * poisson if stiffness_law == "bulgakov" else poisson


def compliance(wire_rigidity: Array, angle: Array, twist: Array) -> tuple[Array, Array]:
    """Mean c, 1/(N·mm²), and relative swing κ in 1/(E I_R) = c (1 - κ cos 2ψ): equation (1)."""
    swing = twist * np.square(np.cos(angle)) / 2
    return (1 + swing) / (wire_rigidity * np.sin(angle)), swing / (1 + swing)


def mass_per_length(density: Array, wire_diameter: Array, angle: Array) -> Array:
    """μ = ρ π r²/sin γ, along the spiral's axis."""
    return density * np.pi * np.square(wire_diameter) / (4 * np.sin(angle))


def natural_frequency(mean_compliance: Array, line_mass: Array, length: Array) -> Array:
    """ω1 = (β1/L)²/sqrt(c μ), rad/s."""
    return np.square(FIRST_ROOT / length) / np.sqrt(mean_compliance * line_mass)


def resonance_margin(forcing: tuple[Array, ...], natural: tuple[Array, ...]) -> Array:
    """The least distance of any forcing frequency from any natural one, as a share of that."""
    distances = [np.abs(rate - own) / own for rate in forcing for own in natural]
    return functools.reduce(np.minimum, distances)


def centrifugal_load(line_mass: Array, speed: Array, radius: Array) -> Array:
    """μ ω² R, N/mm: the outward pull of the wire in a unit length of the axis."""
    return line_mass * speed * speed * radius


def coil_stretch(
    force: Array, radius: Array, angle: Array, wire_rigidity: Array, poisson: Array
) -> Array:
    """Δ = N (2πR³/cos γ)(cos²γ/(GJ) + sin²γ/(EI)), mm, where GJ = EI/(1 + ν)."""
    wire_length = 2 * np.pi * radius / np.cos(angle)
    softness = (1 + poisson * np.square(np.cos(angle))) / wire_rigidity
    return force * radius * radius * wire_length * softness


def coil_count(length: Array, pitch: Array) -> Array:
    """Whole coils in the length. Round-off does not lose one that ends at the tip."""
    return np.floor(length / pitch + 1e-9).astype(int)


def opened_pitch(
    drop: Array, slope: Array, next_slope: Array, spacing: Array, radius: Array
) -> Array:
    """Distance between the tops of two coils, mm: equations (5) and (9).

    Their centres are `spacing` apart along the unbent axis, and the second is `drop` lower.

    >>> float(opened_pitch(14.0, 0.3, 0.3, 48.0, 62.2))
    50.0
    """
    cos, next_cos = 1 / np.sqrt(1 + slope * slope), 1 / np.sqrt(1 + next_slope * next_slope)
    down = drop - radius * (next_cos - cos)
    along = spacing + radius * (next_slope * next_cos - slope * cos)
    return np.sqrt(down * down + along * along)


def wire_stress(moment: Array, force: Array, radius: Array, wire_diameter: Array) -> Array:
    """Tresca's stress 32 (M + N R)/(π d³), MPa: the same for any split into bending and twist."""
    return (moment + force * radius) * wire_diameter / (2 * second_moment(wire_diameter))


def curvature_factor(radius: Array, angle: Array, wire_diameter: Array) -> Array:
    """Wahl's (4C - 1)/(4C - 4): how much a curved wire's inner side exceeds the nominal stress.

    C is the wire's radius of curvature, R/cos²γ, over half its diameter.

    >>> float(curvature_factor(50, 0, 25))
    1.25
    """
    index = 2 * radius / (wire_diameter * np.square(np.cos(angle)))
    return (4 * index - 1) / (4 * index - 4)
