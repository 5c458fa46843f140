import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.integrate import quad, solve_ivp

from explorer.declare.variables import Real
from explorer.errors import ExplorerError
from explorer.models import belt_drive
from explorer.models.belt_drive import friction_from_slip
from tests.models.moving_chain import chain_sag

G = 9.80665
LAWS = [
    {"tension_law": tension, "friction_law": friction}
    for tension, friction in itertools.product(["contour", "balance"], ["euler", "linear"])
]
USUAL = {
    "length": (10, 1000),
    "incline": (-18, 18),
    "speed": (0.5, 7),
    "capacity": (0, 3000),
    "belt_mass": (5, 60),
    "carry_idler_mass": (5, 40),
    "return_idler_mass": (2, 15),
    "resistance": (0.016, 0.03),
    "secondary_factor": (1, 3),
    "friction": (0.1, 0.6),
    "wrap_angle": (150, 420),
    "take_up_force": (5, 400),
}
# The paper's Table 1, in kgf: state of the belt, whether it slips, P1, S1 and S2.
TEST_STAND = [
    ("dry", False, 0, 143.4, 143.4),
    ("dry", False, 7.6, 174.7, 112.1),
    ("dry", False, 10.5, 186.7, 100.1),
    ("wet", False, 0, 143.4, 143.4),
    ("wet", False, 3.3, 157.0, 129.8),  # printed as 147.0, which breaks S1 + S2 = 286.8
    ("dry", True, 13.3, 198.2, 88.6),
    ("wet", True, 4.2, 160.7, 126.1),
]
SLIPS = {state: (tight, slack) for state, slips, _, tight, slack in TEST_STAND if slips}


def conveyors(count=500):
    random = np.random.default_rng(0)
    return {name: random.uniform(*span, count) for name, span in USUAL.items()}


def one_by_one(inputs):
    return [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)]


def test_standard_laws_give_the_reference_values():
    expected = {
        "tension_1": 11.64625,
        "tension_2": 10.06,
        "tension_3": 10.06,
        "tension_4": 29.30633,
        "drive_force": 17.66008,
        "power": 35.32015,
        "slip_safety": 1.110921,
        "unit_tension": 29306.33 / 800,
        "belt_safety": 500 * 800 / 29306.33,
        "carry_sag": 1.2 * (500 / 7.2 + 15) * G / (8 * (10060 - (500 / 7.2 + 15) * 4)),
        "return_sag": 3 * 15 * G / (8 * (10060 - 15 * 4)),
    }
    result = belt_drive(secondary_factor=1)
    assert {name: result[name] for name in expected} == approx(expected, rel=1e-6)


def test_the_papers_laws_give_the_reference_values():
    result = belt_drive(secondary_factor=1, tension_law="balance", friction_law="linear")
    found = [result[name] for name in ("tension_1", "tension_4", "slip_safety")]
    assert found == approx([9.729537, 27.38961, 1.096978], rel=1e-6)


@pytest.mark.parametrize(
    ("length", "factor"), [(3, 9), (80, 1.92), (200, 1.45), (250, 1.38), (5000, 1.03), (2e4, 1.03)]
)
def test_secondary_factor_comes_from_the_length_and_scales_the_resistance(length, factor):
    main = belt_drive(length=length, incline=0, secondary_factor=1)["drive_force"]
    assert belt_drive(length=length, incline=0)["drive_force"] == approx(factor * main, rel=1e-12)


def test_a_length_below_the_table_needs_its_own_secondary_factor():
    with pytest.raises(ExplorerError, match="needs a secondary_factor"):
        belt_drive(length=2)


@pytest.mark.parametrize(
    ("state", "law", "friction"),
    [
        ("dry", "euler", 0.2563),
        ("wet", "euler", 0.0772),
        ("dry", "linear", 0.2433),
        ("wet", "linear", 0.0768),
    ],
)
def test_the_stands_slips_give_the_reference_friction(state, law, friction):
    assert friction_from_slip(*SLIPS[state], friction_law=law) == approx(friction, abs=5e-5)


@pytest.mark.parametrize("law", ["euler", "linear"])
@pytest.mark.parametrize(("state", "slips", "brake", "tight", "slack"), TEST_STAND)
def test_the_model_gives_every_row_of_the_stands_table(law, state, slips, brake, tight, slack):
    # A level, creeping belt of 1000 kg in all, whose resistance stands for the brake.
    result = belt_drive(
        length=10,
        belt_mass=50,
        resistance=8.24 * brake / 1000,
        take_up_force=286.8 * G / 1e3,
        friction=friction_from_slip(*SLIPS[state], friction_law=law),
        **dict.fromkeys(["incline", "capacity", "carry_idler_mass", "return_idler_mass"], 0),
        speed=0.01,
        secondary_factor=1,
        wrap_angle=180,
        tension_law="balance",
        friction_law=law,
    )
    found = [result[name] * 1e3 / G for name in ("tension_4", "tension_1")]
    assert found == approx([tight, slack], abs=0.05)
    assert result["slip_safety"] == approx(1, abs=1e-3) if slips else result["slip_safety"] > 1.2


