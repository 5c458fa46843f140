"""Rotating cantilever spiral of a potato cleaner."""

from explorer.declare.validity import require
from explorer.declare.variables import Choice, Real
from explorer.models.chunks import in_chunks
from explorer.models.fatigue import goodman_safety
from explorer.models.sheet import Array, built_in
from explorer.models.spiral_cleaner import physics
from explorer.models.spiral_cleaner.curves import curves
from explorer.models.spiral_cleaner.drawing import draw
from explorer.models.spiral_cleaner.response import worst_response
from explorer.models.spiral_cleaner.spiral import equivalent_beam

__all__ = ["spiral_cleaner"]

LEAST_COILS, MOST_COILS = 2, 500
# In natural frequencies. Faster forcing reaches modes that the beam leaves out.
GREATEST_SPEED, GREATEST_RIPPLE_FREQUENCY = 20, 30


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
        "curvature_share": (
            "",
            "share of the stress from the wire's curvature that is counted",
            Real(0, 1),
        ),
        "unbalance": ("", "share of the helix's own unbalance that acts on it", Real(0, 1)),
        "moving_heap": ("", "share of the heap's mass that vibrates with the spiral", Real(0, 1)),
        "endurance_limit": (
            "MPa",
            "endurance limit of the finished wire in reversed bending",
            Real(1, 3000),
        ),
        "ultimate_strength": ("MPa", "ultimate strength", Real(1, 6000)),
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
        "wire_stress": ("MPa", "greatest equivalent stress"),
        "mass": ("kg", "mass of the spiral"),
        "fatigue_safety": ("", "safety against fatigue"),
    },
    curves=curves,
    draw=draw,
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
    *,
    curvature_share: Array = 0.0,
    unbalance: Array = 0.0,
    moving_heap: Array = 0.0,
    endurance_limit: Array = 350.0,
    ultimate_strength: Array = 1300.0,
) -> dict[str, Array]:
    """Sag, coil opening and vibration of a potato cleaner's turning spiral."""
    spirals, natural, rod_natural, mass = equivalent_beam(
        pitch=pitch,
        wire_diameter=wire_diameter,
        radius=radius,
        length=length,
        speed=speed,
        load=load,
        modulus=modulus,
        density=density,
        poisson=poisson,
        load_ripple=load_ripple,
        ripple_frequency=ripple_frequency,
        damping_ratio=damping_ratio,
        axial_force=axial_force,
        stiffness_law=stiffness_law,
        unbalance=unbalance,
        moving_heap=moving_heap,
    )
    coils = physics.coil_count(length, pitch)
    require(wire_diameter <= pitch, "the wire cannot be thicker than the pitch")
    require(wire_diameter < 2 * radius, "the wire must be thinner than the spiral's diameter")
    require(
        (coils >= LEAST_COILS) & (coils <= MOST_COILS),
        f"the length must hold from {LEAST_COILS} to {MOST_COILS} coils",
    )
    require(
        speed <= GREATEST_SPEED * natural,
        f"the speed cannot exceed {GREATEST_SPEED} times the natural frequency",
    )
    require(
        (load_ripple == 0) | (ripple_frequency <= GREATEST_RIPPLE_FREQUENCY * natural),
        f"the ripple frequency cannot exceed {GREATEST_RIPPLE_FREQUENCY} times the natural "
        "frequency",
    )
    worst = in_chunks(worst_response, spirals._asdict(), rows=64)
    require(
        worst["stable"] == 1,
        "the spiral is parametrically unstable and has no steady state; "
        "change the speed or add damping",
    )
    gap = worst["max_pitch"] - wire_diameter
    wahl = physics.curvature_factor(radius, physics.helix_angle(pitch, radius), wire_diameter)
    curved = 1 + curvature_share * (wahl - 1)
    stress = curved * physics.wire_stress(worst["moment"], axial_force, radius, wire_diameter)
    steady = curved * physics.wire_stress(0, axial_force, radius, wire_diameter)
    return {
        "static_pitch": worst["static_pitch"],
        "static_deflection": worst["static_deflection"],
        "max_pitch": worst["max_pitch"],
        "max_gap": gap,
        "gap_margin": tuber_size - gap,
        "tip_deflection": worst["tip_deflection"],
        "open_fraction": 1 - wire_diameter / pitch,
        "natural_frequency": natural,
        # Finite elements put the resonance near the rod law's, whichever law gives the sag.
        "resonance_margin": physics.resonance_margin(
            (speed, ripple_frequency), (natural, rod_natural)
        ),
        "wire_stress": stress,
        "mass": mass,
        "fatigue_safety": goodman_safety(
            stress - steady, steady, endurance_limit, ultimate_strength
        ),
    }
