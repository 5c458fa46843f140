"""A Pareto front, and how the variables change along it."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from explorer.record import Record
from explorer.reports.charts import canvas
from explorer.reports.charts.canvas import (
    BLUE,
    GREY,
    INK,
    MUTED,
    ORANGE,
    SERIES,
    SMALL,
    Chart,
    axis_title,
    heading,
    legend,
    literal,
    panel_shape,
    panels,
    panels_height,
    sentences,
    showing,
    spread,
)
from explorer.reports.common.rows import Column, Rows, rows_of
from explorer.reports.common.view import ResultView
from explorer.reports.table.figures import place
from explorer.status import INFEASIBLE, OK
from explorer.words import listed, number

_MOST_POINTS, _MOST_VARIABLES, _MOST_AXES = 4_000, 6, 9
# By its legend's label, the rows of each front.
Groups = dict[str, NDArray]


def charts(result: ResultView) -> list[Chart]:
    record, feasible = result._record, result.data["status"] == OK
    # A least violating design may lie so far off that it would squeeze the fronts.
    rows = rows_of(result, _MOST_POINTS, only=feasible.values if feasible.any() else None)
    goals = [rows[name] for name in record.objectives]
    cases = np.unique(rows.case[np.isin(rows.status, (OK, INFEASIBLE))])
    kept = cases[spread(len(cases), len(SERIES))]
    groups = {
        literal(record.case_name(case), 44) if rows.cases else "": rows.case == case
        for case in kept
    }
    marked = result.data["is_compromise"].values.reshape(-1, result.data.sizes["design"])
    stars = marked[rows.case, rows.index].astype(bool) & np.isin(rows.case, kept)
    stars &= rows.status == OK
    shared = {"status": rows.status, "groups": groups, "stars": stars}
    solved = "; those without a feasible design are left out" if feasible.any() else ""
    caption = sentences(
        _directions(record),
        rows.caption,
        showing(len(kept), result.data["evaluations"].size, f"cases{solved}"),
    )
    if len(goals) > 3:
        caption = sentences("Each line is a design.", caption)
        caption = sentences(caption, showing(min(len(goals), _MOST_AXES), len(goals), "objectives"))
        draw, height = partial(_draw_parallel, goals=goals[:_MOST_AXES], **shared), 4.2
    else:
        pairs = list(combinations(goals, 2)) if len(goals) == 3 else [(goals[1], goals[0])]
        draw, height = partial(_draw_pairs, pairs=pairs, **shared), 4.4 if len(goals) == 2 else 3.4
    found = [Chart("The Pareto front", draw, height, caption)]
    variables = [each for each in rows.inputs if each.varies and each.name not in record.objectives]
    if len(goals) == 2 and variables:
        pairs = [(goals[1], each) for each in variables[:_MOST_VARIABLES]]
        draw = partial(_draw_pairs, pairs=pairs, titled=True, **shared)
        caption = showing(len(pairs), len(variables), "variables")
        title = "The variables along the front"
        found.append(Chart(title, draw, panels_height(len(pairs), 2.2), caption, extra=True))
    return found


def compared(plain: ResultView, reliable: ResultView) -> list[Chart]:
    """The fronts of two objectives without and with a target reliability, for a single case."""
    names = plain._record.objectives
    if len(names) != 2 or plain._record.cases:
        return []
    both: list[Rows] = [rows_of(each, _MOST_POINTS) for each in (reliable, plain)]
    y, x = (
        replace(both[0][name], values=np.concatenate([rows[name].values for rows in both]))
        for name in names
    )
    status = np.concatenate([rows.status for rows in both])
    first = np.arange(len(status)) < len(both[0].status)
    groups = {"for the target reliability": first, "without scatter": ~first}
    stars = np.zeros_like(first)
    draw = partial(_draw_pairs, pairs=[(x, y)], status=status, groups=groups, stars=stars)
    return [Chart("The two fronts", draw, 4.2, _directions(plain._record))]


def _directions(record: Record) -> str:
    parts = [
        f"{word} is better for {listed(map(record.spelled, names))}"
        for word, names in (("less", record.minimize), ("more", record.maximize))
        if names
    ]
    text = "; ".join(parts)
    return f"{text[0].upper()}{text[1:]}."


def _draw_pairs(
    figure: Any,
    pairs: list[tuple[Column, Column]],
    status: NDArray,
    groups: Groups,
    stars: NDArray,
    titled: bool = False,
) -> None:
    entries: dict[str, Any] = {}
    characters, size = 90 // panel_shape(len(pairs))[1], 5 if len(pairs) == 1 else 3.2
    for axes, (across, up) in zip(panels(figure, len(pairs)), pairs, strict=True):
        x, y = place(axes, "x", across, characters), place(axes, "y", up, 30)
        if titled:
            axes.set_ylabel("")
            heading(axes, axis_title(up.title, up.unit, characters))
        for (label, members), colour in zip(groups.items(), SERIES, strict=False):
            good, bad = members & (status == OK), members & (status == INFEASIBLE)
            dots = axes.plot(x[good], y[good], "o", color=colour, markersize=size, mew=0)
            entries |= {label: dots[0]} if label else {}
            axes.plot(x[bad], y[bad], "o", color=colour, markerfacecolor="white")
        if stars.any():
            look = canvas.STAR | {"markersize": 15 if len(pairs) == 1 else 12}
            entries["compromise"] = axes.plot(x[stars], y[stars], **look)[0]
    if (status == INFEASIBLE).any():
        hollow = canvas.line(color=MUTED, marker="o", markerfacecolor="white", linestyle="none")
        entries["infeasible: the least violating design"] = hollow
    legend(figure, entries)


def _draw_parallel(
    figure: Any, goals: list[Column], status: NDArray, groups: Groups, stars: NDArray
) -> None:
    axes = figure.subplots()
    entries: dict[str, Any] = {}
    values = np.array([goal.coded()[0] for goal in goals]).T
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    shares = np.where(high > low, (values - low) / np.where(high > low, high - low, 1), 0.5)
    x = np.arange(len(goals))
    lines = np.stack(np.broadcast_arrays(x, shares), axis=-1)
    for (label, members), colour in zip(groups.items(), SERIES, strict=False):
        for code, dashes in ((OK, "-"), (INFEASIBLE, ":")):
            look: Any = {"color": colour, "linestyle": dashes, "alpha": 0.35 if code == OK else 1}
            axes.add_collection(
                LineCollection(list(lines[members & (status == code)]), linewidth=0.8, **look)
            )
        entries |= {label: canvas.line(color=colour)} if label else {}
    if (status == INFEASIBLE).any():
        entries["infeasible"] = canvas.line(color=BLUE, linestyle=":")
    if stars.any():
        colour = ORANGE if len(groups) == 1 else INK
        entries["compromise"] = axes.plot(x, shares[stars].T, color=colour, linewidth=2.4)[0]
    axes.vlines(x, 0, 1, color=GREY, linewidth=1)
    for i in x:
        for value, height, side in ((low[i], -0.02, "top"), (high[i], 1.02, "bottom")):
            axes.text(
                i, height, number(value, 4), ha="center", va=side, fontsize=SMALL, color=MUTED
            )
    axes.set_xticks(x, [axis_title(goal.title, goal.unit, 100 // len(goals)) for goal in goals])
    axes.set(xlim=(-0.3, len(goals) - 0.7), ylim=(-0.1, 1.1), yticks=[])
    axes.tick_params(length=0, labelsize=SMALL, labelcolor=INK)
    axes.spines[:].set_visible(False)
    legend(figure, entries)
