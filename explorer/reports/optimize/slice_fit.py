"""Estimates the slices through an optimum from the runs that its search made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from explorer.record import Record
from explorer.reports.common.quantities import worst_end, worst_of
from explorer.reports.common.rows import Column
from explorer.reports.common.runs import runs_of
from explorer.reports.common.view import ResultView
from explorer.reports.optimize.slices import Slice
from explorer.shared_state import one_blas_thread
from explorer.status import INFEASIBLE, OK
from explorer.surrogates.gaussian_process import GaussianProcess
from explorer.surrogates.validation import cross_validate

_MOST_READ, _MOST_FITTED, _RUNS_FOR_A_VARIABLE, _FEWEST_RUNS = 20_000, 100, 3, 12
_MOST_VARIABLES = 30
# Closer runs, such as those of a finite difference, would make cross-validation look too good.
_LEAST_DISTANCE = 0.01
# Cross-validated, as a share of the runs' standard deviation. A poorer fit is not drawn.
_POOR_FIT = 0.3
# A line ends where its band is wider than this share of the runs' standard deviation.
_WIDEST_BAND = 0.5
# It also ends this far beyond the last run, as a share of the variable's range.
_BEYOND_RUNS = 0.05
_CENTRAL_SPACING = 0.25
_Z95 = 1.96


@dataclass(frozen=True)
class SliceBand:
    """One output along each slice: the rows are its mean and the ends of its 95% band."""

    lines: list[NDArray]
    error: float


def estimated(
    result: ResultView,
    cell: xr.Dataset,
    slices: list[Slice],
    shown: list[Slice],
    names: Sequence[str],
) -> tuple[dict[str, SliceBand], int]:
    """The outputs that the runs can support, and the number of runs that were fitted."""
    if len(slices) > _MOST_VARIABLES or not (
        found := _comparable_runs(result, cell, slices, names)
    ):
        return {}, 0
    x, outputs = found
    centre = np.zeros(x.shape[1])
    centre[: len(slices)] = [_scaled(each, each.optimum) for each in slices]
    kept = _spread_about(x, centre)
    estimates: dict[str, SliceBand] = {}
    for name, y in outputs.items():
        known = kept[np.isfinite(y[kept])]
        if len(known) >= max(_FEWEST_RUNS, _RUNS_FOR_A_VARIABLE * len(centre)):
            with one_blas_thread():
                estimate = _fitted(x[known], y[known], centre, slices, shown)
            estimates |= {name: estimate} if estimate else {}
    return estimates, len(kept)


def _comparable_runs(
    result: ResultView, cell: xr.Dataset, slices: list[Slice], names: Sequence[str]
) -> tuple[NDArray, dict[str, NDArray]] | None:
    """Of the runs that differ from the optimum only in its variables: their points and outputs."""
    record, runs = result._record, runs_of(result, _MOST_READ)
    if runs is None:
        return None
    inputs = {each.name: each for each in (*runs.cases, *runs.inputs)}
    if not {each.label for each in slices} <= inputs.keys():
        return None
    labelled = [
        name for name, each in inputs.items() if name in record.variables and not each.is_numeric
    ]
    free = {
        *(each.label for each in slices),
        *labelled,
        *record.catalog_columns,
        *record.load_cases,
    }
    same = np.isin(runs.status, (OK, INFEASIBLE))
    for name in (name for name in inputs if name not in free):
        same &= _is_held(inputs[name], cell, same)
    columns = [each for each in runs.outputs if each.name in names and each.is_numeric]
    if not same.any() or not columns:
        return None
    x = [_scaled(each, inputs[each.label].values[same]) for each in slices]
    for name in labelled:
        x += _from_own_label(name, inputs, cell, record, same)
    return _over_load_cases(np.column_stack(x), columns, same, record)


def _is_held(column: Column, cell: xr.Dataset, among: NDArray) -> NDArray:
    """Where an input that no slice moves has the optimum's value, or else its usual one."""
    if column.name in cell.variables and not cell[column.name].dims:
        return column.values == cell[column.name].item()
    if not among.any():
        return among
    codes = pd.factorize(column.values, use_na_sentinel=False)[0]
    return codes == np.bincount(codes[among]).argmax()


