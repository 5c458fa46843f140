import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from explorer.declare.validity import InvalidDesignError
from explorer.errors import ExplorerError
from explorer.models import belt_splice
from explorer.models.belt_splice import physics
from tests.models import splice_elements
from tests.studies.splice_optimum import least_load_factor

PLY_COUNTS = [2, 3, 4, 6, 9]


def random_steps(plies, count=20):
    return np.exp(np.random.default_rng(plies).uniform(np.log(5), np.log(400), (count, plies - 1)))


@pytest.mark.parametrize(
    ("steps", "load_factor", "shear_stress"),
    [
        ([150] * 5, 1.609877, 0.614227),
        ([150], 2, 2.20928),
        ([60, 200, 90], 1.638357, 1.00400),
        ([20] * 5, 1.391268, 1.319817),
    ],
)
def test_peaks_match_the_finite_element_references(steps, load_factor, shear_stress):
    result = belt_splice(steps=steps)
    assert result["load_factor"] == approx(load_factor, rel=1e-5)
    assert result["shear_stress"] == approx(shear_stress, rel=1e-5)


def test_default_outputs_follow_from_the_reference_peaks():
    expected = {
        "efficiency": 1 / 1.609877,
        "ply_load": 20 * 1.609877,
        "ply_safety": 15 / 1.609877,
        "bond_safety": 3 / 0.614227,
        "safety": 3 / 0.614227,
        "splice_length": 750,
    }
    result = belt_splice()
    assert {name: result[name] for name in expected} == approx(expected, rel=1e-5)
    assert belt_splice(ply_strength=100)["safety"] == approx(5 / 1.609877, rel=1e-5)


@pytest.mark.parametrize(("plies", "expected"), [(3, 1.73205), (6, 1.62863), (10, 1.61002)])
def test_very_long_steps_give_the_factor_of_a_lone_edge_cut(plies, expected):
    assert belt_splice(plies, step_length=1e6)["load_factor"] == approx(expected, rel=1e-5)


def test_edge_cut_load_factor_tends_to_the_papers_1_6():
    factors = belt_splice(plies=[8, 16, 32, 64], step_length=1e6)["load_factor"]
    assert (np.diff(factors) < 0).all()
    assert factors[-1] == approx(1.6, abs=5e-4)


