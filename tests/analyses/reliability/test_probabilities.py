from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import explorer as ex
from explorer.models import cam_plate
from tests.analyses.reliability.problems import PROBLEMS, diagonal, pair, standard

METHODS = ["auto", "monte-carlo", "form", "subset", "surrogate"]
# The benchmark runs these too.
COSTLY = ("outside a sphere, 50 inputs", "convex, 50 inputs", "20 exponentials, upper tail")


def ends(result, name="failure_probability"):
    return tuple(result.data[name + end].values.squeeze() for end in ("_low", "", "_high"))


@ex.model(vectorized=True)
def plain(a=0.0, b=0.0, size=1.0):
    return {"first": a, "second": 0.8 * a + 0.6 * b, "other": b, "double": 2 * size}


def study(*constraints, **changes):
    arguments = {"uncertain": {"a": ex.Normal(0, 1), "b": ex.Normal(0, 1)}} | changes
    return ex.Study(plain, constraints=constraints, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in COSTLY])
def test_auto_is_within_a_tenth_of_the_exact_probability(name):
    result = PROBLEMS[name].study.reliability()
    assert ends(result)[1] == pytest.approx(PROBLEMS[name].exact, rel=0.1)
    assert result.data.evaluations < 100_000


@pytest.mark.slow
def test_the_intervals_of_auto_cover_the_exact_value_about_95_times_in_100():
    covered = []
    for name in ("R - S", "four branches"):
        for seed in range(15):
            low, middle, high = ends(PROBLEMS[name].study.reliability(seed=seed))
            covered.append(low <= PROBLEMS[name].exact <= high)
            assert high - low < 0.12 * middle
    assert sum(covered) >= stats.binom(30, 0.95).ppf(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["R - S", "ten normals, β = 5", "four branches"])
def test_subset_simulation_is_within_a_tenth_of_the_exact_probability(name):
    result = PROBLEMS[name].study.reliability(method="subset")
    assert ends(result)[1] == pytest.approx(PROBLEMS[name].exact, rel=0.1)


def test_monte_carlo_takes_n_points_and_gives_the_exact_binomial_interval():
    result = PROBLEMS["one in twenty"].study.reliability(method="monte-carlo", n=20_000)
    low, middle, high = ends(result)
    peer = stats.binomtest(round(middle * 20_000), 20_000).proportion_ci()
    assert result.data.evaluations == 20_000
    assert middle == pytest.approx(0.05, rel=0.1)
    assert (low, high) == pytest.approx(tuple(peer))


def test_form_gives_the_index_and_importance_of_two_lognormals():
    variances = np.log1p(np.square([0.1, 0.25]))
    index = (np.log(2.5) - variances[0] / 2 + variances[1] / 2) / np.sqrt(variances.sum())
    problem = pair(ex.LogNormal(250, 25), ex.LogNormal(100, 25), None)
    data = problem.study.reliability(method="form").data.squeeze()
    assert data.reliability_index == pytest.approx(index, abs=1e-3)
    assert data.importance.values == pytest.approx(variances / variances.sum(), abs=1e-3)
    assert data.input.values.tolist() == ["r", "s"]
    assert data.evaluations < 150


def test_form_says_so_and_widens_its_interval_when_the_limit_state_is_curved():
    problem = PROBLEMS["convex, 10 inputs"]
    result = problem.study.reliability(method="form")
    low, middle, _ = ends(result)
    assert middle == pytest.approx(norm.sf(3), rel=0.01)
    assert low < problem.exact
    assert "curved" in str(result)


def test_form_gives_no_index_of_its_own_for_a_stepped_output():
    result = standard(lambda x: np.floor(2.5 - diagonal(x)), 3).study.reliability(method="form")
    low, _, high = ends(result)
    assert low <= norm.sf(2.5) <= high
    assert "no design point" in str(result)


