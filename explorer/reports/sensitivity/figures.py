"""Sensitivity: bars with intervals for the main outputs, and a heat map of all."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    INK,
    PALE,
    SERIES,
    Chart,
    axis_title,
    heading,
    legend,
    literal,
    name_rows,
    panels,
    panels_height,
    say,
    sentences,
    showing,
    style,
)
from explorer.reports.common.view import ResultView
from explorer.reports.sensitivity.indices import (
    by_row,
    is_array,
    known_mean,
    outputs_of,
    row_noun,
    unit_of,
    without_load_case,
)

# By its name, the indices of each output.
Cells = dict[str, xr.Dataset]

_MOST_OUTPUTS, _MOST_INPUTS, _MOST_MARKERS = 4, 10, 30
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
    data, record = result.data, result._record
    if "output" not in data.dims:
        return []
    indices = _INDICES[record.settings["method"]]
    key, (by_name, foremost) = next(iter(indices)), outputs_of(result)
    cells = {record.spelled(name): cell for name, cell in by_name.items()}
    known = [name for name, cell in cells.items() if cell[key].notnull().any()]
    if not known:
        return []
    main = [name for name in known if name in [record.spelled(each) for each in foremost]] or known
    found = []
    if scalars := [name for name in main if not is_array(cells[name])][:_MOST_OUTPUTS]:
        found.append(_bars(data, {name: cells[name] for name in scalars}, indices, len(cells)))
    if arrays := [name for name in known if is_array(cells[name])]:
        found.append(_along_curves({name: cells[name] for name in arrays}, key, record))
    return [*found, _heat_map(data, cells, key)] if len(cells) > 1 else found


def _bars(data: xr.Dataset, cells: Cells, indices: dict[str, str], total: int) -> Chart:
    key, inputs = next(iter(indices)), data.sizes["input"]
    nouns = dict.fromkeys(row_noun(cell) for cell in cells.values() if cell[key].ndim > 1)
    whiskers = []
    if f"{key}_conf" in data and any(cell[key].ndim == 1 for cell in cells.values()):
        whiskers.append("Whiskers show the 95% intervals.")
    if nouns:
        whiskers.append(
            f"Over several {' or '.join(nouns)}, bars show the mean, "
            "and whiskers the least and the greatest."
        )
    caption = sentences(
        *whiskers,
        "The indices come from a surrogate." if "surrogate_error" in data else "",
        showing(len(cells), total, "outputs"),
        showing(min(inputs, _MOST_INPUTS), inputs, "inputs, the strongest for each output"),
    )
    height = 0.4 + (len(cells) + 1) // 2 * (0.95 + 0.33 * min(inputs, _MOST_INPUTS))
    draw = partial(_draw_bars, outputs=cells, indices=indices)
    return Chart("What drives each output", draw, height, caption)


def _along_curves(arrays: Cells, key: str, record: Record) -> Chart:
    """Each input's index against the axis of each array output."""
    shown = dict(list(arrays.items())[:_MOST_OUTPUTS])
    # Shape (elements, inputs), averaged over the cases.
    curves = {
        name: known_mean(cell[key].values.reshape(-1, cell.sizes["output"], cell.sizes["input"]))
        for name, cell in shown.items()
    }
    peaks = [np.fmax.reduce(each) / (np.nanmax(each) or 1.0) for each in curves.values()]
    kept, first = canvas.strongest(np.fmax.reduce(peaks), len(SERIES)), next(iter(shown.values()))

    def draw(figure: Any) -> None:
        entries = {}
        for axes, (name, cell) in zip(panels(figure, len(shown)), shown.items(), strict=True):
            x = cell["output_position"].values
            for i, colour in zip(kept, SERIES, strict=False):
                y, marker = curves[name][:, i], "o" if len(x) <= _MOST_MARKERS else ""
                (line,) = axes.plot(x, y, color=colour, marker=marker, markersize=3.5)
                entries[literal(cell["input"].values[i], 30)] = line
                if f"{key}_conf" in cell and cell[key].ndim == 2:
                    half = cell[f"{key}_conf"].values[:, i]
                    axes.fill_between(x, y - half, y + half, color=colour, alpha=0.15, linewidth=0)
            abscissa = record.axes.get(without_load_case(name))
            axes.set_xlabel(axis_title(abscissa or "element", record.units.get(abscissa or "")))
            axes.locator_params(axis="x", integer=not abscissa)
            axes.set_ylabel(_AXES.get(key) or axis_title("effect across the range", unit_of(cell)))
            heading(axes, literal(name, 40))
        legend(figure, entries)

    cases = first["evaluations"].size
    caption = sentences(
        f"Each line is an input's {key}{f', averaged over {cases:,} cases' if cases > 1 else ''}.",
        "Bands show the 95% intervals." if f"{key}_conf" in first and cases == 1 else "",
        showing(len(shown), len(arrays), "array outputs"),
        showing(len(kept), first.sizes["input"], "inputs, the strongest"),
    )
    return Chart(
        "What drives each output, along its curve", draw, panels_height(len(shown)), caption
    )


