"""PAWN (Pianosi and Wagener, 2018): how far the output's distribution in a slice is from the whole.

SALib computes it for the continuous inputs. Its slices leave out the top level of a discrete one,
so those, and the many shuffles behind the noise floor, are measured here.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.sensitivity.given_data import (
    SLICES,
    Estimator,
    GivenData,
    SampledInput,
    slices_of,
)

_STATISTICS: dict[str, Callable[[NDArray], float]] = {
    "median": np.median,
    "mean": np.mean,
    "minimum": np.min,
    "maximum": np.max,
    "stdev": np.std,
    "CV": lambda distances: distances.std() / distances.mean(),
}

_INDICES = {
    "median": "median over the input's slices of the Kolmogorov-Smirnov distance",
    "mean": "mean of that distance",
    "minimum": "least of that distance",
    "maximum": "greatest of that distance",
    "stdev": "standard deviation of that distance",
    "CV": "coefficient of variation of that distance",
    "noise_floor": "median that an input without effect stays below, 19 times in 20",
}


class PawnEstimator(Estimator):
    def __init__(self, y: NDArray, centred: NDArray, half: NDArray) -> None:
        self._order = np.argsort(y, kind="stable")
        self._y = y = y[self._order]
        self._below, self._up_to = (np.searchsorted(y, y, s) / len(y) for s in ("left", "right"))

    def indices(self, columns: list[SampledInput]) -> dict[str, NDArray]:
        from SALib.analyze.pawn import analyze

        continuous = [j for j, each in enumerate(columns) if not each.discrete]
        problem = {"num_vars": len(continuous), "names": [columns[j].label for j in continuous]}
        x = np.column_stack([each.codes[self._order] for each in columns]).astype(float)
        discrete = {j: self._distances(each) for j, each in enumerate(columns) if each.discrete}
        found = {name: np.empty(len(columns)) for name in _STATISTICS}
        with np.errstate(invalid="ignore"):  # CV, if every distance is 0
            for name, statistic in _STATISTICS.items():
                found[name][list(discrete)] = [*map(statistic, discrete.values())]
            if continuous:
                # With no seed, as one would reseed NumPy's global generator. It draws nothing.
                theirs = analyze(problem, x[:, continuous], self._y, S=SLICES)
                for name in _STATISTICS:
                    found[name][continuous] = theirs[name]
        return found

    def leading(self, column: SampledInput) -> float:
        return float(np.median(self._distances(column)))

    def _distances(self, column: SampledInput) -> NDArray:
        """Kolmogorov-Smirnov's, of each slice."""
        slices = slices_of(column.codes, SLICES) if column.ordered else column.codes
        rows = np.argsort(slices[self._order], kind="stable")  # by slice, and by output within it
        sizes = np.bincount(slices)
        starts = np.cumsum(sizes) - sizes
        place, size = np.arange(len(rows)) - np.repeat(starts, sizes), np.repeat(sizes, sizes)
        gaps = np.maximum((place + 1) / size - self._up_to[rows], self._below[rows] - place / size)
        return np.maximum.reduceat(gaps, starts)


class Pawn(GivenData):
    long_names = _INDICES
    leading = "median"
    estimator = PawnEstimator
