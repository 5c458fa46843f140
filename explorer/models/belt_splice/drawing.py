"""Ply loads and rubber shear along the splice, over a drawing of the steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.models.sheet import Array


def draw(figure: Any, design: Mapping[str, Any], curves: Any) -> None:
    from matplotlib import colormaps

    x, cuts = curves.position.values, curves.cut.values
    plies = len(cuts)
    colours = colormaps["viridis"](np.linspace(0, 0.9, plies))
    top, middle, bottom = figure.subplots(3, 1, sharex=True, height_ratios=[3, 2.2, 1.8])

    top.set_prop_cycle(color=colours)
    top.plot(x, curves.ply_load, linewidth=1.3)
    top.axhline(design["tension"] / plies, color="grey", linewidth=0.8, linestyle="--")
    top.set_ylabel("ply load [N/mm]")
    top.set_title(
        f"{plies} plies: greatest load {design['ply_load']:.3g} N/mm "
        f"({design['load_factor']:.3f} × the mean), greatest shear {design['shear_stress']:.3g} MPa"
    )

    middle.set_prop_cycle(color=(colours[1:] + colours[:-1]) / 2)
    middle.plot(x, curves.shear_stress, linewidth=1.3)
    middle.set_ylabel("shear [MPa]")

    _draw_steps(bottom, cuts, -x[0], colours)
    bottom.set_xlim(x[0], x[-1])
    bottom.set_xlabel("position along the belt [mm]")


def _draw_steps(axes: Any, cuts: Array, margin: float, colours: Array) -> None:
    plies = len(cuts)
    numbers = np.arange(1, plies + 1)
    width = cuts[-1] + 2 * margin
    thickness = min(5, 30 / plies)
    axes.hlines(numbers, -margin, cuts - 0.004 * width, colors=colours, linewidth=thickness)
    axes.hlines(numbers, cuts + 0.004 * width, width - margin, colors=colours, linewidth=thickness)
    for start, step in zip(cuts, np.diff(cuts), strict=False):
        if step > 0.04 * width:
            axes.text(start + step / 2, 0.4, f"{step:.0f}", ha="center", va="bottom", fontsize=8)
    axes.vlines(cuts, 0.3 - 0.15 * plies, numbers, colors="grey", linewidth=0.5)
    axes.set_ylim(plies + 0.7, 0.3 - 0.25 * plies)
    axes.set_yticks([1, plies])
    axes.set_ylabel("ply")
