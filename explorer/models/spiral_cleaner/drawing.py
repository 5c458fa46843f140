"""The bent spiral, and the pitch of each coil."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.models.spiral_cleaner import beam, response
from explorer.models.spiral_cleaner.peaks import fourier_terms, phases
from explorer.models.spiral_cleaner.spiral import equivalent_beam


def draw(figure: Any, design: Mapping[str, Any]) -> None:
    spirals = response.Spirals(*(np.full(1, v, dtype=float) for v in equivalent_beam(design)[0]))
    ripple = beam.rippled_flexibility(spirals.wavenumber, spirals.swing)
    amounts = response.steady_amounts(spirals, ripple)
    side, pitches = figure.subplots(2, 1, height_ratios=[3, 2])
    _draw_spiral(side, design, spirals, amounts)
    _draw_pitches(pitches, design, spirals, amounts)


def _draw_spiral(
    axes: Any, design: Mapping[str, Any], spirals: response.Spirals, amounts: Any
) -> None:
    """The spiral from the side, at the instant when its tip is lowest."""
    pitch, radius, length = design["pitch"], design["radius"], design["length"]
    z = np.linspace(0, length, int(40 * length / pitch))
    only = np.zeros(len(z), dtype=int)
    wave = response.waves(response.influence_at(spirals, only, z), amounts[only])
    turn = fourier_terms(phases(72), response.TERMS)
    mean, cos, sin = wave[-1, 1] @ turn
    lowest = np.argmax(mean + np.hypot(cos, sin))
    ripple = np.arctan2(sin[lowest], cos[lowest])
    slope, sag = (wave @ turn[:, lowest] @ [1, np.cos(ripple), np.sin(ripple)]).T

    tilt, winding = np.arctan(slope), 2 * np.pi * z / pitch
    along, height = z * (1 + spirals.stretch / pitch), radius * np.cos(winding)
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


def _draw_pitches(
    axes: Any, design: Mapping[str, Any], spirals: response.Spirals, amounts: Any
) -> None:
    coils = response.coils_of(spirals)
    wave = response.waves(coils.influence, amounts[coils.design])
    number = np.arange(1, len(wave) + 1)
    running = response.greatest_pitches(wave, coils.spacing, coils.radius)
    axes.plot(number, running, "o-", markersize=4, label="running")
    axes.plot(number, response.static_pitches(spirals, coils), "s-", markersize=3, label="static")
    axes.axhline(design["pitch"], color="grey", linewidth=0.8, linestyle="--", label="unloaded")
    axes.axhline(design["tuber_size"] + design["wire_diameter"], color="C3", label="tubers fall")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_xlabel("coil, from the hub")
    axes.set_ylabel("greatest pitch [mm]")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
