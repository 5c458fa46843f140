"""The spiral's stiffness, pitches and bent shape, along it and in time."""

from typing import Any

import numpy as np

from explorer.models.peaks import phases
from explorer.models.sheet import Array, Curve
from explorer.models.spiral_cleaner import beam, physics, response
from explorer.models.spiral_cleaner.fourier import fourier_terms
from explorer.models.spiral_cleaner.spiral import equivalent_beam
from explorer.models.spiral_cleaner.whirl import at_crest

POINTS_IN_A_COIL = 32
INSTANTS = 361


def curves(**design: Any) -> dict[str, Curve]:
    spirals = response.Spirals(
        *(np.full(1, v, dtype=float) for v in equivalent_beam(**design).spirals)
    )
    amounts = response.steady_amounts(
        spirals, beam.rippled_flexibility(spirals.wavenumber, spirals.swing)
    )
    coils = response.coils_of(spirals)
    wave = response.waves(coils.influence, amounts[coils.design])
    whirling = response.whirl_of_coils(spirals, coils)

    time = np.linspace(0, _duration(**design), INSTANTS)
    rotation, ripple = design["speed"] * time, design["ripple_frequency"] * time
    states = ((wave @ fourier_terms(2 * rotation, response.TERMS)) * fourier_terms(ripple, 3)).sum(
        2
    )
    # The wire is lowest, and pulls downwards, where sin ψ = 1.
    states = states + (whirling[:, :, None] * np.exp(1j * rotation)).imag
    drop, near, far = states.swapaxes(0, 1)
    pitches = physics.opened_pitch(drop, near, far, coils.spacing[:, None], design["radius"])
    greatest = response.greatest_pitches(
        response.with_whirl(wave, whirling, coils), coils.spacing, coils.radius
    )

    coil_count = design["length"] / design["pitch"]
    z = np.linspace(0, design["length"], round(POINTS_IN_A_COIL * coil_count) + 1)
    winding = 2 * np.pi * z / design["pitch"] + rotation[:, None]
    compliance = spirals.compliance * (1 - spirals.swing * np.cos(2 * winding))
    slope, deflection = _lowest_shape(spirals, amounts, z)
    return {
        "position": ("position", z, "mm", "distance from the hub, unloaded"),
        "time": ("time", time, "s", "time in steady running"),
        "coil": ("coil", np.arange(1, len(wave) + 1), "", "coil, from the hub"),
        "second_moment": (
            ("time", "position"),
            1 / (design["modulus"] * compliance),
            "mm**4",
            "second moment of the spiral as a beam",
        ),
        "pitch": (("time", "coil"), pitches.T, "mm", "pitch on top"),
        "max_pitch": ("coil", greatest, "mm", "greatest pitch in running"),
        "static_pitch": (
            "coil",
            response.static_pitches(spirals, coils),
            "mm",
            "greatest pitch without inertia or self-weight",
        ),
        "deflection": ("position", deflection, "mm", "deflection when the tip is lowest"),
        "tilt": ("position", np.degrees(np.arctan(slope)), "degree", "tilt of the coils then"),
        "stretch": (
            "position",
            z * spirals.stretch / design["pitch"],
            "mm",
            "movement along the axis from the axial force",
        ),
    }


def _duration(speed: float, ripple_frequency: float, load_ripple: float, **_: Any) -> float:
    """One turn or one period of the ripple, whichever is longer; a second if nothing moves."""
    rates = [speed, ripple_frequency if load_ripple else 0]
    return max((2 * np.pi / rate for rate in rates if rate), default=1.0)


def _lowest_shape(spirals: response.Spirals, amounts: Array, z: Array) -> Array:
    """Slope and deflection at z, at the instant when the tip is lowest."""
    only = np.zeros(len(z), dtype=int)
    wave = response.waves(response.influence_at(spirals, only, z), amounts[only])
    turn = fourier_terms(phases(INSTANTS), response.TERMS)
    mean, cos, sin = wave[-1, 1] @ turn
    lowest = np.argmax(mean + np.hypot(cos, sin))
    ripple = np.arctan2(sin[lowest], cos[lowest])
    whirling = response.whirl_at(spirals, only, z)
    shape = wave @ turn[:, lowest] @ [1, np.cos(ripple), np.sin(ripple)]
    return (shape + at_crest(whirling, of=whirling[-1, 1])).T
