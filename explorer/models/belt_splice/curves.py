"""Each ply's displacement and load, and each rubber layer's shear, along the belt."""

from typing import Any

import numpy as np

from explorer.models.belt_splice import physics
from explorer.models.sheet import Array, Curve

POINTS, LEAST_POINTS_IN_A_STEP = 400, 12
# The curves go on beyond the splice for this many transfer lengths, in which the loads even out.
RUN_OUT = 4


def curves(
    *,
    step_length: float,
    steps: Array,
    ply_thickness: float,
    rubber_thickness: float,
    ply_modulus: float,
    shear_modulus: float,
    tension: float,
    splice_length: float,
    **_: Any,
) -> dict[str, Curve]:
    if steps is None:
        steps = np.full(round(splice_length / step_length), step_length)
    steps = np.atleast_1d(np.asarray(steps, dtype=float))
    cuts = physics.cut_positions(steps[None])[0]
    stiffness = ply_modulus * ply_thickness
    transfer = physics.transfer_length(stiffness, rubber_thickness, shear_modulus)
    x = _sections(cuts, np.clip(RUN_OUT * transfer, splice_length / 10, splice_length))
    loads, shear = physics.state_along(x / transfer, steps / transfer)
    moved, gaps = physics.displacements_along(x / transfer, steps / transfer)
    mean_load = tension / len(cuts)
    stretch = mean_load * transfer / stiffness
    return {
        "position": ("position", x, "mm", "position along the belt, from the first cut"),
        "ply": ("ply", np.arange(1, len(cuts) + 1), "", "ply"),
        "layer": (
            "layer",
            np.arange(1, len(cuts)),
            "",
            "rubber layer, after the ply of that number",
        ),
        "displacement": (("position", "ply"), stretch * moved, "mm", "displacement of a ply"),
        "ply_load": (("position", "ply"), mean_load * loads, "N/mm", "load of a ply"),
        "shear_stress": (
            ("position", "layer"),
            mean_load / transfer * shear,
            "MPa",
            "shear stress in the rubber",
        ),
        "cut": ("ply", cuts, "mm", "where the ply is cut"),
        "gap": ("ply", stretch * gaps, "mm", "opening of the ply's cut"),
    }


def _sections(cuts: Array, margin: float) -> Array:
    """Positions that crowd towards both sides of each cut, where the peaks are, but miss it."""
    edges = np.concatenate([[-margin], cuts, [cuts[-1] + margin]])
    angles = np.linspace(1e-3, np.pi - 1e-3, max(LEAST_POINTS_IN_A_STEP, POINTS // len(cuts)))
    return (edges[:-1, None] + np.outer(np.diff(edges), (1 - np.cos(angles)) / 2)).ravel()
