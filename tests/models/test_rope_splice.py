import inspect
import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from explorer.declare.validity import InvalidDesignError
from explorer.models import rope_splice
from explorer.models.rope_splice import physics
from explorer.models.rope_splice.packing import pack
from explorer.models.rope_splice.section import Section, knot_section
from tests.models import rope_by_wires

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SIX_STRAND = ["6x7", "6x19", "6x25"]
ALL = [*SIX_STRAND, "1x19", "1x37"]
GEOMETRY = list(inspect.signature(knot_section).parameters)[1:]
NUMBERS = {
    name: (valid.low, valid.high)
    for name, valid in rope_splice.valid.items()
    if name not in ("construction", "waviness", "discard_waviness", "breaking_factor")
}
USUAL = {
    "diameter": (25, 60),
    "strand_lay_angle": (10, 22),
    "wire_lay_angle": (-20, 20),
    "tension": (80, 300),
    "knot_share": (0, 0.9),
    "core_share": (0, 1),
    "gap_skew": (0, 1),
    "strand_gap": (0.01, 0.08),
    "modulus": (1.5e5, 2.1e5),
    "sheave_ratio": (40, 120),
}


def designs(count, box=USUAL, seed=0):
    rng = np.random.default_rng(seed)
    batch = {name: rng.uniform(*bounds, count) for name, bounds in box.items()}
    batch["wire_lay_angle"][np.abs(batch["wire_lay_angle"]) < 0.1] = 0.1
    return batch


def row(batch, index):
    return {name: float(values[index]) for name, values in batch.items()}


def section(construction="6x19", beta=18, alpha=15, knot=1, core=0, skew=0, gap=0.03):
    return knot_section(construction, *np.array([[beta, alpha, knot, core, skew, gap]], float).T)


# Reference values


@pytest.mark.parametrize("construction", SIX_STRAND)
@pytest.mark.parametrize(
    ("knot", "core", "offset"), [(1, 0, 0), (0, 0, 1 / 5), (0.5, 0.5, 1 / 12)], ids=str
)
def test_eccentricity_is_that_of_six_point_strands(construction, knot, core, offset):
    out = rope_splice(construction=construction, knot_share=knot, core_share=core)
    assert out["eccentricity"] == approx(offset * out["strand_radius"], rel=0.03)


@pytest.mark.parametrize("construction", SIX_STRAND)
@pytest.mark.parametrize("angle", [15, -15])
@pytest.mark.parametrize(("knot", "factor"), [(1, 2), (0, 20 / 9)])
def test_added_stress_is_that_of_six_point_strands(construction, angle, knot, factor):
    out = rope_splice(40, construction, 18, angle, knot_share=knot, core_share=0, waviness=1.2)
    expected = factor * 4 / out["strand_radius"]
    assert out["added_stress"] / out["mean_stress"] == approx(expected, rel=0.03)


@pytest.mark.parametrize("construction", ALL)
def test_whole_section_has_no_eccentricity_torque_or_wave(construction):
    out = rope_splice(construction=construction, **designs(50) | {"knot_share": 1, "gap_skew": 0})
    for name in ("eccentricity", "knot_torque", "wave_radius", "wave_angle", "added_stress"):
        assert not out[name].any()
    assert (out["waviness_ratio"] == 1).all()


def test_wave_at_the_discard_limit_about_doubles_the_stress():
    out = rope_splice(knot_share=1, core_share=0, waviness=1.33)
    assert out["strand_radius"] == approx(40 / 3, rel=0.03)
    assert 1 + out["added_stress"] / out["mean_stress"] == approx(2, rel=0.03)


@pytest.mark.parametrize("construction", ALL)
def test_safety_at_the_permissible_waviness_is_the_required_one(construction):
    batch = designs(50) | {"diameter": 55, "required_safety": np.linspace(2, 4, 50)}
    limit = rope_splice(construction=construction, **batch)["permissible_waviness"]
    keep = limit < 2.5
    out = rope_splice(construction=construction, **batch, waviness=np.where(keep, limit, 1))
    assert keep.sum() > 10
    assert out["safety"][keep] == approx(batch["required_safety"][keep], rel=1e-12)


