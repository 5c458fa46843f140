"""The bent plate and its moment diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def draw(figure: Any, design: Mapping[str, Any], curves: Any) -> None:
    length = design["length"]
    at = design["load_position"] * length
    z, sag, moment = (curves[name].values for name in ("position", "deflection", "moment"))
    bent, moments = figure.subplots(2, 1, sharex=True)

    bent.plot(z, sag, linewidth=3, label="at the blow")
    bent.axhline(0, color="grey", linewidth=0.8, linestyle="--")
    for clamp in (0, length):
        bent.axvline(clamp, color="dimgrey", linewidth=5)
    bent.annotate(
        f"{design['impact_force']:.3g} N",
        xy=(at, np.interp(at, z, sag)),
        xytext=(at, -0.2 * sag.max()),
        ha="center",
        arrowprops={"arrowstyle": "-|>", "color": "C3"},
    )
    bent.set_ylim(1.15 * sag.max(), -0.45 * sag.max())
    bent.set_ylabel("deflection [mm]")
    bent.set_title(f"Plate {design['thickness']:.3g} × {design['width']:.3g} × {length:.3g} mm")

    moments.plot(z, moment, color="C1")
    moments.fill_between(z, moment, color="C1", alpha=0.25)
    clamp = "left" if moment[0] <= moment[-1] else "right"
    moments.set_title(f"Greatest stress {design['stress']:.4g} MPa, at the {clamp} clamp")
    moments.set_xlabel("position along the plate [mm]")
    moments.set_ylabel("bending moment [N·mm]")

    if design["steady_stress"] > 0:
        bent.plot(z, curves.steady_deflection, ":", color="C0", label="sliding needles alone")
        moments.plot(z, curves.steady_moment, ":", color="C1")
        bent.legend(loc="upper right", bbox_to_anchor=(0.94, 1), ncols=2, frameon=False)
