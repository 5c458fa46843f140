"""What the paper leaves out of the spiral: unbalance, a moving heap, curvature and fatigue."""

import numpy as np
import pytest
from pytest import approx

from explorer.models import spiral_cleaner
from tests.models.calculix import needs_ccx
from tests.models.solid_helix import SolidHelix
from tests.models.spiral_stepping import SteppedSpiral

pytestmark = pytest.mark.slow

ROD = spiral_cleaner.defaults | {"stiffness_law": "rod"}
# The most open sieve by the paper's law and loads alone.
OPEN = {"pitch": 54.38, "wire_diameter": 18.3122, "radius": 50, "speed": 33.5907}


@pytest.fixture(scope="module")
def helix():
    return SolidHelix(ROD)


@needs_ccx
def test_a_solid_helix_supports_the_rod_law(helix):
    static = helix.static()
    solid = [static["tip_deflection"], static["max_pitch"] - 48, helix.frequencies[0]]
    assert solid == approx([92.3, 3.92, 33.51], rel=0.006)
    for law, near in (("rod", True), ("bulgakov", False)):
        out = spiral_cleaner(stiffness_law=law)
        ours = [out["static_deflection"], out["static_pitch"] - 48, out["natural_frequency"]]
        assert (np.isclose(ours, solid, rtol=0.035) == near).all()


@needs_ccx
@pytest.mark.parametrize(
    ("speed", "balanced", "whirling"), [(30, 108.1, 119.8), (33.5, 108.8, 144.5)]
)
def test_unbalance_sinks_the_tip_as_on_a_solid_helix(helix, speed, balanced, whirling):
    solid = [helix.running(speed=speed, unbalance=share)["tip_deflection"] for share in (0, 1)]
    assert solid == approx([balanced, whirling], rel=0.01)
    ours = spiral_cleaner(**ROD | {"speed": speed, "unbalance": [0, 1]})["tip_deflection"]
    assert ours[0] == approx(102.55, abs=0.1)
    # The beam's resonance is 3% higher, so they are compared at the same share of it.
    matched = speed * 34.66 / helix.frequencies[0]
    ours = spiral_cleaner(**ROD | {"speed": matched, "unbalance": [0, 1]})["tip_deflection"]
    assert ours[1] == approx(solid[1], rel=0.03)


@needs_ccx
def test_a_solid_helix_has_the_stress_of_a_curved_wire():
    helix = SolidHelix(ROD | OPEN)
    static = helix.static()
    assert [static["tip_deflection"], helix.frequencies[0]] == approx([48.4, 51.1], rel=0.006)
    out = spiral_cleaner(**ROD | OPEN)
    assert [out["static_deflection"], out["natural_frequency"]] == approx([47.7, 52.3], rel=2e-3)
    # Without weight. Four times the bricks raise the solid's 233 MPa to 240.
    slow = ROD | OPEN | {"speed": 0, "density": 1, "curvature_share": [0, 1]}
    assert spiral_cleaner(**slow)["wire_stress"] == approx([207, 240], rel=5e-3)
    assert static["wire_stress"] == approx(240, rel=0.035)


def test_curvature_takes_the_open_sieve_over_320_mpa():
    out = spiral_cleaner(**OPEN, load_ripple=0.2, curvature_share=[0, 1])
    assert out["wire_stress"] == approx([284, 328], rel=0.01)


def test_papers_law_has_no_resonance_margin_at_the_true_resonance():
    out = spiral_cleaner(speed=[33.5, 27.77, 50])
    assert out["resonance_margin"] == approx([1 - 33.5 / 34.66, 0, 50 / 34.66 - 1], abs=3e-4)


def test_a_quarter_of_the_heap_nearly_halves_the_natural_frequency():
    out = spiral_cleaner(**OPEN, moving_heap=[0, 0.25])
    assert out["natural_frequency"] == approx([42, 23.7], abs=0.05)
    assert out["mass"][0] == out["mass"][1]


