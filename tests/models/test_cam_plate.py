import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.interpolate import CubicHermiteSpline

from explorer.declare.validity import InvalidDesignError
from explorer.models import cam_plate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VALID = {name: (v.low, v.high) for name, v in cam_plate.valid.items() if name != "impact_law"}
PLATES = {
    "thickness": (0.3, 2),
    "width": (1.5, 6),
    "length": (15, 45),
    "load_position": (0.05, 0.95),
    "modulus": (7e4, 2.2e5),
}
FITTED = {
    "speed": (0.8, 1.6),
    "cam_angle": (38, 56),
    "needle_mass": (0.45, 0.75),
    "bending_factor": (-0.4, -0.1),
    "drag_force": (2, 8),
    "needle_stiffness": (20.001, 60),
}
RIGID = {"thickness": 20, "width": 100, "length": 1}


def designs(count, box):
    rng = np.random.default_rng(0)
    return {name: rng.uniform(*bounds, count) for name, bounds in box.items()}


def row(batch, index):
    return {name: float(values[index]) for name, values in batch.items()}


# Reference values


def test_default_design_gives_the_reference_values():
    expected = {
        "mass": 0.312,
        "impact_force": 15.04394,
        "deflection": 0.0368923,
        "stress": 247.9165,
        "fatigue_safety": 1.310925,
        "survival_probability": 0.970337,
        "static_safety": 1700 / 247.9165,
    }
    out = cam_plate()
    assert {name: out[name] for name in expected} == approx(expected, rel=2e-6)
    assert out["impact_reduction"] == approx(1 - 15.04394 / 15.36221, abs=1e-6)


def test_rigid_cam_takes_15_36_newtons():
    assert cam_plate(**RIGID)["impact_force"] == approx(15.36221, rel=1e-6)


def test_plate_of_0_6_mm_lasts_30402_impacts():
    out = cam_plate(thickness=0.6)
    assert out["fatigue_safety"] == approx(0.756470, rel=1e-6)
    assert out["life_cycles"] == approx(30402, abs=0.5)
    assert out["life"] == approx(30402 / 600 / 3600, rel=2e-5)


def test_load_at_a_quarter_gives_the_papers_constants():
    batch = designs(50, PLATES) | {"load_position": 0.25}
    h, a, span, _, modulus = batch.values()
    out = cam_plate(**batch)
    force = out["impact_force"]
    assert out["stress"] * a * h**2 / 6 / (force * span) == approx(0.141, abs=5e-4)
    assert out["deflection"] / 0.2 * modulus * a / (force * (span / h) ** 3) == approx(
        0.169, abs=5e-4
    )


def test_moment_is_greatest_for_a_load_at_a_third():
    out = cam_plate(load_position=np.arange(1, 31) / 60)
    moment = out["stress"] * 2 * 0.8**2 / 6 / (out["impact_force"] * 25)
    assert moment.argmax() == 19
    assert moment.max() == approx(4 / 27)


def lightest_plate(force, length):
    """The plate with just this impact force and a fatigue safety of 1.2, in closed form."""
    lift = 1.2 * np.tan(np.radians(47.5))
    pair = ((force - (5 + 800 * lift * 6e-4) / 0.75) / lift) ** 2 * 0.75 / 6e-4 / 1e3
    plate = 1 / (1 / pair - 1 / 45)
    width_h3 = 4 * plate * (3 * length / 16) ** 3 / 210000
    width_h2 = 6 * 9 / 64 * force * length / (325 / 1.2)
    thickness = width_h3 / width_h2
    return {"thickness": thickness, "width": width_h2 / thickness**2, "length": length}


@pytest.mark.parametrize("plate", [(0.810, 2.834, 41.17), (0.927, 2.314, 44.05)])
def test_force_and_stress_fix_the_mass_but_not_the_shape(plate):
    design = lightest_plate(14.5, plate[2])
    out = cam_plate(**design)
    assert tuple(design.values()) == approx(plate, rel=1e-3)
    assert [out["impact_force"], out["fatigue_safety"]] == approx([14.5, 1.2])
    assert out["mass"] == approx(0.7372477, rel=1e-6)
    assert out["deflection"] < 0.2


