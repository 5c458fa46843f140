"""Stepped splice of a multi-ply conveyor belt."""

import numpy as np

from explorer.declare.validity import require
from explorer.declare.variables import Integer, Real, Vector
from explorer.models.belt_splice import physics
from explorer.models.belt_splice.curves import curves
from explorer.models.belt_splice.drawing import draw
from explorer.models.chunks import in_chunks
from explorer.models.sheet import Array, built_in

__all__ = ["belt_splice"]

_USUAL_PLIES = 6
_MOST_PLIES = 64
_STEP = Real(0.1, 1e7)
# A design's largest array holds plies³ numbers; this many of them stay in the processor's cache.
_CHUNK_NUMBERS = 2**17


@built_in(
    inputs={
        "plies": ("", "number of fabric plies", Integer(2, _MOST_PLIES)),
        "step_length": ("mm", "length of equal steps", _STEP),
        "steps": ("mm", "length of each step", Vector(_STEP)),
        "ply_thickness": ("mm", "thickness of a ply", Real(0.01, 50)),
        "rubber_thickness": ("mm", "thickness of the rubber between two plies", Real(0.01, 50)),
        "ply_modulus": ("MPa", "modulus of a ply along the belt", Real(1, 1e6)),
        "shear_modulus": ("MPa", "shear modulus of the rubber", Real(0.01, 1e4)),
        "tension": ("N/mm", "tension of the whole belt for each mm of width", Real(1e-3, 1e5)),
        "ply_strength": ("N/mm", "breaking load of a ply for each mm of width", Real(0.1, 1e5)),
        "bond_strength": ("MPa", "shear strength of the bond between plies", Real(0.01, 200)),
    },
    outputs={
        "load_factor": ("", "greatest ply load over the mean ply load"),
        "efficiency": ("", "share of the belt's strength that the spliced plies keep"),
        "ply_load": ("N/mm", "greatest ply load"),
        "shear_stress": ("MPa", "greatest shear stress in the rubber"),
        "ply_safety": ("", "safety against a ply breaking"),
        "bond_safety": ("", "safety against the bond shearing"),
        "safety": ("", "safety of the weaker of plies and bond"),
        "splice_length": ("mm", "distance from the first cut to the last"),
        "max_gap": ("mm", "widest opening of a cut"),
    },
    curves=curves,
    draw=draw,
)
def belt_splice(
    plies: Array = None,
    step_length: Array = 150.0,
    steps: Array = None,
    ply_thickness: Array = 1.5,
    rubber_thickness: Array = 1.0,
    ply_modulus: Array = 1000.0,
    shear_modulus: Array = 1.0,
    tension: Array = 120.0,
    ply_strength: Array = 300.0,
    bond_strength: Array = 3.0,
) -> dict[str, Array]:
    """Ply loads and rubber shear in the stepped splice of a multi-ply conveyor belt.

    Give `plies` (6 if left out) and `step_length` for equal steps, or `steps` in place of both.
    """
    stiffness = ply_modulus * ply_thickness
    transfer = physics.transfer_length(stiffness, rubber_thickness, shear_modulus)
    if steps is None:
        plies = _USUAL_PLIES if plies is None else plies
        length = (plies - 1) * step_length
        peaks = _equal_step_peaks(plies, step_length / transfer)
    else:
        steps = np.ascontiguousarray(steps, dtype=float)
        count = steps.shape[-1]
        require(0 < count < _MOST_PLIES, f"steps must hold 1 to {_MOST_PLIES - 1} lengths")
        if plies is not None:
            require(plies == count + 1, "plies must be one more than the number of steps")
        plies, length = count + 1, steps.sum(axis=-1)
        peaks = _peaks(steps / np.asarray(transfer)[..., None])

    mean_load = tension / plies
    ply_load = peaks["load"] * mean_load
    shear_stress = peaks["shear"] * mean_load / transfer
    ply_safety, bond_safety = ply_strength / ply_load, bond_strength / shear_stress
    return {
        "load_factor": peaks["load"],
        "efficiency": 1 / peaks["load"],
        "ply_load": ply_load,
        "shear_stress": shear_stress,
        "ply_safety": ply_safety,
        "bond_safety": bond_safety,
        "safety": np.minimum(ply_safety, bond_safety),
        "splice_length": length,
        "max_gap": peaks["gap"] * mean_load * transfer / stiffness,
    }


def _peaks(steps: Array) -> dict[str, Array]:
    """The greatest gap, ply load and shear, dimensionless like the steps."""

    def kernel(steps: Array) -> dict[str, Array]:
        gaps, loads, shear = physics.state_at_cuts(steps)
        return {"gap": gaps.max(1), "load": loads.max((1, 2)), "shear": shear.max((1, 2))}

    rows = max(1, _CHUNK_NUMBERS // (steps.shape[-1] + 1) ** 3)
    return in_chunks(kernel, {}, {"steps": steps}, rows=rows)


def _equal_step_peaks(plies: Array, step: Array) -> dict[str, Array]:
    """The same for equal steps, taking together the designs that have one ply count."""
    counts = np.unique(plies)
    plies, step = np.broadcast_arrays(plies, step)
    peaks = {name: np.empty(step.shape) for name in ("gap", "load", "shear")}
    for count in counts:
        group = plies == count
        lengths = step[group]
        steps = np.broadcast_to(lengths[:, None], (len(lengths), int(count) - 1))
        for name, values in _peaks(steps).items():
            peaks[name][group] = values
    return peaks
