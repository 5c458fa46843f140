import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import qmc

from explorer.surrogates.gaussian_process import TRENDS, GaussianProcess

pytestmark = pytest.mark.filterwarnings("error")


def wave(x):
    return np.sin(5 * x[:, 0]) + np.abs(x[:, 1] - 0.4)


X, ELSEWHERE = qmc.Sobol(3, rng=0).random(64), np.random.default_rng(1).random((500, 3))


def test_predictions_equal_scikit_learn_s_with_the_same_kernel():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    ours = GaussianProcess(X, wave(X))
    # A constant of large variance is an unknown mean.
    kernel = kernels.Matern(ours.length_scales, nu=2.5) + kernels.ConstantKernel(1e4)
    theirs = GaussianProcessRegressor(kernel, alpha=ours.nugget, optimizer=None).fit(X, wave(X))
    mean, std = theirs.predict(ELSEWHERE, return_std=True)
    found, found_std = ours.predict_with_std(ELSEWHERE)
    np.testing.assert_allclose(found, mean, atol=1e-4)
    np.testing.assert_allclose(found_std, std * ours.noise_std / ours.nugget**0.5, rtol=0.01)
    np.testing.assert_array_equal(found, ours.predict(ELSEWHERE))


@pytest.mark.parametrize("trend", TRENDS)
def test_gradient_of_the_likelihood_equals_finite_differences(trend):
    process = GaussianProcess(X, np.column_stack([wave(X), np.exp(X[:, 2])]), trend=trend)
    at = np.log([0.4, 0.9, 2, 1e-3])
    expected = approx_fprime(at, lambda each: process._misfit(each)[0], 1e-6)
    np.testing.assert_allclose(process._misfit(at)[1], expected, atol=1e-5)


@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_leave_one_out_equals_a_fit_without_the_run(trend):
    y = wave(X)
    whole = GaussianProcess(X, y, trend=trend)
    without = GaussianProcess(X[1:], y[1:], trend=trend, start=whole, tune=False)
    assert whole.leave_one_out()[0] == pytest.approx(y[0] - without.predict(X[:1])[0], rel=1e-3)


def test_draws_from_a_known_process_give_its_length_scales_and_95_percent_intervals():
    from sklearn.gaussian_process.kernels import Matern

    covariance = Matern([0.3, 0.6], nu=2.5)(np.vstack([X, ELSEWHERE])[:, :2]) + 1e-10 * np.eye(564)
    draws = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(564, 20))
    process = GaussianProcess(X, draws[:64])
    mean, std = process.predict_with_std(ELSEWHERE)
    assert np.mean(abs(mean - draws[64:]) < 1.96 * std) == pytest.approx(0.95, abs=0.02)
    assert process.length_scales[:2] == pytest.approx([0.3, 0.6], rel=0.1)
    assert process.length_scales[2] > 30


def test_noise_is_measured_from_repeated_runs():
    x = np.vstack([X, X])
    y = wave(x) + np.random.default_rng(0).normal(0, 0.1, len(x))
    assert GaussianProcess(x, y).noise_std == pytest.approx(0.1, rel=0.2)


def test_a_trend_holds_far_outside_the_runs_and_a_constant_stays_constant():
    def bowl(x):
        return 3 + x[:, 0] * x[:, 1] - x[:, 2] ** 2

    far = 10 * ELSEWHERE
    found = GaussianProcess(X, bowl(X), trend="quadratic").predict(far)
    np.testing.assert_allclose(found, bowl(far), atol=1e-4)
    assert (GaussianProcess(X, np.full(64, 7.0)).predict(far) == 7).all()
