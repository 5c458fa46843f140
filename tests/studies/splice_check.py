"""A splice's safety and shear by finite elements, for the default plies and rubber."""

from tests.models import splice_elements

MATERIALS = {"ply_thickness": 1.5, "rubber_thickness": 1, "ply_modulus": 1000, "shear_modulus": 1}


def safety_and_shear(steps, *, tension, ply_strength, bond_strength):
    peaks = splice_elements.peaks(steps, tension=tension, **MATERIALS)
    shear = peaks["shear_stress"]
    return min(ply_strength / peaks["ply_load"], bond_strength / shear), shear
