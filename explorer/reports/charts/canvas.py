"""The look that all figures share. It is set on each figure, never in matplotlib's settings."""

import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from explorer.reports.common.quantities import label_of
from explorer.status import FAILED, INFEASIBLE, PENDING
from explorer.words import shown_unit

WIDTH = 9.0  # inches
INK, MUTED, RULE = "#1f2933", "#66727f", "#e3e7eb"
BLUE, PALE, ORANGE, RED, GREY = "#1f6aa5", "#a9c9e2", "#d9822b", "#b8392f", "#a7b0b9"
# Told apart with any colour vision.
SERIES = (BLUE, ORANGE, "#1b9377", "#b45d96", "#6b5ca5", "#56b4e9", "#8a6d1d", INK)
SHADES = LinearSegmentedColormap.from_list("shades", ["#f4f8fb", PALE, BLUE, "#123c5e"])
SMALL, NORMAL = 8.5, 9.5
# In spans of the values; and the span that counts for values which hardly differ, of their size.
_FARTHEST_LIMIT, _LEAST_SPAN = 2.0, 0.02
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
MOST_ROWS, MOST_COLUMNS = 20, 14


@dataclass(frozen=True)
class Chart:
    """One picture. `draw` gets an empty figure or subfigure, `height` inches high."""

    title: str
    draw: Callable[[Any], None]
    height: float
    # How to read it, and what it leaves out.
    caption: str = ""
    # An extra is for the report alone.
    extra: bool = False

    def as_extra(self) -> "Chart":
        return replace(self, extra=True)


class Sheet(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def __init__(self, width: float = WIDTH, height: float = 5.0) -> None:
        super().__init__(figsize=(width, height), layout="constrained", facecolor="white")
        FigureCanvasAgg(self)

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, *, dpi: int = 170) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def literal(text: object, width: int = 34, lines: int = 2) -> str:
    """A user's text, wrapped and cut to fit, and never read as mathematics."""
    whole = "".join(c if c.isprintable() else " " for c in str(text))
    # Rather after a comma than between words, and rather between words than inside a name.
    for breaks in (r"(?<=, )", r"(?<= )", r"(?<=[ _])", r"(?<=.)"):
        parts = _packed(re.split(breaks, whole), width)
        if len(parts) <= lines and max(map(len, parts)) <= width:
            break
    else:
        # Long names tend to differ at their ends, so the middle goes.
        keep = (width - 1) // 2
        parts = [*parts[: lines - 1], f"{parts[lines - 1][:keep]}…{whole[-keep:]}"]
    return "\n".join(parts).replace("$", r"\$")


def _packed(pieces: list[str], width: int) -> list[str]:
    lines = [""]
    for piece in pieces:
        if lines[-1] and len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]


def axis_title(name: object, unit: str | None, width: int = 30) -> str:
    if not shown_unit(unit):
        return literal(name, width)
    apart = len(f"{name} [{unit}]") > width
    return f"{literal(name, width)}{chr(10) if apart else ' '}[{literal(unit, width, 1)}]"


def title_of(array: Any, width: int = 30) -> str:
    return axis_title(label_of(array), array.attrs.get("units"), width)


def style(axes: Any, grid: str = "both") -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=SMALL)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set(fontsize=NORMAL, color=INK)
        axis.get_offset_text().set(fontsize=SMALL, color=MUTED)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 6))
    if grid:
        axes.grid(axis=grid, color=RULE, linewidth=0.7)
    axes.set_axisbelow(True)
    return axes


def heading(axes: Any, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=NORMAL, color=INK)


def panel_shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def panels_height(count: int, each: float = 2.5) -> float:
    return 3.8 if count == 1 else 0.5 + each * panel_shape(count)[0]


def panels(figure: Any, count: int, grid: str = "both") -> list[Any]:
    cells = figure.add_gridspec(*panel_shape(count), hspace=0.06, wspace=0.04)
    return [style(figure.add_subplot(cells[i]), grid) for i in range(count)]


