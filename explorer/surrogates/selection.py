"""The surrogate that suits an output best, with its cross-validated error.

Polynomial chaos wins on smooth outputs and the Gaussian process on rough ones. Both are tried on
the plain values and on logarithms, in which the power laws of mechanics are straight lines.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from explorer.surrogates.gaussian_process import GaussianProcess
from explorer.surrogates.polynomial_chaos import PolynomialChaos, Polynomials
from explorer.surrogates.products import Product
from explorer.surrogates.transforms import with_logarithms
from explorer.surrogates.validation import Predictor, fold_fits, folds_of

LEAST_RUNS = 8  # with fewer, the measured error is itself little more than a guess
_MOST_FITS_FOR_AN_ARRAY = 10
_EXACT = 1e-4  # of the standard deviation: no other candidate is tried after an error this small
_MOST_RUNS_KRIGED = 1_000  # the time grows with the cube of their number
_MOST_RUNS_TUNING = 400
# How far a predicted logarithm may pass those of the runs, beside their range. Without a limit,
# a polynomial's swing in a far corner would outweigh all other designs.
_MOST_OVERSHOOT = 0.5
_SKEWED = 0.5  # an input with more skewness than this may be evenly spread in its logarithm

Fit = Callable[[NDArray, NDArray], Predictor]


@dataclass(frozen=True)
class Surrogate:
    """Predicts several outputs, each by the candidate that did best for it."""

    _candidates: tuple[Predictor, ...]
    _choice: NDArray
    # For each output, the root mean square error at held-out runs over its standard deviation.
    error: NDArray
    # The same, or more if the folds' fits disagree by more where there are no runs.
    doubt: NDArray
    # Shape (runs, outputs): each run's prediction while it was held out, or NaN.
    held_out: NDArray

    def predict(self, x: NDArray, product: Product = np.matmul) -> NDArray:
        """Shape (points, outputs), at the points `x` of shape (points, inputs)."""
        predicted = np.empty((len(x), len(self._choice)))
        for index, candidate in enumerate(self._candidates):
            chosen = self._choice == index
            predicted[:, chosen] = candidate.predict(x, product)[:, chosen]
        return predicted


def fit_surrogate(
    x: NDArray, y: NDArray, *, reference: NDArray | None = None, folds: NDArray | None = None
) -> Surrogate:
    """Fit to the runs, and measure the error.

    Parameters
    ----------
    x
        Shape (runs, inputs), in the inputs' own units; a label is a column of 0 and 1.
    y
        Shape (runs, outputs), finite. The outputs share their terms and length scales, which suits
        neighbours on a curve; give unrelated outputs a call each.
    reference
        A sample of the inputs where the surrogate will be used; by default `x`.
    folds
        As for `cross_validate`. The error and the standard deviation are those of the runs that
        have a fold.
    """
    folds = folds_of(len(x)) if folds is None else folds
    reference, judged = x if reference is None else reference, folds >= 0
    size = _largest(y - y[0])  # so that squares neither overflow nor vanish
    spread = np.std((y[judged] - y[0]) / size, axis=0)
    spread = np.where(spread > 0, spread, 1.0)

    fits = _candidates(x, y, reference)
    choice, held_out = np.zeros(y.shape[1], dtype=int), np.full(y.shape, np.nan)
    error, doubt = np.full((2, y.shape[1]), np.inf)
    for index, fit in enumerate(fits):
        predicted, elsewhere = np.full(y.shape, np.nan), []
        for rows, fitted in fold_fits(fit, x, y, folds):
            predicted[rows] = fitted.predict(x[rows])
            elsewhere.append((fitted.predict(reference) - y[0]) / size)
        own_error = np.sqrt(np.mean(((predicted - y)[judged] / size) ** 2, axis=0)) / spread
        own_doubt = np.maximum(own_error, _disagreement(np.array(elsewhere), spread))
        better = own_doubt < doubt
        choice[better], held_out[:, better] = index, predicted[:, better]
        error[better], doubt[better] = own_error[better], own_doubt[better]
        if doubt.max() < _EXACT:
            break
    used, choice = np.unique(choice, return_inverse=True)
    return Surrogate(tuple(fits[index](x, y) for index in used), choice, error, doubt, held_out)


def _candidates(x: NDArray, y: NDArray, reference: NDArray) -> list[Fit]:
    """The quicker ones first."""
    scalings, fits = _scalings(np.vstack([x, reference]), reference, y), []
    for scaling in scalings:
        polynomials = [Polynomials(column) for column in scaling.inputs(reference).T]
        fits.append(partial(_Scaled, scaling, partial(PolynomialChaos, polynomials=polynomials)))
    return [*fits, *(partial(_Scaled, scaling, _kriged) for scaling in scalings)]


def _disagreement(predictions: NDArray, spread: NDArray) -> NDArray:
    """Of the folds' fits, of shape (folds, points, outputs), over each output's deviation. It
    shows a fit that swings in a corner where there is no run to contradict it."""
    median = np.median(predictions, axis=0)
    scatter = np.sqrt(np.mean((predictions - median) ** 2, axis=(0, 1)))
    return scatter / np.maximum(spread, median.std(axis=0))


def fitted_together(kinds: Sequence[Hashable]) -> list[NDArray]:
    """The outputs of each fit. Those of one kind, the elements of an array, share fits with their
    neighbours if they are many, so that the time does not grow with the array."""
    places: dict[Hashable, list[int]] = {}
    for place, kind in enumerate(kinds):
        places.setdefault(kind, []).append(place)
    return [
        neighbours
        for each in places.values()
        for neighbours in np.array_split(each, min(len(each), _MOST_FITS_FOR_AN_ARRAY))
    ]


@dataclass(frozen=True)
class _Scaling:
    """Which inputs and outputs are replaced by their logarithms."""

    log_inputs: NDArray
    log_outputs: NDArray
    least_inputs: NDArray

    def inputs(self, x: NDArray) -> NDArray:
        return with_logarithms(x, self.log_inputs, self.least_inputs / 2)


def _scalings(every: NDArray, reference: NDArray, y: NDArray) -> list[_Scaling]:
    least = every.min(axis=0)
    positive, one_sign = least > 0, (y.min(axis=0) > 0) | (y.max(axis=0) < 0)
    skewness = _skewness(reference)
    of_logs = _skewness(np.log(np.where(positive, reference, 1.0)))
    by_decades = positive & (skewness > _SKEWED) & (np.abs(of_logs) < skewness / 2)
    scalings = [_Scaling(by_decades, np.zeros_like(one_sign), least)]
    if one_sign.any() or (positive & ~by_decades).any():
        scalings.append(_Scaling(positive, one_sign, least))
    return scalings


class _Scaled:
    """A fit in a scaling's terms, which predicts in the plain ones."""

    def __init__(self, scaling: _Scaling, fit: Fit, x: NDArray, y: NDArray) -> None:
        self._scaling, self._signs = scaling, np.sign(y[0])
        scaled = np.log(np.abs(y), out=y.astype(float), where=scaling.log_outputs)
        room = _MOST_OVERSHOOT * np.ptp(scaled, axis=0)
        self._low, self._high = scaled.min(axis=0) - room, scaled.max(axis=0) + room
        self._origin, self._size = scaled[0], _largest(scaled - scaled[0])
        self._fitted = fit(scaling.inputs(x), (scaled - self._origin) / self._size)

    def predict(self, x: NDArray, product: Product = np.matmul) -> NDArray:
        y = self._origin + self._size * self._fitted.predict(self._scaling.inputs(x), product)
        logs = self._scaling.log_outputs
        y[:, logs] = self._signs[logs] * np.exp(np.clip(y, self._low, self._high)[:, logs])
        return y


def _kriged(x: NDArray, y: NDArray) -> GaussianProcess:
    """Of many runs, a random part sets the length scales and a larger part is interpolated."""
    if len(x) <= _MOST_RUNS_TUNING:
        return GaussianProcess(x, y)
    order = np.random.default_rng(0).permutation(len(x))
    few, many = order[:_MOST_RUNS_TUNING], order[:_MOST_RUNS_KRIGED]
    return GaussianProcess(x[many], y[many], start=GaussianProcess(x[few], y[few]), tune=False)


def _largest(y: NDArray) -> NDArray:
    largest = np.abs(y).max(axis=0)
    return np.where(largest > 0, largest, 1.0)


def _skewness(x: NDArray) -> NDArray:
    centred = x - x.mean(axis=0)
    centred /= _largest(centred)
    return np.mean(centred**3, axis=0) / np.maximum(centred.std(axis=0) ** 3, np.finfo(float).tiny)
