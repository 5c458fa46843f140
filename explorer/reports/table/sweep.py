"""A sweep: lines or contours of its outputs, with the infeasible region shaded."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from explorer.reports.common.charts.canvas import Chart, panels_height, sentences, showing
from explorer.reports.common.charts.grid import Plane, cut, is_numeric
from explorer.reports.common.charts.lines import draw_lines
from explorer.reports.common.charts.maps import MOST_MAPS, draw_maps, maps_height
from explorer.reports.common.charts.margins import design_charts
from explorer.reports.common.designs import Meta, chosen, key_outputs, limit_of, margin_of

if TYPE_CHECKING:
    from explorer.result import Result

_MOST_LINES = 6


def charts(result: "Result") -> list[Chart]:
    if "status" not in result.data:
        return []
    names, best, meta = key_outputs(result), chosen(result), result.meta
    constraints = meta["declaration"]["constraints"]
    needed = {*names[:_MOST_LINES], *(c[key] for c in constraints for key in ("name", "limit"))}
    data = result.data[["status", *(name for name in result.data.data_vars if name in needed)]]
    if data["status"].size == 1:
        return design_charts(result)
    plane = cut(data, best.place, best.words) if best else cut(data)
    return [over_grid(plane, names, meta, "The outputs", swept=True)] if names else []


def over_grid(
    plane: Plane, names: Sequence[str], meta: Meta, subject: str, *, swept: bool = False
) -> Chart:
    """The first of the quantities `names`, drawn as suits the plane."""
    constraints = meta["declaration"]["constraints"]
    if plane.is_map:
        shown = [name for name in names[:_MOST_LINES] if is_numeric(plane.data[name])][:MOST_MAPS]
        margins = {c["label"]: margin_of(plane.data, meta, c) for c in constraints if swept}
        draw = partial(draw_maps, plane=plane, names=shown, margins=margins)
        height = maps_height(len(shown))
    else:
        shown = list(names[:_MOST_LINES])
        limits = {
            name: [limit_of(plane.data, meta, c) for c in constraints if c["name"] == name]
            for name in shown
        }
        draw = partial(draw_lines, plane=plane, names=shown, limits=limits)
        along = plane.data[plane.dims[0]]
        slanted = not is_numeric(along) and sum(len(str(each)) for each in along.values) > 24
        height = panels_height(len(shown), 3.1 if slanted else 2.5)
    caption = sentences(plane.caption, showing(len(shown), len(names), "quantities"))
    return Chart(f"{subject} against {' and '.join(plane.dims)}", draw, height, caption)
