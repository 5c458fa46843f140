import numpy as np
import pytest
from scipy import special, stats

from explorer.surrogates.polynomial_chaos import PolynomialChaos, Polynomials
from explorer.surrogates.selection import fit_surrogate

pytestmark = pytest.mark.filterwarnings("error")
QUANTILES = (np.arange(20_000) + 0.5) / 20_000


def test_polynomials_are_legendre_s_for_a_uniform_input_and_hermite_s_for_a_normal_one():
    x = np.linspace(-1, 1, 9)
    legendre = [special.eval_legendre(n, x) * np.sqrt(2 * n + 1) for n in range(7)]
    np.testing.assert_allclose(Polynomials(2 * QUANTILES - 1)(x, 6), legendre, atol=1e-4)
    hermite = [special.eval_hermitenorm(n, x) / np.sqrt(special.factorial(n)) for n in range(4)]
    np.testing.assert_allclose(Polynomials(stats.norm.ppf(QUANTILES))(x, 3), hermite, atol=0.02)


def test_a_sparse_polynomial_of_twenty_inputs_is_found_from_a_hundred_runs():
    def sparse(x):
        return 2 * x[:, 0] - x[:, 3] ** 3 + x[:, 7] * x[:, 19] + x[:, 0] * x[:, 5] ** 2

    x, elsewhere = np.random.default_rng(0).uniform(-1, 1, (2, 100, 20))
    found = PolynomialChaos(x, sparse(x), [Polynomials(2 * QUANTILES - 1)] * 20)
    np.testing.assert_allclose(found.predict(elsewhere), sparse(elsewhere), atol=1e-6)


@pytest.mark.parametrize("size", [1e-200, -1, 1e200])
def test_a_power_law_is_exact_at_any_size(size):
    def sag(x):
        return size * x[:, :1] ** 3 / (x[:, 1:2] * x[:, 2:] ** 3)

    x, elsewhere = np.random.default_rng(0).uniform(1, 5, (2, 20, 3))
    np.testing.assert_allclose(fit_surrogate(x, sag(x)).predict(elsewhere), sag(elsewhere))


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1.0 * (x[:, 0] + x[:, 1] > 1),
        lambda x: x.max(axis=1),
        lambda x: np.sin(1e6 * x.sum(axis=1)),
    ],
)
def test_the_stated_error_is_near_the_true_one_on_rough_outputs(function):
    ratios = []
    for seed in range(3):
        x, elsewhere = np.split(np.random.default_rng(seed).random((2060, 4)), [60])
        found, truth = fit_surrogate(x, function(x)[:, None]), function(elsewhere)
        error = np.sqrt(np.mean((found.predict(elsewhere)[:, 0] - truth) ** 2)) / truth.std()
        ratios.append(found.error[0] / error)
    assert 0.8 < np.mean(ratios) < 1.5


def test_a_constant_output_and_a_constant_input_do_no_harm():
    x = np.column_stack([np.linspace(0, 1, 10), np.full(10, 3.0)])
    y = np.column_stack([np.full(10, 5.0), np.zeros(10), 2 * x[:, 0]])
    found = fit_surrogate(x, y)
    np.testing.assert_allclose(found.predict(x), y, atol=1e-12)
    assert found.error.max() < 1e-12
