"""The bent spiral, and the pitch of each coil."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def draw(figure: Any, design: Mapping[str, Any], curves: Any) -> None:
    side, pitches = figure.subplots(2, 1, height_ratios=[3, 2])
    _draw_spiral(side, design, curves)
    _draw_pitches(pitches, design, curves)


def _draw_spiral(axes: Any, design: Mapping[str, Any], curves: Any) -> None:
    """The spiral from the side, at the instant when its tip is lowest."""
    pitch, radius, length = design["pitch"], design["radius"], design["length"]
    z, sag = curves.position.values, curves.deflection.values
    tilt, winding = np.radians(curves.tilt.values), 2 * np.pi * z / pitch
    along, height = z + curves.stretch.values, radius * np.cos(winding)
    wire = along + height * np.sin(tilt), sag - height * np.cos(tilt)
    width = min(4, 50 * pitch / length)
    axes.plot(*wire, color="C0", alpha=0.35, linewidth=width)
    axes.plot(*np.where(np.sin(winding) >= 0, wire, np.nan), color="C0", linewidth=width)
    axes.plot(along, sag, color="dimgrey", linewidth=0.8, linestyle="-.")
    axes.axhline(0, color="grey", linewidth=0.8, linestyle="--")
    axes.plot([0, 0], [-1.2 * radius, 1.2 * radius], color="dimgrey", linewidth=5)
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_yaxis()
    axes.set_xlabel("distance from the hub [mm]")
    axes.set_ylabel("deflection [mm]")
    axes.set_title(
        f"Wire {design['wire_diameter']:.3g} mm, pitch {pitch:.3g} mm, radius {radius:.3g} mm: "
        f"the tip sinks {design['tip_deflection']:.3g} mm"
    )


def _draw_pitches(axes: Any, design: Mapping[str, Any], curves: Any) -> None:
    axes.plot(curves.coil, curves.max_pitch, "o-", markersize=4, label="running")
    axes.plot(curves.coil, curves.static_pitch, "s-", markersize=3, label="static")
    axes.axhline(design["pitch"], color="grey", linewidth=0.8, linestyle="--", label="unloaded")
    axes.axhline(design["tuber_size"] + design["wire_diameter"], color="C3", label="tubers fall")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_xlabel("coil, from the hub")
    axes.set_ylabel("greatest pitch [mm]")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
