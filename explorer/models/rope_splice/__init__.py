"""The knot of a long splice in a steel haul rope."""

from functools import cache, partial

import numpy as np

from explorer.declare.validity import require
from explorer.declare.variables import Choice, Real
from explorer.models.chunks import in_chunks
from explorer.models.rope_splice import physics
from explorer.models.rope_splice.curves import curves
from explorer.models.rope_splice.drawing import draw
from explorer.models.rope_splice.section import SINGLE_LAY, SIX_STRAND, knot_section
from explorer.models.sheet import Array, built_in

__all__ = ["rope_splice"]

# Minimum breaking force over d² and the wires' strength. For six strands on a fibre core these are
# the factors of EN 12385-4; those of single-lay ropes are usual values.
BREAKING_FACTORS = {"6x7": 0.332, "6x19": 0.330, "6x25": 0.330, "1x19": 0.525, "1x37": 0.512}
STEEL_DENSITY = 7850.0  # kg/m³
SPLICE_DIAMETERS = 1200
LEAST_LAY_ANGLE = 0.1  # degree
# Keeps the safeties and the permissible waviness of a slack rope finite.
CAP = 1e12


@built_in(
    inputs={
        "diameter": ("mm", "rope diameter", Real(0.5, 300)),
        "construction": ("", "strands × wires in a strand", Choice(SIX_STRAND + SINGLE_LAY)),
        "strand_lay_angle": (
            "degree",
            "lay angle of the strands; unused in a single-lay rope",
            Real(LEAST_LAY_ANGLE, 35),
        ),
        "wire_lay_angle": (
            "degree",
            "lay angle of the outer wires; negative for regular lay",
            Real(-35, 35),
        ),
        "tension": ("kN", "rope tension", Real(0, 1e5)),
        "knot_share": ("", "share of a strand's load in the strand being replaced", Real(0, 1)),
        "core_share": ("", "share of a strand's load in the tucked strand", Real(0, 1)),
        "gap_skew": ("", "share of the clearance gathered beside the knot strand", Real(0, 1)),
        "strand_gap": ("", "gap between strands, as a share of their diameter", Real(0, 0.3)),
        "waviness": ("", "measured wave diameter over rope diameter, unloaded", Real(1, 10)),
        "modulus": ("MPa", "Young's modulus of the wire", Real(1e4, 5e5)),
        "wire_strength": ("MPa", "tensile strength of the wire", Real(100, 6000)),
        "required_safety": ("", "safety required of the most stressed wire", Real(1, 30)),
        "sheave_ratio": ("", "sheave diameter over rope diameter", Real(5, 1000)),
        "discard_waviness": ("", "waviness ratio at which the rope is discarded", Real(1, 10)),
        "breaking_factor": (
            "",
            "breaking force over diameter² and wire strength; if not given, from the section",
            Real(0.05, 0.785),
        ),
    },
    outputs={
        "strand_radius": ("mm", "helix radius of the outer strands"),
        "eccentricity": ("mm", "distance from the axis to the centroid of axial stiffness"),
        "wave_radius": ("mm", "radius of the wave under tension"),
        "wave_angle": ("degree", "helix angle of the wave under tension"),
        "knot_torque": ("N·m", "torque that the knot adds"),
        "mean_stress": ("MPa", "largest wire stress from tension alone"),
        "added_stress": ("MPa", "largest wire stress added by the wave"),
        "sheave_stress": ("MPa", "wire bending stress on the sheave"),
        "safety": ("", "wire strength over mean and added stress"),
        "waviness_ratio": ("", "wave diameter over rope diameter, unloaded"),
        "permissible_waviness": ("", "waviness ratio at which the safety is the required one"),
        "discard_margin": ("", "waviness ratio left before the rope is discarded"),
        "mass": ("kg/m", "mass of the rope's steel"),
        "splice_length": ("m", "length of the splice"),
        "breaking_force": ("kN", "minimum breaking force of the unspliced rope"),
        "breaking_safety": ("", "breaking force over tension"),
    },
    curves=curves,
    draw=draw,
)
def rope_splice(
    diameter: Array = 40.0,
    construction: str = "6x19",
    strand_lay_angle: Array = 18.0,
    wire_lay_angle: Array = 15.0,
    tension: Array = 150.0,
    knot_share: Array = 0.5,
    core_share: Array = 0.5,
    gap_skew: Array = 0.0,
    strand_gap: Array = 0.03,
    waviness: Array | None = None,
    modulus: Array = 200000.0,
    wire_strength: Array = 1770.0,
    required_safety: Array = 3.0,
    sheave_ratio: Array = 80.0,
    *,
    discard_waviness: Array = 1.33,
    breaking_factor: Array | None = None,
) -> dict[str, Array]:
    """Stress and waviness at the knot of a long splice in a steel rope."""
    if construction in SINGLE_LAY:
        require(
            np.abs(wire_lay_angle) >= LEAST_LAY_ANGLE,
            f"a single-lay rope needs a wire_lay_angle of at least {LEAST_LAY_ANGLE} degree, "
            "of either sign: its lay length is the pitch of the wave",
        )
    columns = {
        "diameter": diameter,
        "strand_lay_angle": strand_lay_angle,
        "wire_lay_angle": wire_lay_angle,
        "tension": tension,
        "knot_share": knot_share,
        "core_share": core_share,
        "gap_skew": gap_skew,
        "strand_gap": strand_gap,
        "modulus": modulus,
        "wire_strength": wire_strength,
        "required_safety": required_safety,
        "sheave_ratio": sheave_ratio,
        "discard_waviness": discard_waviness,
        "breaking_factor": breaking_factor,
        "waviness": waviness,
    }
    given = {name: value for name, value in columns.items() if value is not None}
    return in_chunks(partial(_knot, construction), given, rows=1024)


