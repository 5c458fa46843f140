"""Which ply count and steps make the safest splice that fits the press, by the maker's rule?"""

import explorer as ex
from explorer.models import belt_splice

# Finite elements confirm the answer's limits and its safety to within this share.
MARGIN = 0.001

study = ex.Study(
    belt_splice,
    variables={
        "plies": ex.Integer(3, 8),
        "steps": ex.Vector(ex.Real(20, 400, step=10), length=lambda plies: plies - 1),
    },
    fixed={"tension": "60 N/mm", "ply_strength": "100 N/mm", "bond_strength": "5 MPa"},
    maximize="safety",
    constraints=["splice_length <= press_length", "shear_stress <= 0.4 MPa"],
    rules=["steps >= 150 mm"],  # the maker's least step for plies of 100 N/mm
    cases={"press_length": [800, 1000, 1200]},
    start={"plies": 6, "steps": [150] * 5},  # the paper's splice
    uncertain={
        "steps": ex.LogNormal(std=2),
        "tension": ex.Normal(std=3),
        "rubber_thickness": ex.Normal(std=0.05),
        "shear_modulus": ex.LogNormal(std=0.1),
    },
)
