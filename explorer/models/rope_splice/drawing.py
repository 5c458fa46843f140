"""The knot's section, coloured by stress."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from explorer.models.rope_splice.physics import cosine, knot_response
from explorer.models.rope_splice.section import SINGLE_LAY, Section, knot_section
from explorer.models.sheet import Array

GEOMETRY = (
    "strand_lay_angle",
    "wire_lay_angle",
    "knot_share",
    "core_share",
    "gap_skew",
    "strand_gap",
)
CIRCLE = np.exp(2j * np.pi * np.arange(40) / 40)


def draw(figure: Any, design: Mapping[str, Any]) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Circle

    diameter, construction = design["diameter"], design["construction"]
    section = knot_section(construction, *(np.array([design[name]], float) for name in GEOMETRY))
    stress = _stress(section, design)
    places, outlines = zip(*_wire_outlines(section), strict=True)
    wires = PolyCollection(
        [diameter * np.column_stack([outline.real, outline.imag]) for outline in outlines],
        array=[stress[place] for place in places],
        cmap="YlOrRd",
        edgecolor="0.25",
        linewidth=0.5,
    )
    wires.set_clim(min(stress.min(), 0), max(stress.max(), 1e-9))
    axes = figure.subplots()
    axes.add_collection(wires)
    axes.add_patch(Circle((0, 0), diameter / 2, fill=False, color="grey", linestyle="--"))
    figure.colorbar(wires, ax=axes, label="wire stress from tension and wave [MPa]")

    offset = design["eccentricity"]
    label = f"centroid of stiffness, {offset:.3g} mm off the axis"
    axes.plot(-offset, 0, "P", color="C0", markeredgecolor="white", markersize=10, label=label)
    axes.legend(loc="lower center", frameon=False)
    part = "wire" if construction in SINGLE_LAY else "strand"
    for text, x, y in (
        (f"knot {part}\nshare {design['knot_share']:.2g}", design["strand_radius"], 0.2),
        (f"tucked {part}\nshare {design['core_share']:.2g}", 0, 0.42),
    ):
        line = {"arrowstyle": "-", "color": "0.2", "linewidth": 0.8}
        axes.annotate(text, (x, 0), (0.54 * diameter, y * diameter), arrowprops=line)
    axes.set(
        xlim=(-0.56 * diameter, 0.84 * diameter),
        ylim=(-0.64 * diameter, 0.56 * diameter),
        aspect="equal",
        xlabel="[mm]",
        ylabel="[mm]",
        title=f"Knot of a {diameter:.3g} mm {construction} rope at {design['tension']:.4g} kN\n"
        f"waviness {design['waviness_ratio']:.3f}, safety {design['safety']:.3g}",
    )


def _stress(section: Section, design: Mapping[str, Any]) -> Array:
    """Stress by strand and layer, for the sense of the moment that adds the most tension."""
    response = knot_response(section)
    added = response.moment_stress[0] * (design["waviness_ratio"] - 1) / 2
    worse = added if added.max() >= -added.min() else -added
    return 1e3 * design["tension"] / design["diameter"] ** 2 * (response.pull_stress[0] + worse)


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
    return outline.real + 1j * outline.imag / cosine(slope)
