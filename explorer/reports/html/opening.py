"""What the page adds to the answer: the meaning of its names, and its size in print."""

import math
import re
from collections.abc import Sequence

from explorer.reports.answers import AnswerPart
from explorer.reports.common.blocks import Table
from explorer.reports.common.quantities import description

_MOST_NAMES = 16
# What one printed page holds at full size, on the shorter of A4 and Letter.
_PAGE_LINES, _LINE_CHARACTERS, _HEADING_CHARACTERS = 47, 88, 50
_LEAST_SCALE = 0.55  # smaller print could not be read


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
