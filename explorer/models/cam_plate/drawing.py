"""The bent plate and its moment diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.models.cam_plate.physics import deflection_along, moment_along, second_moment


def draw(figure: Any, design: Mapping[str, Any]) -> None:
    length, force = design["length"], design["impact_force"]
    at = design["load_position"] * length
    rigidity = design["modulus"] * second_moment(design["width"], design["thickness"])
    z = np.union1d(np.linspace(0, length, 201), [at])
    bent, moments = figure.subplots(2, 1, sharex=True)

    sag = deflection_along(z, force, at, length, rigidity)
    bent.plot(z, sag, linewidth=3)
    bent.axhline(0, color="grey", linewidth=0.8, linestyle="--")
    for clamp in (0, length):
        bent.axvline(clamp, color="dimgrey", linewidth=5)
    bent.annotate(
        f"{force:.3g} N",
        xy=(at, np.interp(at, z, sag)),
        xytext=(at, -0.2 * sag.max()),
        ha="center",
        arrowprops={"arrowstyle": "-|>", "color": "C3"},
    )
    bent.set_ylim(1.15 * sag.max(), -0.45 * sag.max())
    bent.set_ylabel("deflection [mm]")
    bent.set_title(f"Plate {design['thickness']:.3g} × {design['width']:.3g} × {length:.3g} mm")

    moment = moment_along(z, force, at, length)
    moments.plot(z, moment, color="C1")
    moments.fill_between(z, moment, color="C1", alpha=0.25)
    moments.set_title(f"Greatest stress {design['stress']:.4g} MPa, at the nearer clamp")
    moments.set_xlabel("position along the plate [mm]")
    moments.set_ylabel("bending moment [N·mm]")
