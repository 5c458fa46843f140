import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from explorer.declare.validity import InvalidDesignError
from explorer.models import spiral_cleaner
from tests.models.spiral_stepping import GRAVITY, SteppedSpiral

LAWS = ["bulgakov", "rod"]
PAPER = dict(spiral_cleaner.defaults)
NATURAL = SteppedSpiral(PAPER).natural


def designs(count, seed=0):
    rng = np.random.default_rng(seed)
    box = {
        "pitch": (30, 70),
        "wire_diameter": (12, 24),
        "radius": (45, 90),
        "length": (250, 700),
        "speed": (0, 60),
        "load": (100, 1500),
        "load_ripple": (0, 0.6),
        "ripple_frequency": (2, 60),
        "damping_ratio": (0.05, 0.2),
        "axial_force": (0, 200),
    }
    return {name: rng.uniform(*bounds, count) for name, bounds in box.items()}


def outputs_of_accepted(inputs, **labels):
    """Drops the designs that the model refuses, as a study does."""
    while True:
        try:
            return spiral_cleaner(**inputs, **labels)
        except InvalidDesignError as error:
            inputs = {name: values[~error.rows] for name, values in inputs.items()}


@pytest.mark.parametrize(
    ("law", "static", "steady", "rippled"),
    [
        ("bulgakov", (54.15, 141.6, 27.77), (55.01, 160.4), (56.55, 196.5)),
        ("rod", (51.92, 90.06, 34.66), (52.47, 102.6), (53.38, 123.6)),
    ],
)
def test_default_spiral_gives_the_reference_values(law, static, steady, rippled):
    for ripple, running in ((0, steady), (0.2, rippled)):
        out = spiral_cleaner(stiffness_law=law, load_ripple=ripple)
        names = "static_pitch", "static_deflection", "natural_frequency"
        assert [out[name] for name in names] == approx(static, rel=5e-4)
        assert (out["max_pitch"], out["tip_deflection"]) == approx(running, rel=5e-4)


def test_papers_pitch_of_48_mm_opens_to_54():
    assert round(spiral_cleaner(pitch=48)["static_pitch"]) == 54


def test_plain_outputs_match_hand_calculation():
    out = spiral_cleaner()
    wire_length = 500 / 48 * np.hypot(48, 2 * np.pi * 62.2)
    assert out["mass"] == approx(7700e-9 * np.pi * 8.5**2 * wire_length)
    assert out["open_fraction"] == approx(31 / 48)
    assert out["max_gap"] == approx(55.01 - 17, abs=0.01)
    assert out["gap_margin"] == approx(40 - 55.01 + 17, abs=0.01)


def test_resonance_margin_takes_the_nearer_of_speed_and_ripple():
    out = spiral_cleaner(speed=NATURAL * np.array([1.1, 3]), ripple_frequency=0.6 * NATURAL)
    assert out["resonance_margin"] == approx([0.1, 0.4], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"stiffness_law": "rod", "load_ripple": 0.2},
        {"speed": NATURAL / 2, "damping_ratio": 0.01},
        {"speed": NATURAL / 4, "damping_ratio": 0.005, "load_ripple": 0.1},
        {"ripple_frequency": NATURAL, "load_ripple": 0.3, "load": 300},
        {"speed": (NATURAL + 13) / 2, "load_ripple": 0.5, "damping_ratio": 0.01},
        {"speed": 87, "ripple_frequency": 174, "load_ripple": 0.5},
        {"length": 110, "speed": 300, "ripple_frequency": 400, "load_ripple": 1, "load": 9000},
        {"length": 900, "load": 200, "load_ripple": 0.4},
    ],
    ids=[
        "paper",
        "rod",
        "twice a turn in resonance",
        "four times a turn in resonance",
        "ripple in resonance",
        "sideband in resonance",
        "second mode in resonance",
        "two coils",
        "widest coil far from the hub",
    ],
)
def test_steady_state_agrees_with_time_stepping(changes):
    inputs = PAPER | changes
    out, stepped = spiral_cleaner(**inputs), SteppedSpiral(inputs, masses=24)
    static, running = stepped.static(), stepped.running()
    assert out["static_pitch"] - 48 == approx(static["static_pitch"] - 48, rel=2e-5)
    assert out["static_deflection"] == approx(static["static_deflection"], rel=2e-5)
    assert out["max_pitch"] - 48 == approx(running["max_pitch"] - 48, rel=2e-3)
    assert out["tip_deflection"] == approx(running["tip_deflection"], rel=1e-3)
    assert out["wire_stress"] == approx(running["wire_stress"], rel=2e-3)


