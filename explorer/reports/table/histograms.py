"""How each output of one design scatters, beside its limits."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.reports.common.charts import marks
from explorer.reports.common.charts.canvas import (
    MUTED,
    PALE,
    SERIES,
    SMALL,
    Chart,
    heading,
    legend,
    literal,
    panel_shape,
    panels,
    panels_height,
    percent_axis,
    say,
    sentences,
    showing,
    spread,
    title_of,
    why_empty,
    within_reach,
)
from explorer.reports.common.designs import constant_bounds
from explorer.reports.common.quantities import envelope, output_names
from explorer.reports.common.view import ResultView
from explorer.status import INFEASIBLE, OK
from explorer.words import percent

_MOST_OUTPUTS, _MOST_CASES = 9, 4
_FEWEST_BINS, _MOST_BINS = 8, 40
_ROUND_OFF = 1e-12


def charts(result: ResultView) -> list[Chart]:
    record = result._record
    data = envelope(result.data, record)
    known = data["status"].isin([OK, INFEASIBLE])
    names = [n for n in output_names(data, record) if data[n].dims == known.dims]
    arrays = [data[name].where(known).assign_attrs(data[name].attrs) for name in names]
    varying = [each for each in arrays if not _is_constant(each.values)] or arrays
    if not (shown := varying[:_MOST_OUTPUTS]):
        return []
    total = known.size // data.sizes["sample"]
    cases = {
        int(case): literal(record.case_name(case), 44) if total > 1 else ""
        for case in spread(total, _MOST_CASES)
    }
    limits = [constant_bounds(result.data, record, str(array.name)) for array in shown]
    caption = sentences(
        "A limit far from the values is left out." if any(limits) else "",
        showing(len(shown), len(arrays), "outputs"),
        showing(len(cases), total, "cases"),
    )
    draw = partial(_draw, arrays=shown, limits=limits, cases=cases)
    return [Chart("How each output scatters", draw, panels_height(len(shown), 2.2), caption)]


def _is_constant(values: NDArray) -> bool:
    least, greatest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    return not (
        least < greatest and (np.isinf(greatest) or greatest - least > _ROUND_OFF * abs(greatest))
    )


def _draw(
    figure: Any, arrays: list[xr.DataArray], limits: list[list[float]], cases: dict[int, str]
) -> None:
    entries: dict[str, Any] = {}
    characters = 90 // panel_shape(len(arrays))[1]
    for axes, array, bounds in zip(panels(figure, len(arrays), "y"), arrays, limits, strict=True):
        heading(axes, title_of(array, characters))
        values = array.values.reshape(-1, array.sizes["sample"])[list(cases)]
        if not (seen := values[np.isfinite(values)]).size:
            say(axes, why_empty(values))
            continue
        if _is_constant(seen) and not np.isinf(values).any():
            say(axes, f"{seen[0]:.6g} throughout")
            continue
        bins = int(np.clip(np.sqrt(values.shape[1]), _FEWEST_BINS, _MOST_BINS))
        edges = np.histogram_bin_edges(seen, 1 if _is_constant(seen) else bins)
        for row, label, colour in zip(values, cases.values(), SERIES, strict=False):
            shares = np.histogram(row[np.isfinite(row)], edges)[0] / max((~np.isnan(row)).sum(), 1)
            if label:
                entries[label] = axes.stairs(shares, edges, color=colour, linewidth=1.5)
            else:
                axes.stairs(shares, edges, fill=True, facecolor=PALE, edgecolor=colour, linewidth=1)
        for limit in within_reach(bounds, seen):
            entries["limit"] = axes.axvline(limit, **marks.LIMIT)
        if endless := np.isinf(values).sum() / (~np.isnan(values)).sum():
            corner = {"ha": "right", "va": "top", "transform": axes.transAxes}
            axes.text(1, 1, f"{percent(endless)} infinite", fontsize=SMALL, color=MUTED, **corner)
        percent_axis(axes.yaxis)
        axes.locator_params(axis="x", nbins=4)
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel("share of the parts")
    legend(figure, entries)