def test_adding_up_forces_round_the_loop_gives_the_contour_tensions():
    for design in one_by_one(conveyors(30)):
        angle, belt = np.radians(design["incline"]), design["belt_mass"]
        load = design["capacity"] * 1000 / 3600 / design["speed"]
        uphill, weight = np.array([np.cos(angle), np.sin(angle)]), np.array([0, -G])
        pressing = np.linalg.norm(weight - (weight @ uphill) * uphill)
        drag_up = design["resistance"] * ((belt + load) * pressing + design["carry_idler_mass"] * G)
        drag_down = design["resistance"] * (belt * pressing + design["return_idler_mass"] * G)
        loading = (design["secondary_factor"] - 1) * (drag_up + drag_down)
        per_metre = [
            drag_down + belt * weight @ uphill,
            0,
            drag_up + loading - (belt + load) * weight @ uphill,
        ]
        # Unknown F1..F4: a change along each part, and the tail pulley's balance.
        matrix = np.vstack([np.diff(np.eye(4), axis=0), [0, 1, 1, 0]])
        tail = 1e3 * design["take_up_force"] + 2 * belt * design["speed"] ** 2
        expected = np.linalg.solve(matrix, [*np.multiply(per_metre, design["length"]), tail])
        result = belt_drive(**design)
        assert [1e3 * result[f"tension_{i}"] for i in (1, 2, 3, 4)] == approx(expected, rel=1e-10)
        assert result["unit_tension"] == approx(expected.max() / 800, rel=1e-10)


def at_the_point_of_slipping(**laws):
    inputs = conveyors(40)
    least = belt_drive(**inputs, **laws)["min_take_up"]
    inputs = {
        name: values[least > 0] for name, values in (inputs | {"take_up_force": least}).items()
    }
    assert len(inputs["speed"]) > 10
    for design in one_by_one(inputs):
        result = belt_drive(**design, **laws)
        slack, tight = sorted(1e3 * result[name] for name in ("tension_1", "tension_4"))
        yield design, slack, tight, design["belt_mass"] * design["speed"] ** 2


def test_integrating_friction_over_the_wrap_gives_eulers_slip():
    for design, slack, tight, centrifugal in at_the_point_of_slipping():
        wrap = solve_ivp(
            lambda _, tension, f, c: f * (tension - c),
            (0, np.radians(design["wrap_angle"])),
            [slack],
            args=(design["friction"], centrifugal),
            rtol=1e-10,
        )
        assert wrap.y[0, -1] == approx(tight, rel=1e-8)


def test_friction_under_a_linear_tension_gives_the_papers_slip():
    for design, slack, tight, centrifugal in at_the_point_of_slipping(friction_law="linear"):
        wrap = np.radians(design["wrap_angle"])
        normal = np.trapezoid([slack - centrifugal, tight - centrifugal], dx=wrap)
        if design["friction"] * wrap < 2:
            assert design["friction"] * normal == approx(tight - slack, rel=1e-10)
        else:
            assert slack == approx(centrifugal, abs=1e-6)


def test_eulers_law_balances_once_the_frictions_own_component_is_counted():
    tight, slack = SLIPS["dry"]
    f = friction_from_slip(tight, slack)
    normal = quad(lambda a: slack * np.exp(f * a) * np.sin(a), 0, np.pi)[0]
    friction = quad(lambda a: -f * slack * np.exp(f * a) * np.cos(a), 0, np.pi)[0]
    assert normal == approx((tight + slack) / (1 + f**2))
    assert normal + friction == approx(tight + slack)


def test_a_belt_twice_as_wide_is_twice_as_heavy_unless_its_mass_is_given():
    wide = belt_drive(belt_width=1600)
    assert wide == belt_drive(belt_width=1600, belt_mass=30)
    assert wide["tension_2"] == approx(20 / 2 + 30 * 2**2 / 1e3)
    assert belt_drive(belt_width=1600, belt_mass=15)["power"] == belt_drive()["power"]


@pytest.mark.parametrize(("strand", "spacing", "mass"), [("carry", 1.2, 14), ("return", 3, 5)])
def test_twice_as_many_idlers_have_twice_the_resistance_unless_their_mass_is_given(
    strand, spacing, mass
):
    closer = {f"{strand}_idler_spacing": spacing / 2}
    usual = belt_drive()["drive_force"]
    added = 1.45 * 0.025 * 9.80665 * 200 * mass / 1e3
    assert belt_drive(**closer)["drive_force"] == approx(usual + added)
    assert belt_drive(**closer, **{f"{strand}_idler_mass": mass})["drive_force"] == usual


