"""The function of a surrogate model: inputs by name in, predicted outputs by name out."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.validity import check_range, require
from explorer.declare.variables import Choice, Real, Variable, Vector
from explorer.errors import ExplorerError
from explorer.runs import Runs
from explorer.shared_state import one_blas_thread
from explorer.surrogates.products import row_by_row
from explorer.surrogates.selection import Surrogate, fit_surrogate, fitted_together
from explorer.surrogates.validation import FOLDS, folds_of, neighbourhoods

MOST_ROWS = 4_000  # more would slow the fit, and seldom improve it
_MOST_INPUTS = 200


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
