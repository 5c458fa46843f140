import numpy as np
import pytest
from scipy import stats

import explorer as ex
from explorer.declare.case import Case
from explorer.declare.convert import declare
from explorer.declare.distributions import as_distribution
from explorer.declare.scatter import Scatter

Z = np.array([-6, -2, 0, 1, 6.0])


def checked(given, unit=None):
    return as_distribution(given, unit, "x")


def test_a_lognormal_has_the_mean_and_deviation_that_were_given():
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    values = ex.LogNormal(650, 200).from_normal(z)
    assert np.average(values, weights=weights) == pytest.approx(650)
    assert np.average((values - 650) ** 2, weights=weights) == pytest.approx(200**2)


@pytest.mark.parametrize(
    ("given", "peer"),
    [
        (ex.Normal(5, 2), stats.norm(5, 2)),
        (ex.Uniform(2, 5), stats.uniform(2, 3)),
        (stats.Normal(mu=5, sigma=2), stats.norm(5, 2)),
        (stats.gumbel_r(3, 2), stats.gumbel_r(3, 2)),
    ],
)
def test_a_value_has_the_tail_probabilities_of_its_coordinate(given, peer):
    values = checked(given).from_normal(Z)
    assert peer.cdf(values) == pytest.approx(stats.norm.cdf(Z), rel=1e-6, abs=0)
    assert peer.sf(values) == pytest.approx(stats.norm.sf(Z), rel=1e-6, abs=0)


@pytest.mark.parametrize("given", [stats.t(3), stats.beta(2, 5), stats.rice(1), stats.poisson(3)])
def test_values_stay_finite_and_in_order_far_out_in_the_tails(given):
    values = checked(given).from_normal(np.linspace(-40, 40, 41))
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()


def test_a_count_is_a_whole_number_and_other_discrete_values_are_kept():
    assert checked(stats.poisson(3)).from_normal(Z).dtype.kind == "i"
    listed = stats.rv_discrete(values=([1.5, 2, 7], [0.2, 0.4, 0.4]))
    assert checked(listed).from_normal(Z).tolist() == [1.5, 1.5, 2, 7, 7]


def test_a_distribution_made_from_data_is_described_without_an_address():
    first, second = (stats.rv_histogram(np.histogram([1, 2, 2, 3])) for _ in range(2))
    assert repr(checked(first)) == repr(checked(second))


def test_a_deviation_ignores_the_offset_of_a_temperature_scale():
    converted = checked(ex.Normal("20 degC", "2 degC"), "K")
    assert (converted.mean, converted.std) == pytest.approx((293.15, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ex.Normal(0.1), "needs std"),
        (lambda: ex.Normal(1, -1), "above 0"),
        (lambda: ex.Normal(std="-2 mm"), "above 0"),
        (lambda: ex.LogNormal(0, 1), "mean must be above 0"),
        (lambda: ex.Uniform("2 m", "1 m"), "lower one first"),
        (lambda: stats.norm, "not frozen"),
        (lambda: stats.Normal, "call it with its parameters"),
        (lambda: stats.norm(0, -1), "invalid parameters"),
        (lambda: stats.norm([1, 2]), "single numbers"),
        (lambda: (1, 2), "must be a Normal"),
    ],
)
def test_a_malformed_distribution_is_refused(make, message):
    with pytest.raises(ex.ExplorerError, match=message):
        checked(make(), "mm")


def test_tolerances_scatter_each_element_about_each_designs_own_value():
    def model(steps, load=10.0):
        return {"y": load}

    uncertain = {"steps": ex.Normal(std=2), "load": ex.Normal(std=0.5)}
    variables = {"steps": ex.Vector(ex.Real(0, 99), length=2)}
    case = Case(declare(model, variables=variables, uncertain=uncertain))
    scatter = Scatter(case, {"steps": np.array([10.0, 20.0])})
    z = np.array([[1, -1, 2.0]])
    assert scatter.labels == ("steps_1", "steps_2", "load")
    assert scatter.decode(z)["steps"].tolist() == [[12, 18]]
    shorter = scatter.decode(z, {"steps": np.array([[50, np.nan]])})
    np.testing.assert_array_equal(shorter["steps"], [[52, np.nan]])
    assert shorter["load"].tolist() == [11]


def test_a_uniform_tolerance_lies_about_the_present_value_and_converts_as_a_difference():
    band = checked(ex.Uniform(tolerance="0.1 mm"), "m")
    assert band.from_normal(Z, 2.0) == pytest.approx(
        stats.uniform(1.9999, 2e-4).ppf(stats.norm.cdf(Z))
    )
    assert checked(ex.Uniform(tolerance="5 K"), "degC").tolerance == pytest.approx(5)


@pytest.mark.parametrize(
    "arguments", [{}, {"low": 1}, {"low": 1, "high": 2, "tolerance": 1}, {"tolerance": -1}]
)
def test_a_uniform_needs_two_bounds_or_a_positive_tolerance(arguments):
    with pytest.raises(ex.ExplorerError, match="tolerance"):
        ex.Uniform(**arguments)