def test_random_spirals_agree_with_time_stepping():
    batch = designs(8, seed=1) | {"axial_force": np.zeros(8), "speed": np.linspace(15, 60, 8)}
    out = spiral_cleaner(**batch)
    for row in range(8):
        inputs = PAPER | {name: values[row] for name, values in batch.items()}
        for name, value in SteppedSpiral(inputs).running().items():
            assert out[name][row] == approx(value, rel=1e-3)


@pytest.mark.parametrize(
    ("length", "ratio", "damping", "grows"),
    [
        (500, 1, 0.0032, True),
        (500, 1, 0.0036, False),
        (500, 0.9975, 0.001, True),
        (500, 1.0025, 0.001, True),
        (500, 0.996, 0.001, False),
        (500, 1.004, 0.001, False),
        (500, 3.6334, 0.008, True),
        (500, 3.6334, 0.009, False),
        (500, 6.2669, 0.019, True),
        (500, 6.2669, 0.024, False),
        (500, 2.6334, 0.001, False),
        (100, 1, 0.015, True),
        (100, 1, 0.02, False),
        (100, 0.5, 0.0001, False),
    ],
)
def test_spiral_is_refused_exactly_where_time_stepping_grows(length, ratio, damping, grows):
    inputs = PAPER | {"length": length, "damping_ratio": damping}
    inputs |= {"speed": ratio * NATURAL * (500 / length) ** 2 / 2, "modulus": 50000}
    assert (SteppedSpiral(inputs, masses=16, steps=48).growth() > 1) == grows
    if grows:
        with pytest.raises(InvalidDesignError, match="parametrically unstable"):
            spiral_cleaner(**inputs)
    else:
        assert spiral_cleaner(**inputs)["tip_deflection"] > 0


def test_band_of_second_order_is_found():
    """Here 4ω = ω3 + ω5, and the stepped beam needs many masses to place the fifth mode."""
    inputs = PAPER | {"length": 532.86, "damping_ratio": 0.002}
    inputs["speed"] = 18.6 * SteppedSpiral(inputs).natural
    assert SteppedSpiral(inputs, masses=48, steps=32).growth() > 1
    with pytest.raises(InvalidDesignError, match="parametrically unstable"):
        spiral_cleaner(**inputs)


def test_all_unstable_designs_of_a_batch_are_marked_at_once():
    speed = np.full((2, 70), 20.0)
    speed[0, 3] = speed[1, 69] = NATURAL
    with pytest.raises(InvalidDesignError) as caught:
        spiral_cleaner(speed=speed, damping_ratio=0.001)
    assert np.argwhere(caught.value.rows).tolist() == [[0, 3], [1, 69]]


def test_many_coils_bend_as_timoshenkos_equivalent_beam():
    out = spiral_cleaner(
        pitch=2, wire_diameter=2, length=900, load=1e-4, speed=0, stiffness_law="rod"
    )
    angle, bending = np.arctan(2 / (2 * np.pi * 62.2)), 2e5 * np.pi / 4
    twisting = 2e5 / 2.6 * np.pi / 2
    softness = (1 + np.sin(angle) ** 2) / (2 * bending) + np.cos(angle) ** 2 / (2 * twisting)
    assert out["static_deflection"] == approx(
        1e-7 * 900**4 / 8 * softness / np.sin(angle), rel=1e-3
    )


def test_hub_moment_of_a_slow_spiral_balances_the_load_and_the_weight():
    batch = designs(40) | {"speed": 0, "ripple_frequency": 0}
    out = spiral_cleaner(**batch)
    force = (
        batch["load"] * (1 + batch["load_ripple"]) * batch["length"] / 1e3 + out["mass"] * GRAVITY
    )
    moment = force * batch["length"] / 2 + batch["axial_force"] * batch["radius"]
    assert out["wire_stress"] == approx(32 * moment / (np.pi * batch["wire_diameter"] ** 3))


def test_slow_running_is_the_static_case_with_the_weight_added():
    batch = designs(40) | {"speed": 0, "load_ripple": 0}
    out = spiral_cleaner(**batch)
    heavier = batch["load"] + 1e3 * out["mass"] * GRAVITY / batch["length"]
    static = spiral_cleaner(**batch | {"load": heavier})
    assert out["max_pitch"] == approx(static["static_pitch"], rel=1e-7)
    assert out["tip_deflection"] == approx(static["static_deflection"], rel=1e-7)


def test_axial_pull_stretches_a_close_coil_by_the_spring_formula():
    out = spiral_cleaner(pitch=8, wire_diameter=8, length=100, load=0, axial_force=50)
    assert out["static_pitch"] - 8 == approx(8 * 50 * 124.4**3 / (2e5 / 2.6 * 8**4), rel=3e-4)


