"""Tensions round a conveyor belt, and its grip on the drive pulley.

SI units, with angles in radians. The drive is at the head and the take-up at the tail. The belt
leaves the drive at point 1, reaches the tail at 2, leaves it at 3 and reaches the drive at 4.
A net tension is what is left without the centrifugal part: it alone presses belt on pulley.
"""

import numpy as np

from explorer.models.sheet import Array

GRAVITY = 9.80665
GREATEST_SAFETY = 1e6

# The coefficient C of DIN 22101, by conveyor length in m.
SECONDARY_FACTORS = {
    3: 9.0, 6: 5.9, 10: 4.5, 20: 3.2, 40: 2.4, 63: 2.0, 80: 1.92, 100: 1.78, 140: 1.63,
    200: 1.45, 300: 1.31, 400: 1.25, 500: 1.20, 700: 1.14, 1000: 1.09, 2000: 1.05, 5000: 1.03,
}  # fmt: skip


def secondary_factor(length: Array) -> Array:
    """All resistances over the main ones, linear between the lengths of the table."""
    return np.interp(length, list(SECONDARY_FACTORS), list(SECONDARY_FACTORS.values()))


def belt_mass(belt_width: Array) -> Array:
    """Of a usual belt, kg/m, for a width in mm: 15 kg/m at 800 mm."""
    return 15 * belt_width / 800


def carry_idler_mass(carry_idler_spacing: Array) -> Array:
    """Of usual carrying idlers, kg/m: 14 kg/m if they are 1.2 m apart."""
    return 14 * (1.2 / carry_idler_spacing)


def return_idler_mass(return_idler_spacing: Array) -> Array:
    """Of usual return idlers, kg/m: 5 kg/m if they are 3 m apart."""
    return 5 * (3 / return_idler_spacing)


def main_resistance(
    resistance: Array, length: Array, incline: Array, moving_mass: Array, idler_mass: Array
) -> Array:
    """W = ω g l (q cosβ + q_idlers) of one strand, N."""
    return resistance * GRAVITY * length * (moving_mass * np.cos(incline) + idler_mass)


def slope_force(mass: Array, length: Array, incline: Array) -> Array:
    """Weight along the slope of a mass per metre, q g l sinβ, N."""
    return mass * GRAVITY * length * np.sin(incline)


def head_surplus(law: str, carrying: Array, returning: Array, slope: Array) -> Array:
    """(F1 + F4) - (F2 + F3), N, from the strands' resistances and their joint slope force.

    Following the contour gives F4 = F3 + W_car + ... and F1 = F2 - W_ret + ...; the paper's
    balance keeps only the weights.
    """
    return slope + carrying - returning if law == "contour" else slope


def grip(law: str, friction: Array, wrap: Array) -> Array:
    """Greatest drive force over the sum of the two net tensions.

    The linear law is held to 1, at which the slacker side has no tension left.

    >>> round(float(grip("euler", 0.3, np.pi)), 4)
    0.4392
    """
    half = friction * wrap / 2
    return np.tanh(half) if law == "euler" else np.minimum(half, 1)


def friction_for_grip(law: str, grip: Array, wrap: Array) -> Array:
    """The inverse of `grip`."""
    return 2 * (np.arctanh(grip) if law == "euler" else grip) / wrap


def slip_safety(greatest_force: Array, drive_force: Array) -> Array:
    """Greatest drive force over |F0|, from 0 to GREATEST_SAFETY; braking counts like driving."""
    available = np.maximum(greatest_force, 0)
    needed = np.maximum(np.abs(drive_force), 1e-100)
    return np.minimum(available / needed, GREATEST_SAFETY)


def euler_tension(
    angle: Array, reaching: float, leaving: float, friction: float, wrap: float
) -> Array:
    """Net tension at an angle round the pulley from where the belt arrives, by Euler's law.

    The belt creeps, and its tension changes as exp(fθ), only on the arc before it leaves. If the
    whole wrap is too short for that, it slips; the curve then has the friction that it would need.
    """
    change = np.log(reaching / leaving)
    rate = max(friction, abs(change) / wrap)
    return leaving * np.exp(np.sign(change) * np.minimum(rate * (wrap - angle), abs(change)))


def sag(spacing: Array, mass: Array, support: Array) -> Array:
    """Sag over idler spacing, a q g/(8 F), where the strand's tension is least.

    F is the `support`: the tension less q v² of all that moves, which only keeps that mass on its
    curved path. The parabola would turn negative for a slack strand and so meet any limit. Instead
    the value goes on from 1 with the tension that is missing, which shows a search the way back.
    """
    scale = spacing * mass * GRAVITY / 8
    return np.where(support > 0, scale / np.maximum(support, scale), 1 - support / scale)
