"""The belt's tension round the loop, and round the drive pulley by both friction laws."""

from typing import Any

import numpy as np

from explorer.models.belt_drive import physics
from explorer.models.sheet import Curve

POINTS = 181


def curves(
    *,
    length: float,
    take_up_force: float,
    friction: float,
    wrap_angle: float,
    tension_1: float,
    tension_2: float,
    tension_4: float,
    **_: Any,
) -> dict[str, Curve]:
    distance, angle = np.linspace(0, 2 * length, POINTS), np.linspace(0, wrap_angle, POINTS)
    loop = np.interp(distance, [0, length, 2 * length], [tension_1, tension_2, tension_4])
    linear = np.linspace(tension_4, tension_1, POINTS)
    centrifugal = tension_2 - take_up_force / 2
    reaching, leaving = tension_4 - centrifugal, tension_1 - centrifugal
    if min(reaching, leaving) > 0:
        net = physics.euler_tension(
            np.radians(angle), reaching, leaving, friction, np.radians(wrap_angle)
        )
    else:  # a slack belt does not press on the pulley
        net = np.full(POINTS, np.nan)
    return {
        "distance": ("distance", distance, "m", "distance along the belt from the drive"),
        "tension": ("distance", loop, "kN", "belt tension"),
        "angle": (
            "angle",
            angle,
            "degree",
            "angle round the drive pulley, from where the belt arrives",
        ),
        "euler_tension": ("angle", net + centrifugal, "kN", "tension by Euler's law"),
        "linear_tension": ("angle", linear, "kN", "tension by the linear law"),
    }
