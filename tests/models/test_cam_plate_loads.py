"""What the paper leaves out of the cam plate: its inertia, the sliding needles and its width."""

import numpy as np
import pytest
from pytest import approx

import explorer as ex
from explorer.declare.validity import InvalidDesignError
from explorer.models import cam_plate
from tests.models.blow_stepping import beam, blow
from tests.models.calculix import needs_ccx
from tests.models.solid_plate import solid_plate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The lightest plates by the paper's laws alone: without scatter, and at a reliability of 99.9%.
LIGHTEST = {"thickness": 0.658795, "width": 3.86433, "length": 37.1274}
RELIABLE = {"thickness": 0.651992, "width": 5.35357, "length": 45}
SPACING = 2 / np.cos(np.radians(47.5))
BOX = {
    "thickness": (0.7, 2),
    "width": (2, 8),
    "length": (15, 50),
    "load_position": (0.15, 0.85),
    "drag_force": (0, 10),
    "sliding_share": (0, 1),
}


def designs(count):
    rng = np.random.default_rng(0)
    return {name: rng.uniform(*bounds, count) for name, bounds in BOX.items()}


def rows(batch):
    return [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]


@pytest.mark.parametrize(
    ("plate", "life", "survival"), [(LIGHTEST, 14.3, 0.90), (RELIABLE, 98, 0.984)]
)
def test_a_modest_fatigue_safety_lasts_only_hours(plate, life, survival):
    out = cam_plate(**plate)
    assert [out["life"], out["survival_probability"]] == approx([life, survival], rel=5e-3)


def test_without_mass_both_transient_beams_give_equation_5():
    inputs = cam_plate.defaults | LIGHTEST | {"density": 100}
    assert blow(inputs)[0].max() == approx(14.5, rel=1e-3)
    # So light a plate still rings, by 0.2% of the force, as nothing damps it in the model.
    out = cam_plate(**inputs | {"impact_law": "transient"})
    assert out["impact_force"] == approx(14.5, rel=3e-3)


@pytest.mark.parametrize(
    ("plate", "massless", "heavy"),
    [(LIGHTEST, 1.20, 1.13), (RELIABLE, 1.36, 1.15), ({}, 1.31, 1.28)],
)
def test_the_plates_inertia_lowers_its_fatigue_safety(plate, massless, heavy):
    assert cam_plate(**plate)["fatigue_safety"] == approx(massless, abs=0.005)
    assert 325 / blow(cam_plate.defaults | plate)[1].max() == approx(heavy, abs=0.005)
    assert cam_plate(**plate, impact_law="transient")["fatigue_safety"] == approx(heavy, abs=0.02)


def test_transient_law_is_near_time_stepping_and_errs_on_the_safe_side():
    for design in rows(designs(12) | {"sliding_share": np.zeros(12)}):
        out = cam_plate(**design, impact_law="transient")
        forces, stresses, sags, _ = blow(cam_plate.defaults | design)
        # The stepped plate has 1% of damping, and the model's none.
        assert 0.995 < out["impact_force"] / forces.max() < 1.02
        assert 0.995 < out["stress"] / stresses.max() < 1.04
        assert 0.995 < out["deflection"] / sags.max() < 1.04


def test_nine_sliding_needles_overload_the_lightest_plate():
    out = cam_plate(**LIGHTEST, sliding_share=1)
    assert [out["deflection"], out["stress"]] == approx([0.47, 734], rel=0.01)
    at = 37.1274 / 4 + SPACING * np.arange(1, 10)
    steady = (5 * at * (1 - at / 37.1274) ** 2).sum() * 6 / (3.86433 * 0.658795**2)
    assert out["steady_stress"] == approx(steady)
    assert 1 / out["fatigue_safety"] == approx(1 / 1.2 + steady / 2000, rel=1e-5)


