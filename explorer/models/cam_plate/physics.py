"""A plate clamped at both ends and struck by a needle, after Glemyaz and Berezin.

Lengths are in mm, forces in N and stresses in MPa, except in the impact laws, which are in SI
units. The load stands `near` from one clamp and `far` from the other, with near <= far.

Squares are taken by np.square: ** rounds a single number differently from an array, and a design
must give the same bits alone as in a batch.
"""

import numpy as np

from explorer.models.cam_plate.beam import ROOTS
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


class Needle:
    """A needle and the cam that lifts it, in SI units and degrees."""

    def __init__(
        self, speed: Array, angle: Array, mass: Array, bending: Array, drag: Array, damping: Array
    ) -> None:
        self.speed, self.angle, self.mass = speed, angle, mass
        self.bending, self.drag = bending, drag
        self.lift_speed = speed * np.tan(np.radians(angle))
        # What the groove adds to the blow, N: the second term of equation (5).
        self.resistance = (drag + 2 * damping * self.lift_speed * mass) / (1 + bending)

    def frequency(self, stiffness: Array) -> Array:
        """Of the needle on a spring, rad/s. Its bending makes it act as the mass m/(1 + Kc)."""
        return np.sqrt(stiffness * (1 + self.bending) / self.mass)

    def dynamic_impact(self, stiffness: Array) -> Array:
        """Peak force of the blow, N: equation (5)."""
        blow = self.lift_speed * np.sqrt(self.mass * stiffness / (1 + self.bending))
        return blow + self.resistance

    def regression_impact(self, stiffness: Array) -> Array:
        """The paper's polynomial (6) for the same force, as read from a damaged scan."""
        speed, angle, mass = self.speed, self.angle, self.mass
        bending, drag = self.bending, self.drag
        linear = (
            -5.164 * speed
            - 0.460 * angle
            + 4.984e3 * mass
            + 20.829 * bending
            + 0.149 * drag
            - 1.142e-4 * stiffness
        )
        squares = (
            4.395e-3 * np.square(angle) + 53.288 * np.square(bending) + 0.055 * np.square(drag)
        )
        products = (
            0.182 * speed * angle
            + 6.892e-5 * speed * stiffness
            + 2.521e-6 * angle * stiffness
            - 2.19 * bending * drag
        )
        return 12.55 + linear + squares + products


def impact_rate(speed: Array, needle_pitch: Array) -> Array:
    """Blows a second, V/t, for a speed in m/s: every needle that passes strikes once."""
    return 1e3 * speed / needle_pitch


def needle_spacing(speed: Array, angle: Array, impact_rate: Array) -> Array:
    """Distance between needles along the sloping face, mm, for a speed in m/s."""
    return 1e3 * speed / (impact_rate * np.cos(np.radians(angle)))


def plate_frequency(rigidity: Array, mass: Array, length: Array) -> Array:
    """ω1 = 22.37 sqrt(E I/(m l³)) of a clamped plate, rad/s, for a mass in g."""
    return ROOTS[0] ** 2 * np.sqrt(rigidity / (1e-6 * mass * length)) / length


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
