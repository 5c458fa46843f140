"""How an optimization's best design, or its front, improved."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.reports.common.blocks import case_name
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
from explorer.reports.common.designs import objectives
from explorer.reports.common.view import ResultView


def convergence_charts(result: ResultView) -> list[Chart]:
    history, meta = result.history, result.meta
    name = next((each for each in ("hypervolume", "objective") if each in history), None)
    if name is None:
        return []

    def by_case(name: str) -> NDArray:
        return finite(history[name].values).reshape(-1, history[name].shape[-1])

    counts, values = by_case("evaluations"), by_case(name)
    violation = by_case("violation") if "violation" in history else np.zeros_like(values)
    title = axis_title(objectives(meta)[0], history[name].attrs.get("units"), 24)
    title = "hypervolume" if name == "hypervolume" else f"best {title}"
    if not (np.isfinite(values) & (violation == 0) & result.data["feasible"].values.any()).any():
        return []
    known = np.flatnonzero(np.isfinite(values).any(axis=1))
    cases = known[spread(len(known), len(SERIES))]
    labels = [literal(case_name(meta, case), 44) for case in cases] if len(values) > 1 else []
    draw = partial(
        _draw, lines=np.array([counts, values, violation])[:, cases], title=title, labels=labels
    )
    rounds = "The search starts again each time that the limits are moved to make room for scatter."
    caption = sentences(
        "The hypervolume grows as the front gets better and fuller." * (name == "hypervolume"),
        rounds if meta["settings"].get("reliability") else "",
        showing(len(cases), len(values), "cases"),
    )
    return [Chart("How the search converged", draw, 2.9 + 0.1 * len(labels), caption)]


def _draw(figure: Any, lines: NDArray, title: str, labels: list[str]) -> None:
    axes, entries = style(figure.subplots()), {}
    for i, (counts, values, violation) in enumerate(lines.transpose(1, 0, 2)):
        look = {"color": SERIES[i], "drawstyle": "steps-post"}
        axes.plot(counts, values, linestyle=":", linewidth=1.2, **look)
        line = axes.plot(counts, np.where(violation == 0, values, np.nan), linewidth=1.8, **look)
        if (known := np.flatnonzero(np.isfinite(values))).size:
            face = SERIES[i] if violation[known[-1]] == 0 else "white"
            axes.plot(counts[known[-1]], values[known[-1]], "o", color=SERIES[i], mfc=face, ms=5)
        if labels:
            entries[labels[i]] = line[0]
    if (lines[2] > 0).any():
        entries["not yet feasible"] = marks.line(color=MUTED, linestyle=":")
    fit_scale(axes, "y", lines[1])
    axes.set(xlabel="evaluations of the model", ylabel=title)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", integer=True)
    legend(figure, entries)