def test_a_newton_less_of_force_costs_0_9145_grams():
    low, high = cam_plate(**lightest_plate(np.array([14.4999, 14.5001]), 42))["mass"]
    assert (high - low) / 2e-4 == approx(-0.9145, abs=1e-4)


def test_no_plate_up_to_6_by_45_mm_is_soft_enough_for_14_newtons_and_lasts():
    grid = np.ix_(np.linspace(0.3, 2, 171), np.linspace(1.5, 6, 19), np.linspace(15, 45, 31))
    out = cam_plate(*grid)
    assert out["impact_force"][out["fatigue_safety"] >= 1.2].min() > 14
    assert lightest_plate(14, 45)["width"] > 6


def test_regression_follows_the_dynamic_law_to_4_percent_rms():
    batch = designs(20000, FITTED) | RIGID
    fitted, dynamic = (
        cam_plate(**batch, impact_law=law)["impact_force"] for law in ("regression", "dynamic")
    )
    assert np.sqrt(np.mean((fitted / dynamic - 1) ** 2)) == approx(0.04, abs=0.005)


def test_regression_is_the_printed_polynomial():
    terms = [12.55, -5.164, -23, 2.492, -4.1658, 0.596, -4.568, 10.9875, 2.13152, 0.88]
    terms += [9.1, 2.7568, 5.042, 1.752]
    inputs = dict(zip(FITTED, [1, 50, 0.5, -0.2, 4, 40], strict=True))
    force = cam_plate(**inputs, **RIGID, impact_law="regression")["impact_force"]
    assert force == approx(sum(terms))


@pytest.mark.parametrize("name", [*FITTED, "damping"])
@pytest.mark.parametrize("side", [0, 1])
def test_regression_is_refused_outside_its_box(name, side):
    beyond = FITTED.get(name, (400, 400))[side] + (0.01 if side else -0.01)
    with pytest.raises(InvalidDesignError, match=name) as refusal:
        cam_plate(impact_law="regression", **{name: [cam_plate.defaults[name], beyond]})
    assert refusal.value.rows.tolist() == [False, True]


def test_regression_is_refused_where_the_plate_makes_the_pair_too_soft():
    with pytest.raises(InvalidDesignError, match="in series"):
        cam_plate(impact_law="regression", thickness=0.3)


def test_no_steel_yields_above_its_ultimate_strength():
    out = cam_plate(ultimate_strength=900)
    assert out["static_safety"] * out["stress"] == approx(900)


# Second methods


