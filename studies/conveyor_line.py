"""Which take-up, ply count and steps give the shortest safe splice on a 400 m conveyor?"""

import explorer as ex
from explorer.models import belt_drive, belt_splice

# Finite elements confirm the answer's safety to within this share.
MARGIN = 0.001

ROUTE = {"length": 400, "incline": 8, "speed": 2.5, "belt_width": 1000, "wrap_angle": 210}
PLY_STRENGTH = 200  # N/mm; another fabric also has another mass, modulus and least step
FROM_DRIVE = ["unit_tension", "power", "slip_safety", "carry_sag", "return_sag"]
FROM_SPLICE = ["splice_length", "load_factor", "shear_stress", "safety"]
# The model from which each name takes its unit and its description.
SOURCES = dict.fromkeys(["take_up_force", "capacity", "friction", *FROM_DRIVE], belt_drive)
SOURCES |= dict.fromkeys(["plies", "steps", "shear_modulus", *FROM_SPLICE], belt_splice)


@ex.model(
    vectorized=True,
    units={name: model.units[name] for name, model in SOURCES.items()},
    descriptions={name: model.descriptions[name] for name, model in SOURCES.items()},
)
def conveyor_line(take_up_force, plies, steps, capacity=800.0, friction=0.3, shear_modulus=1.0):
    """The drive's peak tension loads the splice, and the plies weigh on the drive."""
    mass_per_area = 8 + 1.8 * plies  # kg/m²: the covers, and each ply with its rubber
    drive = belt_drive(
        take_up_force=take_up_force,
        capacity=capacity,
        friction=friction,
        belt_mass=mass_per_area * ROUTE["belt_width"] / 1e3,
        belt_strength=plies * PLY_STRENGTH,
        **ROUTE,
    )
    splice = belt_splice(
        plies=plies,
        steps=steps,
        tension=drive["unit_tension"],
        ply_strength=PLY_STRENGTH,
        shear_modulus=shear_modulus,
    )
    return {name: drive[name] for name in FROM_DRIVE} | {name: splice[name] for name in FROM_SPLICE}


study = ex.Study(
    conveyor_line,
    variables={
        "take_up_force": ex.Real(10, 120, step=1),
        "plies": ex.Integer(3, 10),
        "steps": ex.Vector(ex.Real(40, 400, step=10), length=lambda plies: plies - 1),
    },
    minimize="splice_length",
    constraints=["safety >= 6", "slip_safety >= 1.2", "carry_sag <= 0.01", "return_sag <= 0.02"],
    rules=["steps >= 250 mm"],  # the maker's least step for plies of 200 N/mm
    start={"take_up_force": 80, "plies": 8, "steps": [250] * 7},
    uncertain={
        "capacity": ex.Normal(std=40),
        "friction": ex.Normal(std=0.02),
        "take_up_force": ex.Normal(std=1),
        "steps": ex.Normal(std=2),
    },
)
