"""What is the least belt tension that neither slips nor sags, if the pulley is dry or wet?"""

import explorer as ex
from explorer.models import belt_drive

# A moving chain and friction summed round the pulley confirm the limits to within this share.
MARGIN = 0.001

study = ex.Study(
    belt_drive,
    variables={
        "speed": ex.Real(1, 5),
        "wrap_angle": ex.Real(180, 230, step=5),
        "take_up_force": ex.Real(5, 80),
    },
    minimize="unit_tension",
    constraints=["slip_safety >= 1.3", "carry_sag <= 0.01", "return_sag <= 0.02", "power <= 45 kW"],
    # A lagged pulley, dry and wet. Build by Euler's law: the paper's linear one promises more grip.
    cases={"friction": [0.35, 0.2], "friction_law": ["euler", "linear"]},
    start={"speed": 2, "wrap_angle": 210, "take_up_force": 55},
    uncertain={
        "friction": ex.LogNormal(std=0.02),
        "resistance": ex.LogNormal(std=0.002),
        "capacity": ex.Normal(std=25),
        "take_up_force": ex.Normal(std=0.5),
    },
)
