"""A page's parts: for each result its answer, its pictures and the rest of its summary."""

import base64
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile
from typing import Any

from explorer.errors import Hint
from explorer.reports import figures, kinds, summary
from explorer.reports.answers import AnswerPart, Results, parts_of
from explorer.reports.charts.canvas import Chart
from explorer.reports.common.quantities import chosen, description
from explorer.reports.common.view import Block, Finding, ResultView, Table
from explorer.reports.figures import drawing_caption
from explorer.reports.html.page_data import Download, downloads_of, file_name, panels_of
from explorer.reports.optimize import cost, front
from explorer.reports.optimize.slice_charts import slice_charts

_MOST_NAMES = 16
# What one printed page holds at full size, on the shorter of A4 and Letter.
_PAGE_LINES, _LINE_CHARACTERS, _HEADING_CHARACTERS = 47, 88, 50
_LEAST_SCALE = 0.55  # smaller print could not be read
_NUMBER = re.compile(r"[-+]?[\d,.]+(e[-+]?\d+)?%?( ± \S+)?|NaN|-?inf|-|")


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


def glossary(parts: Sequence[AnswerPart]) -> dict[str, str]:
    """The quantities that the answer names, and that none of its tables explains."""
    found, explained = {}, set()
    for part in parts:
        blocks = [block for finding in part.findings for block in finding.blocks]
        texts = [" ".join(b.columns) if isinstance(b, Table) else b for b in blocks]
        for block in blocks:
            if isinstance(block, Table) and block.columns[-1] == "meaning":
                explained |= {row[-1] for row in block.rows}
        for word in re.findall(r"\w+", " ".join(texts)):
            name = word if description(part.result, word) else re.sub(r"_\d+$", "", word)
            if name in _used(part) and (text := description(part.result, name)):
                found[name] = text
    wanted = [(name, text) for name, text in found.items() if text not in explained]
    return dict(wanted[:_MOST_NAMES])


def _used(part: AnswerPart) -> set[str]:
    """The names in the study. A model's other names, such as `life`, may be mere words here."""
    record = part.result._record
    inputs = {*record.variables, *record.cases, *record.load_cases, *record.uncertain}
    return {*inputs, *record.objectives, *record.constrained}


def print_scale(
    heading: str, preface: Sequence[str], parts: Sequence[AnswerPart], names: int
) -> float:
    """How far to shrink the question and its answer, so that they fit the first page."""

    def lines(text: str) -> float:
        return math.ceil(len(text) / _LINE_CHARACTERS) + 0.4 if text else 0

    total = (
        4
        + 1.7 * math.ceil(len(heading) / _HEADING_CHARACTERS)
        + sum(map(lines, preface))
        + 0.6 * names
    )
    for part in parts:
        total += sum(map(lines, part.caveats)) + (1 if part.notes else 0)
        for finding in part.findings:
            total += 1.3 + lines(finding.small_print)
            for block in finding.blocks:
                if isinstance(block, Table):
                    rows = [block.columns, *block.rows]
                    total += 1.5 + sum(
                        0.3 + math.ceil(len("   ".join(r)) / _LINE_CHARACTERS) for r in rows
                    )
                else:
                    total += lines(block)
    return round(min(max(_PAGE_LINES / total, _LEAST_SCALE), 1.0), 2)


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold only numbers, and so are set flush right."""
    return [
        any(row[i] for row in table.rows) and all(_NUMBER.fullmatch(row[i]) for row in table.rows)
        for i in range(len(table.columns))
    ]


def grouped(blocks: Sequence[Block]) -> list[list[Block]]:
    """Runs of paragraphs and runs of tables; narrow tables of one run stand side by side."""
    return [list(run) for _, run in groupby(blocks, key=type)]
