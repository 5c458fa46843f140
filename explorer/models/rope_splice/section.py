"""The cross-section of a rope at the knot of a splice.

Lengths are shares of the rope's diameter and angles are in radians. Every array has the axes
(design, strand, layer of wires), of length 1 where it does not vary. A single-lay rope is one
whose strands are single wires, so that one set of equations serves both kinds.
"""

from typing import NamedTuple

import numpy as np

from explorer.models.rope_splice.packing import Layer, angular_clearance, outer_layer, pack
from explorer.models.sheet import Array

SIX_STRAND = ("6x7", "6x19", "6x25")
SINGLE_LAY = ("1x19", "1x37")


class Section(NamedTuple):
    """The knot strand comes first, then the other outer strands; the tucked strand is last."""

    share: Array  # of a whole strand's stiffness, at the knot
    present: Array  # 1 for the strands that the rope has away from the splice, else 0
    polar_angle: Array  # φ
    strand_radius: Array  # r_t
    strand_slope: Array  # tan β
    wires: Array  # in one layer of one strand
    wire_size: Array  # δ
    wire_radius: Array  # r
    wire_slope: Array  # tan α
    wire_phase: Array  # polar angle of a layer's first wire in its strand


def outer_angles(count: int, closed_up: Array) -> Array:
    """Polar angles of the knot strand, 0, and of the others, each `closed_up` nearer the next."""
    angles = np.pi + (np.arange(count) - count / 2) * (2 * np.pi / count - closed_up[:, None])
    angles[:, 0] = 0
    return angles


def knot_section(
    construction: str,
    strand_lay_angle: Array,
    wire_lay_angle: Array,
    knot_share: Array,
    core_share: Array,
    gap_skew: Array,
    strand_gap: Array,
) -> Section:
    """The section for inputs of shape (n,), with the angles in degrees."""
    wire_slope = np.tan(np.radians(wire_lay_angle))
    zero = np.zeros_like(wire_slope)
    if construction in SINGLE_LAY:
        # A left-hand rope is the mirror image of a right-hand one.
        slope = np.abs(wire_slope)
        rings = pack(construction, slope, strand_gap)
        layers, wire_twist = [Layer(1, zero + 1, zero)], zero
    else:
        slope = np.tan(np.radians(strand_lay_angle))
        outer = outer_layer(6, slope, strand_gap)
        rings = [outer, Layer(1, outer.size, zero)]
        layers = pack(construction, wire_slope)
        wire_twist = wire_slope / layers[0].radius

    counts = [ring.wires for ring in rings]
    size = np.repeat(np.stack([ring.size for ring in rings], axis=1), counts, axis=1)
    radius = np.repeat(np.stack([ring.radius for ring in rings], axis=1), counts, axis=1)
    polar = np.empty_like(size)
    polar[:] = np.concatenate([2 * np.pi * np.arange(count) / count for count in counts])
    polar[:, : counts[0]] = outer_angles(counts[0], gap_skew * angular_clearance(rings[0], slope))
    share = np.ones_like(size)
    share[:, 0], share[:, -1] = knot_share, core_share
    present = np.ones(sum(counts))
    present[-1] = construction in SINGLE_LAY

    in_strand = np.stack([layer.radius for layer in layers], axis=1)[:, None]
    return Section(
        share=share[..., None],
        present=present[None, :, None],
        polar_angle=polar[..., None],
        strand_radius=radius[..., None],
        strand_slope=(radius * (slope / rings[0].radius)[:, None])[..., None],
        wires=np.array([[[layer.wires for layer in layers]]]),
        wire_size=size[..., None] * np.stack([layer.size for layer in layers], axis=1)[:, None],
        wire_radius=size[..., None] * in_strand,
        wire_slope=wire_twist[:, None, None] * in_strand,
        wire_phase=np.array([[[layer.phase for layer in layers]]]),
    )
