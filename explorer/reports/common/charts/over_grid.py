"""Quantities over a plane of a grid, as lines or as maps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from explorer.record import Record
from explorer.reports.common.charts.canvas import Chart, panels_height, sentences, showing
from explorer.reports.common.charts.grid import Plane, is_numeric
from explorer.reports.common.charts.lines import draw_lines
from explorer.reports.common.charts.maps import MOST_MAPS, draw_maps, maps_height
from explorer.reports.common.designs import bounds_on
from explorer.reports.common.quantities import envelope
from explorer.results.design import margin_of

MOST_LINES = 6


def over_grid(
    plane: Plane, names: Sequence[str], record: Record, subject: str, *, swept: bool = False
) -> Chart:
    """The first of the quantities `names`, drawn as suits the plane."""
    whole, constraints = plane.data, record.constraints
    plane = replace(plane, data=envelope(whole, record))
    if plane.is_map:
        shown = [name for name in names[:MOST_LINES] if is_numeric(plane.data[name])][:MOST_MAPS]
        margins = {c.label: margin_of(whole, record, c) for c in constraints if swept}
        draw = partial(draw_maps, plane=plane, names=shown, margins=margins)
        height = maps_height(len(shown))
    else:
        shown = list(names[:MOST_LINES])
        limits = {name: bounds_on(whole, record, name) for name in shown}
        draw = partial(draw_lines, plane=plane, names=shown, limits=limits)
        along = plane.data[plane.dims[0]]
        slanted = not is_numeric(along) and sum(len(str(each)) for each in along.values) > 24
        height = panels_height(len(shown), 3.1 if slanted else 2.5)
    caption = sentences(plane.caption, showing(len(shown), len(names), "quantities"))
    return Chart(f"{subject} against {' and '.join(plane.dims)}", draw, height, caption)
