"""Which spiral is the most open sieve that drops no tubers, lasts, and runs below resonance?"""

import explorer as ex
from explorer.models import spiral_cleaner

# A CalculiX solid of the helix confirms the answer's limits to within this share.
MARGIN = 0.02

study = ex.Study(
    spiral_cleaner,
    variables={
        "pitch": ex.Real(40, 70, step=1),
        "wire_diameter": ex.Real(15, 26, step=1),  # stock bar
        "radius": ex.Real(50, 75, step=5),  # the hub sets the least
    },
    fixed={
        "speed": "30 rad/s",
        "load_ripple": 0.2,
        "stiffness_law": "rod",
        "unbalance": 1,
        "curvature_share": 1,
    },
    maximize="open_fraction",
    constraints=[
        "gap_margin >= 0.5 mm",
        "tip_deflection <= 100 mm",
        "fatigue_safety >= 1.5",
        "resonance_margin >= 0.2",
        # Above resonance, a lighter heap would raise the natural frequency into the speed.
        "natural_frequency >= speed",
    ],
    rules=["radius >= 2 * wire_diameter"],  # a tighter coil is hard to wind
    load_cases={"moving_heap": [0, 0.25]},
    start={"pitch": 48, "wire_diameter": 17, "radius": 60},  # the paper's, whose radius is 62 mm
    uncertain={
        "pitch": ex.Normal(std=0.3),
        "wire_diameter": ex.Normal(std=0.06),
        "radius": ex.Normal(std=0.4),
        "speed": ex.Normal(std=0.5),
        "load": ex.LogNormal(std=60),
        "modulus": ex.Normal(std=3000),
        "damping_ratio": ex.LogNormal(std=0.01),
    },
)
