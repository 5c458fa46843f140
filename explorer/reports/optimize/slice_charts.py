"""Each output against each variable through the optimum: run, or estimated from earlier runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.patches import Patch
from numpy.typing import NDArray

from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    PALE,
    Chart,
    axis_title,
    finite,
    fit_scale,
    legend,
    name_ticks,
    sentences,
    showing,
    style,
    title_of,
    within_reach,
)
from explorer.reports.charts.over_grid import shade_statuses
from explorer.reports.common.quantities import (
    chosen,
    constant_bounds,
    envelope,
    output_names,
    worst_end,
    worst_of,
)
from explorer.reports.common.rows import Column, runs_of
from explorer.reports.common.view import ResultView
from explorer.reports.optimize.slices import MOST_SLICES, Slice, centre_of, slices_through
from explorer.shared_state import one_blas_thread
from explorer.status import INFEASIBLE, OK
from explorer.surrogates.gaussian_process import GaussianProcess
from explorer.surrogates.validation import cross_validate
from explorer.words import listed, percent

_MOST_OUTPUTS, _FEWEST_OUTPUTS, _MOST_COLUMNS = 7, 4, 4
_ROW_HEIGHT = 1.2  # inches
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
class _Output:
    """For each slice, its values; an estimate has the ends of its band in two more rows."""

    optimum: xr.DataArray
    lines: list[NDArray]
    limits: list[float]


def slice_charts(result: ResultView, evaluated: ResultView | None) -> list[Chart]:
    """`evaluated` is the result for `slice_designs`, if they were run."""
    record, choice = result._record, chosen(result)
    if (whole := centre_of(result)) is None or choice is None:
        return []
    cell, slices = envelope(whole, record), slices_through(whole, record)
    outputs = [name for name in output_names(cell, record) if not cell[name].dims]
    outputs = [name for name in outputs if name not in record.variables]
    named = len({*outputs} & {*record.objectives, *record.constrained})
    names = outputs[: min(max(named, _FEWEST_OUTPUTS), _MOST_OUTPUTS)]
    statuses = None
    if evaluated is not None:
        shown, source = slices[:MOST_SLICES], ""
        data = envelope(evaluated.data, evaluated._record)
        cuts = np.cumsum([len(each.values) for each in shown])[:-1]
        lines = {n: np.split(data[n].values[None], cuts, axis=1) for n in names if n in data}
        statuses = np.split(data["status"].values, cuts)
    else:
        numeric = [each for each in slices if each.is_numeric]
        shown = numeric[:MOST_SLICES]
        fits, runs = estimated(result, whole, numeric, shown, names) if shown else ({}, 0)
        lines = {name: fit.lines for name, fit in fits.items()}
        error = max((fit.error for fit in fits.values()), default=0.0)
        source = (
            f"The lines are estimated from {runs:,} of the search's runs, and end where those tell "
            f"too little. Their cross-validated error is {percent(max(error, 0.001))} of the runs' "
            "spread, or less."
        )
        if missing := [record.spelled(name) for name in names if name not in fits]:
            source += f" They give no good estimate of {listed(missing)}."
    if not lines or not shown:
        return []
    rows = [
        _Output(cell[n], lines[n], constant_bounds(whole, record, n)) for n in names if n in lines
    ]
    cases = record.cases
    case = (
        np.ravel_multi_index([choice.place[n] for n in cases], result.data["evaluations"].shape)
        if cases
        else 0
    )
    caption = sentences(
        f"One variable moves, and the others stay as in {choice.words}"
        + (f", at {record.case_name(int(case))}." if cases else "."),
        source,
        "It shows the nominal design, without scatter." if record.reliability else "",
        showing(len(rows), len(outputs), "outputs"),
        showing(len(shown), len(slices), "variables"),
    )
    found, title = list[Chart](), "Each output against each variable"
    for columns in np.array_split(np.arange(len(shown)), math.ceil(len(shown) / _MOST_COLUMNS)):
        draw = partial(_draw, rows=rows, slices={i: shown[i] for i in columns}, statuses=statuses)
        height = max(3.0, 0.9 + _ROW_HEIGHT * len(rows))
        found.append(
            Chart(
                f"{title}, continued" if found else title,
                draw,
                height,
                "" if found else caption,
                extra=True,
            )
        )
    return found


def _draw(
    figure: Any, rows: list[_Output], slices: dict[int, Slice], statuses: list[NDArray] | None
) -> None:
    grid = figure.subplots(len(rows), len(slices), sharex="col", sharey="row", squeeze=False)
    entries: dict[str, Any] = {}
    for axes in grid.flat:
        style(axes)
    for axes, row in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(title_of(row.optimum, 17))
        fit_scale(axes, "y", np.concatenate([row.lines[i][0] for i in slices]).astype(float))
    for column, (i, along) in enumerate(slices.items()):
        x, at = _lay_axis(grid[-1, column], along, 88 // len(slices))
        for axes, row in zip(grid[:, column], rows, strict=True):
            y, *band = row.lines[i].astype(float)
            is_dotted = len(x) <= 16
            look = {
                "marker": "o" if is_dotted else "",
                "linestyle": "-" if along.is_numeric else "",
            }
            axes.plot(x, finite(y), color=BLUE, linewidth=1.6, markersize=3.5, **look)
            entries |= canvas.infinite(axes, x, y, BLUE)
            if band:
                axes.fill_between(x, *band, color=PALE, linewidth=0)
                entries["estimate, with its 95% band"] = (
                    Patch(color=PALE),
                    canvas.line(color=BLUE),
                )
            star = canvas.STAR | {"markersize": 11}
            entries["this design"] = axes.plot(at, finite(row.optimum.values), **star)[0]
            if statuses is not None:
                entries |= shade_statuses(axes, x, statuses[i])
    for own, row in zip(grid, rows, strict=True):
        for limit in within_reach(row.limits, np.array(own[0].get_ylim())):
            for axes in own:
                entries["limit"] = axes.axhline(limit, **canvas.LIMIT)
    figure.align_ylabels(grid[:, 0])
    legend(figure, entries)


def _lay_axis(axes: Any, along: Slice, characters: int) -> tuple[NDArray, float]:
    """Where the slice's values lie, and the optimum's."""
    axes.set_xlabel(axis_title(along.label, along.unit, characters))
    if not along.is_numeric:
        labels = along.values.tolist()
        name_ticks(axes.xaxis, labels, characters)
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return np.arange(len(labels), dtype=float), labels.index(along.optimum)
    x = along.values.astype(float)
    fit_scale(axes, "x", x)
    axes.set_xlim(x[0], x[-1])
    return x, along.optimum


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
