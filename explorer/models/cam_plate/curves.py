"""Deflection and moment along the plate, and their peaks against the point of impact."""

from typing import Any

import numpy as np

from explorer.models.cam_plate import beam, bending, physics
from explorer.models.sheet import Curve

POSITIONS = 201
IMPACT_POSITIONS = np.linspace(0.01, 0.99, 99)


def curves(
    *,
    thickness: float,
    width: float,
    length: float,
    load_position: float,
    speed: float,
    cam_angle: float,
    needle_mass: float,
    needle_stiffness: float,
    bending_factor: float,
    drag_force: float,
    damping: float,
    impact_law: str,
    modulus: float,
    impact_rate: float | None,
    needle_pitch: float,
    sliding_share: float,
    mass: float,
    impact_force: float,
    plate_stiffness: float,
    **_: Any,
) -> dict[str, Curve]:
    if impact_rate is None:
        impact_rate = physics.impact_rate(speed, needle_pitch)
    rigidity = modulus * physics.second_moment(width, thickness)
    loading = {"force": impact_force}
    if impact_law == "transient":
        needle = physics.Needle(
            speed, cam_angle, needle_mass / 1e3, bending_factor, drag_force, damping
        )
        pair = physics.pair_stiffness(needle_stiffness, plate_stiffness)
        loading = bending.inertia(needle, needle_stiffness, plate_stiffness, rigidity, mass, length)
        loading["force"] = needle.dynamic_impact(pair * 1e3)
    impact = np.full(1, load_position)
    blow = bending.blow_on(impact, **{name: np.full(1, value) for name, value in loading.items()})
    spacing = physics.needle_spacing(speed, cam_angle, impact_rate) / length
    sliding = beam.sliding_needles(sliding_share * drag_force, load_position, spacing)

    x = np.union1d(np.linspace(0, 1, POSITIONS), impact)
    flexibility = length**3 / rigidity
    steady_deflection, steady_moment = (
        flexibility * sliding.deflection(x),
        length * sliding.moment(x),
    )
    deflection = steady_deflection + flexibility * bending.deflection(x, blow.deflection, impact)[0]
    moments = [
        steady_moment + length * bending.moment(x, loads, impact)[0]
        for loads in (blow.first_clamp, blow.second_clamp)
    ]
    near = length * np.minimum(IMPACT_POSITIONS, 1 - IMPACT_POSITIONS)
    return {
        "position": ("position", length * x, "mm", "position along the plate"),
        "deflection": ("position", deflection, "mm", "deflection, when it is greatest"),
        "moment": (
            "position",
            min(moments, key=np.min),
            "N·mm",
            "bending moment, when it is greatest",
        ),
        "steady_deflection": (
            "position",
            steady_deflection,
            "mm",
            "deflection from the sliding needles",
        ),
        "steady_moment": ("position", steady_moment, "N·mm", "moment from the sliding needles"),
        "impact_position": (
            "impact_position",
            IMPACT_POSITIONS,
            "",
            "point of impact, as a share of the span",
        ),
        "peak_deflection": (
            "impact_position",
            physics.greatest_deflection(impact_force, near, length - near, rigidity),
            "mm",
            "greatest deflection under the impact force alone, at rest",
        ),
        "peak_moment": (
            "impact_position",
            physics.greatest_moment(impact_force, near, length - near),
            "N·mm",
            "greatest moment under the impact force alone, at rest",
        ),
    }
