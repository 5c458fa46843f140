"""A result in words and small tables."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from explorer.errors import Hint
from explorer.reports import kinds
from explorer.reports.common.blocks import Block, Table, case_name
from explorer.reports.common.view import ResultView
from explorer.words import count

WIDTH = 100
_MOST_NOTES = 20


def title(result: ResultView) -> str:
    meta = result.meta
    target = meta["settings"].get("reliability")
    aim = f" for a reliability of {100 * target:.10g}%" if target else ""
    return f"{meta['name']}: {kinds.titles(result).analysis}{aim}"


def findings(result: ResultView) -> list[Block]:
    """What the analysis found, the answer first."""
    if not result.data.data_vars:
        return [
            "There are no numbers yet." if not result.meta["complete"] else "There are no numbers."
        ]
    return kinds.part(result, "summary").blocks(result)


def caveats(result: ResultView) -> list[str]:
    """What the reader must know before the numbers."""
    return _notes_of_kind(result.meta, {"caveat"})


def notes(result: ResultView, *, hints: bool = True) -> list[str]:
    """The other notes. Hints are advice to the programmer."""
    meta = result.meta
    unfinished = ["The run is not finished: this is its work so far."]
    first = _extra_calls(meta) if meta["complete"] else unfinished
    return [*first, *_notes_of_kind(meta, {None, "hint"} if hints else {None})]


def _extra_calls(meta: dict[str, Any]) -> list[str]:
    calls, evaluations = meta.get("calls", 0), meta["evaluations"]
    if calls <= evaluations:
        return []
    return [
        f"The model ran {count(calls, 'time')} for {count(evaluations, 'evaluation')}: retries and "
        "checks add runs."
    ]


def _notes_of_kind(meta: dict[str, Any], kinds: set[str | None]) -> list[str]:
    wanted, lines = [note for note in meta["notes"] if note.get("kind") in kinds], []
    for note in wanted[:_MOST_NOTES]:
        if note["cases"] is None:
            lines.append(note["text"])
        else:
            named = "; ".join(case_name(meta, case) for case in note["cases"][:3])
            others = len(note["cases"]) - 3
            more = f" and {count(others, 'more case')}" if others > 0 else ""
            lines.append(f"At {named}{more}: {note['text']}")
    if len(wanted) > _MOST_NOTES:
        lines.append(f"The saved result has {count(len(wanted) - _MOST_NOTES, 'more note')}.")
    return lines


def failures(result: ResultView) -> list[Block]:
    meta = result.meta
    if not meta["failed"]:
        return []
    kept = len(result.failures)
    listed = "them" if kept == meta["failed"] else f"the first {kept:,}"
    common = Counter(result.failures["message"]).most_common(3)
    rows = [[f"{times:,}", textwrap.shorten(message, 200)] for message, times in common]
    return [
        f"{meta['failed']:,} of {count(meta['evaluations'], 'evaluation')} failed.",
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
