"""Kriging: a Gaussian process with a Matérn 5/2 kernel and a length scale for each input.

The formulas are those of Rasmussen and Williams, Gaussian Processes for Machine Learning (2006),
sections 2.7 and 5.4. scikit-learn's process gives the same predictions, but its gradient builds an
array of runs × runs × inputs, which makes a fit too slow to repeat for every fold and output.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize

from explorer.surrogates.products import Product
from explorer.surrogates.validation import ranges

TRENDS = ("constant", "linear", "squares", "quadratic")
_RUNS_FOR_A_COEFFICIENT = 2
# Length scales, as multiples of an input's range. At the upper bound the input has no effect.
_LENGTH_BOUNDS = (0.01, 300.0)
# Of a length scale's logarithm. A weak prior keeps a small sample from switching inputs off.
_PRIOR_STD = 2.5
# The noise's variance beside the process's. The least keeps the matrix positive definite.
_NUGGET_BOUNDS, _FIRST_NUGGET = (1e-10, 1.0), 1e-4
_MOST_ITERATIONS = 60
_LIKELIHOOD_TOLERANCE = 1e-5  # relative; further gains change no prediction that matters
_CORRELATIONS_AT_ONCE = 50_000  # few enough to stay in the processor's cache


class GaussianProcess:
    """Fitted by maximum likelihood to `x`, of shape (runs, inputs), and finite `y`.

    `y` has the shape (runs,), or (runs, outputs) for outputs that share their length scales. The
    noise is fitted too, so rounded, noisy and repeated runs do no harm. Nothing is random.

    Parameters
    ----------
    trend
        The polynomial to which it returns far from the runs: "constant", "linear", "squares"
        (without products) or "quadratic". With fewer than two runs for each coefficient, the next
        simpler one is taken.
    start
        An earlier process with the same inputs, whose parameters are the first guess.
    tune
        False keeps the parameters of `start`, which is much quicker.
    """

    def __init__(
        self,
        x: NDArray,
        y: NDArray,
        *,
        trend: str = "constant",
        start: "GaussianProcess | None" = None,
        tune: bool = True,
    ) -> None:
        runs, inputs = x.shape
        self._centre, self._range = x.mean(axis=0), ranges(x)
        self._x = (x - self._centre) / self._range
        self._output_shape, y = y.shape[1:], y.reshape(runs, -1)
        self._mean, self._size = y.mean(axis=0), ranges(y)
        self._y = (y - self._mean) / self._size
        sizes = (1, 1 + inputs, 1 + 2 * inputs, math.comb(inputs + 2, 2))
        affordable = sum(runs >= _RUNS_FOR_A_COEFFICIENT * size for size in sizes[1:])
        self.trend = TRENDS[min(TRENDS.index(trend), affordable)]
        # Distances between random points grow as the root of the number of inputs.
        self._usual_log_length = math.log(0.5 * math.sqrt(inputs))
        guess = np.append(np.full(inputs, self._usual_log_length), math.log(_FIRST_NUGGET))
        if start is not None:
            guess = np.log(np.append(start.length_scales / self._range, start.nugget))
        self._condition(self._most_likely(guess) if tune and self._y.any() else guess)

    def predict(self, x: NDArray, product: Product = np.matmul) -> NDArray:
        """The mean at the points `x`, of shape (points, inputs)."""
        pieces = [
            product(trend, self._slopes) + product(near, self._weights)
            for trend, near in self._pieces(x, product)
        ]
        return self._shaped(self._mean + self._size * np.concatenate(pieces))

    def predict_with_std(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """The mean, and the standard deviation of the noise-free output about it."""
        means, shares = [], []
        for trend, near in self._pieces(x, np.matmul):
            means.append(trend @ self._slopes + near @ self._weights)
            white = near @ self._whitener.T
            unmet = trend - white @ self._white_trend
            of_trend = np.sum(unmet @ self._trend_covariance * unmet, axis=1)
            shares.append(1 - np.einsum("ij,ij->i", white, white) + of_trend)
        variance = np.maximum(np.concatenate(shares), 0)[:, None] * self._variance
        mean = self._mean + self._size * np.concatenate(means)
        return self._shaped(mean), self._shaped(self._size * np.sqrt(variance))

    @property
    def noise_std(self) -> NDArray:
        """The fitted noise, in the output's unit."""
        return (self._size * np.sqrt(self.nugget * self._variance)).reshape(self._output_shape)

    def leave_one_out(self) -> NDArray:
        """Each run less its prediction from the others (Dubrule, 1983). The length scales have
        seen all the runs, so this is hopeful; `cross_validate` is honest."""
        of_trend = solve_triangular(self._factor, self._white_trend, lower=True, trans="T")
        diagonal = np.diag(self._inverse()) - np.sum(
            of_trend @ self._trend_covariance * of_trend, axis=1
        )
        return self._shaped(self._size * self._weights / diagonal[:, None])

    def _most_likely(self, guess: NDArray) -> NDArray:
        bounds = np.log([*[_LENGTH_BOUNDS] * self._x.shape[1], _NUGGET_BOUNDS])
        options = {"maxiter": _MOST_ITERATIONS, "ftol": _LIKELIHOOD_TOLERANCE}
        guess = np.clip(guess, *bounds.T)
        found = minimize(
            self._misfit, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.x

    def _misfit(self, parameters: NDArray) -> tuple[float, NDArray]:
        """The negative log posterior for each run, and its gradient. The trend and the variance
        have closed forms, so only the logarithms of the length scales and nugget are left."""
        distances = self._condition(parameters)
        runs, outputs = self._y.shape
        from_usual = (parameters[:-1] - self._usual_log_length) / _PRIOR_STD
        misfit = runs / 2 * np.log(self._variance).mean() + np.log(np.diag(self._factor)).sum()
        weights = self._weights / np.sqrt(outputs * self._variance)
        by_correlation = (self._inverse() - weights @ weights.T) / 2
        # The sum of this, times the squared differences in an input, is that input's gradient.
        by_square = by_correlation * (5 / 3 * (1 + distances) * np.exp(-distances))
        points = self._points
        by_length = 2 * (by_square.sum(axis=1) @ points**2 - np.sum(by_square @ points * points, 0))
        by_nugget = self.nugget * np.trace(by_correlation)
        gradient = np.append(by_length + from_usual / _PRIOR_STD, by_nugget)
        return (misfit + from_usual @ from_usual / 2) / runs, gradient / runs

    def _condition(self, parameters: NDArray) -> NDArray:
        """Solves for the weights at these parameters, and returns the distances between runs."""
        self._lengths, self.nugget = np.exp(parameters[:-1]), math.exp(parameters[-1])
        self.length_scales = self._lengths * self._range
        self._points = self._x / self._lengths
        distances = _distances(self._points, self._points)
        correlation = _matern(distances)
        np.fill_diagonal(correlation, 1 + self.nugget)
        self._factor = cholesky(correlation, lower=True, check_finite=False)
        trend = self._trend(self._x)
        self._white_trend = solve_triangular(self._factor, trend, lower=True, check_finite=False)
        white_y = solve_triangular(self._factor, self._y, lower=True, check_finite=False)
        solver = np.linalg.pinv(self._white_trend)
        self._slopes, self._trend_covariance = solver @ white_y, solver @ solver.T
        rest = self._y - trend @ self._slopes
        self._weights = cho_solve((self._factor, True), rest, check_finite=False)
        # The floor is round-off, for an output that the trend explains wholly.
        self._variance = np.maximum(np.mean(rest * self._weights, axis=0), 1e-28)
        return distances

    @cached_property
    def _whitener(self) -> NDArray:
        """The inverse of the Cholesky factor, for use once the fit is done."""
        return solve_triangular(self._factor, np.eye(len(self._x)), lower=True)

    def _inverse(self) -> NDArray:
        lower = lapack.dpotri(self._factor, lower=True)[0]
        return lower + np.tril(lower, -1).T

    def _trend(self, x: NDArray) -> NDArray:
        terms = [np.ones((len(x), 1))]
        if self.trend != "constant":
            terms.append(x)
        if self.trend == "squares":
            terms.append(x**2)
        if self.trend == "quadratic":
            j, k = np.triu_indices(x.shape[1])
            terms.append(x[:, j] * x[:, k])
        return np.hstack(terms)

    def _pieces(self, x: NDArray, product: Product) -> Iterator[tuple[NDArray, NDArray]]:
        """The trend's terms and the correlations with the runs, for a few points at a time."""
        at_once = max(1, _CORRELATIONS_AT_ONCE // len(self._x))
        for first in range(0, max(1, len(x)), at_once):
            piece = (x[first : first + at_once] - self._centre) / self._range
            yield (
                self._trend(piece),
                _matern(_distances(piece / self._lengths, self._points, product)),
            )

    def _shaped(self, values: NDArray) -> NDArray:
        return values.reshape(len(values), *self._output_shape)


def _distances(a: NDArray, b: NDArray, product: Product = np.matmul) -> NDArray:
    """Times √5, as the kernel takes them."""
    squares = product(a, -10 * b.T)
    squares += 5 * product(a**2, np.ones((a.shape[1], 1)))
    squares += 5 * np.sum(b**2, axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(distances: NDArray) -> NDArray:
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)