def legend(figure: Any, entries: dict[str, Any]) -> None:
    """Below the figure. The labels are `literal` already."""
    if not entries:
        return
    widths = [8 + max(map(len, label.split("\n"))) for label in entries]
    figure.legend(
        list(entries.values()),
        # matplotlib hides a label that starts with an underscore.
        [f" {label}" if label.startswith("_") else label for label in entries],
        loc="outside lower center",
        ncols=len(entries) if sum(widths) <= 130 else max(1, 130 // max(widths)),
        frameon=False,
        fontsize=SMALL,
        labelcolor=INK,
    )


def rows_height(count: int) -> float:
    return 1.05 + 0.36 * count


def name_rows(axes: Any, names: Sequence[object], width: int = 38) -> None:
    """One row for each name, the first on top."""
    axes.set_yticks(range(len(names)), [literal(name, width) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)


def annotate_rows(axes: Any, texts: Sequence[str], *, colour: str = INK) -> None:
    """A column of words to the right of the rows."""
    for row, text in enumerate(texts):
        axes.annotate(
            literal(text, 36),
            (1, row),
            xycoords=("axes fraction", "data"),
            xytext=(8, 0),
            textcoords="offset points",
            va="center",
            fontsize=SMALL,
            color=colour,
        )


def name_ticks(axis: Any, names: Sequence[object], characters: int = 36) -> None:
    """Labels at 0, 1, 2, ...; so many `characters` fit along the axis."""
    most = max(2 * characters // 5, 2) if axis.axis_name == "x" else 14
    places = range(0, len(names), math.ceil(len(names) / most))
    texts = [literal(names[i], 16, 1) for i in places]
    crowded = axis.axis_name == "x" and (max(map(len, texts)) + 1) * len(texts) > characters
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(places, texts, **slant)


def fit_scale(axes: Any, which: str, values: NDArray) -> None:
    """A logarithmic axis where that spreads the values, and whole ticks for whole numbers."""
    known, axis = values[np.isfinite(values)], getattr(axes, f"{which}axis")
    if not known.size:
        return
    low, high = float(known.min()), float(known.max())
    if is_logarithmic(known):
        axes.set(**{f"{which}scale": "log"})
        log_ticks(axis, low, high)
    elif high - low <= 1e-6 * abs(high):
        # Round-off must not be blown up to look like a trend.
        half = 0.05 * abs(high) or 1.0
        axes.set(**{f"{which}lim": (low - half, high + half)})
    elif (known == np.round(known)).all():
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def is_logarithmic(values: NDArray) -> bool:
    """Whether the values crowd at the foot of a linear scale, and less on a logarithmic one."""
    known = values[np.isfinite(values)]
    if known.size < 3 or not 0 < known.min() <= known.max() / 25:
        return False
    marks = np.quantile(known, [0, 0.5, 1])
    linear, log = ((middle - low) / (high - low) for low, middle, high in (marks, np.log(marks)))
    return bool(linear < 0.17 and log < 0.8)


def log_ticks(axis: Any, low: float, high: float) -> None:
    axis.set_minor_locator(NullLocator())
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3)))
    if low > 1e-4 and high < 1e5:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    elif high < 300 * low:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))


def within_reach(limits: Sequence[float], values: NDArray) -> list[float]:
    """The limits to draw. One that lies far from the values would squeeze them into a line."""
    known = values[np.isfinite(values)]
    if not known.size:
        return list(limits)
    reach = _FARTHEST_LIMIT * max(np.ptp(known), _LEAST_SPAN * abs(known.max()))
    return [each for each in limits if known.min() - reach <= each <= known.max() + reach]


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value + 0.0:g}%"))


def spread(count: int, most: int) -> NDArray:
    """At most `most` evenly spaced places among `count`, both ends included."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def finite(values: Any) -> NDArray:
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def say(axes: Any, text: str) -> None:
    """Words in place of a plot."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color=MUTED, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def why_empty(values: NDArray) -> str:
    """Words for values of which none is finite."""
    return "infinite" if values.dtype.kind == "f" and np.isinf(values).any() else "no values"


def sentences(*parts: str) -> str:
    """Joined, with "Shown:" said once."""
    first, said, rest = " ".join(filter(None, parts)).partition("Shown: ")
    return first + said + rest.replace(". Shown: ", "; ")


def showing(shown: int, total: int, what: str) -> str:
    return f"Shown: {shown:,} of {total:,} {what}." if shown < total else ""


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
