"""A report's opening answer as text that fits one screen of a terminal, with the design last."""

import textwrap
from collections import Counter
from dataclasses import dataclass

from explorer.reports import summary
from explorer.reports.answers import AnswerPart, Results, parts_of
from explorer.reports.common.blocks import Block, Finding, Table
from explorer.words import count, listed

# Of a screen's 40 lines, this leaves four for what the command itself has to say.
MOST_LINES = 36
_INDENT = "  "
# When the lines do not fit, pieces are given up from the end of this list.
_ESSENTIAL, _DESIGN, _CAVEAT, _REMARK, _NOTE, _DETAIL, _SMALL_PRINT, _SIDE_NOTE = range(8)
_LEAST_MEANING = 20  # characters; fewer of a description would explain nothing
_LEAST_LINES = 4  # of a piece that is cut


@dataclass
class _Piece:
    rank: int
    lines: list[str]


def brief(results: Results, most_lines: int = MOST_LINES) -> str:
    parts = parts_of(results)
    # The design comes first in a report, where reading starts, and last here, where it ends.
    pieces = [piece for part in parts[1:] for piece in _pieces(part, leads=False)]
    pieces = _fitted([*pieces, *_pieces(parts[0], leads=True)], most_lines)
    return summary.printable("\n".join(line for each in pieces for line in each.lines).strip("\n"))


def _pieces(part: AnswerPart, *, leads: bool) -> list[_Piece]:
    main, *others = part.findings
    caveats = [_Piece(_CAVEAT, _lines(f"Caution: {text}")) for text in part.caveats]
    notes = [_Piece(_NOTE if leads else _SIDE_NOTE, _lines(f"Note: {n}")) for n in part.notes]
    notes += [_Piece(_NOTE, _lines(text)) for text in summary.failures(part.result)[:1]]
    pieces = [piece for finding in others for piece in _finding(finding, [], [], leads=False)]
    return [*pieces, *_finding(main, caveats, notes, leads=leads)]


def _finding(
    finding: Finding, caveats: list[_Piece], notes: list[_Piece], *, leads: bool
) -> list[_Piece]:
    first, *rest = finding.blocks
    text_rank, table_rank = (_REMARK, _DESIGN) if leads else (_DETAIL, _DETAIL)
    pieces = [
        _Piece(_ESSENTIAL, ["", finding.title]),
        *caveats,
        _Piece(_ESSENTIAL, _lines(first)),
        *(_Piece(text_rank, _lines(each)) for each in rest if isinstance(each, str)),
        _Piece(_SMALL_PRINT, _lines(finding.small_print)),
        *notes,
        *(_Piece(table_rank, _lines(each)) for each in rest if isinstance(each, Table)),
    ]
    return [piece for piece in pieces if piece.lines]


def _lines(block: Block) -> list[str]:
    if isinstance(block, Table):
        title = [_INDENT + block.title] if block.title else []
        return [*title, *summary.render(_narrowed(block)).splitlines()]
    return textwrap.wrap(
        block,
        summary.WIDTH,
        initial_indent=_INDENT,
        subsequent_indent=_INDENT,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _narrowed(table: Table) -> Table:
    """Without its title, and within the screen's width if cutting its descriptions allows that."""
    if table.columns[-1] != "meaning":
        return Table("", table.columns, table.rows)
    bare = Table("", table.columns[:-1], [row[:-1] for row in table.rows])
    characters = summary.WIDTH - max(map(len, summary.render(bare).splitlines())) - len(_INDENT)
    if characters < _LEAST_MEANING:
        return bare
    rows = [
        [*row[:-1], textwrap.shorten(row[-1], characters, placeholder="...")] for row in table.rows
    ]
    return Table("", table.columns, rows)


def _fitted(pieces: list[_Piece], most: int) -> list[_Piece]:
    """Without the least important pieces, and with a line that says what was left out."""
    pieces, dropped, is_cut = list(pieces), Counter[int](), False

    def excess() -> int:
        # The first line is empty and is stripped; the remark on what is left out takes its place.
        return sum(len(each.lines) for each in pieces) - (0 if is_cut else 1) - most

    while excess() > 0:
        least = max(reversed(pieces), key=lambda each: (each.rank, len(each.lines) > _LEAST_LINES))
        is_cut |= least.rank != _SMALL_PRINT
        if least.rank in (_ESSENTIAL, _DESIGN) and len(least.lines) > _LEAST_LINES:
            least.lines[-2:] = [f"{_INDENT}..."]
        else:
            dropped[least.rank] += 1
            pieces.remove(least)
    if is_cut:
        counts = {
            "more warning": dropped[_CAVEAT],
            "more note": dropped[_NOTE] + dropped[_SIDE_NOTE],
        }
        more = listed(count(n, noun) for noun, n in counts.items() if n)
        more = f", with {more}" if more else ""
        pieces.insert(0, _Piece(_ESSENTIAL, [f"The report has the whole answer{more}."]))
        pieces[1].lines = [line for line in pieces[1].lines if line]
    return pieces
