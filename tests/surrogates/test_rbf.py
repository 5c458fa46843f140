import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime

from explorer.surrogates.rbf import Kernel, RadialBasis, Sites

X, ELSEWHERE = np.split(np.random.default_rng(0).uniform(-1, 1, (35, 3)), [30])
Y = np.c_[np.sin(X @ [1, 2, 3]), np.exp(X[:, 0] * X[:, 1])]
EVERY_PART = Kernel(cubic=1, gaussian=2, squares=3, products=4, fading=0.01)


@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_the_cubic_kernel_agrees_with_scipy(smoothing):
    ours = RadialBasis(Sites(X), Kernel(cubic=1)).fit(Y, np.full(2, smoothing))
    theirs = RBFInterpolator(X, Y, kernel="cubic", degree=1, smoothing=smoothing)
    assert ours(ELSEWHERE) == pytest.approx(theirs(ELSEWHERE), abs=1e-9)


def test_leave_one_out_equals_fitting_again_without_the_point():
    smoothings, points = np.array([1e-9, 0.01]), np.array([3, 17])
    errors, spread = RadialBasis(Sites(X), EVERY_PART).leave_one_out(Y, smoothings, points)
    for column, point in enumerate(points):
        without = RadialBasis(Sites(np.delete(X, point, axis=0)), EVERY_PART)
        assert spread[:, column] == pytest.approx(without.spread(X[[point]], smoothings)[0])
        for row, smoothing in enumerate(smoothings):
            surface = without.fit(np.delete(Y, point, axis=0), np.full(2, smoothing))
            assert errors[row, column] == pytest.approx(Y[point] - surface(X[[point]])[0])


def test_the_gradient_is_that_of_the_values():
    surface = RadialBasis(Sites(X), EVERY_PART).fit(Y, np.zeros(2))
    value, gradient = surface.value_and_gradient(ELSEWHERE[0])
    assert value == pytest.approx(surface(ELSEWHERE)[0])
    differences = approx_fprime(ELSEWHERE[0], lambda x: surface(x[None])[0], 1e-7)
    assert gradient == pytest.approx(differences, abs=1e-5)


def test_points_in_a_plane_fit_a_quadratic_within_it():
    flat, others = (np.c_[x[:, :2], 1 - x[:, :2].sum(axis=1)] for x in (X, ELSEWHERE))
    basis = RadialBasis(Sites(flat), Kernel(cubic=1, products=1e6))
    surface = basis.fit(flat[:, [0]] * flat[:, [2]], np.zeros(1))
    assert surface(others)[:, 0] == pytest.approx(others[:, 0] * others[:, 2], abs=1e-5)