def test_sliding_needles_bend_the_plate_as_they_do_beam_elements():
    for design in rows(designs(12)):
        out, curves = cam_plate(**design), cam_plate.curves(**design)
        h, a, length = design["thickness"], design["width"], design["length"]
        at = np.arange(design["load_position"] * length, length - 0.05, SPACING)
        nodes = np.r_[0, at, length]
        stiffness, _ = beam(nodes, 210000 * a * h**3 / 12, 0)
        loads = np.zeros((2, len(stiffness) - 4))
        loads[0, 0], loads[1, 2::2] = (
            out["impact_force"],
            design["sliding_share"] * design["drag_force"],
        )
        moved = np.linalg.solve(stiffness[2:-2, 2:-2], loads.T)
        reversing, steady = (np.abs(stiffness[[1, -1], 2:-2] @ moved) * 6 / (a * h * h)).T
        assert out["stress"] == approx((reversing + steady).max(), rel=1e-3)
        assert 1 / out["fatigue_safety"] == approx(
            (reversing / 325 + steady / 2000).max(), rel=1e-3
        )
        sags = np.interp(at, curves.position, curves.deflection)
        assert sags == approx(moved.sum(axis=1)[::2], abs=1e-3 * sags.max())
        assert out["deflection"] == approx(curves.deflection.values.max(), rel=1e-3)


def test_a_dense_row_of_needles_is_a_uniform_load():
    out = cam_plate(load_position=0.01, impact_rate=1e5, speed=0.01, sliding_share=1e-4)
    load = 5e-4 * 1e4 * np.cos(np.radians(47.5))
    assert out["steady_stress"] == approx(load * 25**2 / 12 * 6 / (2 * 0.8**2), rel=1e-3)


@pytest.mark.parametrize(
    ("machine", "rate"),
    [
        ({}, 600),
        ({"speed": 2}, 1000),
        ({"speed": 2, "needle_pitch": "0.4 cm"}, 500),
        ({"speed": 2, "needle_pitch": 4, "impact_rate": 600}, 600),
    ],
)
def test_every_needle_that_passes_strikes_unless_the_rate_is_given(machine, rate):
    out = cam_plate(**machine)
    assert out["life_cycles"] / (3600 * out["life"]) == approx(rate)


@pytest.mark.parametrize("speed", [0.6, 2])
def test_the_sliding_needles_keep_their_pitch_at_any_speed(speed):
    machine = {"speed": speed, "needle_pitch": 3, "sliding_share": 1}
    at = np.arange(25 / 4, 25, 3 / np.cos(np.radians(47.5)))[1:]
    moment = (5 * at * (1 - at / 25) ** 2).sum()
    assert cam_plate(**machine)["steady_stress"] == approx(moment * 6 / (2 * 0.8**2))
    assert cam_plate.curves(**machine).steady_moment[0] == approx(-moment)


@pytest.mark.parametrize(
    "arguments",
    [
        {"variables": {"impact_rate": ex.Real(200, 400)}},
        {"uncertain": {"impact_rate": ex.Normal(300, 10)}},
        {"uncertain": {"impact_rate": ex.Normal(std=10)}, "fixed": {"impact_rate": "300 Hz"}},
    ],
)
def test_a_study_may_set_the_rate_of_blows(arguments):
    data = ex.Study(cam_plate, **arguments).sample(8).data
    assert (data.life_cycles / (3600 * data.life)).values == approx(data.impact_rate.values)


@pytest.mark.filterwarnings("ignore:impact_rate is not given")
def test_a_tolerance_or_a_limit_on_the_rate_of_blows_takes_it_from_the_speed():
    study = ex.Study(cam_plate, fixed={"speed": 2})
    drawn = study.replace(uncertain={"impact_rate": ex.Normal(std=10)}).sample(64)
    assert float(drawn.data.impact_rate.mean()) == approx(1000, abs=1)
    limited = study.replace(constraints="impact_rate <= 1200").evaluate({"width": [2]})
    assert limited.data.margin.item() == approx(200)
    assert "impact_rate is not given" in str(limited)


