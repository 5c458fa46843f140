"""The function of a surrogate model, and what every result says of its error and its gaps."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from explorer.declare.validity import check_range, require
from explorer.declare.variables import Choice, Real, Variable, Vector
from explorer.errors import Caveat, ExplorerError
from explorer.runs import Runs
from explorer.shared_state import one_blas_thread
from explorer.surrogates.products import row_by_row
from explorer.surrogates.selection import Surrogate, fit_surrogate, fitted_together
from explorer.surrogates.validation import (
    FOLDS,
    POOR_ERROR,
    advice_on_runs,
    folds_of,
    neighbourhoods,
    ranges,
)
from explorer.words import a_few, error_percent

MOST_ROWS = 4_000  # more would slow the fit, and seldom improve it
_MOST_INPUTS = 200
_MOST_LEVELS_OF_A_GRID = 5
_TRIAL_POINTS = 1_000
# A point is in a gap if it is this much further from the runs than nearly all are from each other.
_GAP, _NEARLY_ALL = 1.5, 0.95
_MOST_IN_GAPS = 0.15  # of the box; the corners of an even sample make up less


class FittedFunction:
    def __init__(self, runs: Runs) -> None:
        if not len(runs):
            raise ExplorerError("the table has no row with all inputs and an output")
        self.valid = {name: _range_of(values) for name, values in runs.inputs.items()}
        # A Vector's range is one for all elements, so each element's own is kept too.
        self._vector_ranges = {
            name: (values.min(axis=0), values.max(axis=0))
            for name, values in runs.inputs.items()
            if values.ndim == 2
        }
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(n, kind) for n in runs.inputs])
        x = self.features(runs.inputs)
        if x.shape[1] > _MOST_INPUTS:
            raise ExplorerError(
                f"the inputs have {x.shape[1]:,} elements and labels; the limit is {_MOST_INPUTS}"
            )
        self._shapes = {name: values.shape[1:] for name, values in runs.outputs.items()}
        self._fits: dict[str, list[tuple[NDArray, Surrogate]]] = {}
        self.error: dict[str, float] = {}
        for name, values in runs.outputs.items():
            self._fits[name], self.error[name] = fit_output(name, x, values)

    def features(self, inputs: dict[str, NDArray]) -> NDArray:
        """Shape (designs, columns): numbers as they are, and a label as ones and zeros."""
        columns = []
        for name, valid in self.valid.items():
            if isinstance(valid, Choice):
                columns += [inputs[name] == option for option in valid.options]
            else:
                columns.append(inputs[name])
        return np.column_stack(columns).astype(float)

    def __call__(self, *args: Any, **given: Any) -> dict[str, Any]:
        inputs, shape = self._as_rows(self.__signature__.bind(*args, **given).arguments)
        x, outputs = self.features(inputs), {}
        for name, fits in self._fits.items():
            values = np.empty((len(x), *(self._shapes[name] or (1,))))
            for elements, fitted in fits:
                values[:, elements] = fitted.predict(x, row_by_row)
            values = values.reshape(shape + self._shapes[name])
            outputs[name] = values if values.ndim else float(values)
        return outputs

    def _as_rows(self, given: dict[str, Any]) -> tuple[dict[str, NDArray], tuple[int, ...]]:
        """The inputs, checked and with one row for each design, and the designs' shape."""
        arrays, own = {}, {}
        for name, valid in self.valid.items():
            check_range(name, valid, given[name], None)
            arrays[name] = np.asarray(given[name], object if isinstance(valid, Choice) else float)
            own[name] = ()
            if name in self._vector_ranges:
                low, high = self._vector_ranges[name]
                if arrays[name].shape[-1:] != low.shape:
                    raise ExplorerError(
                        f"{name!r} has {len(low)} elements in the surrogate's table"
                    )
                inside = ((arrays[name] >= low) & (arrays[name] <= high)).all(axis=-1)
                require(inside, f"an element of {name} is outside its range in the table")
                own[name] = low.shape
        shapes = [each.shape[: each.ndim - len(own[name])] for name, each in arrays.items()]
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ExplorerError(f"the inputs' shapes do not broadcast: {shapes}") from None
        rows = {
            name: np.broadcast_to(each, shape + own[name]).reshape(-1, *own[name])
            for name, each in arrays.items()
        }
        return rows, shape


def fit_output(
    name: str, x: NDArray, values: NDArray
) -> tuple[list[tuple[NDArray, Surrogate]], float]:
    """The fits of one output, each with its elements, and the error over all of them."""
    y = values.reshape(len(x), -1)
    fits, errors = [], np.zeros(y.shape[1])
    for elements in fitted_together([column.tobytes() for column in np.isnan(y).T]):
        rows = np.flatnonzero(~np.isnan(y[:, elements[0]]))
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:MOST_ROWS])
        # Repeats of a design share a fold; else each would vouch for the other.
        designs = neighbourhoods(x[rows])
        if (count := designs.max(initial=-1) + 1) < FOLDS:
            raise ExplorerError(
                f"the table has {name!r} for {count} different designs; a surrogate needs at least "
                f"{FOLDS} to measure its error, and about ten for each input to be good"
            )
        with one_blas_thread():
            fitted = fit_surrogate(x[rows], y[rows][:, elements], folds=folds_of(count)[designs])
        fits.append((elements, fitted))
        errors[elements] = fitted.error
    # An element that hardly varies counts for little.
    variances = np.nanvar(y / (np.nanmax(np.abs(y)) or 1.0), axis=0)
    pooled = np.sqrt(variances @ errors**2 / variances.sum()) if variances.any() else 0.0
    return fits, float(pooled)