def test_the_linear_law_promises_9_percent_more_grip_at_the_defaults():
    ratio = belt_drive(friction_law="linear")["slip_safety"] / belt_drive()["slip_safety"]
    assert ratio == approx(1.09, abs=5e-3)


@pytest.mark.parametrize("laws", LAWS)
def test_both_pulleys_are_in_equilibrium(laws):
    inputs = conveyors()
    result = belt_drive(**inputs, **laws)
    centrifugal = 2 * inputs["belt_mass"] * inputs["speed"] ** 2 / 1e3
    assert result["tension_2"] + result["tension_3"] - centrifugal == approx(
        inputs["take_up_force"]
    )
    assert result["tension_4"] - result["tension_1"] == approx(result["drive_force"])


def test_without_resistance_the_power_only_lifts_the_load_and_downhill_returns_it():
    inputs = conveyors() | {"resistance": 0}
    lift = inputs["length"] * np.sin(np.radians(inputs["incline"]))
    up, down = belt_drive(**inputs), belt_drive(**inputs | {"incline": -inputs["incline"]})
    assert up["power"] == approx(inputs["capacity"] / 3600 * G * lift)
    assert down["power"] == approx(-up["power"])


@pytest.mark.parametrize("laws", LAWS)
def test_scaling_every_mass_and_force_keeps_slip_and_sag(laws):
    inputs = conveyors()
    names = ["capacity", "belt_mass", "carry_idler_mass", "return_idler_mass", "take_up_force"]
    base = belt_drive(**inputs, **laws)
    scaled = belt_drive(**inputs | {name: 3 * inputs[name] for name in names}, **laws)
    for name, ratio in {
        "slip_safety": 1,
        "carry_sag": 1,
        "return_sag": 1,
        "min_take_up": 3,
    }.items():
        assert scaled[name] == approx(ratio * base[name])


@pytest.mark.parametrize("laws", LAWS)
def test_the_belt_slips_just_below_the_least_take_up(laws):
    inputs = conveyors()
    least = belt_drive(**inputs, **laws)["min_take_up"]
    safety = belt_drive(**inputs | {"take_up_force": least}, **laws)["slip_safety"]
    assert 0 < (least == 0).sum() < 400
    assert safety[least > 0] == approx(1)
    assert (safety[least == 0] >= 1).all()


@pytest.mark.parametrize("laws", LAWS)
def test_a_slack_strand_passes_no_limit(laws):
    inputs = conveyors()
    result = belt_drive(**inputs, **laws)
    centrifugal = inputs["belt_mass"] * inputs["speed"] ** 2 / 1e3
    for point, sag in (("tension_1", "return_sag"), ("tension_4", "carry_sag")):
        slack = result[point] <= centrifugal
        assert slack.sum() > 10
        assert (result[sag][slack] >= 1).all()
        assert (result["slip_safety"][slack] < 1).all()
        assert (result["belt_safety"][slack] == 0).all()


def test_sag_never_grows_with_the_take_up():
    result = belt_drive(incline=-15, speed=6, take_up_force=np.linspace(0, 100, 5001))
    assert (np.diff(result["carry_sag"]) <= 0).all()
    assert (np.diff(result["return_sag"]) <= 0).all()


def test_slip_safety_is_capped_where_nothing_is_driven():
    assert belt_drive(resistance=0, incline=0)["slip_safety"] == 1e6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("laws", LAWS)
def test_outputs_are_finite_throughout_the_valid_range(laws):
    random = np.random.default_rng(1)
    inputs = {
        name: np.interp(random.uniform(-0.5, 1.5, 20_000), [0, 1], [valid.low, valid.high])
        for name, valid in belt_drive.valid.items()
        if isinstance(valid, Real)
    }
    result = belt_drive(**inputs, **laws)
    assert all(np.isfinite(values).all() for values in result.values())
    assert all((result[name] > 0).all() for name in ("carry_sag", "return_sag", "unit_tension"))


@pytest.mark.parametrize("laws", LAWS)
def test_a_design_gives_the_same_bits_in_any_batch(laws):
    inputs = conveyors(60)
    del inputs["secondary_factor"]
    alone = [belt_drive(**design, **laws) for design in one_by_one(inputs)]
    assert alone == one_by_one(belt_drive(**inputs, **laws))


def test_an_empty_batch_gives_empty_outputs():
    assert {value.shape for value in belt_drive(length=[]).values()} == {(0,)}


def test_the_reduction_takes_out_the_centrifugal_tension_and_broadcasts():
    found = friction_from_slip([10 + 50 * np.e, 60], 60, wrap_angle=360, centrifugal_tension=10)
    assert found == approx([1 / (2 * np.pi), 0])


