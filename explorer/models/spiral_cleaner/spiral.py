"""From a spiral's dimensions and materials to the beam that stands for it."""

from typing import Any, NamedTuple

from explorer.models.sheet import Array
from explorer.models.spiral_cleaner import physics
from explorer.models.spiral_cleaner.response import Spirals


class EquivalentBeam(NamedTuple):
    spirals: Spirals
    natural_frequency: Array  # rad/s
    rod_frequency: Array  # the same by the rod law
    mass: Array  # kg


def equivalent_beam(
    *,
    pitch: Array,
    wire_diameter: Array,
    radius: Array,
    length: Array,
    speed: Array,
    load: Array,
    modulus: Array,
    density: Array,
    poisson: Array,
    load_ripple: Array,
    ripple_frequency: Array,
    damping_ratio: Array,
    axial_force: Array,
    stiffness_law: str,
    unbalance: Array,
    moving_heap: Array,
    **_: Any,
) -> EquivalentBeam:
    """The arguments are the model's inputs, in its units."""
    angle = physics.helix_angle(pitch, radius)
    rigidity = modulus * physics.second_moment(wire_diameter)
    twist = physics.twist_factor(stiffness_law, poisson)
    compliance, swing = physics.compliance(rigidity, angle, twist)
    rod_compliance, _swing = physics.compliance(
        rigidity, angle, physics.twist_factor("rod", poisson)
    )
    line_load = load / 1e3
    line_mass = physics.mass_per_length(density * 1e-12, wire_diameter, angle)
    moving_mass = line_mass + moving_heap * line_load / physics.GRAVITY
    natural = physics.natural_frequency(compliance, moving_mass, length)
    spirals = Spirals(
        pitch=pitch,
        stretch=physics.coil_stretch(axial_force, radius, angle, rigidity, poisson),
        radius=radius,
        length=length,
        compliance=compliance,
        swing=swing,
        load=line_load,
        weight=line_mass * physics.GRAVITY,
        load_ripple=load_ripple,
        speed_ratio=speed / natural,
        ripple_ratio=ripple_frequency / natural,
        damping=damping_ratio,
        unbalance=unbalance * physics.centrifugal_load(line_mass, speed, radius),
    )
    rod_frequency = physics.natural_frequency(rod_compliance, moving_mass, length)
    return EquivalentBeam(spirals, natural, rod_frequency, 1e3 * line_mass * length)
