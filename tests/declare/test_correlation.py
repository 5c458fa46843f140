import numpy as np
import pytest
from scipy import stats

import explorer as ex
from explorer.declare.distributions import as_distribution, checked_correlation, mixing_matrix

GIVEN = {
    "a": ex.Normal(0, 1),
    "b": ex.Normal(5, 2),
    "c": ex.Normal(std=3),
    "skewed": ex.LogNormal(1, 1),
    "wide": ex.LogNormal(2, 1),
    "even": ex.Uniform(0, 1),
    "band": ex.Uniform(tolerance=2),
    "count": stats.poisson(2),
    "peak": stats.gumbel_r(3, 2),
    "wild": stats.cauchy(),
}
UNCERTAIN = {name: as_distribution(each, None, name) for name, each in GIVEN.items()}


def mixing(first, second, value):
    return mixing_matrix([first, second], {(first, second): value}, UNCERTAIN, {})


@pytest.mark.parametrize(
    ("pair", "value", "of_scores"),
    [  # Liu and Der Kiureghian's exact relations
        (("a", "b"), -0.7, -0.7),
        (("a", "b"), 1, 1),
        (("a", "skewed"), 0.6, 0.6 / np.sqrt(np.log(2))),
        (("skewed", "wide"), -0.4, np.log(1 - 0.4 * 0.5) / np.sqrt(np.log(2) * np.log(1.25))),
        (("even", "band"), 0.5, 2 * np.sin(np.pi * 0.5 / 6)),
        (("even", "band"), -1, -1),
        (("a", "even"), 0.9, 0.9 * np.sqrt(np.pi / 3)),
    ],
)
def test_the_scores_have_the_correlation_of_the_closed_form(pair, value, of_scores):
    matrix = mixing(*pair, value)
    expected = np.array([[1, of_scores], [of_scores, 1]])
    assert matrix @ matrix.T == pytest.approx(expected, abs=1e-5)


def test_a_count_and_a_skewed_input_have_the_stated_correlation_in_a_sample():
    scores = np.random.default_rng(0).standard_normal((100_000, 2)) @ mixing("peak", "count", 0.7)
    values = (
        UNCERTAIN["peak"].from_normal(scores[:, 0]),
        UNCERTAIN["count"].from_normal(scores[:, 1]),
    )
    assert np.corrcoef(*values)[0, 1] == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0.5, "must be a dict"),
        ({"ab": 0.5}, "two names"),
        ({("a", "skewd"): 0.5}, "did you mean 'skewed'"),
        ({("a", "a"): 0.5}, "with itself"),
        ({("a", "b"): 60}, "from -1 to 1"),
        ({("a", "b"): np.nan}, "from -1 to 1"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "two different values"),
        ({("a", "wild"): 0.5}, "no finite variance"),
        ({("a", "skewed"): 0.9}, "from -0.8326 to 0.8326"),
        ({("a", "b"): 0.9, ("b", "c"): 0.9}, "contradict each other"),
        ({("a", "skewed"): 0.65, ("b", "skewed"): 0.65}, "Nataf's model cannot"),
    ],
)
def test_an_impossible_correlation_is_refused(given, message):
    with pytest.raises(ex.ExplorerError, match=message):
        checked_correlation(given, UNCERTAIN)


def test_a_pair_may_be_given_both_ways():
    assert checked_correlation({("a", "b"): 0.5, ("b", "a"): 0.5}, UNCERTAIN) == {("a", "b"): 0.5}