def test_transient_curves_reach_the_reported_peaks():
    for design in rows(designs(6)):
        design |= {"impact_law": "transient"}
        out, curves = cam_plate(**design), cam_plate.curves(**design)
        modulus = design["width"] * design["thickness"] ** 2 / 6
        assert np.abs(curves.moment).max() / modulus == approx(out["stress"])
        assert curves.deflection.max() == approx(out["deflection"], rel=1e-3)


def test_curves_against_the_point_of_impact_peak_where_the_paper_says():
    curves = cam_plate.curves().sel(impact_position=slice(0, 0.505))
    assert curves.peak_moment.idxmax() == approx(0.33)
    assert curves.peak_deflection.idxmax() == approx(0.5)
    assert curves.peak_moment.max() == approx(4 / 27 * 15.04394 * 25, rel=1e-4)


@pytest.mark.slow
@needs_ccx
def test_a_solid_plate_is_a_little_stiffer_and_has_more_stress_in_the_middle_of_its_clamp():
    out, at = cam_plate(**LIGHTEST), LIGHTEST["length"] / 4
    z, (sag,), (clamps,) = solid_plate(
        cam_plate.defaults | LIGHTEST, {at: 14.5}, across=8, size=0.5
    )
    assert [sag.max(), 14.5 / np.interp(at, z, sag)] == approx([0.106, 176], rel=0.01)
    ours = [out[name] for name in ("deflection", "plate_stiffness", "stress")]
    assert ours == approx([0.108, 172, 271], rel=2e-3)
    assert cam_plate(**LIGHTEST, clamp_factor=1.15)["stress"] == approx(clamps.max(), rel=0.01)


@pytest.mark.parametrize(
    ("plate", "cause"),
    [
        ({"thickness": 0.3, "length": 45}, "as stiff as the needle"),
        ({"thickness": 1, "width": 20, "length": 90}, "natural frequency"),
    ],
)
def test_transient_law_refuses_a_plate_that_the_needle_would_leave(plate, cause):
    with pytest.raises(InvalidDesignError, match=cause):
        cam_plate(**plate, impact_law="transient")


def test_transient_outputs_are_finite_wherever_the_law_holds():
    rng = np.random.default_rng(0)
    batch = {}
    for name, valid in cam_plate.valid.items():
        if name != "impact_law":
            inside = rng.uniform(valid.low, valid.high, 4000)
            batch[name] = np.where(
                rng.random(4000) < 0.4, rng.choice([valid.low, valid.high], 4000), inside
            )
    while True:
        try:
            out = cam_plate(**batch, impact_law="transient")
            break
        except InvalidDesignError as error:
            batch = {name: values[~error.rows] for name, values in batch.items()}
    assert len(out["mass"]) > 500
    assert np.isfinite(list(out.values())).all()
    assert (out["fatigue_safety"] > 0).all()


def test_transient_outputs_are_smooth_enough_for_finite_differences():
    out = cam_plate(1, 6, np.linspace(45, 45.05, 101), impact_law="transient", sliding_share=1)
    for name in ("impact_force", "deflection", "stress"):
        steps = np.diff(out[name])
        assert np.abs(np.diff(steps)).max() < 0.01 * np.abs(steps).max()


@pytest.mark.parametrize("law", ["dynamic", "transient"])
def test_design_gives_the_same_bits_alone_and_in_a_batch(law):
    batch = designs(300)
    batch["sliding_share"][::2] = 0
    whole = rows(cam_plate(**batch, impact_law=law))
    for design, out in list(zip(rows(batch), whole, strict=True))[::7]:
        assert cam_plate(**design, impact_law=law) == out
    assert cam_plate(thickness=np.empty(0), sliding_share=1, impact_law=law)["life"].shape == (0,)