@pytest.mark.parametrize("tension", [0, 1e-6])
def test_slack_wave_is_the_unloaded_one_with_the_pitch_of_the_lay(tension):
    out = rope_splice(tension=tension, waviness=1.3)
    lay_length = 2 * np.pi * out["strand_radius"] / np.tan(np.radians(18))
    assert out["wave_radius"] == approx(6)
    assert np.tan(np.radians(out["wave_angle"])) == approx(2 * np.pi * 6 / lay_length)


@pytest.mark.parametrize(
    ("construction", "standard", "ours"),
    [("6x7", 0.369, 0.364), ("6x19", 0.384, 0.385), ("6x25", 0.384, 0.396)],
)
def test_metallic_area_is_near_that_of_en_12385(construction, standard, ours):
    rope = section(construction)
    area = (rope.present * rope.wires * np.pi / 4 * rope.wire_size**2).sum()
    assert area == approx(standard, rel=0.035)
    assert area == approx(ours, abs=5e-4)


def test_breaking_force_is_that_of_en_12385():
    out = rope_splice(diameter=32.4717, construction="6x25")
    assert [out["breaking_force"], out["breaking_safety"]] == approx([616, 4.1], rel=2e-3)
    assert rope_splice(construction="6x7")["breaking_force"] == approx(0.332 * 1600 * 1.77)
    assert rope_splice(breaking_factor=0.356)["breaking_force"] == approx(0.356 * 1600 * 1.77)


@pytest.mark.parametrize("construction", ALL)
def test_breaking_force_is_the_wires_strength_less_a_spinning_loss(construction):
    rope = section(construction, gap=0.03 * (construction in SIX_STRAND))
    area = (rope.present * rope.wires * np.pi / 4 * rope.wire_size**2).sum()
    assert 0.8 < rope_splice(1, construction)["breaking_force"] / (1.77 * area) < 0.93


@pytest.mark.parametrize(("lay", "gap"), [(25, 0.03), (35, 0.03), (15, 0.3)])
def test_a_steep_lay_or_a_wide_gap_lowers_the_breaking_force_with_the_wires_pull(lay, gap):
    def pull(lay, gap):
        layers = rope_by_wires.strand("1x19", np.radians(lay), gap)
        twist = np.tan(np.radians(lay)) / layers[0][2]
        return sum(count * size**2 / np.hypot(1, twist * r) for count, size, r in layers)

    rope = {"construction": "1x19", "wire_lay_angle": lay, "strand_gap": gap}
    expected = 0.525 * 1600 * 1.77 * pull(lay, gap) / pull(15, 0.03)
    assert rope_splice(**rope)["breaking_force"] == approx(expected, rel=0.01)
    assert rope_splice(**rope, breaking_factor=0.5)["breaking_force"] == approx(0.5 * 1600 * 1.77)


@pytest.mark.parametrize("construction", ALL)
def test_no_rope_is_stronger_than_its_steel_or_than_the_standard_says(construction):
    lay, gap = np.ix_([5, 18, 35], [0, 0.3])
    out = rope_splice(40, construction, lay, lay, strand_gap=gap)
    assert (out["breaking_force"] < 1770 * out["mass"] / 7.85).all()
    assert out["breaking_force"].max() == rope_splice(40, construction)["breaking_force"]


def test_rope_sized_for_half_a_hand_over_is_too_thin_for_a_whole_one():
    rope = {"construction": "6x25", "strand_lay_angle": 18.2207, "wire_lay_angle": 12}
    assert rope_splice(32.4717, **rope)["discard_margin"] == approx(0.1, abs=1e-4)
    handed_over = rope_splice([32.4717, 36.7, 36.9], **rope, knot_share=0, core_share=1)
    assert handed_over["safety"][0] == approx(2.95, abs=0.005)
    assert handed_over["discard_margin"][1] < 0.1 < handed_over["discard_margin"][2]


def test_discard_limit_is_an_input():
    assert rope_splice(waviness=1.1, discard_waviness=1.08)["discard_margin"] == approx(-0.02)


def test_knot_torque_follows_equation_23():
    out = rope_splice(strand_lay_angle=30, knot_share=0, core_share=0)
    assert out["knot_torque"] == approx(150 * out["strand_radius"] / 5 * np.sqrt(3) / 4 * 2.5)


