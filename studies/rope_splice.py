"""What is the lightest haul rope whose splice stays well inside the permissible waviness?"""

import explorer as ex
from explorer.models import rope_splice

study = ex.Study(
    rope_splice,
    variables={
        "diameter": ex.Real(24, 50),
        "construction": ex.Choice(["6x7", "6x19", "6x25"]),
        "strand_lay_angle": ex.Real(14, 22),
        "wire_lay_angle": ex.Real(12, 20),
    },
    fixed={"tension": "150 kN", "sheave_ratio": 80},
    minimize="mass",
    # The margin is room for the wave to grow in service. A steeper lay eases the bending on the
    # sheave, and costs steel.
    constraints=["discard_margin >= 0.1", "sheave_stress <= 150 MPa"],
    uncertain={
        "diameter": ex.Normal(std=0.2),
        "strand_lay_angle": ex.Normal(std=0.2),
        "wire_lay_angle": ex.Normal(std=0.2),
        "tension": ex.Normal(std=7.5),
        "knot_share": ex.Uniform(0.35, 0.65),
        "core_share": ex.Uniform(0.35, 0.65),
        "wire_strength": ex.LogNormal(1770, 40),
    },
)
