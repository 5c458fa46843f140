"""What must the cam plate weigh to meet each limit with 99.9% reliability, given its scatter?"""

import explorer as ex
from explorer.models import cam_plate

study = ex.Study(
    cam_plate,
    name="cam_plate_reliable",
    variables={"thickness": ex.Real(0.3, 2), "width": ex.Real(1.5, 6), "length": ex.Real(15, 45)},
    minimize="mass",
    constraints=["deflection <= 0.2 mm", "fatigue_safety >= 1.2", "impact_force <= 14.5 N"],
    # Standard deviations, a third of each tolerance: precision strip, cut to size, and a drag that
    # is set on a gauge. No plate softens the blow much further, so the drag must be held closely.
    uncertain={
        "thickness": ex.Normal(std=0.005),
        "width": ex.Normal(std=0.02),
        "length": ex.Normal(std=0.05),
        "drag_force": ex.Normal(5, 0.05),
        "needle_mass": ex.Normal(0.6, 0.003),
        "endurance_limit": ex.LogNormal(650, 25),
    },
)

reliability = 0.999
