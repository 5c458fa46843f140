"""Cross-validation: the error of a surrogate at runs that it has not seen."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from explorer.surrogates.products import Product

FOLDS = 5
NEAR = 0.01  # of a range: runs this close, as an optimizer's last ones are, tell much the same


class Predictor(Protocol):
    def predict(self, x: NDArray, product: Product = ...) -> NDArray: ...


def folds_of(count: int) -> NDArray:
    """A fold for each of `count` runs. They are shuffled, since every fifth point of a grid or a
    sequence would share a pattern; and always alike, so that the same runs give the same error."""
    return np.random.default_rng(0).permutation(count) % FOLDS


def ranges(x: NDArray) -> NDArray:
    """Of each column; 1 for a constant one, so that it can divide."""
    widths = np.ptp(x, axis=0) if len(x) else np.zeros(x.shape[1])
    return np.where(widths > 0, widths, 1.0)


def neighbourhoods(x: NDArray) -> NDArray:
    """A number from 0 for each run, which is the same for runs at almost the same design."""
    return np.unique(np.round(x / ranges(x) / NEAR), axis=0, return_inverse=True)[1]


def cross_validate(
    fit: Callable[[NDArray, NDArray], Predictor],
    x: NDArray,
    y: NDArray,
    folds: NDArray | None = None,
) -> NDArray:
    """Each run's prediction by a surrogate that was fitted, from nothing, without the run's fold.

    Leaving out one run after the terms or length scales are chosen would be far too hopeful.
    A run whose fold is negative is in every fit, and its prediction is NaN.
    """
    predicted = np.full(y.shape, np.nan)
    for held_out, fitted in fold_fits(fit, x, y, folds_of(len(x)) if folds is None else folds):
        predicted[held_out] = fitted.predict(x[held_out])
    return predicted


def fold_fits(
    fit: Callable[[NDArray, NDArray], Predictor], x: NDArray, y: NDArray, folds: NDArray
) -> Iterator[tuple[NDArray, Predictor]]:
    """For each fold, which runs are in it, and the fit to all the others."""
    for fold in np.unique(folds[folds >= 0]):
        yield folds == fold, fit(x[folds != fold], y[folds != fold])
