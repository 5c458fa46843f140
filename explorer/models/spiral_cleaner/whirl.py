"""The whirl that a helix's own unbalance causes, on a cantilever of unit length.

Each piece of wire pulls outwards, so the beam carries a load exp(i (a x + ωt)) that winds with the
wire; a is 2π times the number of coils. The beam has its mean compliance here, so that every point
whirls on a circle. Values are complex amplitudes, for a unit load and compliance.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.sheet import Array
from explorer.models.spiral_cleaner import beam


class Whirl(NamedTuple):
    winding: Array  # a, of each design
    inertia: Array  # the amounts of the modes' shapes, by design and mode

    def moments(self, x: Array) -> Array:
        """By design and point, for points that all designs share."""
        a = self.winding[:, None]
        tip = np.exp(1j * a)
        of_load = tip * (1 - x) / (1j * a) + (tip - np.exp(1j * a * x)) / (a * a)
        return of_load + (self.inertia[:, None] @ beam.moments(x)[:, 1:].T)[:, 0]

    def bent(self, design: Array, x: Array) -> Array:
        """Slope and deflection, on the last axis, at one point on each of the given designs."""
        a = self.winding[design]
        tip, turned = np.exp(1j * a), (np.exp(1j * a * x) - 1) / (1j * a)
        slope = tip * x * (2 - x) / (2j * a) + (tip * x - turned) / (a * a)
        deflection = tip * x * x * (3 - x) / (6j * a)
        deflection = deflection + (tip * x * x / 2 - (turned - x) / (1j * a)) / (a * a)
        of_modes = beam.mean_influence(x)[:, :, 1:] @ self.inertia[design][:, :, None]
        return np.stack([slope, deflection], axis=1) + of_modes[..., 0]


def whirl_of(winding: Array, speed_ratio: Array, damping: Array) -> Whirl:
    """The steady whirl at ω/ω1 = `speed_ratio`, mode by mode."""
    a, ratio = winding[:, None], speed_ratio[:, None]
    tip_slope, tip_deflection = beam.mean_influence(np.ones(1))[0, :, 1:]
    # The work of each mode's moment on the curvature from the load.
    work = np.exp(1j * a) * (tip_deflection / (1j * a) + tip_slope / (a * a))
    work = work - beam.wave_integrals(winding)[:, 1:] / (a * a)
    flexibility = np.diag(beam.tables().flexibility)[1:]
    inertia = ratio * (ratio - 2j * damping[:, None]) / flexibility[0]
    return Whirl(winding, inertia * work / (1 - inertia * flexibility))


def at_crest(amplitudes: Array, of: Array) -> Array:
    """The values of whirling quantities at the instant when the quantity `of` is greatest."""
    return (amplitudes * np.exp(-1j * np.angle(of))).real
