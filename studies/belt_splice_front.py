"""How much safety does a longer splice buy, if every step keeps the maker's least length?"""

import explorer as ex
from explorer.models import belt_splice

# Finite elements confirm each design's limits and its safety to within this share.
MARGIN = 0.001

study = ex.Study(
    belt_splice,
    name="belt_splice_front",
    variables={
        "plies": ex.Integer(3, 8),
        "steps": ex.Vector(ex.Real(50, 300, step=50), length=lambda plies: plies - 1),
    },
    fixed={"tension": "60 N/mm", "ply_strength": "100 N/mm", "bond_strength": "5 MPa"},
    minimize="splice_length",
    maximize="safety",
    constraints=["shear_stress <= 0.65 MPa", "splice_length <= 1100 mm"],
    rules=["steps >= 150 mm"],  # the maker's least step for plies of 100 N/mm
    start={"plies": 6, "steps": [150] * 5},  # the paper's splice
)
