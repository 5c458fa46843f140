"""How an optimization's best design, or its front, improved."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.charts import marks
from explorer.reports.common.charts.canvas import (
    MUTED,
    SERIES,
    Chart,
    axis_title,
    finite,
    fit_scale,
    legend,
    literal,
    sentences,
    showing,
    spread,
    style,
)
from explorer.reports.common.view import ResultView
from explorer.reports.optimize.start import start_value
from explorer.reports.optimize.stops import cut_short

_CUT_SHORT: dict[str, Any] = {"marker": "X", "markersize": 9}


def convergence_charts(result: ResultView) -> list[Chart]:
    history, record = result.history, result._record
    name = next((each for each in ("hypervolume", "objective") if each in history), None)
    # Trying every design is no search, and has no progress to show.
    if name is None or (result.data["stop_reason"] == "enumerated").all():
        return []

    def by_case(name: str) -> NDArray:
        return finite(history[name].values).reshape(-1, history[name].shape[-1])

    counts, values = by_case("evaluations"), by_case(name)
    violation = by_case("violation") if "violation" in history else np.zeros_like(values)
    title = axis_title(record.spelled(record.objectives[0]), history[name].attrs.get("units"), 24)
    title = "hypervolume" if name == "hypervolume" else f"best {title}"
    if not (np.isfinite(values) & (violation == 0) & result.data["feasible"].values.any()).any():
        return []
    known = np.flatnonzero(np.isfinite(values).any(axis=1))
    cases = known[spread(len(known), len(SERIES))]
    labels = [literal(record.case_name(case), 44) for case in cases] if len(values) > 1 else []
    short = cut_short(result.data).values.ravel()
    lines = np.array([counts, values, violation])[:, cases]
    start = (
        start_value(record, record.objectives[0]) if name == "objective" and not labels else None
    )
    draw = partial(_draw, lines=lines, short=short[cases], title=title, labels=labels, start=start)
    rounds = "The search starts again each time that the limits are moved to make room for scatter."
    caption = sentences(
        "It was cut short, so a level line does not mean that this is the best."
        if short.any()
        else "",
        "The hypervolume grows as the front gets better and fuller."
        if name == "hypervolume"
        else "",
        rounds if record.reliability else "",
        showing(len(cases), len(values), "cases"),
    )
    heading = "How far the search got" if short.any() else "How the search converged"
    return [Chart(heading, draw, 2.9 + 0.1 * len(labels), caption)]


def _draw(
    figure: Any, lines: NDArray, short: NDArray, title: str, labels: list[str], start: float | None
) -> None:
    axes, entries = style(figure.subplots()), {}
    for i, (counts, values, violation) in enumerate(lines.transpose(1, 0, 2)):
        look = {"color": SERIES[i], "drawstyle": "steps-post"}
        axes.plot(counts, values, linestyle=":", linewidth=1.2, **look)
        line = axes.plot(counts, np.where(violation == 0, values, np.nan), linewidth=1.8, **look)
        if (known := np.flatnonzero(np.isfinite(values))).size:
            face = SERIES[i] if violation[known[-1]] == 0 else "white"
            end = _CUT_SHORT if short[i] else {"marker": "o", "markersize": 5}
            axes.plot(counts[known[-1]], values[known[-1]], color=SERIES[i], mfc=face, **end)
        if labels:
            entries[labels[i]] = line[0]
    if short.any():
        entries["cut short here"] = marks.line(color=MUTED, linestyle="none", **_CUT_SHORT)
    if start is not None:
        entries["starting design"] = axes.axhline(start, color=MUTED, linestyle="--", linewidth=1)
    if (lines[2] > 0).any():
        entries["not yet feasible"] = marks.line(color=MUTED, linestyle=":")
    fit_scale(axes, "y", lines[1])
    axes.set(xlabel="evaluations of the model", ylabel=title)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", integer=True)
    legend(figure, entries)
