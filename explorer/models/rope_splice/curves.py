"""The knot's section wire by wire, its stiffnesses, and its forces as the hand-over proceeds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from explorer.models.rope_splice import physics
from explorer.models.rope_splice.section import Section, knot_section
from explorer.models.sheet import Array, Curve

HAND_OVER = np.linspace(0, 1, 21)
CIRCLE = np.exp(2j * np.pi * np.arange(40) / 40)
# The entries of the stiffness matrix, in the order of `physics.stiffness`.
STIFFNESSES = {
    "axial_stiffness": (0, "N", "tension for a unit stretch"),
    "stretch_twist_stiffness": (1, "N·mm", "torque for a unit stretch"),
    "stretch_bend_stiffness": (1, "N·mm", "bending moment for a unit stretch"),
    "torsional_stiffness": (2, "N·mm²", "torque for a unit twist"),
    "twist_bend_stiffness": (2, "N·mm²", "bending moment for a unit twist"),
    "bending_stiffness": (2, "N·mm²", "bending moment for a unit curvature"),
}


def curves(
    *,
    diameter: float,
    construction: str,
    strand_lay_angle: float,
    wire_lay_angle: float,
    tension: float,
    knot_share: float,
    core_share: float,
    gap_skew: float,
    strand_gap: float,
    modulus: float,
    waviness_ratio: float,
    **_: Any,
) -> dict[str, Curve]:
    def section_at(knot: Array, core: Array) -> Section:
        geometry = (strand_lay_angle, wire_lay_angle, knot, core, gap_skew, strand_gap)
        return knot_section(construction, *np.array(np.broadcast_arrays(*geometry), dtype=float))

    section = section_at([knot_share], core_share)
    stiffnesses = {
        name: ((), modulus * diameter ** (2 + levers) * value[0], unit, description)
        for (name, (levers, unit, description)), value in zip(
            STIFFNESSES.items(),
            physics.stiffness(section, physics.strain_gradient(section)),
            strict=True,
        )
    }
    return {
        **_strands(section, diameter, tension),
        **_wires(section, diameter, tension, waviness_ratio),
        **_hand_over(section_at(1 - HAND_OVER, HAND_OVER), diameter, tension),
        **stiffnesses,
    }


def _strands(section: Section, diameter: float, tension: float) -> dict[str, Curve]:
    force, torque = (tension * share[0] for share in physics.strand_loads(section))
    angle, radius = section.polar_angle[0, :, 0], diameter * section.strand_radius[0, :, 0]
    return {
        "strand": (
            "strand",
            np.arange(1, len(force) + 1),
            "",
            "the knot strand first, the tucked one last",
        ),
        "polar_angle": ("strand", np.degrees(angle), "degree", "angle from the knot strand"),
        "strand_force": ("strand", force, "kN", "a strand's force along the rope"),
        "strand_torque": ("strand", diameter * torque, "N·m", "its torque about the rope's axis"),
        "strand_moment": (
            "strand",
            force * radius * np.cos(angle),
            "N·m",
            "its moment in the plane of the knot strand",
        ),
        "strand_cross_moment": (
            "strand",
            force * radius * np.sin(angle),
            "N·m",
            "its moment across that plane",
        ),
    }


def _hand_over(sections: Section, diameter: float, tension: float) -> dict[str, Curve]:
    eccentricity = diameter * physics.knot_response(sections).eccentricity
    torque = tension * diameter * physics.strand_loads(sections)[1].sum(axis=1)
    added = physics.knot_torque(tension, eccentricity, sections.strand_slope[:, 0, 0])
    return {
        "hand_over": (
            "hand_over",
            HAND_OVER,
            "",
            "share of the knot strand's load that the tucked one has taken",
        ),
        "eccentricity": ("hand_over", eccentricity, "mm", "offset of the centroid of stiffness"),
        "section_torque": ("hand_over", torque, "N·m", "torque that keeps the section untwisted"),
        "section_moment": (
            "hand_over",
            tension * eccentricity,
            "N·m",
            "bending moment that keeps it straight",
        ),
        "knot_torque": ("hand_over", added, "N·m", "torque that the knot adds"),
    }


def _wires(section: Section, diameter: float, tension: float, waviness: float) -> dict[str, Curve]:
    """The stress is for the sense of the wave's moment that adds the most tension."""
    response = physics.knot_response(section)
    added = response.moment_stress[0] * (waviness - 1) / 2
    worse = added if added.max() >= -added.min() else -added
    stress = 1e3 * tension / diameter**2 * (response.pull_stress[0] + worse)
    places, outlines = zip(*_wire_outlines(section), strict=True)
    outline = diameter * np.array(outlines)
    return {
        "wire_stress": (
            "wire",
            [stress[place] for place in places],
            "MPa",
            "wire stress from tension and wave",
        ),
        "wire_x": (
            ("wire", "outline"),
            outline.real,
            "mm",
            "a wire's outline, towards the knot strand",
        ),
        "wire_y": (("wire", "outline"), outline.imag, "mm", "a wire's outline, across"),
    }


def _wire_outlines(section: Section) -> Iterator[tuple[tuple[int, int], Array]]:
    """Each wire's strand and layer, and its outline as complex numbers."""
    for strand, layer in np.ndindex(section.wire_size.shape[1:]):
        size, radius = section.wire_size[0, strand, layer], section.wire_radius[0, strand, layer]
        wire = radius + _cut(size / 2 * CIRCLE, section.wire_slope[0, 0, layer])
        count = section.wires[0, 0, layer]
        for angle in section.wire_phase[0, 0, layer] + 2 * np.pi * np.arange(count) / count:
            in_strand = _cut(wire * np.exp(1j * angle), section.strand_slope[0, strand, 0])
            turn = np.exp(1j * section.polar_angle[0, strand, 0])
            yield (strand, layer), (section.strand_radius[0, strand, 0] + in_strand) * turn


def _cut(outline: Array, slope: float) -> Array:
    """An oblique cut widens a section across the radius of its helix."""
    return outline.real + 1j * outline.imag / physics.cosine(slope)