def _draw_bars(figure: Any, outputs: Cells, indices: dict[str, str]) -> None:
    key, columns = next(iter(indices)), min(len(outputs), 2)
    cells = figure.add_gridspec((len(outputs) + 1) // 2, columns, hspace=0.06, wspace=0.04)
    colours = dict(zip(indices, (BLUE, PALE), strict=False))
    entries: dict[str, Any] = {indices[name]: Patch(color=colours[name]) for name in indices}
    for i, (output, cell) in enumerate(outputs.items()):
        axes = style(figure.add_subplot(cells[i]), grid="x")
        order = np.argsort(-known_mean(by_row(cell, key)), kind="stable")[:_MOST_INPUTS]
        thickness = 0.72 / len(indices)
        for k, name in enumerate(indices):
            rows = np.arange(len(order)) + (k - (len(indices) - 1) / 2) * thickness
            values = by_row(cell, name)[:, order]
            axes.barh(rows, known_mean(values), thickness, color=colours[name])
            if len(values) > 1:
                axes.hlines(rows, np.fmin.reduce(values), np.fmax.reduce(values), INK, linewidth=1)
            elif f"{name}_conf" in cell:
                half = by_row(cell, f"{name}_conf")[0, order]
                axes.errorbar(values[0], rows, xerr=half, fmt="none", ecolor=INK, elinewidth=1)
        if "noise_floor" in cell:
            floor = known_mean(by_row(cell, "noise_floor"))[order]
            axes.vlines(floor, rows - 0.5, rows + 0.5, **canvas.LIMIT)
            entries["what chance alone gives"] = canvas.line(**canvas.LIMIT)
        if not np.nansum(np.abs(cell[key].values)):
            say(axes, "no input has an effect")
        name_rows(axes, cell["input"].values[order].tolist(), 44 // columns)
        heading(axes, literal(output, 60 // columns))
        axes.axvline(0, color=INK, linewidth=0.8)
        if key in _AXES:
            axes.set_xlabel(_AXES[key])
            axes.set_xlim(right=max(axes.get_xlim()[1], 1.0))
        else:
            axes.set_xlabel(axis_title("effect across the range", unit_of(cell), 36))
    legend(figure, entries)


def _heat_map(data: xr.Dataset, outputs: Cells, key: str) -> Chart:
    rows, cases = list(outputs)[: canvas.MOST_ROWS], data["evaluations"].size
    values = np.array([known_mean(by_row(outputs[name], key)) for name in rows])
    if key == "mu_star":  # each output has its own unit
        greatest = np.fmax.reduce(values, axis=1, keepdims=True)
        values = values / np.where(greatest > 0, greatest, 1.0)
    kept = canvas.strongest(np.fmax.reduce(values) + 0.01 * known_mean(values), canvas.MOST_COLUMNS)
    columns, values = data["input"].values[kept].tolist(), values[:, kept]
    doubtful = [_is_doubtful(outputs[name], key) for name in rows]
    texts = [
        [
            "–" if np.isnan(each) else f"{round(each, 2) + 0.0:.2f}{'?' if doubt else ''}"
            for each in row
        ]
        for row, doubt in zip(values, doubtful, strict=True)
    ]
    index = _CELLS[key]
    caption = sentences(
        f"Each cell is {index}{f', averaged over {cases:,} cases' if cases > 1 else ''}.",
        "An output with several elements or load cases has their mean."
        if any("output" in cell.dims for cell in outputs.values())
        else "",
        "A dash marks a missing index." if np.isnan(values).any() else "",
        "A question mark means that there is no interval: it may be far off."
        if any(doubtful)
        else "",
        showing(len(rows), len(outputs), "outputs"),
        showing(len(columns), data.sizes["input"], "inputs, the strongest"),
    )
    shares = np.where(np.array(doubtful)[:, None], np.nan, values)
    draw = partial(canvas.draw_heat, rows=rows, columns=columns, shares=shares, texts=texts)
    return Chart(
        "Every output against every input", draw, canvas.heat_height(rows, columns), caption
    )


def _is_doubtful(cell: xr.Dataset, key: str) -> bool:
    return f"{key}_conf" in cell and bool(
        (cell[key].notnull() & cell[f"{key}_conf"].isnull()).any()
    )
