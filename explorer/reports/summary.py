"""A result in words and small tables."""

import textwrap
from collections import Counter
from collections.abc import Sequence

from explorer.errors import Hint
from explorer.record import Record
from explorer.reports import kinds
from explorer.reports.common.view import Block, ResultView, Table
from explorer.words import count

WIDTH = 100
_MOST_NOTES = 20


def title(result: ResultView) -> str:
    record = result._record
    target = record.reliability
    aim = f" for a reliability of {100 * target:.10g}%" if target else ""
    return f"{record.name}: {kinds.kind_of(result).name}{aim}"


def findings(result: ResultView) -> list[Block]:
    """What the analysis found, the answer first."""
    if not result.data.data_vars:
        return [
            "There are no numbers yet." if not result._record.complete else "There are no numbers."
        ]
    return kinds.part(result, "summary").blocks(result)


def caveats(result: ResultView) -> list[str]:
    """What the reader must know before the numbers."""
    return _first_notes(result._record.notes("caveat"))


def notes(result: ResultView, *, hints: bool = True) -> list[str]:
    """The other notes. Hints are advice to the programmer."""
    record = result._record
    unfinished = ["The run is not finished: this is its work so far."]
    first = _extra_calls(record) if record.complete else unfinished
    return [*first, *_first_notes(record.notes(None, "hint") if hints else record.notes(None))]


def _extra_calls(record: Record) -> list[str]:
    calls, evaluations = record.calls, record.evaluations
    if calls <= evaluations:
        return []
    return [
        f"The model ran {count(calls, 'time')} for {count(evaluations, 'evaluation')}: retries and "
        "checks add runs."
    ]


def _first_notes(texts: list[str]) -> list[str]:
    if len(texts) <= _MOST_NOTES:
        return texts
    rest = f"The saved result has {count(len(texts) - _MOST_NOTES, 'more note')}."
    return [*texts[:_MOST_NOTES], rest]


def failures(result: ResultView) -> list[Block]:
    record = result._record
    if not record.failed:
        return []
    kept = len(result.failures)
    listed = "them" if kept == record.failed else f"the first {kept:,}"
    common = Counter(result.failures["message"]).most_common(3)
    rows = [[f"{times:,}", textwrap.shorten(message, 200)] for message, times in common]
    return [
        f"{record.failed:,} of {count(record.evaluations, 'evaluation')} failed.",
        *([Table("Most common failures", ["designs", "message"], rows)] if rows else []),
        Hint(f"The result's `failures` lists {listed}."),
    ]


def as_text(result: ResultView) -> str:
    blocks = [title(result), *caveats(result), *findings(result), *notes(result), *failures(result)]
    return printable("\n\n".join(map(render, blocks)))


def printable(text: str) -> str:
    """A model's message or a label could otherwise send control codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _widths(lines: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*lines, strict=True)]


def render(block: Block) -> str:
    if isinstance(block, str):
        return textwrap.fill(block, WIDTH, break_long_words=False, break_on_hyphens=False)
    lines = [block.columns, *block.rows]
    if sum(_widths(lines)) + 2 * len(block.columns) > WIDTH and any(
        " [" in c for c in block.columns
    ):
        # Headings with units make a table wide, so they take two lines.
        halves = [c.rsplit(" ", 1) if " " in c else [c, ""] for c in block.columns]
        lines = [*zip(*halves, strict=True), *block.rows]
    widths = _widths(lines)
    body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
    return "\n".join([*filter(None, [block.title]), *(f"  {line}" for line in body)])
