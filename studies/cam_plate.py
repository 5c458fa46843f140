"""What is the lightest cam plate that is stiff enough, lasts, and softens the needle's blow?"""

import explorer as ex
from explorer.models import cam_plate

study = ex.Study(
    cam_plate,
    variables={"thickness": ex.Real(0.3, 2), "width": ex.Real(1.5, 6), "length": ex.Real(15, 45)},
    minimize="mass",
    constraints=["deflection <= 0.2 mm", "fatigue_safety >= 1.2", "impact_force <= 14.5 N"],
    uncertain={
        "thickness": ex.Normal(std=0.01),
        "width": ex.Normal(std=0.02),
        "drag_force": ex.Normal(5, 0.2),
        "needle_mass": ex.Normal(0.6, 0.006),
        "endurance_limit": ex.LogNormal(650, 30),
    },
)
