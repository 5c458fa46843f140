"""Cross-validation: the error of a surrogate at runs that it has not seen."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

FOLDS = 5


class Predictor(Protocol):
    def predict(self, x: NDArray) -> NDArray: ...


def folds_of(count: int) -> NDArray:
    """A fold for each of `count` runs. They are shuffled, since every fifth point of a grid or a
    sequence would share a pattern; and always alike, so that the same runs give the same error."""
    return np.random.default_rng(0).permutation(count) % FOLDS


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
    folds = folds_of(len(x)) if folds is None else folds
    predicted = np.full(y.shape, np.nan)
    for fold in np.unique(folds[folds >= 0]):
        held_out = folds == fold
        predicted[held_out] = fit(x[~held_out], y[~held_out]).predict(x[held_out])
    return predicted
