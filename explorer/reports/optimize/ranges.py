"""Where an optimum lies within the variables' ranges, and how far each is free to move."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from explorer.columns import element_name
from explorer.declare.variables import Choice, Integer, Real, Vector, scalar_of
from explorer.record import Record
from explorer.reports.common.charts.canvas import (
    BLUE,
    MUTED,
    ORANGE,
    PALE,
    RULE,
    SMALL,
    Chart,
    annotate_rows,
    legend,
    name_rows,
    rows_height,
    showing,
    style,
)
from explorer.reports.optimize.start import start_value
from explorer.words import amount, number

_MOST_ROWS = 20


@dataclass(frozen=True)
class _Slider:
    label: str
    variable: Real | Integer
    value: float
    unit: str | None
    trade: tuple[float, float]
    start: float

    def share(self, value: Any) -> Any:
        scale: Any = np.log if getattr(self.variable, "log", False) else np.asarray
        low, high = scale(self.variable.low), scale(self.variable.high)
        return (scale(value) - low) / (high - low)


def range_charts(cell: xr.Dataset, record: Record) -> list[Chart]:
    sliders = list(_sliders(cell, record))
    if not sliders:
        return []
    shown = sliders[:_MOST_ROWS]
    caption = showing(len(shown), len(sliders), "variables")
    height = rows_height(len(shown)) - 0.35
    return [Chart("The design within its ranges", partial(_draw, sliders=shown), height, caption)]


def _sliders(cell: xr.Dataset, record: Record) -> Iterator[_Slider]:
    for name, declared in record.variables.items():
        variable = scalar_of(declared)
        if isinstance(variable, Choice) or variable.low == variable.high or name not in cell:
            continue
        starts = dict(enumerate(np.atleast_1d(np.array(start_value(record, name), dtype=float))))
        for i, value in enumerate(np.atleast_1d(cell[name].values)):
            label = element_name(name, i if isinstance(declared, Vector) else None)
            trade = (np.nan, np.nan)
            if "trade_low" in cell and label in cell["design_variable"]:
                one = cell.sel(design_variable=label)
                trade = (float(one["trade_low"]), float(one["trade_high"]))
            if np.isfinite(value):
                yield _Slider(
                    label,
                    variable,
                    value,
                    cell[name].attrs.get("units"),
                    trade,
                    starts.get(i, np.nan),
                )


def _draw(figure: Any, sliders: list[_Slider]) -> None:
    axes, entries = style(figure.subplots(), grid=""), {}
    for row, slider in enumerate(sliders):
        axes.plot([0, 1], [row, row], color=RULE, linewidth=5, solid_capstyle="round")
        for end, x, side in (("low", -0.025, "right"), ("high", 1.025, "left")):
            text = number(getattr(slider.variable, end), 4)
            axes.text(x, row, text, ha=side, va="center", fontsize=SMALL, color=MUTED)
        if np.isfinite(slider.trade).all():
            band = axes.plot(slider.share(slider.trade), [row, row], color=PALE, linewidth=7)
            entries["as good, if the others move with it"] = band[0]
        if slider.variable.low <= slider.start <= slider.variable.high:
            hollow = {"color": MUTED, "markerfacecolor": "white", "markersize": 7}
            entries["starting design"] = axes.plot(slider.share(slider.start), row, "o", **hollow)[
                0
            ]
        share = slider.share(slider.value)
        at_end = min(share, 1 - share) < 1e-6
        dot = axes.plot(share, row, "o", color=ORANGE if at_end else BLUE, markersize=8)
        if at_end:
            entries["at an end of its range"] = dot[0]
    name_rows(axes, [slider.label for slider in sliders])
    annotate_rows(axes, [amount(slider.value, slider.unit, 4) for slider in sliders], colour=BLUE)
    axes.set_xlim(-0.14, 1.14)
    axes.xaxis.set_visible(False)
    axes.spines["bottom"].set_visible(False)
    legend(figure, entries)