@pytest.mark.parametrize("thickness", [0.8, 1.0])
def test_the_cam_plate_survives_as_its_papers_equation_11_says(thickness):
    # Scatter of the fatigue factor is scatter of the stress: only their product counts.
    uncertain = {"endurance_limit": ex.Normal(650, 65), "fatigue_factor": ex.Normal(2, 0.2)}
    fatigue = ex.Study(cam_plate, constraints="fatigue_safety >= 1", uncertain=uncertain)
    safety = cam_plate(thickness=thickness)["fatigue_safety"]
    expected = norm.sf((safety - 1) / np.hypot(0.1 * safety, 0.1))
    expected += norm.cdf(-5)  # the model refuses a fatigue factor below 1
    assert ends(fatigue.reliability({"thickness": thickness}))[1] == pytest.approx(
        expected, rel=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_system_counts_a_design_that_breaks_two_constraints_once(method):
    both = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([-2.3, -2.3])
    result = study("first <= 2.3", "second <= 2.3").reliability(method=method)
    low, middle, high = ends(result, "system_failure_probability")
    assert middle == pytest.approx(2 * norm.sf(2.3) - both, rel=0.07)
    assert low <= middle <= high


def test_a_remote_failure_does_not_swell_the_sample_of_a_near_one():
    @ex.model(vectorized=True)
    def model(a, b):
        return {"near": np.where(b < -10, np.nan, a), "far": 0 * a}

    uncertain = {"a": ex.Normal(0, 1), "b": ex.Normal(0, 1)}
    result = ex.Study(
        model, constraints=["near <= 3", "far <= 1"], uncertain=uncertain
    ).reliability()
    _, middle, high = ends(result)
    assert middle[0] == pytest.approx(norm.sf(3), rel=0.1)
    assert middle[1] <= 1e-9 < high[1] <= 0.11 * middle[0]
    assert result.data.evaluations < 40_000


def test_likely_rare_and_impossible_failures_stand_side_by_side():
    result = study("first <= -1", "other <= 5", "double <= 3").reliability()
    low, middle, high = ends(result)
    assert middle == pytest.approx([norm.cdf(1), norm.sf(5), 0], rel=0.1, abs=0)
    assert low[2] == 0 < high[2] < 1e-3
    assert result.data.system_failure_probability == pytest.approx(middle[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_constraint_that_cannot_fail_gets_an_upper_bound(method):
    bounded = study("first <= 1.5", uncertain={"a": ex.Uniform(0, 1)})
    result = bounded.reliability(method=method, n=20_000)
    for name in ("failure_probability", "system_failure_probability"):
        low, middle, high = ends(result, name)
        assert low == middle == 0 < high < 2e-4
    assert 3.5 < result.data.reliability_index < 7
    assert "No failure was seen" in str(result)


@pytest.mark.parametrize("method", METHODS)
def test_a_constraint_that_always_fails_has_the_probability_one(method):
    low, middle, high = ends(study("double <= 1").reliability(method=method, n=5000))
    assert 0.98 < low < middle == high == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_margin_that_rests_on_its_limit_without_scatter_holds(method):
    result = study("double <= 2").reliability({"size": 1 + 1e-8}, method=method, n=2000)
    assert ends(result)[1] == 0


def test_scatter_as_fine_as_the_feasibility_tolerance_is_not_swallowed_by_it():
    fine = study("first <= 1000.002", uncertain={"a": ex.Normal(1000, 0.001)})
    assert ends(fine.reliability())[1] == pytest.approx(norm.sf(2), rel=0.1)


def test_a_failed_evaluation_counts_as_a_failure_and_is_reported():
    def model(load=0.0):
        if load > 2:
            raise RuntimeError("no convergence")
        return {"stress": load}

    fragile = ex.Study(model, constraints="stress <= 9", uncertain={"load": ex.Normal(0, 1)})
    result = fragile.reliability()
    assert ends(result)[1] == pytest.approx(norm.sf(2), rel=0.1)
    assert (result.failures["load"] > 2).all()
    assert "The model fails with a probability of about 0.02" in " ".join(str(result).split())


def test_a_model_that_always_fails_gives_no_probability():
    with pytest.raises(ex.ExplorerError, match="every design failed"):
        standard(lambda x: np.full(len(x), np.nan), 2).study.reliability(n=300)


def test_an_equality_is_left_out_with_a_note():
    result = study("first <= 2", "other == 0").reliability()
    assert np.isnan(ends(result)[1][1])
    assert result.data.system_failure_probability == pytest.approx(norm.sf(2), rel=0.1)
    assert "equality" in str(result)


@pytest.mark.parametrize(("method", "n"), [*product(METHODS[:-1], [100, 1500]), ("surrogate", 100)])
def test_n_is_never_passed_and_a_small_one_widens_the_interval(method, n):
    problem = PROBLEMS["ten normals, β = 5" if method == "form" else "worst of 30, both sides"]
    result = problem.study.reliability(method=method, n=n)
    low, _, high = ends(result)
    assert result.data.evaluations == result.meta["evaluations"] <= n
    assert low <= problem.exact * 1.001 and problem.exact <= high * 1.001


def test_a_cell_of_a_cube_equals_its_case_alone_and_survives_a_file(tmp_path):
    cube = study("first <= top", cases={"top": [1, 3]}).reliability()
    alone = study("first <= top", fixed={"top": 3}).reliability()
    assert cube.data.failure_probability.sel(top=3).item() == ends(alone)[1]
    loaded = ex.load(cube.save(tmp_path / "cube.nc"))
    assert loaded.data.identical(cube.data)
    assert str(loaded) == str(cube)
    assert "top = 1" in str(cube)
    assert cube.to_dataframe()["top"].tolist() == [1, 3]


def test_a_distribution_with_its_own_mean_overrides_the_design_and_says_so():
    result = study("first <= 2", variables={"a": ex.Real(-9, 9)}).reliability({"a": 5})
    assert ends(result)[1] == pytest.approx(norm.sf(2), rel=0.1)
    assert "mean of its own" in result.meta["notes"][0]["text"]


@pytest.mark.parametrize(
    ("refused", "options", "message"),
    [
        (study("first <= 2", uncertain=None), {}, "needs uncertain inputs"),
        (study(), {}, "needs a constraint"),
        (study("first == 2"), {}, "needs a constraint"),
        (study("first <= 2"), {"method": "montecarlo"}, "did you mean 'monte-carlo'"),
        (study("first <= 2"), {"n": 10}, "at least 100"),
        (study("first <= 2"), {"n": 1e30}, "the limit is"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(refused, options, message):
    with pytest.raises(ex.ExplorerError, match=message):
        refused.reliability(**options)
