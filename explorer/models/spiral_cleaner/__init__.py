"""Rotating cantilever spiral of a potato cleaner."""

import numpy as np

from explorer.declare.validity import require
from explorer.declare.variables import Choice, Real
from explorer.models.chunks import in_chunks
from explorer.models.sheet import Array, built_in
from explorer.models.spiral_cleaner import physics
from explorer.models.spiral_cleaner.drawing import draw
from explorer.models.spiral_cleaner.response import worst_response
from explorer.models.spiral_cleaner.spiral import equivalent_beam

__all__ = ["spiral_cleaner"]


@built_in(
    inputs={
        "pitch": ("mm", "pitch of the unloaded spiral", Real(2, 500)),
        "wire_diameter": ("mm", "wire diameter", Real(0.5, 100)),
        "radius": ("mm", "radius of the wire's centre line", Real(5, 1000)),
        "length": ("mm", "free length", Real(20, 5000)),
        "speed": ("rad/s", "speed of rotation", Real(0, 1000)),
        "load": ("N/m", "mean load from the heap", Real(0, 1e5)),
        "modulus": ("MPa", "Young's modulus", Real(100, 1.2e6)),
        "density": ("kg/m³", "density", Real(1, 25000)),
        "poisson": ("", "Poisson's ratio", Real(0, 0.5)),
        "load_ripple": ("", "amplitude of the load, as a share of its mean", Real(0, 1)),
        "ripple_frequency": ("rad/s", "frequency of the load's ripple", Real(0, 2000)),
        "damping_ratio": ("", "damping ratio of the first mode", Real(1e-4, 1)),
        "axial_force": ("N", "pull along the axis", Real(0, 1e5)),
        "tuber_size": ("mm", "smallest tuber to keep", Real(1, 500)),
        "stiffness_law": ("", "formula for the bending stiffness", Choice(["bulgakov", "rod"])),
    },
    outputs={
        "static_pitch": ("mm", "greatest pitch without inertia or self-weight"),
        "static_deflection": ("mm", "tip deflection without inertia or self-weight"),
        "max_pitch": ("mm", "greatest pitch in running"),
        "max_gap": ("mm", "greatest gap between coils in running"),
        "gap_margin": ("mm", "tuber size less the greatest gap"),
        "tip_deflection": ("mm", "greatest tip deflection in running"),
        "open_fraction": ("", "open share of the unloaded surface"),
        "natural_frequency": ("rad/s", "first natural frequency"),
        "resonance_margin": ("", "least relative distance of speed and ripple from resonance"),
        "wire_stress": ("MPa", "greatest nominal equivalent stress"),
        "mass": ("kg", "mass of the spiral"),
    },
    figure=draw,
)
def spiral_cleaner(
    pitch: Array = 48.0,
    wire_diameter: Array = 17.0,
    radius: Array = 62.2,
    length: Array = 500.0,
    speed: Array = 30.0,
    load: Array = 1000.0,
    modulus: Array = 200000.0,
    density: Array = 7700.0,
    poisson: Array = 0.3,
    load_ripple: Array = 0.0,
    ripple_frequency: Array = 13.0,
    damping_ratio: Array = 0.05,
    axial_force: Array = 0.0,
    tuber_size: Array = 40.0,
    stiffness_law: str = "bulgakov",
) -> dict[str, Array]:
    """Sag, coil opening and vibration of a potato cleaner's turning spiral."""
    # The drawing has the inputs as a dict by name, so both hand them over that way.
    spirals, natural, mass = equivalent_beam(locals())
    coils = physics.coil_count(length, pitch)
    require(wire_diameter <= pitch, "the wire cannot be thicker than the pitch")
    require(wire_diameter < 2 * radius, "the wire must be thinner than the spiral's diameter")
    require((coils >= 2) & (coils <= 500), "the length must hold from 2 to 500 coils")
    # Faster forcing reaches modes that the beam leaves out.
    require(speed <= 20 * natural, "the speed cannot exceed 20 times the natural frequency")
    require(
        (load_ripple == 0) | (ripple_frequency <= 30 * natural),
        "the ripple frequency cannot exceed 30 times the natural frequency",
    )
    worst = in_chunks(worst_response, spirals._asdict(), rows=64)
    require(
        worst["stable"] == 1,
        "the spiral is parametrically unstable and has no steady state; "
        "change the speed or add damping",
    )
    gap = worst["max_pitch"] - wire_diameter
    detuning = np.minimum(np.abs(speed - natural), np.abs(ripple_frequency - natural))
    return {
        "static_pitch": worst["static_pitch"],
        "static_deflection": worst["static_deflection"],
        "max_pitch": worst["max_pitch"],
        "max_gap": gap,
        "gap_margin": tuber_size - gap,
        "tip_deflection": worst["tip_deflection"],
        "open_fraction": 1 - wire_diameter / pitch,
        "natural_frequency": natural,
        "resonance_margin": detuning / natural,
        "wire_stress": physics.wire_stress(worst["moment"], axial_force, radius, wire_diameter),
        "mass": mass,
    }