@pytest.mark.parametrize(
    ("tensions", "options", "message"),
    [
        ((80, 200), {}, "tight tension comes first"),
        ((200, 0), {}, "above 0"),
        ((200, 80), {"centrifugal_tension": 90}, "above centrifugal_tension"),
        ((200, 80), {"centrifugal_tension": -1}, "negative"),
        ((np.nan, 80), {}, "tight takes finite numbers"),
        ((200, "80 N"), {}, "slack takes finite numbers"),
        (([200, 210], [80, 81, 82]), {}, "do not broadcast"),
        ((200, 80), {"wrap_angle": np.pi}, "wrap_angle"),
        ((200, 80), {"friction_law": "eular"}, "did you mean 'euler'"),
    ],
)
def test_the_reduction_refuses_impossible_measurements(tensions, options, message):
    with pytest.raises(ExplorerError, match=message):
        friction_from_slip(*tensions, **options)


@pytest.mark.parametrize(("inputs", "label"), [({}, "sag 1.28%"), ({"incline": -15}, "slack")])
def test_the_drawing_shows_the_four_tensions_and_the_sag(inputs, label):
    figure, result = Figure(layout="constrained"), belt_drive(**inputs)
    belt_drive.figure(figure, {**belt_drive.defaults, **inputs, **result})
    returning, carrying = figure.axes[1].lines[:2]
    drawn = [*returning.get_ydata()[[0, -1]], *carrying.get_ydata()[[0, -1]]]
    assert drawn == approx([result[f"tension_{point}"] for point in (1, 2, 3, 4)])
    assert label in carrying.get_label()


def test_default_drive_force_is_that_of_iso_5048():
    """F = C f L g (q_RO + q_RU + (2 q_B + q_G) cos δ) + q_G H g, with C = 1.45 for 200 m."""
    load, angle = 500 / 7.2, np.radians(5)
    main = 0.025 * 200 * G * (14 + 5 + (2 * 15 + load) * np.cos(angle))
    force = (1.45 * main + load * 200 * np.sin(angle) * G) / 1e3
    assert belt_drive()["drive_force"] == approx(force) == approx(20.27, abs=0.005)


@pytest.mark.parametrize(
    ("friction", "wrap", "factor"),
    [(0.25, 180, 0.84), (0.35, 180, 0.50), (0.25, 200, 0.72), (0.35, 200, 0.42), (0.35, 210, 0.38)],
)
def test_slack_tension_at_slip_has_cemas_wrap_factor(friction, wrap, factor):
    design = {"friction": friction, "wrap_angle": wrap}
    out = belt_drive(**design, take_up_force=belt_drive(**design)["min_take_up"])
    assert (out["tension_1"] - 0.06) / out["drive_force"] == approx(factor, rel=0.011)


def test_running_sag_is_that_of_a_moving_chain():
    out = belt_drive(speed=3.28596, take_up_force=16.5241)
    chain = chain_sag(1.2, 500 / (3.6 * 3.28596) + 15, 3.28596, 1e3 * out["tension_3"])
    assert out["carry_sag"] == approx(chain, rel=1e-3)
    assert chain == approx(0.0108, abs=5e-5)


def test_a_load_too_fast_for_its_tension_meets_no_sag_limit():
    assert belt_drive(speed=20, capacity=3000, take_up_force=20)["carry_sag"] > 1


@pytest.mark.parametrize("incline", [5, -10])
def test_at_the_point_of_slipping_eulers_curve_is_exponential_over_the_whole_wrap(incline):
    design = {"incline": incline, "take_up_force": belt_drive(incline=incline)["min_take_up"]}
    out, curves = belt_drive(**design), belt_drive.curves(**design)
    rate = -0.3 * np.sign(out["drive_force"])
    net = (out["tension_4"] - 0.06) * np.exp(rate * np.radians(curves.angle.values))
    assert curves.euler_tension.values == approx(net + 0.06)
    assert curves.linear_tension.values[[0, 90, -1]] == approx(
        [out["tension_4"], (out["tension_4"] + out["tension_1"]) / 2, out["tension_1"]]
    )
    assert (curves.linear_tension >= curves.euler_tension - 1e-9).all()


def test_with_grip_to_spare_the_belt_rests_on_the_arc_where_it_arrives():
    out, curves = belt_drive(take_up_force=60), belt_drive.curves(take_up_force=60)
    creeping = np.degrees(np.log((out["tension_4"] - 0.06) / (out["tension_1"] - 0.06)) / 0.3)
    resting = np.isclose(curves.euler_tension, out["tension_4"], rtol=1e-12)
    assert (resting == (curves.angle <= 200 - creeping)).all()
    assert 0 < resting.mean() < 1


def test_a_slack_belt_has_no_tension_by_eulers_law():
    assert belt_drive.curves(incline=-15).euler_tension.isnull().all()
