"""A report's parts: for each result its answer, its pictures, and the rest of its summary."""

import base64
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from explorer.reports import figures, kinds, summary
from explorer.reports.common.blocks import Block, Table
from explorer.reports.common.charts.canvas import Chart
from explorer.reports.common.charts.grid import stated
from explorer.reports.common.designs import chosen
from explorer.reports.common.view import ResultView
from explorer.reports.html.panel import panel_of
from explorer.reports.optimize import cost, front
from explorer.reports.optimize.answer import Finding, answer, why_it_fails

_ORDER = ("optimum", "deterministic_optimum", "sensitivity", "reliability")


@dataclass(frozen=True)
class Image:
    title: str
    caption: str
    png: bytes
    is_drawing: bool = False

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Section:
    title: str
    # What goes to the top of the page; and what stays below, before and after the pictures.
    findings: list[Finding]
    opening: list[Block]
    details: list[Block]
    images: list[Image]
    notes: list[str] = field(default_factory=list)
    failures: list[Block] = field(default_factory=list)
    panel: dict[str, Any] | None = None
    complete: bool = True
    analysis: str = ""


def sections_of(results: Mapping[str, ResultView]) -> list[Section]:
    sections = []
    for key in sorted(results, key=lambda key: _ORDER.index(key) if key in _ORDER else len(_ORDER)):
        if key == "reliability" and "optimum" in results:
            remark = why_it_fails(results["optimum"], results[key])
            sections.append(_section(results[key], remark=remark))
        elif key != "deterministic_optimum":
            sections.append(_section(results[key]))
        elif "optimum" in results:
            sections.append(_cost_section(results[key], results["optimum"]))
        else:
            sections.append(_section(results[key], "The design, ignoring scatter"))
    return sections


def title_of(result: ResultView) -> str:
    return "The trade-off" if "design" in result.data.dims else kinds.titles(result).section


def _section(result: ResultView, title: str = "", remark: str = "") -> Section:
    title = title or title_of(result)
    findings, rest = answer(result, title)
    findings[0].blocks[:0] = summary.caveats(result)
    if remark:
        findings[0].blocks.append(remark)
    opening = list(takewhile(lambda block: not isinstance(block, Table), rest))
    images, lost = _images(figures.charts(result))
    return Section(
        title,
        findings,
        opening,
        rest[len(opening) :],
        images=[*_drawing(result), *images],
        notes=[*summary.notes(result, hints=False), *_drawing_failed(result), *lost],
        failures=summary.failures(result),
        panel=panel_of(result),
        complete=result.meta["complete"],
        analysis=summary.title(result).rpartition(": ")[2],
    )


def _cost_section(plain: ResultView, reliable: ResultView) -> Section:
    title = "What the reliability costs"
    verdict, *details = cost.blocks(plain, reliable)
    said = summary.notes(reliable)
    notes = [f"Without scatter: {note}" for note in summary.notes(plain) if note not in said]
    images, lost = _images(front.compared(plain, reliable) if details else [])
    return Section(
        title,
        [Finding(title, [verdict])],
        [],
        details,
        images=images,
        notes=[*notes, *lost],
        failures=summary.failures(plain),
        analysis="optimization without scatter",
    )


def _images(charts: list[Chart]) -> tuple[list[Image], list[str]]:
    """And a note for each that matplotlib refuses, as it does numbers near the largest float."""
    images, lost = [], []
    for chart in charts:
        try:
            images.append(Image(chart.title, chart.caption, figures.as_png(chart)))
        except (ValueError, ArithmeticError, IndexError) as error:
            lost.append(f"The figure {chart.title!r} could not be drawn: {error}")
            warnings.warn(lost[-1], stacklevel=1)
    return images, lost


def drawing_caption(result: ResultView) -> str:
    """Which design the model's drawing shows."""
    choice, data = chosen(result), result.data
    if choice is None:
        return "The design"
    where = [
        f"{dim} = {stated(data[dim][i])}"
        for dim, i in choice.place.items()
        if dim in data.coords and dim != "design"
    ]
    text = choice.words[0].upper() + choice.words[1:]
    if not where:
        return text
    is_first = result.meta["analysis"] == "optimize" and data["feasible"].any()
    return f"{text}{' of the first feasible case' if is_first else ''}, at {', '.join(where)}"


def _drawing(result: ResultView) -> list[Image]:
    picture = result._picture
    return [Image(drawing_caption(result), "", picture, is_drawing=True)] if picture else []


def _drawing_failed(result: ResultView) -> list[str]:
    declared = result._declared
    expected = declared and declared.model.figure and result.meta["complete"] and chosen(result)
    failed = expected and not result._picture
    return ["The model's figure failed, so there is no picture of the design."] if failed else []