def test_a_moving_heap_acts_as_a_heavier_wire_under_less_load():
    inputs = ROD | {"load_ripple": 0.2, "moving_heap": 0.25}
    line_mass = spiral_cleaner()["mass"] / 0.5
    heavier = 1 + 250 / 9.80665 / line_mass
    same = inputs | {"density": 7700 * heavier, "load": 750, "load_ripple": 200 / 750}
    out = spiral_cleaner(**inputs)
    for name, value in SteppedSpiral(same).running().items():
        assert out[name] == approx(value, rel=1e-3)


@pytest.mark.parametrize(("speed", "length"), [(20, 500), (39, 500), (240, 500), (60, 400)])
def test_whirl_solves_the_beam_equation(speed, length):
    """With Poisson's ratio 0 the beam is uniform, and without load its weight bends it steadily."""
    inputs = ROD | {"poisson": 0, "load": 0, "speed": speed, "length": length}
    out = spiral_cleaner(**inputs | {"unbalance": [0, 1]})
    angle = np.arctan(48 / (2 * np.pi * 62.2))
    rigidity, mass = 2e5 * np.pi * 17**4 / 64 * np.sin(angle), out["mass"][0] / 1e3 / length
    inertia = mass * (speed**2 - 0.1j * out["natural_frequency"][0] * speed)

    # W⁗ = (inertia W + load)/EI: the load's own wave, and four free ones that meet the ends.
    rates = np.r_[(inertia / rigidity) ** 0.25 * 1j ** np.arange(4), 2j * np.pi / 48]
    forced = mass * speed**2 * 62.2 / (rigidity * rates[4] ** 4 - inertia)
    ends = np.array([rates**n * np.exp(rates * length * (n > 1)) for n in range(4)])
    amounts = np.r_[np.linalg.solve(ends[:, :4], -forced * ends[:, 4]), forced]

    def whirl(z, derivative=0):
        return abs(amounts * rates**derivative @ np.exp(rates * z))

    assert np.diff(out["tip_deflection"]) == approx(whirl(length), rel=2e-3)
    if speed < 100:  # the hub has the greatest moment
        stress = whirl(0, 2) * rigidity * 32 / (np.pi * 17**3)
        assert np.diff(out["wire_stress"]) == approx(stress, rel=2e-3)
    first = [spiral_cleaner.curves(**inputs | {"unbalance": u}).max_pitch[0] for u in (0, 1e-3)]
    assert float(first[1] - first[0]) == approx(1e-3 * 62.2 * whirl(48, 1), rel=0.01)


def test_bending_reverses_and_an_axial_pull_is_steady():
    out = spiral_cleaner(axial_force=[0, 500], curvature_share=1)
    reversing, steady = out["wire_stress"][0], np.diff(out["wire_stress"])[0]
    assert 1 / out["fatigue_safety"] == approx([reversing / 350, reversing / 350 + steady / 1300])


def test_second_moment_is_the_papers_equation_3():
    curves = spiral_cleaner.curves()
    angle = np.arctan(48 / (2 * np.pi * 62.2))
    phase = 2 * np.pi * curves.position.values / 48 + 30 * curves.time.values[:, None]
    expected = np.pi * 8.5**4 / 4 * np.sin(angle) / (1 + 1.6 * (np.sin(phase) * np.cos(angle)) ** 2)
    assert curves.second_moment.values == approx(expected)


@pytest.mark.parametrize("changes", [{}, {"load_ripple": 0.2}, {"unbalance": 1, "axial_force": 50}])
def test_curves_reach_the_reported_peaks(changes):
    out, curves = spiral_cleaner(**changes), spiral_cleaner.curves(**changes)
    assert curves.max_pitch.max() == approx(out["max_pitch"])
    assert curves.deflection[-1] == approx(out["tip_deflection"], rel=1e-4)
    assert (curves.pitch <= curves.max_pitch + 1e-3).all()
    assert curves.pitch.max() - 48 == approx(out["max_pitch"] - 48, rel=0.01)


def test_a_designs_outputs_do_not_depend_on_the_unbalance_of_others():
    shares = [0, 1, 0.5]
    whole = spiral_cleaner(unbalance=shares, pitch=[48, 40, 60])
    for i, pitch in enumerate([48, 40, 60]):
        assert spiral_cleaner(pitch, unbalance=shares[i]) == {n: v[i] for n, v in whole.items()}
