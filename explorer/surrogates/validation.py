"""Cross-validation: a surrogate's error at runs that it has not seen, and what more would bring."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from explorer.surrogates.products import Product

FOLDS = 5
NEAR = 0.01  # of a range: runs this close, as an optimizer's last ones are, tell much the same
POOR_ERROR = 0.1  # of the standard deviation
# The error falls as a power of the runs: slowly at a step, and quickly for a smooth output.
_SLOWEST_FALL, _USUAL_FALL, _FASTEST_FALL = 0.15, 0.5, 1.5
_MOST_FORETOLD = 10  # times the runs; a guess that goes further would mean nothing
_NEXT_STEP = 4  # times the runs, where the goal is further than that
_NO_PATTERN = 0.9  # an error this large is that of the plain mean, so no trend can be seen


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


def advice_on_runs(runs: int, error: float = math.nan, error_of_half: float = math.nan) -> str:
    """A sentence on how many more runs would help, going by the error with half of them.

    That one halving is a noisy guide, so its power is taken halfway to the usual one. With
    no error to go by, the advice is to double the runs.

    >>> advice_on_runs(100, 0.2, 0.2 * 2**0.5)
    'About 300 more runs should bring the error to 10%.'
    """
    power = _USUAL_FALL
    if error_of_half > 0:
        seen = min(_FASTEST_FALL, max(_SLOWEST_FALL, math.log2(error_of_half / error)))
        power = math.sqrt(seen * _USUAL_FALL)

    def more(times: float) -> str:
        return f"{float(f'{max(2, (times - 1) * runs):.2g}'):,.0f} more runs"

    if math.isnan(error):
        return f"About {more(2)} would help."
    if error >= _NO_PATTERN:
        return f"No pattern shows yet: it may take {more(_NEXT_STEP)}, or the output is noise."
    if (times := (error / POOR_ERROR) ** (1 / power)) <= _MOST_FORETOLD:
        return f"About {more(times)} should bring the error to {POOR_ERROR:.0%}."
    reached = error / _NEXT_STEP**power
    return f"The error falls slowly: {more(_NEXT_STEP)} should bring it to about {reached:.0%}."
