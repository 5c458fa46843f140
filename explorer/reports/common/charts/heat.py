"""A table of shares as shaded cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.charts.canvas import (
    INK,
    MUTED,
    SHADES,
    SMALL,
    literal,
    name_rows,
    style,
)

MOST_ROWS, MOST_COLUMNS = 20, 14


def heat_height(rows: Sequence[str], columns: Sequence[str]) -> float:
    return (1.45 if _slanted(columns) else 0.6) + 0.33 * len(rows)


def _slanted(columns: Sequence[str]) -> bool:
    return max(map(len, columns)) + 1 > 84 // len(columns)


def draw_heat(
    figure: Any, rows: Sequence[str], columns: Sequence[str], shares: NDArray, texts: Any
) -> None:
    """`shares` run from 0 to 1, and each cell shows its text."""
    axes = style(figure.subplots(), grid="")
    x, y = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    axes.pcolormesh(x, y, shares, cmap=SHADES, vmin=0, vmax=1.1, edgecolors="white", linewidth=1.5)
    for (row, column), share in np.ndenumerate(shares):
        colour = "white" if share > 0.58 else INK if share >= 0.005 else MUTED
        text = texts[row][column]
        axes.text(column, row, text, ha="center", va="center", fontsize=SMALL, color=colour)
    name_rows(axes, rows, 30)
    if _slanted(columns):
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(columns)), [literal(name, 24, 1) for name in columns], **slant)
    else:
        axes.set_xticks(range(len(columns)), [literal(name, 84, 1) for name in columns])
        axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def strongest(values: NDArray, most: int) -> NDArray:
    """The places of the greatest values, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(values, nan=-np.inf), kind="stable")[:most])