@pytest.mark.parametrize(("plies", "expected"), [(6, 1.371), (10, 1.345), (64, 4 / 3)])
def test_factor_beside_a_cut_middle_ply_tends_to_four_thirds(plies, expected):
    _, loads, _ = physics.state_at_cuts(np.full((1, plies - 1), 1e5))
    assert loads[0, plies // 2].max() == approx(expected, abs=5e-4)


@pytest.mark.parametrize("step", [1, 40, 150, 2000])
def test_two_plies_are_volkersens_lap_joint(step):
    rate = np.sqrt(2 / 1500)
    expected = 120 * rate / 2 / np.tanh(rate * step / 2)
    assert belt_splice(steps=[step])["shear_stress"] == approx(expected, rel=1e-10)


@pytest.mark.parametrize("plies", PLY_COUNTS)
@pytest.mark.parametrize("seed", range(3))
def test_finite_elements_agree_for_any_steps_and_materials(plies, seed):
    random = np.random.default_rng([plies, seed])
    inputs = {
        "steps": random_steps(plies)[seed],
        "ply_thickness": random.uniform(0.8, 2.5),
        "rubber_thickness": random.uniform(0.5, 2),
        "ply_modulus": random.uniform(500, 4000),
        "shear_modulus": random.uniform(0.5, 2),
        "tension": random.uniform(20, 400),
    }
    expected, result = splice_elements.peaks(**inputs), belt_splice(**inputs)
    assert {name: result[name] for name in expected} == approx(expected, rel=1e-5)


def test_peak_can_lie_away_from_the_first_cut():
    steps = np.array([20.0, 300, 300])
    _, loads, _ = physics.state_at_cuts(steps[None] / np.sqrt(1500))
    assert belt_splice(steps=steps)["load_factor"] > 1.05 * loads[0, 0, 1]


@pytest.mark.parametrize("plies", PLY_COUNTS)
def test_ply_loads_sum_to_the_tension_and_peak_at_the_cuts(plies):
    for steps in random_steps(plies, 5) / 40:
        loads, shear = physics.state_along(np.linspace(-5, steps.sum() + 5, 1001), steps)
        _, cut_loads, cut_shear = physics.state_at_cuts(steps[None])
        assert loads.sum(axis=1) == approx(plies, rel=1e-12)
        assert np.diag(cut_loads[0]) == approx(0, abs=1e-12)
        assert loads.min() > -1e-12
        assert loads.max() <= cut_loads.max() + 1e-12
        assert np.abs(shear).max() <= cut_shear.max() + 1e-12


def test_each_plys_load_changes_by_the_shear_on_its_faces():
    steps, x = np.array([1.0, 3, 0.5]), np.array([-1, 0.4, 2, 4.2, 6])
    before, after = (physics.state_along(x + shift, steps)[0] for shift in (-1e-5, 1e-5))
    shear = np.pad(physics.state_along(x, steps)[1], [(0, 0), (1, 1)])
    assert (after - before) / 2e-5 == approx(-np.diff(shear), abs=1e-8)


@pytest.mark.parametrize("plies", PLY_COUNTS)
def test_a_splice_turned_end_for_end_is_the_same(plies):
    steps = random_steps(plies)
    forward, backward = belt_splice(steps=steps), belt_splice(steps=steps[:, ::-1])
    for name in forward:
        assert forward[name] == approx(backward[name], rel=1e-11)


@pytest.mark.parametrize("plies", PLY_COUNTS)
def test_results_scale_with_tension_and_transfer_length(plies):
    steps = random_steps(plies)
    base, scaled = (
        belt_splice(steps=steps),
        belt_splice(steps=2 * steps, ply_modulus=4000, tension=360),
    )
    ratios = {"load_factor": 1, "ply_load": 3, "shear_stress": 3 / 2, "max_gap": 3 * 2 / 4}
    for name, ratio in ratios.items():
        assert scaled[name] == approx(ratio * base[name], rel=1e-11)


def test_best_unequal_steps_lower_the_factor_from_1_610_to_1_516():
    factor, steps = least_load_factor(6, length=750, shear=0.65, low=30, high=400)
    assert belt_splice(steps=steps)["load_factor"] == approx(1.51616, rel=1e-5) == factor
    assert steps == approx([56.3, 134.5, 368.6, 134.5, 56.3], abs=0.2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("plies", "count"), [(2, 2000), (6, 2000), (20, 100), (64, 20)])
def test_outputs_are_finite_and_possible_throughout_the_valid_range(plies, count):
    random = np.random.default_rng(plies)

    def spread(valid, *shape):  # half of the values lie on a bound
        share = random.uniform(-0.5, 1.5, (count, *shape))
        return np.clip(valid.low * (valid.high / valid.low) ** share, valid.low, valid.high)

    names = set(belt_splice.inputs) - {"plies", "steps"}
    inputs = {name: spread(belt_splice.valid[name]) for name in sorted(names)}
    steps = spread(belt_splice.valid["steps"].element, plies - 1)
    for result in (belt_splice(steps=steps, **inputs), belt_splice(plies=plies, **inputs)):
        assert all((np.isfinite(value) & (value > 0)).all() for value in result.values())
        # At a cut the other plies carry everything, and the steps pass on the whole tension.
        assert (result["load_factor"] >= plies / (plies - 1) * (1 - 1e-5)).all()
        assert (result["load_factor"] <= plies * (1 + 1e-5)).all()
        carried = result["shear_stress"] * result["splice_length"]
        assert (carried >= inputs["tension"] * (1 - 1e-5)).all()


@pytest.mark.parametrize("plies", [2, 3, 6, 12])
def test_a_design_gives_the_same_bits_in_any_batch(plies):
    steps, modulus = random_steps(plies, 1500), np.linspace(500, 3000, 1500)
    whole = belt_splice(steps=np.asfortranarray(steps), ply_modulus=modulus)
    for rows in (0, 1499, slice(700, 701), slice(3, 1300, 7)):
        part = belt_splice(steps=steps[rows], ply_modulus=modulus[rows])
        assert all(np.array_equal(part[name], whole[name][rows]) for name in whole)


def test_ply_counts_may_differ_within_a_batch():
    counts, lengths = [7, 2, 4, 7], [50.0, 120.0]
    grid = belt_splice(plies=np.array(counts)[:, None], step_length=lengths)
    for i, j in np.ndindex(4, 2):
        alone = belt_splice(steps=[lengths[j]] * (counts[i] - 1))
        assert {name: values[i, j] for name, values in grid.items()} == alone


@pytest.mark.parametrize("inputs", [{"plies": []}, {"step_length": []}, {"steps": np.ones((0, 3))}])
def test_an_empty_batch_gives_empty_outputs(inputs):
    assert {value.shape for value in belt_splice(**inputs).values()} == {(0,)}


def test_a_ply_count_that_does_not_fit_the_steps_is_refused():
    with pytest.raises(InvalidDesignError, match="one more than the number of steps") as caught:
        belt_splice(plies=[3, 4], steps=[100, 100])
    assert caught.value.rows.tolist() == [False, True]


@pytest.mark.parametrize(
    "inputs",
    [
        {"plies": 1},
        {"plies": 65},
        {"plies": 2.5},
        {"steps": []},
        {"steps": [9] * 64},
        {"steps": [9, 0]},
    ],
)
def test_impossible_layouts_are_refused_by_name(inputs):
    with pytest.raises(ExplorerError, match=next(iter(inputs))):
        belt_splice(**inputs)


@pytest.mark.parametrize("inputs", [{}, {"plies": 2}, {"steps": [60, 200, 90], "tension": 50}])
def test_the_drawn_curves_reach_the_reported_peaks(inputs):
    figure, result = Figure(layout="constrained"), belt_splice(**inputs)
    belt_splice.figure(figure, {**belt_splice.defaults, **inputs, **result})
    for axes, name in zip(figure.axes, ["ply_load", "shear_stress"], strict=False):
        peak = max(np.abs(line.get_ydata()).max() for line in axes.lines)
        assert peak == approx(result[name], rel=1e-4)


@pytest.mark.parametrize(("plies", "efficiency"), [(3, 0.578), (6, 0.621)])
def test_efficiency_is_below_the_makers_rule_which_shares_a_cut_plys_load_evenly(plies, efficiency):
    assert belt_splice(plies=plies)["efficiency"] == approx(efficiency, abs=5e-4)
    # With very short steps the rubber yields so much that the other plies do share it evenly.
    assert belt_splice(plies, 0.1)["efficiency"] == approx((plies - 1) / plies, rel=2e-3)


def test_displacements_strain_the_plies_shear_the_rubber_and_open_the_cuts():
    steps = [60, 200, 90]
    curves = belt_splice.curves(steps=steps)
    moved, x = curves.displacement.values, curves.position.values
    assert np.diff(moved, axis=1) == approx(curves.shear_stress.values, abs=1e-12)  # G/h is 1
    across_a_cut = (x[:-1, None] < curves.cut.values) & (curves.cut.values < x[1:, None])
    loads = (curves.ply_load.values[1:] + curves.ply_load.values[:-1]) / 2
    opened = np.diff(moved, axis=0) - loads * np.diff(x)[:, None] / 1500
    assert opened == approx(across_a_cut * curves.gap.values, abs=1e-4)
    assert curves.gap.max() == approx(belt_splice(steps=steps)["max_gap"])
