"""What is the lightest cam plate that lasts 5,000 hours, is stiff enough, and softens the blow?"""

import explorer as ex
from explorer.models import cam_plate

# A CalculiX solid and a blow stepped in time confirm the answer's limits to within this share.
MARGIN = 0.02

study = ex.Study(
    cam_plate,
    variables={
        "thickness": ex.Real(0.5, 1.6, step=0.1),  # stock strip
        "width": ex.Real(2, 6, step=0.5),
        "length": ex.Real(20, 55, step=1),
    },
    fixed={
        "impact_law": "transient",  # with the plate's inertia
        "sliding_share": 1,  # the needles past the point of impact bear on the plate too
        "clamp_factor": 1.15,  # from finite elements
        "endurance_limit": 650,  # for another steel, change all three strengths
        "yield_strength": 1700,
        "ultimate_strength": 2000,
        "endurance_scatter": 0.1,  # these two are what `uncertain` gives
        "stress_scatter": 0.045,
    },
    minimize="mass",
    constraints=["life >= 5000 h", "deflection <= 0.2 mm", "impact_reduction >= 0.02"],
    start={"thickness": 0.8, "width": 2, "length": 25},  # the model's default plate
    # Standard deviations about each input's value. Those of the sizes are a third of a tolerance.
    uncertain={
        "thickness": ex.Normal(std=0.005),
        "width": ex.Normal(std=0.02),
        "length": ex.Normal(std=0.05),
        "drag_force": ex.Normal(std=0.25),
        "needle_mass": ex.Normal(std=0.003),
        "endurance_limit": ex.LogNormal(std=65),  # keep it at a tenth of your steel's
    },
)
