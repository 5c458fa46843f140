"""From a spiral's dimensions and materials to the beam that stands for it."""

from collections.abc import Mapping

from explorer.models.sheet import Array
from explorer.models.spiral_cleaner import physics
from explorer.models.spiral_cleaner.response import Spirals


def equivalent_beam(inputs: Mapping[str, Array]) -> tuple[Spirals, Array, Array]:
    """The beam, its natural frequency and its mass in kg, from the model's inputs by name."""
    pitch, radius, length = inputs["pitch"], inputs["radius"], inputs["length"]
    wire, poisson = inputs["wire_diameter"], inputs["poisson"]
    angle = physics.helix_angle(pitch, radius)
    rigidity = inputs["modulus"] * physics.second_moment(wire)
    twist = physics.twist_factor(inputs["stiffness_law"], poisson)
    compliance, swing = physics.compliance(rigidity, angle, twist)
    line_mass = physics.mass_per_length(inputs["density"] * 1e-12, wire, angle)
    natural = physics.natural_frequency(compliance, line_mass, length)
    spirals = Spirals(
        pitch=pitch,
        stretch=physics.coil_stretch(inputs["axial_force"], radius, angle, rigidity, poisson),
        radius=radius,
        length=length,
        compliance=compliance,
        swing=swing,
        load=inputs["load"] / 1e3,
        weight=line_mass * physics.GRAVITY,
        load_ripple=inputs["load_ripple"],
        speed_ratio=inputs["speed"] / natural,
        ripple_ratio=inputs["ripple_frequency"] / natural,
        damping=inputs["damping_ratio"],
    )
    return spirals, natural, 1e3 * line_mass * length
