"""Sensitivity: bars with intervals for the main outputs, and a heat map of all."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch
from numpy.typing import NDArray

from explorer.reports.common.charts import heat, marks
from explorer.reports.common.charts.canvas import (
    BLUE,
    INK,
    PALE,
    Chart,
    axis_title,
    finite,
    heading,
    legend,
    literal,
    name_rows,
    say,
    sentences,
    showing,
    style,
)
from explorer.reports.common.designs import objectives
from explorer.reports.common.view import ResultView

_MOST_OUTPUTS, _MOST_INPUTS = 4, 10
# For each method, the indices to draw and their meaning. The first ranks the inputs.
_SHARES = {"ST": "ST: with its interactions", "S1": "S1: alone"}
_INDICES = {
    "sobol": _SHARES,
    "fast": _SHARES,
    "morris": {"mu_star": "mu_star: mean size of the effect", "sigma": "sigma: its spread"},
    "pawn": {"median": "median PAWN index"},
    "delta": {"delta": "delta"},
}
_AXES = {"ST": "share of the variance", "median": "shift of the distribution"}
_AXES |= {"delta": "shift of the density"}
_CELLS = {
    "ST": "ST, the share of the output's variance in which the input has a part",
    "mu_star": "mu_star, relative to the greatest of its row",
    "median": "the median PAWN index",
    "delta": "the delta index",
}


def charts(result: ResultView) -> list[Chart]:
    data, meta = result.data, result.meta
    if "output" not in data.dims:
        return []
    indices = _INDICES[meta["settings"]["method"]]
    key, outputs = next(iter(indices)), data["output"].values.tolist()
    named = [*objectives(meta), *(each["name"] for each in meta["declaration"]["constraints"])]
    named = [name for name in (*named, *(meta["settings"]["outputs"] or ())) if name in outputs]
    ordered = list(dict.fromkeys([*named, *outputs]))
    known = [name for name in ordered if data[key].sel(output=name).notnull().any()]
    if not known:
        return []
    shown = ([name for name in known if name in named] or known)[:_MOST_OUTPUTS]
    cases, inputs = data["evaluations"].size, data.sizes["input"]
    caption = sentences(
        f"Bars show the mean of the {cases:,} cases, and whiskers the least and the greatest."
        if cases > 1
        else "Whiskers show the 95% intervals."
        if f"{key}_conf" in data
        else "",
        showing(len(shown), len(outputs), "outputs"),
        showing(min(inputs, _MOST_INPUTS), inputs, "inputs, the strongest for each output"),
    )
    height = 0.4 + (len(shown) + 1) // 2 * (0.95 + 0.33 * min(inputs, _MOST_INPUTS))
    draw = partial(_draw_bars, data=data, outputs=shown, indices=indices)
    found = [Chart("What drives each output", draw, height, caption)]
    return [*found, _heat_map(data, ordered, key)] if len(outputs) > 1 else found


def _by_case(array: xr.DataArray) -> NDArray:
    """Shape (cases, inputs), for one output."""
    return finite(array.values).reshape(-1, array.sizes["input"])


def _mean(values: NDArray) -> NDArray:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)


def _draw_bars(figure: Any, data: xr.Dataset, outputs: list[str], indices: dict[str, str]) -> None:
    key, columns = next(iter(indices)), min(len(outputs), 2)
    cells = figure.add_gridspec((len(outputs) + 1) // 2, columns, hspace=0.06, wspace=0.04)
    colours = dict(zip(indices, (BLUE, PALE), strict=False))
    entries: dict[str, Any] = {indices[name]: Patch(color=colours[name]) for name in indices}
    for i, output in enumerate(outputs):
        axes, cell = style(figure.add_subplot(cells[i]), grid="x"), data.sel(output=output)
        order = np.argsort(-_mean(_by_case(cell[key])), kind="stable")[:_MOST_INPUTS]
        thickness = 0.72 / len(indices)
        for k, name in enumerate(indices):
            rows = np.arange(len(order)) + (k - (len(indices) - 1) / 2) * thickness
            values = _by_case(cell[name])[:, order]
            axes.barh(rows, _mean(values), thickness, color=colours[name])
            if len(values) > 1:
                axes.hlines(rows, np.fmin.reduce(values), np.fmax.reduce(values), INK, linewidth=1)
            elif f"{name}_conf" in cell:
                half = _by_case(cell[f"{name}_conf"])[0, order]
                axes.errorbar(values[0], rows, xerr=half, fmt="none", ecolor=INK, elinewidth=1)
        if "noise_floor" in cell:
            floor = _mean(_by_case(cell["noise_floor"]))[order]
            axes.vlines(floor, rows - 0.5, rows + 0.5, **marks.LIMIT)
            entries["what chance alone gives"] = marks.line(**marks.LIMIT)
        if not np.nansum(np.abs(cell[key].values)):
            say(axes, "no input has an effect")
        name_rows(axes, cell["input"].values[order].tolist(), 44 // columns)
        heading(axes, literal(output, 60 // columns))
        axes.axvline(0, color=INK, linewidth=0.8)
        if key in _AXES:
            axes.set_xlabel(_AXES[key])
            axes.set_xlim(right=max(axes.get_xlim()[1], 1.0))
        else:
            axes.set_xlabel(axis_title("effect across the range", cell["output_unit"].item(), 36))
    legend(figure, entries)


def _heat_map(data: xr.Dataset, outputs: list[str], key: str) -> Chart:
    rows, cases = outputs[: heat.MOST_ROWS], data["evaluations"].size
    values = np.array([_mean(_by_case(data[key].sel(output=name))) for name in rows])
    if key == "mu_star":  # each output has its own unit
        greatest = np.fmax.reduce(values, axis=1, keepdims=True)
        values = values / np.where(greatest > 0, greatest, 1.0)
    kept = heat.strongest(np.fmax.reduce(values) + 0.01 * _mean(values), heat.MOST_COLUMNS)
    columns, values = data["input"].values[kept].tolist(), values[:, kept]
    doubtful = [_is_doubtful(data.sel(output=name), key) for name in rows]
    texts = [
        ["–" if np.isnan(each) else f"{round(each, 2) + 0.0:.2f}{'?' * doubt}" for each in row]
        for row, doubt in zip(values, doubtful, strict=True)
    ]
    index = _CELLS[key]
    caption = sentences(
        f"Each cell is {index}{f', averaged over {cases:,} cases' if cases > 1 else ''}.",
        "A dash marks a missing index." if np.isnan(values).any() else "",
        "A question mark means that there is no interval: it may be far off." * any(doubtful),
        showing(len(rows), len(outputs), "outputs"),
        showing(len(columns), data.sizes["input"], "inputs, the strongest"),
    )
    shares = np.where(np.array(doubtful)[:, None], np.nan, values)
    draw = partial(heat.draw_heat, rows=rows, columns=columns, shares=shares, texts=texts)
    return Chart("Every output against every input", draw, heat.heat_height(rows, columns), caption)


def _is_doubtful(cell: xr.Dataset, key: str) -> bool:
    return f"{key}_conf" in cell and bool(
        (cell[key].notnull() & cell[f"{key}_conf"].isnull()).any()
    )
