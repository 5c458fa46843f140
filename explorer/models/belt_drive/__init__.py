"""Belt tensions and drive-pulley grip of a conveyor."""

import numpy as np

from explorer.declare.validity import require
from explorer.declare.variables import Choice, Real
from explorer.models.belt_drive import physics
from explorer.models.belt_drive.curves import curves
from explorer.models.belt_drive.drawing import draw
from explorer.models.belt_drive.stand import FRICTION_LAWS, WRAP_ANGLES, friction_from_slip
from explorer.models.sheet import Array, built_in

__all__ = ["belt_drive", "friction_from_slip"]


@built_in(
    inputs={
        "length": ("m", "distance between the pulleys", Real(0.1, 5e4)),
        "incline": ("degree", "rise towards the drive; negative downhill", Real(-90, 90)),
        "speed": ("m/s", "belt speed", Real(0.01, 30)),
        "capacity": ("t/h", "mass flow of the load", Real(0, 1e5)),
        "belt_mass": ("kg/m", "mass of the belt; if not given, from its width", Real(0.01, 1000)),
        "carry_idler_mass": (
            "kg/m",
            "turning mass of the carrying idlers; if not given, from their spacing",
            Real(0, 1000),
        ),
        "return_idler_mass": (
            "kg/m",
            "turning mass of the return idlers; if not given, from their spacing",
            Real(0, 1000),
        ),
        "resistance": ("", "coefficient of resistance to motion", Real(0, 1)),
        "secondary_factor": (
            "",
            "all resistances over the main ones; if not given, from the length",
            Real(1, 50),
        ),
        "friction": ("", "friction between belt and drive pulley", Real(0.001, 2)),
        "wrap_angle": ("degree", "wrap on the drive pulley", WRAP_ANGLES),
        "take_up_force": ("kN", "force on the tail pulley", Real(0, 1e5)),
        "belt_width": ("mm", "belt width", Real(10, 1e4)),
        "belt_strength": ("N/mm", "breaking load of the belt for each mm of width", Real(1, 1e5)),
        "carry_idler_spacing": ("m", "distance between carrying idlers", Real(0.01, 50)),
        "return_idler_spacing": ("m", "distance between return idlers", Real(0.01, 50)),
        "tension_law": (
            "",
            "how the head tensions follow from the tail's",
            Choice(["contour", "balance"]),
        ),
        "friction_law": ("", "formula for the pulley's grip", FRICTION_LAWS),
    },
    outputs={
        "tension_1": ("kN", "tension leaving the drive"),
        "tension_2": ("kN", "tension reaching the tail"),
        "tension_3": ("kN", "tension leaving the tail"),
        "tension_4": ("kN", "tension reaching the drive"),
        "drive_force": ("kN", "force at the rim of the drive pulley; negative when it brakes"),
        "min_take_up": ("kN", "least take-up force without slip"),
        "power": ("kW", "power at the drive pulley; negative when it brakes"),
        "slip_safety": ("", "safety against slip"),
        "unit_tension": ("N/mm", "greatest tension for each mm of width"),
        "belt_safety": ("", "safety against the belt breaking; 0 if a strand is slack"),
        "carry_sag": ("", "sag of the carrying strand over its idler spacing"),
        "return_sag": ("", "sag of the return strand over its idler spacing"),
    },
    curves=curves,
    draw=draw,
    follows=[physics.belt_mass, physics.carry_idler_mass, physics.return_idler_mass],
)
def belt_drive(
    length: Array = 200.0,
    incline: Array = 5.0,
    speed: Array = 2.0,
    capacity: Array = 500.0,
    belt_mass: Array = None,
    carry_idler_mass: Array = None,
    return_idler_mass: Array = None,
    resistance: Array = 0.025,
    secondary_factor: Array = None,
    friction: Array = 0.3,
    wrap_angle: Array = 200.0,
    take_up_force: Array = 20.0,
    belt_width: Array = 800.0,
    belt_strength: Array = 500.0,
    carry_idler_spacing: Array = 1.2,
    return_idler_spacing: Array = 3.0,
    tension_law: str = "contour",
    friction_law: str = "euler",
) -> dict[str, Array]:
    """Tensions, grip on the drive pulley and sag of a conveyor belt."""
    if secondary_factor is None:
        require(length >= 3, "a length below 3 m needs a secondary_factor")
        secondary_factor = physics.secondary_factor(length)
    if belt_mass is None:
        belt_mass = physics.belt_mass(belt_width)
    if carry_idler_mass is None:
        carry_idler_mass = physics.carry_idler_mass(carry_idler_spacing)
    if return_idler_mass is None:
        return_idler_mass = physics.return_idler_mass(return_idler_spacing)
    angle = np.radians(incline)
    load = capacity / (3.6 * speed)
    loaded = load + belt_mass
    returning = physics.main_resistance(resistance, length, angle, belt_mass, return_idler_mass)
    carrying = physics.main_resistance(resistance, length, angle, loaded, carry_idler_mass)
    carrying = carrying + (secondary_factor - 1) * (carrying + returning)
    drive = returning + carrying + physics.slope_force(load, length, angle)

    # Net tensions, N.
    slope = physics.slope_force(loaded + belt_mass, length, angle)
    surplus = physics.head_surplus(tension_law, carrying, returning, slope)
    tail = 1e3 * take_up_force / 2
    head = 2 * tail + surplus
    leaving, reaching = (head - drive) / 2, (head + drive) / 2
    least_carrying, least_returning = np.minimum(tail, reaching), np.minimum(tail, leaving)
    taut = (least_carrying > 0) & (least_returning > 0)

    centrifugal = belt_mass * speed * speed
    peak = (np.maximum(tail, np.maximum(leaving, reaching)) + centrifugal) / belt_width
    grip = physics.grip(friction_law, friction, np.radians(wrap_angle))
    return {
        "tension_1": (leaving + centrifugal) / 1e3,
        "tension_2": (tail + centrifugal) / 1e3,
        "tension_3": (tail + centrifugal) / 1e3,
        "tension_4": (reaching + centrifugal) / 1e3,
        "drive_force": drive / 1e3,
        "min_take_up": np.maximum(np.abs(drive) / grip - surplus, 0) / 1e3,
        "power": drive * speed / 1e3,
        "slip_safety": physics.slip_safety(grip * head, drive),
        "unit_tension": peak,
        "belt_safety": np.where(taut, belt_strength / peak, 0.0),
        "carry_sag": physics.sag(
            carry_idler_spacing, loaded, least_carrying - load * speed * speed
        ),
        "return_sag": physics.sag(return_idler_spacing, belt_mass, least_returning),
    }
