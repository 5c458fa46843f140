"""Each method beside stock SALib: equal where SALib is right, and right where it is not.

If a test of one of its faults fails after an upgrade, SALib may be able to take that work over.
"""

import numpy as np
import pytest
from SALib.analyze import delta, fast, morris, pawn, sobol
from SALib.sample import fast_sampler
from SALib.sample.morris import sample as trajectories

import explorer as ex
from explorer.analyses.sensitivity import saltelli
from explorer.analyses.sensitivity.fast import _orders
from explorer.analyses.sensitivity.given_data import first_order
from explorer.analyses.sensitivity.morris import statistics
from explorer.sampling import shuffled_sobol
from explorer.shared_state import global_generator
from tests.analyses.sensitivity.problems import (
    ishigami_problem,
    normal_sum_problem,
    product_indices,
    study_of,
    within_intervals,
)

EVEN = (np.arange(2000) + 0.5) / 2000


def cube(inputs):
    return {"num_vars": inputs, "names": list("abcd"[:inputs]), "bounds": [[0, 1]] * inputs}


def their_delta(x, y):
    grid = np.linspace(y.min(), y.max(), 100)
    return delta.calc_delta(y, grid, x, np.linspace(0, len(y), 21))


@pytest.mark.filterwarnings("ignore")
def test_salib_s_sobol_index_is_0_after_one_nan_where_the_other_rows_give_1():
    a, b = np.random.default_rng(0).normal(size=(2, 2000))
    y = np.array([a, b, b, a])  # the output is the first of two inputs
    y[0, 7] = np.nan
    assert sobol.total_order(y[0], y[2], y[1]) == 0
    np.testing.assert_allclose(saltelli.by_sums(y, 2), [1, 0, 1, 0], atol=0.06)


def test_salib_s_morris_grid_misses_an_effect_whose_period_is_its_step():
    x = trajectories(cube(2), 20, seed=1)
    theirs = morris.analyze(cube(2), x, np.sin(3 * np.pi * x[:, 0]) + x[:, 1], seed=1)
    assert theirs["mu_star"][0] == pytest.approx(0, abs=1e-9)
    study = study_of(lambda a, b: {"y": np.sin(3 * np.pi * a) + b})
    assert study.sensitivity("morris").data.mu_star[0, 0] > 1


def test_salib_s_morris_takes_any_step_for_two_thirds():
    x = np.array([[0.1], [0.35], [0.5], [0.75]])
    assert morris.analyze(cube(1), x, 8 * x[:, 0], seed=1)["mu"][0] == pytest.approx(3)
    assert study_of(lambda a: {"y": 8 * a}).sensitivity("morris").data.mu.item() == pytest.approx(8)


def test_salib_s_morris_interval_covers_too_rarely_for_skewed_effects():
    generator = np.random.default_rng(0)
    effects = 3 * generator.random((400, 10)) ** 2  # of mean 1
    x, theirs = np.tile([0, 2 / 3], 10)[:, None], []
    for each in effects:
        found = morris.analyze(cube(1), x, np.outer(each, [0, 2 / 3]).ravel(), seed=generator)
        theirs.append(abs(found["mu_star"][0] - 1) <= found["mu_star_conf"][0])
    ours = statistics(effects)
    assert np.mean(theirs) < 0.92
    assert np.mean(abs(ours["mu_star"] - 1) <= ours["mu_star_conf"]) >= 0.95