def beam_elements(thickness, width, length, load_position, modulus):
    """Eight Hermite elements under 1 N: positions, sags, moments, and the sag under the load."""
    at = load_position * length
    nodes = np.append(np.linspace(0, at, 5), np.linspace(at, length, 5)[1:])
    rigidity = modulus * width * thickness**3 / 12
    pattern = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    matrix = np.zeros((18, 18))
    for i, h in enumerate(np.diff(nodes)):
        scale = np.array([1, h, 1, h])
        matrix[2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += (
            rigidity / h**3 * pattern * np.outer(scale, scale)
        )
    u = np.zeros(18)
    u[2:-2] = np.linalg.solve(matrix[2:-2, 2:-2], np.eye(18)[8, 2:-2])
    shape = CubicHermiteSpline(nodes, u[::2], u[1::2])
    z = np.union1d(np.linspace(0, length, 4001), nodes)
    return z, shape(z), -rigidity * shape(z, 2), u[8]


def test_stiffness_deflection_and_stress_agree_with_beam_elements():
    batch = designs(30, PLATES)
    for plate in (row(batch, index) for index in range(30)):
        _, sag, moment, under_load = beam_elements(**plate)
        out = cam_plate(**plate)
        stress = np.abs(moment).max() * 6 / (plate["width"] * plate["thickness"] ** 2)
        assert out["plate_stiffness"] == approx(1 / under_load)
        assert out["deflection"] == approx(out["impact_force"] * sag.max())
        assert out["stress"] == approx(out["impact_force"] * stress)


def test_free_needle_stores_its_kinetic_energy_in_itself_and_the_plate():
    out = cam_plate(**designs(50, PLATES), bending_factor=0, drag_force=0, damping=0)
    stored = out["impact_force"] ** 2 / 2 * (1 / 45 + 1 / out["plate_stiffness"]) / 1e3
    assert stored == approx(6e-4 * (1.2 * np.tan(np.radians(47.5))) ** 2 / 2)


def test_survival_is_the_share_of_random_plates_stronger_than_their_stress():
    out = cam_plate(thickness=0.75, endurance_scatter=0.15, stress_scatter=0.05)
    rng = np.random.default_rng(0)
    survive = 325 * rng.normal(1, 0.15, 200_000) > out["stress"] * rng.normal(1, 0.05, 200_000)
    assert out["survival_probability"] == approx(survive.mean(), abs=0.003)


# Properties


def test_load_at_the_mirrored_position_gives_the_same_outputs():
    batch = designs(200, PLATES)
    mirrored = cam_plate(**batch | {"load_position": 1 - batch["load_position"]})
    for name, values in cam_plate(**batch).items():
        assert mirrored[name] == approx(values)


def test_doubling_thickness_and_length_keeps_the_force_and_halves_the_stress():
    batch = designs(200, PLATES)
    small = cam_plate(**batch)
    large = cam_plate(**batch | {name: 2 * batch[name] for name in ("thickness", "length")})
    for name, factor in {"impact_force": 1, "deflection": 1, "stress": 0.5, "mass": 4}.items():
        assert large[name] == approx(factor * small[name])


@pytest.mark.parametrize("law", ["dynamic", "regression"])
def test_thinner_plate_softens_the_blow(law):
    out = cam_plate(thickness=np.linspace(0.5, 2, 30), impact_law=law)
    assert (np.diff(out["impact_force"]) > 0).all()
    assert (out["impact_reduction"] > 0).all()


@pytest.mark.parametrize("scatter", [0, 1e-200])
def test_without_scatter_a_plate_survives_just_when_it_is_safe(scatter):
    out = cam_plate(thickness=[0.6, 0.8], endurance_scatter=scatter, stress_scatter=scatter)
    assert out["survival_probability"].tolist() == [0, 1]


def test_outputs_are_finite_throughout_the_valid_range():
    rng = np.random.default_rng(0)
    inside = designs(50_000, VALID)
    corners = {name: rng.choice(bounds, 50_000) for name, bounds in VALID.items()}
    for batch in (inside, corners):
        out = cam_plate(**batch)
        assert all(np.isfinite(values).all() for values in out.values())
        assert (out["impact_force"] > 0).all()


def test_regression_is_positive_at_every_corner_of_its_box():
    corners = np.array(list(itertools.product(*FITTED.values()))).T
    out = cam_plate(**dict(zip(FITTED, corners, strict=True)), **RIGID, impact_law="regression")
    assert (out["impact_force"] > 0).all()


@pytest.mark.parametrize("law", ["dynamic", "regression"])
def test_design_gives_the_same_bits_alone_and_in_a_batch(law):
    box = {"thickness": (1, 2), "load_position": (0.1, 0.9), "stress_scatter": (0, 0.3)}
    batch = designs(2000, FITTED | box | {"needle_stiffness": (30, 60)})
    whole = cam_plate(**batch, impact_law=law)
    for index in range(2000):
        assert cam_plate.function(**row(batch, index), impact_law=law) == row(whole, index)


def test_inputs_broadcast_and_a_batch_may_be_empty():
    out = cam_plate(thickness=[[0.6], [0.8]], speed=[1.0, 1.1, 1.2])
    assert tuple(out) == cam_plate.outputs
    assert {values.shape for values in out.values()} == {(2, 3)}
    assert cam_plate(thickness=np.empty(0))["life"].shape == (0,)


@pytest.mark.parametrize("position", [0.25, 0.8])
def test_drawing_shows_the_deflection_and_moment_of_beam_elements(position):
    design = {**cam_plate.defaults, "load_position": position, **cam_plate(load_position=position)}
    figure = Figure(figsize=(8, 5), layout="constrained")
    cam_plate.figure(figure, design)
    figure.draw_without_rendering()
    z, *curves, _ = beam_elements(*(design[name] for name in PLATES))
    for axes, curve in zip(figure.axes, curves, strict=True):
        x, y = axes.lines[0].get_data()
        assert y == approx(design["impact_force"] * np.interp(x, z, curve), abs=1e-6)
