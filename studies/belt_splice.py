"""Which ply count and steps make the safest splice, and what does a minimum step cost?"""

import explorer as ex
from explorer.models import belt_splice

study = ex.Study(
    belt_splice,
    variables={
        "plies": ex.Integer(3, 8),
        "steps": ex.Vector(ex.Real(20, 400), length=lambda plies: plies - 1),
    },
    fixed={"tension": "60 N/mm", "ply_strength": "100 N/mm", "bond_strength": "5 MPa"},
    maximize="safety",
    constraints=["splice_length <= 850 mm", "shear_stress <= 0.4 MPa", "steps >= min_step"],
    # 20 mm leaves the steps free; one maker asks for 150 mm with plies of this strength.
    cases={"min_step": [20, 100, 150, 200]},
    uncertain={
        "steps": ex.LogNormal(std=2),
        "tension": ex.Normal(std=3),
        "rubber_thickness": ex.Normal(std=0.05),
        "shear_modulus": ex.LogNormal(1, 0.1),
    },
)
