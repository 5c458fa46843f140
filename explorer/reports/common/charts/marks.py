"""How a design's status looks, in every figure."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from explorer.reports.common.charts.canvas import GREY, INK, MUTED, ORANGE, RED
from explorer.status import FAILED, INFEASIBLE, PENDING

WORDS = {INFEASIBLE: "infeasible", FAILED: "failed", PENDING: "not yet run"}
AREAS: dict[int, dict[str, Any]] = {
    INFEASIBLE: {"facecolor": "#dfe3e7b8", "edgecolor": "#8d98a3", "hatch": "////", "linewidth": 0},
    FAILED: {"facecolor": "#f6dedb", "edgecolor": "#d9918a", "hatch": "xxx", "linewidth": 0},
    PENDING: {"facecolor": "white", "edgecolor": GREY, "hatch": "..", "linewidth": 0},
}
INFINITE_AREA: dict[str, Any] = {"facecolor": "#fbeed9", "linewidth": 0}
STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 15,
    "markerfacecolor": ORANGE,
    "markeredgecolor": INK,
    "markeredgewidth": 0.6,
    "linestyle": "none",
    "zorder": 6,
    "clip_on": False,
}
LIMIT: dict[str, Any] = {"color": RED, "linestyle": "--", "linewidth": 1.1}
CROSS: dict[str, Any] = {"color": RED, "marker": "x", "markersize": 5, "linestyle": "none"}


def area(status: int) -> Patch:
    return Patch(**AREAS[status])


def line(**look: Any) -> Line2D:
    return Line2D([], [], **look)


def infinite(axes: Any, x: NDArray, y: NDArray, colour: str) -> dict[str, Any]:
    """Arrows on the top or the bottom edge where `y` is infinite, and their legend's entries."""
    entries = {}
    for value, edge, arrow, word in ((np.inf, 1, "^", "infinite"), (-np.inf, 0, "v", "-infinite")):
        if (at := x[y == value]).size:
            look: dict[str, Any] = {"marker": arrow, "markersize": 5, "linestyle": "none"}
            edges = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(at, [edge] * len(at), color=colour, **look, **edges)
            entries[word] = line(color=MUTED, **look)
    return entries


def along_foot(axes: Any, x: Any, **look: Any) -> Any:
    """Marks on the x axis, for designs that have no value."""
    transform = axes.get_xaxis_transform()
    axes.set_ymargin(0.1)
    return axes.plot(x, [0.025] * len(x), transform=transform, **look)[0]
