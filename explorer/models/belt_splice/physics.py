"""Shear lag in a stepped splice of a multi-ply belt, after Belmas, Kolosov and others.

All is dimensionless. With the mean ply load P and the transfer length λ, positions are in λ, ply
loads in P, shear stresses in P/λ and gaps in P λ/(E t). Arrays have a row for each design, and
every product is taken design by design, so that no result depends on the rest of its batch.
"""

import functools

import numpy as np

from explorer.models.sheet import Array


def transfer_length(ply_stiffness: Array, rubber_thickness: Array, shear_modulus: Array) -> Array:
    """λ = sqrt(h E t/G), mm: the length over which the rubber passes load between plies."""
    return np.sqrt(rubber_thickness * ply_stiffness / shear_modulus)


@functools.cache
def modes(plies: int) -> tuple[Array, Array]:
    """Decay rates β_m λ, and shapes φ_m(k) by ply and mode: equations (5) and (4)."""
    angles = np.pi * np.arange(1, plies) / plies
    return 2 * np.sin(angles / 2), np.cos(np.outer(np.arange(plies) + 0.5, angles))


def cut_positions(steps: Array) -> Array:
    """Where each ply is cut, measured from the first cut."""
    cuts = np.zeros((len(steps), steps.shape[1] + 1))
    np.cumsum(steps, axis=1, out=cuts[:, 1:])
    return cuts


def influence(sections: Array, cuts: Array) -> Array:
    """φ_m(i) exp(-β_m |x - x_i|)/M of a unit gap, by design, section, mode and cut."""
    plies = cuts.shape[1]
    rates, shapes = modes(plies)
    distance = np.abs(sections[:, :, None] - cuts[:, None, :])
    decay = distance[:, :, None, :] * -rates[:, None]
    np.exp(decay, out=decay)
    decay *= shapes.T / plies
    return decay


def gap_widths(at_cuts: Array) -> Array:
    """The gaps that leave each ply without load at its own cut: equation (15)."""
    count, plies = at_cuts.shape[:2]
    rates, shapes = modes(plies)
    relief = ((rates * shapes)[:, None, :] @ at_cuts)[:, :, 0, :]
    return np.linalg.solve(relief, np.ones((count, plies, 1)))[:, :, 0]


def ply_loads(at_sections: Array, gaps: Array) -> Array:
    """p_k = 1 - Σ_m β_m φ_m(k) Σ_i U_i influence, by design, section and ply: equation (8)."""
    rates, shapes = modes(gaps.shape[1])
    amplitudes = (at_sections @ gaps[:, None, :, None])[..., 0]
    return 1 - amplitudes @ (rates * shapes).T


def rubber_shear(at_sections: Array, gaps: Array, sides: Array) -> Array:
    """τ_k = u_{k+1} - u_k, by design, section and rubber layer: equation (7).

    `sides` is sign(x - x_i), by section and cut. Where it is 0, τ is the mean of both sides.
    """
    _, shapes = modes(gaps.shape[1])
    amplitudes = (at_sections @ (sides * gaps[:, None, :])[..., None])[..., 0]
    return amplitudes @ (shapes[1:] - shapes[:-1]).T


def state_at_cuts(steps: Array) -> tuple[Array, Array, Array]:
    """The gaps, and at each cut the ply loads and the greater |τ| of its two sides.

    Between cuts both fields obey a maximum principle, so their peaks are among these values.
    """
    cuts = cut_positions(steps)
    at_cuts = influence(cuts, cuts)
    gaps = gap_widths(at_cuts)
    order = np.arange(cuts.shape[1])
    mean_shear = rubber_shear(at_cuts, gaps, np.sign(order[:, None] - order))
    # Across a gap, τ jumps by its width in the two layers that touch the cut ply.
    touches = np.abs(np.diff(np.eye(len(order))))
    shear = np.abs(mean_shear) + gaps[:, :, None] * (touches / 2)
    return gaps, ply_loads(at_cuts, gaps), shear


def state_along(sections: Array, steps: Array) -> tuple[Array, Array]:
    """One design's ply loads and rubber shear, by section."""
    cuts = cut_positions(steps[None])
    gaps = gap_widths(influence(cuts, cuts))
    at_sections = influence(sections[None], cuts)
    sides = np.sign(sections[:, None] - cuts)
    return ply_loads(at_sections, gaps)[0], rubber_shear(at_sections, gaps, sides)[0]


def displacements_along(sections: Array, steps: Array) -> tuple[Array, Array]:
    """One design's displacements u_k by section and ply, and its gaps.

    The plies' mean displacement is zero just before the first cut.
    """
    cuts = cut_positions(steps[None])
    gaps = gap_widths(influence(cuts, cuts))[0]
    _, shapes = modes(len(gaps))
    sides = np.sign(sections[:, None] - cuts)
    amplitudes = (influence(sections[None], cuts)[0] @ (sides * gaps)[..., None])[..., 0]
    mean = sections + (1 + sides) / 2 @ gaps / len(gaps)
    return mean[:, None] + amplitudes @ shapes.T, gaps
