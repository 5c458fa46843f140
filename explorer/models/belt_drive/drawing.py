"""The conveyor from the side, and the tension round its loop and its drive pulley."""

from collections.abc import Mapping
from typing import Any

import numpy as np

CARRYING, RETURNING, DRIVE = "C0", "C1", "C3"


def draw(figure: Any, design: Mapping[str, Any], curves: Any) -> None:
    axes = figure.subplot_mosaic([["side", "side"], ["loop", "pulley"]], height_ratios=[2, 4])
    axes["pulley"].sharey(axes["loop"])
    _draw_side(axes["side"], design)
    _draw_loop(axes["loop"], design, curves)
    _draw_pulley(axes["pulley"], design, curves)


def _draw_side(axes: Any, design: Mapping[str, Any]) -> None:
    """Points are complex numbers, on a conveyor of unit length with enlarged pulleys."""
    head = np.exp(1j * np.radians(design["incline"]))
    up = 0.04j * head
    rim = abs(up) * np.exp(1j * np.linspace(0, 2 * np.pi, 61))
    for points, colour in (([up, head + up], CARRYING), ([-up, head - up], RETURNING)):
        axes.plot(np.real(points), np.imag(points), color=colour, linewidth=2)
    for centre, colour in ((0, "grey"), (head, DRIVE)):
        axes.fill((centre + rim).real, (centre + rim).imag, color=colour)
    for number, point in enumerate((head - 1.7 * up, -1.7 * up, 1.7 * up, head + 1.7 * up), 1):
        axes.text(point.real, point.imag, number, ha="center", va="center")
    axes.text(-0.06, 0, f"take-up\n{design['take_up_force']:.3g} kN", ha="right", va="center")
    role = "drive" if design["power"] >= 0 else "brake"
    axes.text(head.real + 0.06, head.imag, f"{role}\n{abs(design['power']):.4g} kW", va="center")
    axes.set_xlim(-0.2, head.real + 0.2)
    axes.set_ylim(min(0, head.imag) - 0.1, max(0, head.imag) + 0.1)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.set_title(
        f"{design['length']:.4g} m at {design['incline']:.3g}°, {design['speed']:.3g} m/s"
    )


def _draw_loop(axes: Any, design: Mapping[str, Any], curves: Any) -> None:
    distances, tensions = curves.distance.values, curves.tension.values
    tail = len(distances) // 2
    for part, colour, label in (
        (slice(tail + 1), RETURNING, f"return strand, {_sag(design['return_sag'])}"),
        (slice(tail, None), CARRYING, f"carrying strand, {_sag(design['carry_sag'])}"),
    ):
        axes.plot(distances[part], tensions[part], "o-", markevery=tail, color=colour, label=label)
        axes.fill_between(distances[part], tensions[part], color=colour, alpha=0.15)
    for label, point in (("1", 0), ("2, 3", tail), ("4", -1)):
        axes.annotate(
            f"{label}: {tensions[point]:.4g}",
            (distances[point], tensions[point]),
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
        )
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.margins(x=0.12, y=0.15)
    axes.set_xlabel("distance along the belt from the drive [m]")
    axes.set_ylabel("tension [kN]")
    axes.set_title(f"Drive force {design['drive_force']:.4g} kN")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False, fontsize="small")


def _draw_pulley(axes: Any, design: Mapping[str, Any], curves: Any) -> None:
    axes.plot(curves.angle, curves.euler_tension, color=DRIVE, label="Euler's law")
    axes.plot(curves.angle, curves.linear_tension, "--", color="dimgrey", label="linear law")
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.margins(y=0.15)
    axes.set_xlabel("angle on the pulley, 4 to 1 [degree]")
    slips = ": the belt slips" if design["slip_safety"] < 1 else ""
    axes.set_title(f"Slip safety {design['slip_safety']:.3g}{slips}")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False, fontsize="small")


def _sag(sag: float) -> str:
    return "slack" if sag >= 1 else f"sag {sag:.2%}"
