"""What is the lightest haul rope with a factor of 5 whose splice is sound at every stage?"""

import explorer as ex
from explorer.models import rope_splice

# A model of every single wire confirms the answer's limits to within this share.
MARGIN = 0.001

study = ex.Study(
    rope_splice,
    variables={
        "diameter": ex.Real(24, 50, step=1),
        "construction": ex.Choice(["6x7", "6x19", "6x25"]),
        "strand_lay_angle": ex.Real(14, 22, step=0.5),
        "wire_lay_angle": ex.Real(12, 20, step=0.5),
    },
    fixed={"tension": "150 kN", "sheave_ratio": 80},
    minimize="mass",
    constraints=[
        "breaking_safety >= 5",  # for a passenger ropeway; take the factor from your own code
        "discard_margin >= 0.1",  # room for the wave to grow in service
        "sheave_stress <= 150 MPa",
    ],
    # Along a knot one strand gives up its load and the tucked one takes it, but not always in step.
    load_cases={"knot_share": [1, 0.5, 0], "core_share": [0, 0.5, 1]},
    start={"diameter": 40, "construction": "6x19", "strand_lay_angle": 18, "wire_lay_angle": 15},
    uncertain={
        "diameter": ex.Normal(std=0.2),
        "strand_lay_angle": ex.Normal(std=0.2),
        "wire_lay_angle": ex.Normal(std=0.2),
        "tension": ex.Normal(std=7.5),
        "wire_strength": ex.LogNormal(std=40),
    },
)