def test_margin_counts_to_the_nearer_of_strength_and_discard_limit():
    slack, taut, overloaded = (rope_splice(tension=t, waviness=1.1) for t in (50, 250, 400))
    assert slack["discard_margin"] == approx(0.23)
    assert 1 < taut["permissible_waviness"] < 1.33
    assert taut["discard_margin"] == approx(taut["permissible_waviness"] - 1.1)
    assert overloaded["permissible_waviness"] < 1
    assert slack["splice_length"] == approx(48)


def test_unmeasured_wave_has_the_radius_of_the_eccentricity():
    out = rope_splice()
    assert out == approx(rope_splice(waviness=1 + 2 * out["eccentricity"] / 40))


# Second methods


def test_straight_wires_pack_as_circles_do():
    assert [layer.size for layer in pack("6x7", 0.0)] == approx([1 / 3, 1 / 3])
    outer, filler, inner, centre = (layer.size for layer in pack("6x25", 0.0))
    assert outer == approx(1 / (1 + 1 / np.sin(np.pi / 12)))
    assert [filler, inner, centre] == approx([(np.sqrt(2) - 1) * outer, outer, outer])


@pytest.mark.parametrize("construction", ALL)
@pytest.mark.parametrize(("angle", "error"), [(1, 1e-7), (18, 2e-4), (35, 1e-2)])
def test_packing_agrees_with_exact_contact_of_helices(construction, angle, error):
    layers = pack(construction, np.tan(np.radians(angle)))
    exact = rope_by_wires.strand(construction, np.radians(angle))
    assert np.array([layer[:3] for layer in layers]) == approx(np.array(exact), rel=error)


@pytest.mark.parametrize("construction", ALL)
@pytest.mark.parametrize("waviness", [None, 1.3])
def test_outputs_agree_with_a_model_of_every_wire(construction, waviness):
    batch = designs(8, seed=1)
    for index in range(8):
        design = row(batch, index) | {"construction": construction, "waviness": waviness}
        expected, out = rope_by_wires.solve(design), rope_splice(**design)
        assert {name: out[name] for name in expected} == approx(expected, rel=1e-3)


@pytest.mark.parametrize("alpha", [15, -15])
def test_wire_strain_agrees_with_the_length_of_a_double_helix(alpha):
    rope = section(alpha=alpha)
    helix = (rope.strand_radius[0, 0, 0], np.radians(18), rope.wire_radius[0, 0, 0])

    def length(stretch, twist):
        return rope_by_wires.double_helix_length(*helix, np.radians(alpha), stretch, twist)

    measured = (np.array([length(1e-6, 0), length(0, 1e-6)]) / length(0, 0) - 1) / 1e-6
    stretch, twist, _ = physics.strain_gradient(rope)
    assert [stretch[0, 0, 0], twist[0, 0, 0]] == approx(measured, rel=0.01)


def test_tension_flattens_a_shallow_wave_as_it_does_a_crooked_tie_rod():
    """r = r0/(1 + S/P), where P = EI (2π/pitch)² is Euler's load; six strands give I = A r²/2."""
    tension = np.array([10, 150, 1000])
    out = rope_splice(strand_lay_angle=3, tension=tension, knot_share=1, waviness=1.01)
    rope = section(beta=3)
    cos = physics.cosine(rope.wire_slope) * physics.cosine(rope.strand_slope)
    area = 40**2 * (rope.present * rope.wires * np.pi / 4 * rope.wire_size**2 * cos**3).sum()
    euler = 200 * area / 2 * np.tan(np.radians(3)) ** 2
    assert out["wave_radius"] == approx(0.2 / (1 + tension / euler), rel=0.01)


def test_loaded_wave_satisfies_the_equations_of_a_helix():
    rng = np.random.default_rng(0)
    radius, bending = rng.uniform(0, 1, 5000), 10 ** rng.uniform(-6, 4, 5000)
    twisting = bending * rng.uniform(0, 3, 5000)
    loaded, angle = physics.loaded_wave(radius, 1.0, bending, twisting)
    curvature = radius / (1 + radius**2) - bending * loaded
    torsion = 1 / (1 + radius**2) + twisting * loaded
    assert np.allclose(np.sin(angle) ** 2 / loaded, curvature, rtol=1e-8, atol=0)
    assert np.allclose(np.sin(angle) * np.cos(angle) / loaded, torsion, rtol=1e-8, atol=0)