@cache
def _usual_bearing_area(construction: str) -> Array:
    """Of the rope for which BREAKING_FACTORS holds: that of the default lay and gap."""
    strand_lay, wire_lay, gap, unused = np.array([[18], [15], [0.03], [0]])
    section = knot_section(construction, strand_lay, wire_lay, unused, unused, unused, gap)
    return physics.bearing_area(section)


def _knot(
    construction: str,
    *,
    diameter: Array,
    tension: Array,
    modulus: Array,
    wire_strength: Array,
    required_safety: Array,
    sheave_ratio: Array,
    discard_waviness: Array,
    breaking_factor: Array | None = None,
    waviness: Array | None = None,
    **geometry: Array,
) -> dict[str, Array]:
    section = knot_section(construction, **geometry)
    response = physics.knot_response(section)
    radius, slope = section.strand_radius[:, 0, 0], section.strand_slope[:, 0, 0]
    ratio = 1 + 2 * response.eccentricity if waviness is None else waviness
    wave = response.eccentricity if waviness is None else (waviness - 1) / 2
    lay = radius / slope
    require(wave <= lay, "the waviness is too large for the lay: the wave is steeper than 45°")

    # The section is in rope diameters, so the tension enters as a stress.
    pull = 1e3 * tension / diameter**2
    mean = pull * physics.largest(response.pull_stress)
    per_wave = pull * physics.largest(response.moment_stress)
    added = per_wave * wave
    spare = wire_strength / required_safety - mean
    permissible = 1 + 2 * spare / np.maximum(per_wave, 2 * spare / CAP)
    loaded, angle = physics.loaded_wave(
        wave,
        lay,
        bending=pull / modulus * response.moment_curvature,
        twisting=pull / modulus * np.abs(response.moment_twist),
    )
    steel = physics.total(section.present * physics.steel_volume(section))
    if breaking_factor is None:
        # A steep lay or a wide gap weakens the rope. No maker promises more for a flat one.
        share = physics.bearing_area(section) / _usual_bearing_area(construction)
        breaking_factor = BREAKING_FACTORS[construction] * np.minimum(share, 1)
    breaking_force = breaking_factor * diameter**2 * wire_strength / 1e3
    return {
        "strand_radius": radius * diameter,
        "eccentricity": response.eccentricity * diameter,
        "wave_radius": loaded * diameter,
        "wave_angle": np.degrees(angle),
        "knot_torque": physics.knot_torque(tension, response.eccentricity * diameter, slope),
        "mean_stress": mean,
        "added_stress": added,
        "sheave_stress": modulus * physics.sheave_strain(section, sheave_ratio),
        "safety": wire_strength / np.maximum(mean + added, wire_strength / CAP),
        "waviness_ratio": ratio,
        "permissible_waviness": permissible,
        "discard_margin": np.minimum(permissible, discard_waviness) - ratio,
        "mass": STEEL_DENSITY * 1e-6 * steel * diameter**2,
        "splice_length": SPLICE_DIAMETERS * diameter / 1e3,
        "breaking_force": breaking_force,
        "breaking_safety": breaking_force / np.maximum(tension, breaking_force / CAP),
    }
