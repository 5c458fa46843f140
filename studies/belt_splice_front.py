"""How much ply load does each millimetre of a six-ply splice save, at a given bond shear?"""

import explorer as ex
from explorer.models import belt_splice

study = ex.Study(
    belt_splice,
    name="belt_splice_front",
    variables={"steps": ex.Vector(ex.Real(30, 400), length=5)},
    minimize=["load_factor", "splice_length"],
    constraints=["shear_stress <= 0.65 MPa", "splice_length <= 750 mm"],
)
