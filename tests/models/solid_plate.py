"""The cam plate as a CalculiX solid, under forces that each act across its width."""

import numpy as np

from tests.models.calculix import Solid


def solid_plate(inputs, *load_sets, across=6, size=1.0):
    """For each set of {place in mm: force in N}: places, deflections, and each clamp's stress.

    One quadratic brick spans the thickness, so the stress at a clamp is the structural one, without
    the peak at the sharp corner. It is the greatest across the width, in MPa.
    """
    length = inputs["length"]
    marks = np.unique([0, length, *(place for loads in load_sets for place in loads)])
    pieces = np.ceil(np.diff(marks) / size).astype(int)
    z = np.interp(np.arange(2 * pieces.sum() + 1), np.r_[0, 2 * np.cumsum(pieces)], marks)
    x, y = np.linspace(0, inputs["width"], 2 * across + 1), np.linspace(0, inputs["thickness"], 3)
    grid = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)
    solid = Solid(grid, [0, -1], modulus=inputs["modulus"], poisson=0.3, density=inputs["density"])

    simpson = np.r_[1, np.tile([4, 2], across)[:-1], 1] / (6 * across)
    steps = [
        ["*STATIC", "*CLOAD,OP=NEW"]
        + [
            f"{node + 1},2,{force * share:.10g}"
            for place, force in loads.items()
            for node, share in zip(
                solid.node[:, 0, np.abs(z - place).argmin()], simpson, strict=True
            )
        ]
        for loads in load_sets
    ]
    moved, stress, _ = solid.solve(*steps)
    sags = moved[:, solid.node[across, 0], 1]
    clamps = stress[:, solid.node[:, 0][:, [0, -1]], 2].max(axis=1)
    return z, sags, clamps