def _from_own_label(
    name: str, inputs: dict[str, Column], cell: xr.Dataset, record: Record, rows: NDArray
) -> list[NDArray]:
    """Coordinates for a choice or a catalogue's row, all of which are 0 at the optimum's."""
    numbers = [inputs[n] for n in record.catalogs.get(name, ()) if n in inputs]
    if numbers and all(each.is_numeric for each in numbers):
        offsets = [each.values[rows] - cell[each.name].item() for each in numbers]
        return [each / np.ptp(each) for each in offsets if np.ptp(each)]
    labels = inputs[name].values[rows]
    return [1.0 * (labels == each) for each in dict.fromkeys(labels) if each != cell[name].item()]


def _over_load_cases(
    x: NDArray, columns: list[Column], rows: NDArray, record: Record
) -> tuple[NDArray, dict[str, NDArray]]:
    """One row for each design that ran in every load case, with its worst values."""
    cells = len(record.load_labels)
    points, design, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    order, starts = np.argsort(design.ravel(), kind="stable"), np.cumsum(counts) - counts
    whole, outputs = (counts >= cells) & np.isfinite(points).all(axis=1), {}
    for column in columns:
        values = column.values[rows][order].astype(float)
        ends = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        outputs[column.name] = worst_of(np.array(ends), worst_end(record, column.name), 0)[whole]
    return points[whole], outputs


def _scaled(along: Slice, values: object) -> NDArray:
    """From 0 to 1 across the range. Sizes act by ratios, so a positive range is logarithmic."""
    low, high, numbers = along.values[0], along.values[-1], np.asarray(values, dtype=float)
    if low > 0:
        return np.log(np.where(numbers > 0, numbers, np.nan) / low) / np.log(high / low)
    return (numbers - low) / (high - low)


def _spread_about(x: NDArray, centre: NDArray) -> NDArray:
    """The run nearest the centre, and then in turn the one farthest from those already taken."""
    if not len(x):
        return np.empty(0, dtype=int)
    from_centre = np.linalg.norm(x - centre, axis=1)
    # The slices pass through the centre, so runs may stand closer together there.
    spacing = _CENTRAL_SPACING + from_centre
    kept, distance = [int(from_centre.argmin())], np.full(len(x), np.inf)
    while len(kept) < _MOST_FITTED:
        distance = np.minimum(distance, np.linalg.norm(x - x[kept[-1]], axis=1))
        priority = np.where(distance >= _LEAST_DISTANCE, distance / spacing, 0)
        if not priority.any():
            break
        kept.append(int(priority.argmax()))
    return np.array(kept)


def _fitted(
    x: NDArray, y: NDArray, centre: NDArray, slices: list[Slice], shown: list[Slice]
) -> SliceBand | None:
    logarithmic = bool((y > 0).all())
    z = np.log(y) if logarithmic else y
    if not z.std():
        return None

    def fit(points: NDArray, values: NDArray) -> GaussianProcess:
        return GaussianProcess(points, values, trend="linear")

    error = float(np.sqrt(np.mean(np.square(cross_validate(fit, x, z) - z))) / z.std())
    if not error <= _POOR_FIT:
        return None
    process, lines = fit(x, z), []
    for each in shown:
        axis = next(i for i, other in enumerate(slices) if other is each)
        points = np.tile(centre, (len(each.values), 1))
        points[:, axis] = _scaled(each, each.values)
        mean, std = process.predict_with_std(points)
        band = _Z95 * std
        reach = (
            np.abs(points[:, axis] - points[:, axis].clip(x[:, axis].min(), x[:, axis].max()))
            <= _BEYOND_RUNS
        )
        line = np.where(
            reach & (band <= _WIDEST_BAND * z.std()), [mean, mean - band, mean + band], np.nan
        )
        lines.append(np.exp(line) if logarithmic else line)
    return SliceBand(lines, error) if np.isfinite(np.hstack(lines)).any() else None
