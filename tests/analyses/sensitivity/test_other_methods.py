import numpy as np
import pytest
from SALib.analyze import morris as salib_morris
from SALib.sample.morris import sample as salib_trajectories
from scipy import stats

import explorer as ex
from explorer.analyses.sensitivity.given_data import SampledInput, codes_of, slices_of
from explorer.analyses.sensitivity.morris import statistics
from explorer.analyses.sensitivity.pawn import PawnEstimator
from tests.analyses.sensitivity.problems import (
    g_problem,
    ishigami,
    ishigami_problem,
    log_normal_problem,
    study_of,
    within_intervals,
    words,
)


def test_morris_effect_of_a_linear_model_is_slope_times_range():
    variables = {"a": ex.Real(1, 5), "k": ex.Integer(2, 11), "d": ex.Choice([8, 1, 2])}
    study = study_of(lambda a, k, d: {"y": 3 * a - 2 * k + d}, variables)
    data = study.sensitivity("morris", n=10).data
    np.testing.assert_allclose(data.mu[0], [12, -18, 7])
    np.testing.assert_allclose(data.mu_star[0], [12, 18, 7])
    np.testing.assert_allclose(data.sigma, 0, atol=1e-12)
    assert data.evaluations == 40


def test_morris_range_of_a_normal_input_is_from_its_5th_to_its_95th_percentile():
    study = study_of(lambda a: {"y": 2 * a}, {}, uncertain={"a": ex.Normal(10, 3)})
    assert study.sensitivity("morris").data.mu.item() == pytest.approx(2 * 3 * 2 * 1.6448536)


def test_morris_statistics_equal_salib_on_its_trajectories():
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    x = salib_trajectories(problem, 30, seed=1)
    y = ishigami(*(5 * x.T))["y"]
    steps, changes = np.diff(x.reshape(30, 4, 3), axis=1), np.diff(y.reshape(30, 4))
    effects = np.array([changes[steps[..., i] != 0] for i in range(3)]) / steps.sum(axis=1).T
    theirs, ours = (
        salib_morris.analyze(problem, x, y, seed=1),
        statistics(effects),
    )
    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(ours[name], theirs[name])


def test_morris_interval_covers_95_times_in_100_with_ten_trajectories():
    # The effect of a is 3 b², whose mean is 1; that of b is 3 a (b + b'), whose mean is 3/2.
    study = study_of(lambda a, b: {"y": 3 * a * b**2})
    samples = [study.sensitivity("morris", n=10, seed=seed).data for seed in range(100)]
    given = np.array([data.mu_star_conf.notnull() for data in samples])
    covered = np.array([within_intervals(data, "mu_star", [1, 1.5]) for data in samples])
    assert given.mean() > 0.95
    assert covered[given].mean() >= 0.95


@pytest.mark.parametrize("period", [1 / 2, 2 / 3, 1 / 3])
def test_morris_sees_an_effect_whose_period_is_a_usual_step(period):
    study = study_of(lambda a: {"y": np.sin(2 * np.pi * a / period)})
    assert study.sensitivity("morris").data.mu_star.item() > 1


def test_morris_warns_of_a_heavy_tail():
    for seed in range(5):
        assert log_normal_problem(2)[0].sensitivity("morris", seed=seed).meta["notes"]


def test_morris_tries_every_label_and_gives_labels_no_direction():
    study = study_of(lambda m: {"y": float(m == "e")}, {"m": ex.Choice(list("abcdefghij"))})
    data = study.sensitivity("morris", n=1000).data
    assert within_intervals(data, "mu_star", 0.2).all()  # one end of the step is "e"
    assert data.mu.isnull().all()


@pytest.mark.parametrize("problem", [ishigami_problem, g_problem])
def test_fast_matches_the_closed_form_and_claims_no_interval(problem):
    study, first, total = problem()
    result = study.sensitivity("fast")
    np.testing.assert_allclose(result.data.S1[0], first, atol=0.01)
    np.testing.assert_allclose(result.data.ST[0], total, atol=0.01)
    assert "ST_conf" not in result.data
    assert "far off" not in words(result)


def test_fast_never_moves_two_inputs_as_one():
    study = study_of(lambda a, b, c: {"y": a + b - c})
    np.testing.assert_allclose(study.sensitivity("fast", n=193).data.S1, 1 / 3, atol=0.03)


def test_fast_warns_of_a_peaked_output():
    assert "far off" in words(log_normal_problem(1.5)[0].sensitivity("fast", n=2049))


def test_fast_does_not_charge_one_input_with_the_roughness_of_another():
    variables = {"k": ex.Choice([f"m{i}" for i in range(90)]), "b": ex.Real(0, 1)}
    result = study_of(lambda k, b: {"y": int(k[1:]) % 3 + b}, variables).sensitivity("fast")
    np.testing.assert_allclose(result.data.ST[0], [8 / 9, 1 / 9], atol=0.02)
    assert "far off" in words(result)


@pytest.mark.parametrize(("discrete", "tolerance"), [(True, 1e-12), (False, 1 / 49)])
def test_pawn_distances_equal_scipy_s_even_with_ties(discrete, tolerance):
    # For a continuous input SALib leaves the greatest value out of the last slice of 50.
    generator = np.random.default_rng(0)
    x = generator.random(500)
    y, slices = np.round(4 * x + generator.normal(size=500)), slices_of(codes_of(x), 10)
    theirs = [stats.ks_2samp(y[slices == s], y, method="asymp").statistic for s in range(10)]
    ours = PawnEstimator(y, None, None).indices([SampledInput("x", codes_of(x), True, discrete)])
    expected = [min(theirs), np.median(theirs), np.mean(theirs), max(theirs), np.std(theirs)]
    found = [ours[name][0] for name in ("minimum", "median", "mean", "maximum", "stdev")]
    assert found == pytest.approx(expected, abs=tolerance)


def test_pawn_of_an_output_that_is_its_input_has_the_closed_form():
    # The slice from s/10 to (s+1)/10 is max(s, 9 - s)/10 away from the whole.
    data = study_of(lambda a: {"y": a}).sensitivity("pawn", n=4096).data
    found = [data[name].item() for name in ("minimum", "median", "maximum")]
    assert found == pytest.approx([0.5, 0.7, 0.9], abs=1e-3)