def _range_of(values: NDArray) -> Variable:
    if values.dtype == object:
        return Choice(dict.fromkeys(values.tolist()))
    numbers = Real(float(values.min()), float(values.max()))
    return numbers if values.ndim == 1 else Vector(numbers, length=values.shape[1])


def notes_on(runs: Runs, function: FittedFunction) -> list[str]:
    """What every result of a fitted model says: that it is one, its error, and its gaps."""
    x = function.features(runs.inputs)
    ranked = sorted(function.error, key=function.error.__getitem__, reverse=True)
    errors = a_few([f"{error_percent(function.error[name])} for {name}" for name in ranked])
    rows = f"{len(x):,}" if len(x) <= MOST_ROWS else f"{MOST_ROWS:,} of {len(x):,}"
    what = (
        f"The model is a surrogate, fitted to {rows} runs. Its cross-validated error, as a share "
        f"of the standard deviation, is {errors}. Check a chosen design by a real run or test."
    )
    notes: list[str] = [
        *map(Caveat, [*_on_poor_fit(runs, function, x, ranked), what, *_on_gaps(runs, x)])
    ]
    if left_out := runs.total - len(runs):
        notes.append(
            Caveat(
                f"The surrogate leaves out {left_out:,} of the table's rows, which failed or "
                "are incomplete. It gives an answer for those designs all the same."
            )
        )
    for name, values in runs.outputs.items():
        if lacking := int(np.isnan(values).reshape(len(x), -1).any(axis=1).sum()):
            notes.append(f"The surrogate's table lacks {name} in {lacking:,} of its rows.")
    return [*notes, *_on_levels(runs)]


def _on_poor_fit(runs: Runs, function: FittedFunction, x: NDArray, ranked: list[str]) -> list[str]:
    if not (poor := [name for name in ranked if function.error[name] > POOR_ERROR]):
        return []
    worst, count = poor[0], min(len(x), MOST_ROWS)
    half = np.random.default_rng(0).permutation(len(x))[: count // 2]
    try:
        error_of_half = fit_output(worst, x[half], runs.outputs[worst][half])[1]
    except ExplorerError:  # too few rows
        error_of_half = np.nan
    advice = advice_on_runs(count, function.error[worst], error_of_half)
    return [
        f"The surrogate fits {a_few(poor)} poorly, so its numbers are only a rough guide. "
        f"{advice} No number of runs makes up for noise, or for an input that the table lacks."
    ]


def _on_gaps(runs: Runs, x: NDArray) -> list[str]:
    """Runs along a line or around an optimum leave most of their own ranges untried."""
    generator, trials = np.random.default_rng(0), []
    x = x[np.unique(neighbourhoods(x), return_index=True)[1]]
    x = x[generator.permutation(len(x))[:MOST_ROWS]]
    for column in x.T:
        # An input that has few values is tried at those; the note on levels tells of the rest.
        levels = np.unique(column)
        is_stepped = len(levels) <= len(column) / 2
        between = generator.uniform(levels[0], levels[-1], _TRIAL_POINTS)
        trials.append(generator.choice(levels, _TRIAL_POINTS) if is_stepped else between)
    trial, start = np.column_stack(trials), 0
    for values in runs.inputs.values():
        width = len(set(values.tolist())) if values.dtype == object else values[0].size
        if values.dtype == object:  # exactly one label at a time
            trial[:, start : start + width] = np.eye(width)[
                generator.integers(width, size=len(trial))
            ]
        start += width
    scale = ranges(x)
    tree = KDTree(x / scale)
    spacing = np.quantile(tree.query(x / scale, k=2)[0][:, 1], _NEARLY_ALL)
    in_gaps = np.mean(tree.query(trial / scale)[0] > _GAP * spacing)
    if in_gaps <= _MOST_IN_GAPS:
        return []
    return [
        f"About {in_gaps:.0%} of the designs within the table's ranges are far from all of its "
        "runs. There the surrogate extrapolates, and its error may be much larger than stated."
    ]


def _on_levels(runs: Runs) -> list[str]:
    coarse = []
    for name, values in runs.inputs.items():
        if (
            values.dtype != object
            and 1 < len(levels := np.unique(values)) <= _MOST_LEVELS_OF_A_GRID
        ):
            is_count = (np.diff(levels) == 1).all() and not (levels % 1).any()
            if not is_count and len(levels) < len(values):
                coarse.append(name)
    if not coarse:
        return []
    return [
        f"The surrogate's table has only a few values of {a_few(coarse)}. The error was measured "
        "at those values, and may be larger between them."
    ]