@pytest.mark.parametrize("harmonics", [4, 12])
def test_salib_s_fast_curves_miss_a_product_s_indices_even_at_a_large_n(harmonics):
    n, truth = 16_385, np.array(product_indices([1 / 3] * 4))
    y = fast_sampler.sample(cube(4), n, M=harmonics, seed=1).prod(axis=1).reshape(4, n)
    theirs = [fast.compute_orders(each, n, harmonics, n // (2 * harmonics)) for each in y]
    assert abs(theirs - truth.T).max() > 0.015
    ours = study_of(lambda a, b, c, d: {"y": a * b * c * d}).sensitivity("fast", n=n).data
    np.testing.assert_allclose([ours.S1[0], ours.ST[0]], truth, atol=0.002)


def test_salib_s_fast_misses_the_overtones_of_a_discrete_input():
    wave = np.abs(2 * (np.arange(1025) * 128 / 1025 % 1) - 1)
    assert fast.compute_orders(1.0 * (wave > 0.5), 1025, 4, 128)[0] < 0.91
    study = study_of(lambda k: {"y": k}, {"k": ex.Integer(0, 1)})
    assert study.sensitivity("fast", n=1025).data.S1.item() == pytest.approx(1)


def test_fresh_phases_repeat_fast_s_error_so_their_scatter_is_no_interval():
    study, _, total = ishigami_problem()
    repeats = [study.sensitivity("fast", n=4097, seed=seed).data.ST[0, 1] for seed in range(6)]
    assert abs(np.mean(repeats) - total[1]) > 3 * np.std(repeats, ddof=1)


def test_salib_s_pawn_never_looks_at_the_top_level():
    # Only the top one of four levels gives 1, so its slice is 3/4 away from the whole.
    k = np.floor(4 * EVEN)
    assert pawn.analyze(cube(1), k[:, None], 1.0 * (k == 3))["maximum"] == pytest.approx(0.25)
    study = study_of(lambda k: {"y": 1.0 * (k == 3)}, {"k": ex.Integer(0, 3)})
    assert study.sensitivity("pawn", n=2048).data.maximum.item() == pytest.approx(0.75)


@pytest.mark.filterwarnings("ignore")
def test_salib_s_delta_is_0_for_an_input_that_switches_the_output():
    assert their_delta(EVEN, 1.0 * (EVEN > 0.5)) == 0
    data = study_of(lambda a: {"y": 1.0 * (a > 0.5)}).sensitivity("delta", n=2048).data
    assert data.delta.item() == pytest.approx(0.5, abs=0.01)


def test_salib_s_delta_of_a_continuous_output_is_far_off_for_an_idle_input_or_a_tail():
    study, truth, _ = normal_sum_problem()
    x = np.random.default_rng(0).normal(size=(2048, 4))
    y = x @ [3, 2, 1, 0]
    assert their_delta(x[:, 3], y) > 0.05
    assert abs(their_delta(x[:, 0], np.exp(y)) - truth[0]) > 0.15  # no monotone map changes delta
    data = study.sensitivity("delta", n=2048).data
    np.testing.assert_allclose(data.delta[0], truth, atol=0.03)
    assert within_intervals(data, "delta", truth).all()


def test_salib_s_first_order_from_slices_counts_chance_as_an_effect():
    y, slices = np.random.default_rng(0).normal(size=(50, 200)), np.arange(200) // 10
    theirs = [delta.sobol_first(each, slices, np.arange(0, 201, 10)) for each in y]
    assert np.mean(theirs) == pytest.approx(19 / 199, abs=0.015)
    assert np.mean([first_order(each, slices) for each in y]) < 0.025


@pytest.mark.parametrize("method", ["sobol", "morris", "fast", "pawn", "delta"])
def test_salib_is_never_let_at_the_global_generator(method):
    with global_generator(3):
        expected = np.random.random()  # noqa: NPY002
    with global_generator(3):
        ishigami_problem()[0].sensitivity(method, n=256, seed=5)
        assert np.random.random() == expected  # noqa: NPY002


def recorded(function, variables=None, **declared):
    """A study of three inputs, and the designs that it runs, in their order."""
    designs = []

    def model(a, b, c):
        designs.append(np.column_stack([a, b, c]))
        return {"y": function(a, b, c)}

    return study_of(model, variables, **declared), designs


def bumpy(a, b, c):
    return np.sin(4 * a) + 3 * b**2 + 2 * a * c


@pytest.mark.slow
@pytest.mark.parametrize("n", [256, 2**17])  # the larger is past what goes through SALib
def test_sobol_equals_stock_salib_on_the_same_sample(n):
    study, designs = recorded(bumpy)
    ours = study.sensitivity(n=n, second_order=True, outputs="y").data
    blocks = saltelli.Blocks([[0], [1], [2]], 3, True)
    a, b = np.hsplit(shuffled_sobol(6, np.random.default_rng(0))(n), 2)
    blocks.make_twins(a, b)
    x = blocks.mixed(a, b)
    assert np.isin(x[..., 0], np.concatenate(designs)[:, 0]).all()
    y = bumpy(*x[[0, 2, 3, 4, 5, 6, 7, 1]].T).ravel()
    theirs = sobol.analyze(cube(3), y, num_resamples=2, seed=1)
    for name in ("S1", "ST"):
        np.testing.assert_allclose(ours[name][0], theirs[name], atol=1e-12)
    pairs = np.triu_indices(3, 1)
    np.testing.assert_allclose(ours.S2[0].values[pairs], theirs["S2"][pairs], atol=1e-12)


def test_with_a_missing_design_each_index_is_salib_s_on_the_rows_that_it_needs():
    y = np.random.default_rng(0).normal(size=(8, 300))
    y[3, :20] = np.nan  # A with the second input from B
    found = saltelli.by_sums(y, 3)
    needs_it = np.array([0, 1, 0, 0, 1, 0, 1, 0, 1], dtype=bool)
    for rows, which in ((slice(20, None), needs_it), (slice(None), ~needs_it)):
        a, b, *mixed = np.nan_to_num(y[:, rows])
        theirs = [
            each(a, ab, b) for each in (sobol.first_order, sobol.total_order) for ab in mixed[:3]
        ]
        for j, k in ((0, 1), (0, 2), (1, 2)):
            theirs.append(sobol.second_order(a, mixed[j], mixed[k], mixed[3 + j], b))
        np.testing.assert_allclose(found[which], np.array(theirs)[which], atol=1e-12)


@pytest.mark.filterwarnings("ignore:FAST confidence")
def test_fast_s_spectrum_equals_stock_salib_on_its_own_curves():
    n, harmonics = 1025, 4
    y = bumpy(*fast_sampler.sample(cube(3), n, M=harmonics, seed=1).T)
    with global_generator(0):
        theirs = fast.analyze(cube(3), y, M=harmonics, num_resamples=2)
    ours = [_orders(each, None, harmonics, n // (2 * harmonics)) for each in y.reshape(3, n)]
    np.testing.assert_allclose(np.transpose(ours), [theirs["S1"], theirs["ST"]], atol=1e-12)


def test_pawn_equals_stock_salib_on_the_same_sample():
    study, _ = recorded(bumpy)
    result = study.sensitivity("pawn", n=1000)
    runs = result.runs
    theirs = pawn.analyze(cube(3), runs[list("abc")].to_numpy(), runs.y.to_numpy())
    for name in ("median", "mean", "minimum", "maximum", "CV"):
        np.testing.assert_allclose(result.data[name][0], theirs[name], atol=1e-12)


@pytest.mark.filterwarnings("ignore")
def test_delta_and_its_s1_are_near_stock_salib_s_on_the_same_smooth_sample():
    study, _ = recorded(lambda a, b, c: 2 * a + 1.5 * b + c)
    result = study.sensitivity("delta", n=4096)
    x, y = result.runs[list("abc")].to_numpy(), result.runs.y.to_numpy()
    # The estimators differ: SALib smooths with a kernel, and allows nothing for chance.
    np.testing.assert_allclose(result.data.delta[0], [their_delta(c, y) for c in x.T], atol=0.04)
    theirs = [delta.sobol_first(y, c, np.linspace(0, len(y), 33)) for c in x.T]
    np.testing.assert_allclose(result.data.S1[0], theirs, atol=0.01)
