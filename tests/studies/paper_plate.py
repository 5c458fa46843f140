"""The cam plate by the paper's laws alone: a quick, smooth problem with a closed-form answer.

The least mass is 0.7372477 g. Tests and benchmarks of the analyses use it. It is no part to build,
as it lasts 14 hours; studies/cam_plate.py is.
"""

import explorer as ex
from explorer.models import cam_plate

PAPER_PLATE = study = ex.Study(
    cam_plate,
    variables={"thickness": ex.Real(0.3, 2), "width": ex.Real(1.5, 6), "length": ex.Real(15, 45)},
    minimize="mass",
    constraints=["deflection <= 0.2 mm", "fatigue_safety >= 1.2", "impact_force <= 14.5 N"],
    uncertain={
        "thickness": ex.Normal(std=0.005),
        "width": ex.Normal(std=0.02),
        "length": ex.Normal(std=0.05),
        "drag_force": ex.Normal(5, 0.05),
        "needle_mass": ex.Normal(0.6, 0.003),
        "endurance_limit": ex.LogNormal(650, 25),
    },
)
