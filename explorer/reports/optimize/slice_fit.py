"""Estimates the slices through an optimum from the runs that its search made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.analyses.shared_state import one_blas_thread
from explorer.reports.common.quantities import load_dims, worst_end, worst_of
from explorer.reports.common.rows import Column
from explorer.reports.common.runs import runs_of
from explorer.reports.common.view import Meta, ResultView
from explorer.reports.optimize.slices import Slice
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
_Z95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """One output along each slice: the rows are its mean and the ends of its 95% band."""

    lines: list[NDArray]
    error: float


def estimated(
    result: ResultView,
    cell: xr.Dataset,
    slices: list[Slice],
    shown: list[Slice],
    names: Sequence[str],
) -> tuple[dict[str, Estimate], int]:
    """The outputs that the runs can support, and the number of runs that were fitted."""
    if len(slices) > _MOST_VARIABLES or not (
        found := _comparable_runs(result, cell, slices, names)
    ):
        return {}, 0
    x, outputs = found
    centre = np.array([_scaled(each, each.optimum) for each in slices])
    kept = _spread_about(x, centre)
    estimates: dict[str, Estimate] = {}
    for name, y in outputs.items():
        known = kept[np.isfinite(y[kept])]
        if len(known) >= max(_FEWEST_RUNS, _RUNS_FOR_A_VARIABLE * len(slices)):
            with one_blas_thread():
                estimate = _fitted(x[known], y[known], centre, slices, shown)
            estimates |= {name: estimate} if estimate else {}
    return estimates, len(kept)


def _comparable_runs(
    result: ResultView, cell: xr.Dataset, slices: list[Slice], names: Sequence[str]
) -> tuple[NDArray, dict[str, NDArray]] | None:
    """Of the runs that differ from the optimum only in `slices`: their points and outputs."""
    meta, runs = result.meta, runs_of(result, _MOST_READ)
    if runs is None:
        return None
    inputs = {each.name: each for each in (*runs.cases, *runs.inputs)}
    moving = {name for each in slices for name in (each.name, each.label)}
    if not {each.label for each in slices} <= inputs.keys():
        return None
    same = np.isin(runs.status, (OK, INFEASIBLE))
    declaration = meta["declaration"]
    for name in {*declaration["cases"], *declaration["variables"]} - moving:
        if name in inputs:
            same &= inputs[name].values == cell[name].item()
    if meta["settings"].get("reliability"):  # its runs also scatter the uncertain inputs
        return None
    x = np.column_stack([_scaled(each, inputs[each.label].values[same]) for each in slices])
    columns = [each for each in runs.outputs if each.name in names and each.is_numeric]
    if not len(x) or not columns:
        return None
    return _over_load_cases(x, columns, same, meta)


def _over_load_cases(
    x: NDArray, columns: list[Column], rows: NDArray, meta: Meta
) -> tuple[NDArray, dict[str, NDArray]]:
    """One row for each design that ran in every load case, with its worst values."""
    cells = np.prod([len(meta["declaration"]["load_cases"][dim]) for dim in load_dims(meta)])
    points, design, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    order, starts = np.argsort(design.ravel(), kind="stable"), np.cumsum(counts) - counts
    whole, outputs = (counts >= cells) & np.isfinite(points).all(axis=1), {}
    for column in columns:
        values = column.values[rows][order].astype(float)
        ends = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        outputs[column.name] = worst_of(np.array(ends), worst_end(meta, column.name), 0)[whole]
    return points[whole], outputs


def _scaled(along: Slice, values: object) -> NDArray:
    """From 0 to 1 across the range. Sizes act by ratios, so a positive range is logarithmic."""
    low, high, numbers = along.values[0], along.values[-1], np.asarray(values, dtype=float)
    if low > 0:
        return np.log(numbers / low) / np.log(high / low)
    return (numbers - low) / (high - low)


def _spread_about(x: NDArray, centre: NDArray) -> NDArray:
    """The run nearest the centre, and then in turn the one farthest from those already taken."""
    if not len(x):
        return np.empty(0, dtype=int)
    from_centre = np.linalg.norm(x - centre, axis=1)
    # The slices pass through the centre, so runs may stand closer together there.
    spacing = 0.25 + from_centre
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
) -> Estimate | None:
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
        reach = (x[:, axis].min() - 0.05 <= points[:, axis]) & (
            points[:, axis] <= x[:, axis].max() + 0.05
        )
        line = np.where(
            reach & (band <= _WIDEST_BAND * z.std()), [mean, mean - band, mean + band], np.nan
        )
        lines.append(np.exp(line) if logarithmic else line)
    return Estimate(lines, error) if np.isfinite(np.hstack(lines)).any() else None
