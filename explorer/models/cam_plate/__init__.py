"""Knitting-machine cam with a flexible working face."""

import numpy as np

from explorer.declare.validity import require
from explorer.declare.variables import Choice, Real
from explorer.models.cam_plate import bending, physics
from explorer.models.cam_plate.curves import curves
from explorer.models.cam_plate.drawing import draw
from explorer.models.chunks import in_chunks
from explorer.models.fatigue import goodman_safety
from explorer.models.sheet import Array, built_in

__all__ = ["cam_plate"]


@built_in(
    inputs={
        "thickness": ("mm", "plate thickness", Real(0.05, 20)),
        "width": ("mm", "plate width", Real(0.1, 100)),
        "length": ("mm", "span between the clamps", Real(1, 500)),
        "load_position": ("", "point of impact, as a share of the span", Real(0.01, 0.99)),
        "speed": ("m/s", "speed of the needle cylinder", Real(0.01, 10)),
        "cam_angle": ("degree", "angle of the working face", Real(1, 80)),
        "needle_mass": ("g", "needle mass", Real(0.01, 50)),
        "needle_stiffness": ("N/mm", "needle stiffness", Real(0.1, 1e4)),
        "bending_factor": ("", "allowance for the needle's bending", Real(-0.9, 2)),
        "drag_force": ("N", "resistance of the needle in its groove", Real(0, 200)),
        "damping": ("1/s", "damping of the needle", Real(0, 1e4)),
        "impact_law": (
            "",
            "formula for the impact force; 'transient' counts the plate's inertia",
            Choice(["dynamic", "regression", "transient"]),
        ),
        "modulus": ("MPa", "Young's modulus", Real(100, 1.2e6)),
        "density": ("kg/m³", "density", Real(100, 25000)),
        "yield_strength": ("MPa", "yield strength", Real(1, 6000)),
        "ultimate_strength": ("MPa", "ultimate strength", Real(1, 6000)),
        "endurance_limit": ("MPa", "endurance limit of the material", Real(1, 3000)),
        "fatigue_factor": ("", "reduction of the endurance limit for the part", Real(1, 10)),
        "knee_cycles": ("", "cycles at the knee of the fatigue curve", Real(1e3, 1e10)),
        "endurance_scatter": ("", "coefficient of variation of the endurance", Real(0, 1)),
        "stress_scatter": ("", "coefficient of variation of the stress", Real(0, 1)),
        "impact_rate": ("1/s", "impacts a second; if not given, speed over pitch", Real(1e-3, 1e5)),
        "sliding_share": (
            "",
            "share of its drag with which each sliding needle bears on the plate",
            Real(0, 1),
        ),
        "clamp_factor": ("", "stress at a clamp over that of a slender beam", Real(1, 3)),
        "needle_pitch": ("mm", "distance between needles round the cylinder", Real(0.1, 100)),
    },
    outputs={
        "mass": ("g", "plate mass"),
        "impact_force": ("N", "peak impact force"),
        "impact_reduction": ("", "share of the force saved against a rigid cam"),
        "plate_stiffness": ("N/mm", "plate stiffness at the point of impact"),
        "deflection": ("mm", "greatest deflection"),
        "stress": ("MPa", "greatest bending stress"),
        "static_safety": ("", "safety against yield"),
        "fatigue_safety": ("", "safety against fatigue"),
        "life_cycles": ("", "life in impacts"),
        "life": ("h", "life in running time"),
        "survival_probability": ("", "probability that the stress is below the endurance"),
        "steady_stress": ("MPa", "stress from the sliding needles, at the clamp that tires first"),
    },
    curves=curves,
    draw=draw,
    follows=[physics.impact_rate],
)
def cam_plate(
    thickness: Array = 0.8,
    width: Array = 2.0,
    length: Array = 25.0,
    load_position: Array = 0.25,
    speed: Array = 1.2,
    cam_angle: Array = 47.5,
    needle_mass: Array = 0.6,
    needle_stiffness: Array = 45.0,
    bending_factor: Array = -0.25,
    drag_force: Array = 5.0,
    damping: Array = 400.0,
    impact_law: str = "dynamic",
    modulus: Array = 210000.0,
    density: Array = 7800.0,
    yield_strength: Array = 1700.0,
    ultimate_strength: Array = 2000.0,
    endurance_limit: Array = 650.0,
    fatigue_factor: Array = 2.0,
    knee_cycles: Array = 2e6,
    endurance_scatter: Array = 0.1,
    stress_scatter: Array = 0.1,
    impact_rate: Array = None,
    *,
    sliding_share: Array = 0.0,
    clamp_factor: Array = 1.0,
    needle_pitch: Array = 2.0,
) -> dict[str, Array]:
    """Impact, deflection and fatigue of a knitting cam's flexible plate."""
    if impact_rate is None:
        impact_rate = physics.impact_rate(speed, needle_pitch)
    near = length * np.minimum(load_position, 1 - load_position)
    far = length - near
    mass = density * 1e-6 * thickness * width * length
    rigidity = modulus * physics.second_moment(width, thickness)
    plate = physics.plate_stiffness(near, far, rigidity)
    pair = physics.pair_stiffness(needle_stiffness, plate)
    needle = physics.Needle(
        speed, cam_angle, needle_mass / 1e3, bending_factor, drag_force, damping
    )
    impact = needle.regression_impact if impact_law == "regression" else needle.dynamic_impact
    if impact_law == "regression":
        _require_fitted(
            ("speed", speed, 0.8, 1.6),
            ("cam_angle", cam_angle, 38, 56),
            ("needle_mass", needle_mass, 0.45, 0.75),
            ("bending_factor", bending_factor, -0.4, -0.1),
            ("drag_force", drag_force, 2, 8),
            ("damping", damping, 400, 400),
            ("needle_stiffness", needle_stiffness, 20, 60),
            ("the stiffness of needle and plate in series", pair, 20, 60),
        )

    # The paper's plate has no mass, and carries one needle.
    force = impact(pair * 1e3)
    deflection = physics.greatest_deflection(force, near, far, rigidity)
    moment = physics.greatest_moment(force, near, far)
    stress = clamp_factor * physics.bending_stress(moment, width, thickness)
    steady_stress: Array = 0.0
    endurance = endurance_limit / fatigue_factor
    safety = endurance / stress

    beyond_paper = (impact_law == "transient") | (sliding_share > 0)
    if np.count_nonzero(beyond_paper):
        loading = {
            "impact": load_position,
            "force": force,
            "sliding_force": sliding_share * drag_force,
            "spacing": physics.needle_spacing(speed, cam_angle, impact_rate) / length,
        }
        if impact_law == "transient":
            loading |= bending.inertia(needle, needle_stiffness, plate, rigidity, mass, length)
        worst = in_chunks(bending.worst_bending, loading, rows=256)
        greatest, reversing, steady_stress = (
            clamp_factor * physics.bending_stress(moment, width, thickness)
            for moment in bending.clamp_moments(worst, length, endurance / ultimate_strength)
        )
        force = worst["force"]
        # The paper's plates keep their closed forms, to the last digit, in any batch.
        sag = worst["deflection"] * length * np.square(length) / rigidity
        deflection = np.where(beyond_paper, sag, deflection)
        reversing = np.where(beyond_paper, reversing, stress)
        stress = np.where(beyond_paper, greatest, stress)
        safety = goodman_safety(reversing, steady_stress, endurance, ultimate_strength)

    exponent = physics.fatigue_exponent(ultimate_strength, fatigue_factor)
    cycles = physics.life_cycles(safety, exponent, knee_cycles)
    return {
        "mass": mass,
        "impact_force": force,
        "impact_reduction": 1 - force / impact(needle_stiffness * 1e3),
        "plate_stiffness": plate,
        "deflection": deflection,
        "stress": stress,
        # A yield strength above the ultimate one is left over from another steel.
        "static_safety": np.minimum(yield_strength, ultimate_strength) / stress,
        "fatigue_safety": safety,
        "life_cycles": cycles,
        "life": cycles / (3600 * impact_rate),
        "survival_probability": physics.survival_probability(
            safety, endurance_scatter, stress_scatter
        ),
        "steady_stress": steady_stress,
    }


def _require_fitted(*box: tuple[str, Array, float, float]) -> None:
    for name, value, low, high in box:
        span = f"from {low} to {high}" if low < high else f"of {low}"
        require(
            (low <= value) & (value <= high),
            f"impact_law='regression' holds only for {name} {span}",
        )
