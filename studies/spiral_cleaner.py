"""Which spiral is the most open sieve that drops no tubers, within stress, sag and resonance?"""

import explorer as ex
from explorer.models import spiral_cleaner

study = ex.Study(
    spiral_cleaner,
    variables={
        "pitch": ex.Real(35, 70),
        "wire_diameter": ex.Real(12, 26),
        "radius": ex.Real(50, 90),  # the hub sets the least
        "speed": ex.Real(20, 45),
    },
    fixed={"load_ripple": 0.2},
    maximize="open_fraction",
    constraints=[
        "gap_margin >= 0 mm",
        "tip_deflection <= 100 mm",
        "wire_stress <= 320 MPa",
        "resonance_margin >= 0.2",
    ],
    uncertain={
        "pitch": ex.Normal(std=0.3),
        "wire_diameter": ex.Normal(std=0.06),
        "radius": ex.Normal(std=0.4),
        "speed": ex.Normal(std=0.5),
        "load": ex.LogNormal(1000, 60),
        "modulus": ex.Normal(200000, 3000),
        "damping_ratio": ex.LogNormal(0.05, 0.01),
    },
)