def test_simple_strand_pulls_and_twists_as_costellos_does():
    """A centre wire and six round it, in inches and pounds, at a strain of 0.003 without twist."""
    centre, outer, pitch, modulus, strain = 0.103, 0.101, 9.75, 28.5e6, 0.003
    force, torque = rope_by_wires.costello_strand(centre, outer, pitch, modulus, strain)
    assert [force, torque] == approx([18805, 406], rel=2e-3)

    def by_wire(outside, inside):
        return np.array([outside] * 6 + [inside], float)[None, :, None]

    radius, zero = by_wire(centre + outer, 0), by_wire(0, 0)
    strand = Section(
        share=zero + 1,
        present=zero + 1,
        polar_angle=np.radians(60 * np.arange(7))[None, :, None],
        strand_radius=radius,
        strand_slope=2 * np.pi * radius / pitch,
        wires=zero + 1,
        wire_size=2 * by_wire(outer, centre),
        wire_radius=zero,
        wire_slope=zero,
        wire_phase=zero,
    )
    ours = (
        modulus * strain * np.ravel(physics.stiffness(strand, physics.strain_gradient(strand))[:2])
    )
    assert ours == approx([18873, 430], rel=1e-3)


@pytest.mark.parametrize("construction", ALL)
def test_curves_have_the_stiffnesses_and_forces_of_a_model_of_every_wire(construction):
    design = dict(rope_splice.defaults, construction=construction, knot_share=0.3, core_share=0.7)
    curves, matrix = rope_splice.curves(**design), rope_by_wires.stiffness(design)
    ours = [float(curves[name]) for name in curves if name.endswith("_stiffness")]
    assert ours == approx(matrix[np.triu_indices(3)], rel=1e-3)
    # In kN and N·m, at a stretch without twist or bending.
    sums = [float(curves[f"strand_{name}"].sum()) for name in ("force", "torque", "moment")]
    assert sums == approx(150 * matrix[0] / matrix[0, 0], rel=1e-3)
    assert float(curves.strand_cross_moment.sum()) == approx(0, abs=1e-9)
    stage = curves.sel(hand_over=0.7, method="nearest")
    assert [stage.section_torque, -stage.section_moment] == approx(sums[1:])
    assert float(stage.knot_torque) == approx(rope_splice(**design)["knot_torque"])


# Properties


@pytest.mark.parametrize("construction", ALL)
def test_wire_stresses_balance_the_tension_and_the_moment(construction):
    batch = designs(100)
    rope = knot_section(construction, *(batch[name] for name in GEOMETRY))
    response = physics.knot_response(rope)
    axial = rope.wires * np.pi / 4 * rope.wire_size**2
    axial = axial * physics.cosine(rope.wire_slope) * physics.cosine(rope.strand_slope)
    height = rope.strand_radius * np.cos(rope.polar_angle)
    pulled, bent = axial * response.pull_stress, axial * response.moment_stress
    assert physics.total(pulled) == approx(1)
    assert physics.total(pulled * height) == approx(-response.eccentricity)
    assert physics.total(bent) == approx(0, abs=1e-10)
    in_wires = physics.own_stiffness(rope)[0] * response.moment_curvature
    assert physics.total(bent * height) + in_wires == approx(1)


@pytest.mark.parametrize("construction", ALL)
def test_rope_twice_as_thick_at_four_times_the_tension_is_similar(construction):
    batch = designs(50)
    small = rope_splice(construction=construction, **batch)
    batch |= {"diameter": 2 * batch["diameter"], "tension": 4 * batch["tension"]}
    large = rope_splice(construction=construction, **batch)
    for name, values in small.items():
        factor = {"mm": 2, "m": 2, "kg/m": 4, "kN": 4, "N·m": 8}.get(rope_splice.units[name], 1)
        assert large[name] == approx(factor * values)


@pytest.mark.parametrize("construction", ["1x19", "1x37"])
def test_single_lay_rope_depends_on_neither_hand_nor_strand_lay_angle(construction):
    assert rope_splice(40, construction, 18, 15) == rope_splice(40, construction, 5, -15)


