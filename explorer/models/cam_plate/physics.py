"""A plate clamped at both ends and struck by a needle, after Glemyaz and Berezin.

Lengths are in mm, forces in N and stresses in MPa, except in the impact laws, which are in SI
units. The load stands `near` from one clamp and `far` from the other, with near <= far.

Squares are taken by np.square: ** rounds a single number differently from an array, and a design
must give the same bits alone as in a batch.
"""

import numpy as np

from explorer.models.sheet import Array


def second_moment(width: Array, thickness: Array) -> Array:
    """I = a h³/12, mm⁴."""
    return width * thickness * thickness * thickness / 12


def plate_stiffness(near: Array, far: Array, rigidity: Array) -> Array:
    """Force per deflection under the load, 3 E I l³/(n³ f³), N/mm."""
    ratio = (near + far) / (near * far)
    return 3 * rigidity * ratio * ratio * ratio


def pair_stiffness(needle: Array, plate: Array) -> Array:
    """Stiffness of the needle and the plate in series, N/mm."""
    return needle * plate / (needle + plate)


def greatest_deflection(force: Array, near: Array, far: Array, rigidity: Array) -> Array:
    """δ = 2 F f³ n²/(3 E I (3f + n)²), mm: equations (1) and (2)."""
    return 2 * force * far * np.square(far * near / (3 * far + near)) / (3 * rigidity)


def greatest_moment(force: Array, near: Array, far: Array) -> Array:
    """M = F n f²/l² at the nearer clamp, N·mm: equations (3) and (4).

    >>> float(greatest_moment(1.0, 0.25, 0.75))
    0.140625
    """
    return force * near * np.square(far / (near + far))


def bending_stress(moment: Array, width: Array, thickness: Array) -> Array:
    """σ = M/(a h²/6), MPa: equation (8)."""
    return 6 * moment / (width * np.square(thickness))


def dynamic_impact(
    speed: Array,
    angle: Array,
    mass: Array,
    stiffness: Array,
    bending: Array,
    drag: Array,
    damping: Array,
) -> Array:
    """Peak force of the needle's blow, N: equation (5), in SI units and degrees."""
    lift_speed = speed * np.tan(np.radians(angle))
    blow = lift_speed * np.sqrt(mass * stiffness / (1 + bending))
    return blow + (drag + 2 * damping * lift_speed * mass) / (1 + bending)


def regression_impact(
    speed: Array, angle: Array, mass: Array, stiffness: Array, bending: Array, drag: Array
) -> Array:
    """The paper's polynomial (6) for the same force, as read from a damaged scan."""
    linear = (
        -5.164 * speed
        - 0.460 * angle
        + 4.984e3 * mass
        + 20.829 * bending
        + 0.149 * drag
        - 1.142e-4 * stiffness
    )
    squares = 4.395e-3 * np.square(angle) + 53.288 * np.square(bending) + 0.055 * np.square(drag)
    products = (
        0.182 * speed * angle
        + 6.892e-5 * speed * stiffness
        + 2.521e-6 * angle * stiffness
        - 2.19 * bending * drag
    )
    return 12.55 + linear + squares + products


def fatigue_exponent(ultimate_strength: Array, fatigue_factor: Array) -> Array:
    """Slope of the part's fatigue curve, w = (5 + σ_B/80)/K: equation (10)."""
    return (5 + ultimate_strength / 80) / fatigue_factor


def life_cycles(fatigue_safety: Array, exponent: Array, knee_cycles: Array) -> Array:
    """N = N_G (σ_D/σ)^w: equation (9), capped at 1e100 N_G so that it stays finite."""
    return knee_cycles * np.exp(np.minimum(exponent * np.log(fatigue_safety), np.log(1e100)))


def survival_probability(safety: Array, endurance_scatter: Array, stress_scatter: Array) -> Array:
    """Φ((s - 1)/sqrt(s² v_D² + v_σ²)): equation (11). Without scatter it is a step."""
    from scipy.special import ndtr

    variance = np.square(safety * endurance_scatter) + (np.square(stress_scatter) + 1e-200)
    return ndtr((safety - 1) / np.sqrt(variance))


def moment_along(z: Array, force: float, at: float, length: float) -> Array:
    """Bending moment at z for a load at `at`, N·mm, positive under the load."""
    rest = length - at
    reaction = force * rest**2 * (3 * at + rest) / length**3
    return reaction * z - force * at * rest**2 / length**2 - force * np.maximum(z - at, 0)


def deflection_along(z: Array, force: float, at: float, length: float, rigidity: float) -> Array:
    """Deflection at z in the direction of a load at `at`, mm."""
    left = z <= at
    x, a = np.where(left, z, length - z), np.where(left, at, length - at)
    b = length - a
    return force * b**2 * x**2 * (3 * a * length - (3 * a + b) * x) / (6 * rigidity * length**3)
