"""The knot's section, coloured by stress."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.models.rope_splice.section import SINGLE_LAY


def draw(figure: Any, design: Mapping[str, Any], curves: Any) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Circle

    diameter, construction = design["diameter"], design["construction"]
    stress = curves.wire_stress.values
    wires = PolyCollection(
        list(np.stack([curves.wire_x, curves.wire_y], axis=-1)),
        array=stress,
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