def test_lang_and_regular_lay_differ_only_where_the_rope_twists():
    lang, regular = (rope_splice(wire_lay_angle=angle) for angle in (15, -15))
    for name in ("mass", "mean_stress", "eccentricity", "sheave_stress"):
        assert lang[name] == approx(regular[name])
    assert lang["added_stress"] != approx(regular["added_stress"], rel=0.01)


def test_full_skew_closes_the_five_whole_strands_up_until_they_touch():
    rope = section(beta=0.1, skew=1, gap=0.1)
    centres = (rope.strand_radius * np.exp(1j * rope.polar_angle))[0, 1:6, 0]
    assert np.abs(np.diff(centres)) == approx(1 / (1 + 2 * 1.1), rel=1e-5)
    assert centres == approx(centres[::-1].conj())


def test_eccentricity_grows_with_skew_and_falls_with_either_share():
    steps = np.linspace(0, 1, 11)
    for name, sign in (("gap_skew", 1), ("knot_share", -1), ("core_share", -1)):
        assert (sign * np.diff(rope_splice(**{name: steps})["eccentricity"]) > 0).all()


@pytest.mark.parametrize("construction", ALL)
@pytest.mark.parametrize("waviness", [None, 1, 2])
def test_outputs_are_finite_and_tension_straightens_throughout_the_range(construction, waviness):
    corners = np.array(list(itertools.product(*NUMBERS.values()))).T
    inside = designs(1000, NUMBERS)
    batch = {name: np.append(inside[name], corners[i]) for i, name in enumerate(NUMBERS)}
    out = rope_splice(construction=construction, waviness=waviness, **batch)
    assert all(np.isfinite(values).all() for values in out.values())
    unloaded = (out["waviness_ratio"] - 1) * batch["diameter"] / 2
    assert (out["wave_radius"] >= 0).all()
    assert (out["wave_radius"] <= unloaded + 1e-12).all()


@pytest.mark.parametrize("construction", ALL)
def test_design_gives_the_same_bits_in_any_batch(construction):
    batch = designs(1100)
    whole = rope_splice(construction=construction, **batch)
    part = rope_splice(construction=construction, **{n: v[3::7] for n, v in batch.items()})
    assert all((whole[name][3::7] == part[name]).all() for name in whole)
    for index in range(0, 1100, 53):
        assert rope_splice(construction=construction, **row(batch, index)) == row(whole, index)


def test_inputs_broadcast_and_a_batch_may_be_empty():
    out = rope_splice(diameter=[[30], [40]], waviness=[1.0, 1.1, 1.2])
    assert tuple(out) == rope_splice.outputs
    assert {values.shape for values in out.values()} == {(2, 3)}
    assert rope_splice(diameter=np.empty(0))["safety"].shape == (0,)


def test_wave_steeper_than_45_degrees_is_refused():
    with pytest.raises(InvalidDesignError, match="waviness is too large") as refusal:
        rope_splice(waviness=[3.0, 3.2])
    assert refusal.value.rows.tolist() == [False, True]


def test_only_a_single_lay_rope_needs_a_wire_lay_angle():
    assert rope_splice(wire_lay_angle=0)["safety"] > rope_splice()["safety"]
    with pytest.raises(InvalidDesignError, match="wire_lay_angle"):
        rope_splice(construction="1x19", wire_lay_angle=0)


def drawn_wires(**inputs):
    design = {**rope_splice.defaults, **inputs, **rope_splice(**inputs)}
    figure = Figure(figsize=(8, 5), layout="constrained")
    rope_splice.figure(figure, design)
    return figure, figure.axes[0].collections[0], design


@pytest.mark.parametrize(
    ("construction", "count"), [*zip(ALL, [49, 133, 175, 19, 37], strict=True)]
)
def test_drawing_shows_every_wire_inside_the_rope(construction, count):
    _, wires, _ = drawn_wires(construction=construction, tension=0)
    reach = max(np.hypot(*path.vertices.T).max() for path in wires.get_paths())
    assert len(wires.get_paths()) == count
    assert reach == approx(20, rel=0.01)


def test_drawing_colours_the_worst_wire_with_mean_plus_added_stress():
    figure, wires, design = drawn_wires(waviness=1.2)
    figure.draw_without_rendering()
    assert wires.get_array().max() == approx(design["mean_stress"] + design["added_stress"])