def test_steep_coil_stretches_by_its_strain_energy():
    angle = np.arctan(200 / (2 * np.pi * 40))
    bending, twisting = 2e5 * np.pi * 17**4 / 64, 2e5 / 2.6 * np.pi * 17**4 / 32
    energy = (4e4 * np.cos(angle)) ** 2 / twisting + (4e4 * np.sin(angle)) ** 2 / bending
    out = spiral_cleaner(pitch=200, radius=40, load=0, axial_force=1000)
    assert out["static_pitch"] - 200 == approx(energy * np.hypot(200, 80 * np.pi) / 1000)


@pytest.mark.parametrize("law", LAWS)
def test_similar_spirals_bend_alike(law):
    """Twice the size under twice the stress, with times longer by √2, as gravity requires."""
    batch = designs(40) | {"modulus": 2e5}
    factors = dict.fromkeys(["pitch", "wire_diameter", "radius", "length", "modulus"], 2)
    factors |= {"load": 4, "axial_force": 8, "speed": 0.5**0.5, "ripple_frequency": 0.5**0.5}
    small = spiral_cleaner(**batch, stiffness_law=law)
    large = spiral_cleaner(
        **{n: v * factors.get(n, 1) for n, v in batch.items()}, stiffness_law=law
    )
    for name in ("static_pitch", "static_deflection", "max_pitch", "tip_deflection", "wire_stress"):
        assert large[name] == approx(2 * small[name], rel=1e-8)
    assert large["resonance_margin"] == approx(small["resonance_margin"])
    assert large["mass"] == approx(8 * small["mass"])


def test_rotation_cannot_shake_a_uniform_beam():
    """With Poisson's ratio 0, thin-rod theory gives the same stiffness in every direction."""
    out = spiral_cleaner(poisson=0, stiffness_law="rod", speed=np.linspace(0, 90, 7))
    assert out["tip_deflection"] == approx(out["tip_deflection"][0], rel=1e-12)
    assert out["max_pitch"] == approx(out["max_pitch"][0], rel=1e-12)


def test_outputs_are_smooth_enough_for_finite_differences():
    out = spiral_cleaner(speed=np.linspace(30, 30.5, 101), load_ripple=0.2)
    for name in ("max_pitch", "tip_deflection", "wire_stress"):
        steps = np.diff(out[name])
        assert np.abs(np.diff(steps)).max() < 0.01 * np.abs(steps).max()


@pytest.mark.parametrize("law", LAWS)
def test_outputs_are_finite_all_over_the_valid_range(law):
    rng = np.random.default_rng(2)
    inputs = {}
    for name, valid in spiral_cleaner.valid.items():
        if name != "stiffness_law":
            inside = np.exp(
                rng.uniform(np.log(valid.low or valid.high / 1e4), np.log(valid.high), 1800)
            )
            ends = rng.choice([valid.low, valid.high], 1800)
            inputs[name] = np.where(rng.random(1800) < 0.3, ends, inside)
    out = outputs_of_accepted(inputs, stiffness_law=law)
    assert len(out["mass"]) > 100
    assert np.isfinite(list(out.values())).all()


def test_a_designs_outputs_do_not_depend_on_its_batch():
    batch = designs(150)
    whole = spiral_cleaner(**batch)
    for rows in (*range(0, 150, 7), slice(5, 12), slice(None, None, -1)):
        part = spiral_cleaner(**{name: values[rows] for name, values in batch.items()})
        for name, values in part.items():
            np.testing.assert_array_equal(values, whole[name][rows])


def test_an_empty_batch_gives_empty_outputs():
    assert {values.shape for values in spiral_cleaner(pitch=np.empty(0)).values()} == {(0,)}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"wire_diameter": 49}, "thicker than the pitch"),
        ({"radius": 8}, "thinner than the spiral's diameter"),
        ({"length": 95}, "2 to 500 coils"),
        ({"pitch": 2, "wire_diameter": 1, "length": 1010}, "2 to 500 coils"),
        ({"speed": 560}, "speed cannot exceed"),
        ({"load_ripple": 0.1, "ripple_frequency": 840}, "ripple frequency cannot exceed"),
    ],
)
def test_a_design_outside_the_theory_is_refused(changes, cause):
    with pytest.raises(InvalidDesignError, match=cause):
        spiral_cleaner(**changes)


def test_drawing_shows_the_reported_sag_and_pitches():
    inputs = PAPER | {"load_ripple": 0.2}
    figure = Figure(layout="constrained")
    spiral_cleaner.figure(figure, inputs | spiral_cleaner(**inputs))
    side, pitches = figure.axes
    assert side.lines[2].get_ydata()[-1] == approx(196.5, rel=5e-4)
    running, static = (line.get_ydata() for line in pitches.lines[:2])
    assert (len(running), running.max(), static.max()) == approx((10, 56.55, 54.15), rel=5e-4)
