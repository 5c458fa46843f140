"""Sobol indices from a few runs: those of a surrogate, with intervals from its error.

Take a centred output as a vector in the space of functions. Each index is the squared sine of the
angle between that vector and a subspace, and a surrogate with the relative error e points at most
arcsin(e) away from the output. So the true index lies within that angle of the surrogate's.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.stats import t as student

from explorer.analyses.sensitivity import saltelli, sobol
from explorer.analyses.sensitivity.input_space import InputSpace
from explorer.analyses.sensitivity.method import Estimate, Method
from explorer.analyses.sensitivity.saltelli import coverage_factor
from explorer.analyses.sensitivity.sampler import Outputs, Sampler, joined, scattered_rows, screen
from explorer.analyses.sensitivity.sobol import TIGHT
from explorer.analyses.start import REFUTED
from explorer.errors import Caveat, Hint
from explorer.noise import beside
from explorer.sampling import largest_power_of_two, shuffled_sobol
from explorer.shared_state import one_blas_thread
from explorer.surrogates.selection import LEAST_RUNS, Surrogate, fit_surrogate, fitted_together
from explorer.surrogates.validation import (
    NEAR,
    POOR_ERROR,
    advice_on_runs,
    folds_of,
    neighbourhoods,
    ranges,
)
from explorer.words import a_few

_RUNS_FOR_A_TWIN, _MOST_TWINS = 50, 3
_SAME = 1e-5  # of a range: a table's run this near a point of the sample is that point's run
_MOST_FROM_A_TABLE = 2_000
_REFERENCE_POINTS = 2_048
# A table is from another model if it makes the error this many times larger, and not negligible.
_SPOILED, _NEGLIGIBLE_ERROR = 2, 0.01
_MOST_RUNS = 2_000  # more would slow the fit, and seldom improve it
# The estimators on the surrogate: at the most rows they are good to about 0.001.
_LEAST_ROWS, _MOST_ROWS, _MOST_PREDICTIONS = 2**10, 2**14, 400_000
_ROUGH_FIT = 0.05  # with a larger error, a quarter of the rows add little to it
_PARTS = 8  # of those rows; how far the parts differ gives the sampling error
_FLOATS_AT_ONCE = 2_000_000
# Where the model gave no answer, the surrogate is taken to miss by this many times its worst miss.
_MISS_WITHOUT_AN_ANSWER = 3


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


class SurrogateSobol(Method):
    """Here n is the number of runs."""

    most_missing = 0.25  # more than the plain estimator bears: each of these runs is costly
    treatment = (
        "The surrogate is used there too, though it has no runs there: the indices assume that "
        "the outputs go on smoothly, and the intervals are widened for that."
    )
    effect_of_noise = effect_of_jumps = "Noise adds to the surrogate's error at any budget."
    default_n = _MOST_RUNS

    def __init__(self, space: InputSpace, *, second_order: bool) -> None:
        super().__init__(space)
        self.blocks = saltelli.Blocks(space.groups.values(), space.dimension, second_order)
        self.long_names = (
            sobol.INDICES
            | (sobol.PAIRS if second_order else {})
            | {"surrogate_error": "cross-validated error, as a share of the standard deviation"}
        )

    @property
    def least_n(self) -> int:
        """A slope for each input, with a fifth of the runs held out; a start table may help."""
        fewest = LEAST_RUNS + 2  # one run checks for noise, and one may fail
        known = self.space.known_runs()
        needed = math.ceil(1.25 * (self.space.dimension + 2))
        return max(fewest, needed - (len(known[1]) if known else 0))

    def designs(self, n: int) -> int:
        return n

    def n_within(self, designs: int) -> int:
        return min(designs, _MOST_RUNS)

    def __call__(self, sampler: Sampler, n: int | None, generator: np.random.Generator) -> Estimate:
        training = Training(sampler, n or self.default_n, generator, self.most_missing)
        sample = training.sample
        a, b = self._features(generator)
        shape = (
            len(sample.names),
            saltelli.index_count(self.blocks.inputs, self.blocks.second_order),
        )
        indices, conf = np.full((2, *shape), np.nan)
        error, mean, std = np.full(len(sample.names), np.nan), sample.mean.copy(), sample.std.copy()
        with one_blas_thread():
            for outputs, surrogate, y in training.fits(reference=a):
                error[outputs] = surrogate.error
                found, sampling_error, moments = self._on_surrogate(
                    surrogate, y, a, b, training.widths
                )
                angle = _angle(surrogate, y, sample.missing[outputs])
                indices[outputs] = found
                conf[outputs] = _half_width(found, angle[:, None]) + sampling_error
                # A good surrogate knows the moments better than a few runs do.
                good = surrogate.doubt <= POOR_ERROR
                mean[outputs[good]], std[outputs[good]] = moments[:, good]
            notes = [*self._on_poor_fit(sampler, training, error, a), *training.notes]
        if self.blocks.inputs == 1:  # all of the variance is this input's
            indices[sample.usable], conf[sample.usable] = 1, 0
        loose = np.isnan(conf).any(axis=1) & ~np.isnan(error)
        notes += sobol.too_few_designs(np.array(sample.names)[loose].tolist())
        named = self.blocks.named(indices) | self.blocks.named(np.minimum(conf, 1), "_conf")
        named |= {"converged": conf.max(axis=1) <= TIGHT, "surrogate_error": error}
        return Estimate(replace(sample, mean=mean, std=std), training.size, named, notes)

    def _features(self, generator: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Of the samples A and B on which the surrogate is evaluated."""
        affordable = max(_LEAST_ROWS, min(_MOST_ROWS, _MOST_PREDICTIONS // len(self.blocks)))
        sequence = shuffled_sobol(2 * self.space.dimension, generator)
        a, b = np.hsplit(sequence(largest_power_of_two(at_most=affordable)), 2)
        return np.hstack(self.space.features(a)), np.hstack(self.space.features(b))

    def _on_surrogate(
        self, surrogate: Surrogate, y: NDArray, a: NDArray, b: NDArray, widths: list[int]
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The indices, the half-width from their sampling, and the mean and the deviation.

        `widths` has the number of columns that each factor has in `a` and `b`.
        """
        if surrogate.doubt.min() > _ROUGH_FIT:
            a, b = (each[: max(_LEAST_ROWS, len(each) // 4)] for each in (a, b))
        inputs, from_b = self.blocks.inputs, np.repeat(self.blocks.from_b, widths, axis=1)
        size = ranges(y)
        centre = np.mean((y - y[0]) / size, axis=0)
        terms = y.shape[1] * saltelli.index_count(inputs, self.blocks.second_order)
        at_once = max(1, _FLOATS_AT_ONCE // max(from_b.size, terms))
        part_sums, at_a_and_b = [], []
        for rows in np.split(np.arange(len(a)), _PARTS):
            sums = np.zeros(())
            for some in np.array_split(rows, math.ceil(len(rows) / at_once)):
                x = np.where(from_b[:, None], b[some], a[some]).reshape(-1, a.shape[1])
                values = (surrogate.predict(x) - y[0]) / size - centre
                blocks = values.T.reshape(y.shape[1], len(from_b), len(some))
                sums = sums + saltelli.row_terms(blocks, inputs).sum(axis=-1)
                at_a_and_b.append(blocks[:, :2].copy())
            part_sums.append(sums)
        sums = np.sum(part_sums, axis=0)
        # A flat surrogate has found no effect.
        indices = np.clip(np.nan_to_num(saltelli.from_sums(sums)), 0, 1)
        indices[:, :inputs] = np.minimum(indices[:, :inputs], indices[:, inputs : 2 * inputs])
        of_parts = np.nan_to_num(saltelli.from_sums(np.array(part_sums)))
        half_width = student.ppf(0.975, _PARTS - 1) * of_parts.std(axis=0, ddof=1) / _PARTS**0.5
        half_width += 1 / len(a)  # parts of one sequence may share an error as large as one row's
        mean, variance = saltelli.moments(sums)
        for i, values in enumerate(np.concatenate(at_a_and_b, axis=-1) - mean[:, None, None]):
            if values.any() and np.isnan(coverage_factor(values, values)):
                half_width[i] = np.nan
        moments = np.array([y[0] + size * (centre + mean), size * np.sqrt(variance.clip(0))])
        return indices, half_width, moments

    def _on_poor_fit(
        self, sampler: Sampler, training: Training, error: NDArray, reference: NDArray
    ) -> list[str]:
        if not (poor := np.flatnonzero(error > POOR_ERROR).tolist()):
            return []
        foremost = sampler.labels.foremost()
        order = sorted(poor, key=lambda i: (not foremost[i], -error[i]))
        worst = order[0]
        names = [training.sample.names[i] for i in order]
        whose = f"the error of {names[0]}" if len(names) > 1 else "its error"
        text = (
            f"The surrogate fits {a_few(names)} poorly: {whose} is {error[worst]:.0%} of the "
            "standard deviation, so the indices are only a rough guide. "
        )
        loads = sampler.evaluator.case.declaration.load_count
        error_of_half = training.error_of_half(worst, reference)
        plain = sobol.FIRST_N * len(self.blocks) * loads
        return [
            Caveat(text + advice_on_runs(training.size * loads, error[worst], error_of_half)),
            Hint(f"From budget={plain}, the indices need no surrogate."),
        ]


def _angle(surrogate: Surrogate, y: NDArray, missing: NDArray) -> NDArray:
    """How far the surrogate may point from each output."""
    misses = np.abs(surrogate.held_out - y)
    misses /= np.maximum(np.nanmax(misses, axis=0), np.finfo(float).tiny)
    worst = surrogate.error / np.sqrt(np.maximum(np.nanmean(misses**2, axis=0), 1 / len(y)))
    error = np.sqrt(surrogate.doubt**2 + missing * (_MISS_WITHOUT_AN_ANSWER * worst) ** 2)
    return np.arcsin(np.minimum(error, 1))


def _half_width(indices: NDArray, angle: NDArray) -> NDArray:
    """The longer arm of the interval."""
    own = np.arcsin(np.sqrt(indices))
    low, high = (np.sin(np.clip(own + turn, 0, np.pi / 2)) ** 2 for turn in (-angle, angle))
    return np.maximum(high - indices, indices - low)
