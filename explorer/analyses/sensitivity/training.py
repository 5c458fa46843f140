"""The runs on which a surrogate for Sobol indices is fitted: new ones, and a start table's."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from explorer.analyses.sensitivity.output_sample import screen
from explorer.analyses.sensitivity.sampler import Outputs, Sampler, joined, scattered_rows
from explorer.analyses.start import REFUTED
from explorer.noise import beside
from explorer.surrogates.selection import LEAST_RUNS, Surrogate, fit_surrogate, fitted_together
from explorer.surrogates.validation import NEAR, folds_of, neighbourhoods, ranges
from explorer.words import a_few

_RUNS_FOR_A_TWIN, _MOST_TWINS = 50, 3
_SAME = 1e-5  # of a range: a table's run this near a point of the sample is that point's run
_MOST_FROM_A_TABLE = 2_000
_REFERENCE_POINTS = 2_048
# A table is from another model if it makes the error this many times larger, and not negligible.
_SPOILED, _NEGLIGIBLE_ERROR = 2, 0.01


class Training:
    """Makes up to `runs` new runs at evenly spread points.

    Only runs at those points are held out to measure the error. A table's other runs may crowd in
    one corner, or come from an older model, so they help the fit but cannot vouch for it.
    """

    def __init__(
        self, sampler: Sampler, runs: int, generator: np.random.Generator, most_missing: float
    ) -> None:
        self._sampler, space = sampler, sampler.space
        self.widths = [each.shape[1] for each in space.features(np.full((1, space.dimension), 0.5))]
        table_x, table = _start_table(sampler, width=sum(self.widths))
        twin_count = min(_MOST_TWINS, 1 + runs // _RUNS_FOR_A_TWIN)
        u = space.sample(runs + min(len(table_x), _MOST_FROM_A_TABLE), generator)
        x = np.hstack(space.features(u))
        scale = ranges(x)

        # The table may hold the same sequence's points, and discrete designs come up again.
        in_table = _matches(x / scale, table_x / scale, _SAME)
        self._is_stale = False
        if (shared := np.flatnonzero(in_table >= 0)).size:
            # These runs will be trusted like new ones, so one of them is made again.
            self._is_stale = sampler.differs(u[shared[0]], table, in_table[shared[0]])
            runs -= 1
        if self._is_stale:
            table_x, in_table = table_x[:0], np.full(len(x), -1)
        _, first, same = np.unique(x, axis=0, return_index=True, return_inverse=True)
        is_new = (in_table < 0) & (first[same] == np.arange(len(x)))
        count = int(np.searchsorted(np.cumsum(is_new), runs - twin_count, side="right"))
        new = np.flatnonzero(is_new[:count])
        twinned = np.arange(min(twin_count, len(new)))
        points = np.vstack([u[new], beside(u[new[twinned]])])
        outputs = sampler(points, np.array([twinned, len(new) + twinned]))

        # Each point's row among the new runs and then the table's.
        source = np.searchsorted(new, first[same][:count])
        source = np.where(in_table[:count] < 0, source, len(points) + in_table[:count])
        every = {name: joined([outputs, table], name) for name in ("", *sampler.names)}
        self._x, self._y = x[:count], {name: values[source] for name, values in every.items()}
        self.sample = screen(sampler, [self._y], most_missing)

        others = np.flatnonzero(_matches(table_x / scale, self._x / scale, NEAR) < 0)
        others = others[_thinned(table_x[others])]
        self._table_x = table_x[others]
        self._table_y = {name: joined([table], name)[others] for name in sampler.names}
        self._from_table = len(others) + len(np.unique(source[source >= len(points)]))
        self.size = len(new) + self._from_table
        self._spoiled: list[str] = []
        self._too_few: list[str] = []

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._from_table:
            notes.append(f"The surrogate could also draw on {self._from_table:,} earlier runs.")
        if self._is_stale:
            notes.append(REFUTED)
        if self._spoiled:
            notes.append(
                f"The earlier values of {a_few(self._spoiled)} disagree with the new runs, "
                "so they were left out. Has the model changed?"
            )
        if self._too_few:
            notes.append(f"Too few runs gave {a_few(self._too_few)} for a surrogate.")
        return notes

    def fits(self, reference: NDArray) -> Iterator[tuple[NDArray, Surrogate, NDArray]]:
        """For outputs that are fitted together: their places, their surrogate, and its runs."""
        usable, names = np.flatnonzero(self.sample.usable), self.sample.names
        kinds = [
            (self._sampler.labels.array(names[i]) or i, np.isnan(self._y[names[i]]).tobytes())
            for i in usable
        ]
        for together in fitted_together(kinds):
            labels = [names[i] for i in usable[together]]
            if fitted := self._fit(labels, len(self._x), reference):
                yield usable[together], *fitted
            else:
                self._too_few += labels

    def error_of_half(self, output: int, reference: NDArray) -> float:
        """The error with half of the runs, which tells how fast it falls; NaN if too few."""
        fitted = self._fit([self.sample.names[output]], len(self._x) // 2, reference)
        return float(fitted[0].error[0]) if fitted else np.nan

    def _fit(
        self, labels: list[str], count: int, reference: NDArray
    ) -> tuple[Surrogate, NDArray] | None:
        """From the first `count` points, and that share of the table if it helps."""
        x, y = _complete(self._x[:count], self._y, labels)
        if len(x) < LEAST_RUNS:
            return None
        folds, reference = folds_of(len(x)), reference[:_REFERENCE_POINTS]
        alone = fit_surrogate(x, y, reference=reference, folds=folds)
        share = len(self._table_x) * count // len(self._x)
        table_x, table_y = _complete(self._table_x[:share], self._table_y, labels)
        if not len(table_x):
            return alone, y
        both_y, folds = np.vstack([y, table_y]), np.append(folds, np.full(len(table_x), -1))
        both = fit_surrogate(np.vstack([x, table_x]), both_y, reference=reference, folds=folds)
        if both.doubt.mean() <= alone.doubt.mean():
            return both, both_y
        spoiled = both.error.mean() > max(_SPOILED * alone.error.mean(), _NEGLIGIBLE_ERROR)
        if spoiled and count == len(self._x):
            self._spoiled += labels
        return alone, y


def _start_table(sampler: Sampler, width: int) -> tuple[NDArray, Outputs]:
    if (known := sampler.space.known_runs()) is None:
        return np.empty((0, width)), {"": np.empty(0)}
    runs, rows, x = known
    outputs = {name: values[rows] for name, values in runs.flat_outputs().items()}
    return x, outputs | {"": np.full(len(rows), np.nan)}


def _matches(x: NDArray, table: NDArray, distance: float) -> NDArray:
    """For each point, the nearest row of the table within `distance`, or -1."""
    if not len(table) or not len(x):
        return np.full(len(x), -1)
    found, row = KDTree(table).query(x, p=np.inf, distance_upper_bound=distance)
    return np.where(np.isfinite(found), row, -1)


def _thinned(x: NDArray) -> NDArray:
    rows = np.sort(np.unique(neighbourhoods(x), return_index=True)[1])
    return rows[scattered_rows(len(rows), _MOST_FROM_A_TABLE)]


def _complete(x: NDArray, outputs: Outputs, labels: list[str]) -> tuple[NDArray, NDArray]:
    """The first runs, as many as `x` has, without those that lack one of these outputs."""
    y = np.column_stack([outputs[label][: len(x)] for label in labels])
    known = np.isfinite(y).all(axis=1)
    return x[known], y[known]
