"""A report's parts: for each result its answer, its pictures, and the rest of its summary."""

import base64
import warnings
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from explorer.errors import Hint
from explorer.reports import figures, kinds, summary
from explorer.reports.answers import AnswerPart, Results, parts_of
from explorer.reports.common.blocks import Block, Finding, Table
from explorer.reports.common.charts.canvas import Chart
from explorer.reports.common.designs import chosen
from explorer.reports.common.view import ResultView
from explorer.reports.html.downloads import Download, downloads_of, file_name
from explorer.reports.html.panel import panels_of
from explorer.reports.optimize import cost, front
from explorer.reports.optimize.slice_charts import slice_charts
from explorer.reports.picture import drawing_caption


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
class PageSection:
    part: AnswerPart
    # The summary's paragraphs before the pictures, and the rest of it after them.
    opening: list[Block]
    details: list[Block]
    images: list[Image]
    notes: list[str]
    failures: list[Block]
    panels: list[dict[str, Any]]
    downloads: list[Download]

    @property
    def findings(self) -> list[Finding]:
        return self.part.findings


def sections_of(results: Results, slices: ResultView | None = None) -> list[PageSection]:
    """`slices` is the result for the `slice_designs` of the first optimum, if they were run."""
    return [_section(part, None if i else slices) for i, part in enumerate(parts_of(results))]


def _section(part: AnswerPart, slices: ResultView | None) -> PageSection:
    result, notes = part.result, list(part.notes)
    stem = file_name(kinds.kind_of(result).name)
    if part.reliable is not None:
        blocks, drawing, panels = cost.blocks(result, part.reliable), [], []
        charts = front.compared(result, part.reliable) if blocks[1:] else []
        stem += "_without_scatter"
    else:
        blocks, drawing, panels = summary.findings(result), _drawing(result), panels_of(result)
        charts = figures.charts(result)
        if result._record.is_optimum:
            charts += slice_charts(result, slices)
        notes += _drawing_failed(result)
    answered = [block for finding in part.findings for block in finding.blocks]
    rest = [block for block in without_hints(blocks) if block not in answered]
    opening = list(takewhile(lambda block: not isinstance(block, Table), rest))
    images, lost = _images(charts)
    return PageSection(
        part,
        opening,
        details=rest[len(opening) :],
        images=[*drawing, *images],
        notes=[*notes, *lost],
        failures=without_hints(summary.failures(result)),
        panels=panels,
        downloads=downloads_of(result, stem),
    )


def without_hints(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if not isinstance(block, Hint)]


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


def _drawing(result: ResultView) -> list[Image]:
    picture = result._picture
    return [Image(drawing_caption(result), "", picture, is_drawing=True)] if picture else []


def _drawing_failed(result: ResultView) -> list[str]:
    declared = result._declared
    expected = declared and declared.model.figure and result._record.complete and chosen(result)
    failed = expected and not result._picture
    return ["The model's figure failed, so there is no picture of the design."] if failed else []
