"""The answer to a study's question, from all its results together, and as one screen of text."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from explorer.reports import kinds, summary
from explorer.reports.common.view import Block, Finding, ResultView, Table
from explorer.reports.optimize import cost
from explorer.words import count, listed

# Results by the names of the files that `explorer run` saves, or simply in a list.
Results = Mapping[str, ResultView] | Sequence[ResultView]

# An optimum on a limit violates it half of the time; far less often would need no explanation.
_OFTEN = 0.2
# Of a screen's 40 lines, this leaves four for what the command itself has to say.
MOST_LINES = 36
_INDENT = "  "
# When the lines do not fit, pieces are given up from the end of this list.
_ESSENTIAL, _DESIGN, _CAVEAT, _REMARK, _NOTE, _DETAIL, _SMALL_PRINT, _SIDE_NOTE = range(8)
_LEAST_MEANING = 20  # characters; fewer of a description would explain nothing
_LEAST_LINES = 4  # of a piece that is cut


@dataclass(frozen=True)
class AnswerPart:
    """One result's share of the answer."""

    result: ResultView
    title: str
    findings: list[Finding]
    caveats: list[str]
    notes: list[str]
    # For an optimum that ignores scatter: the one for a target reliability, to compare it with.
    reliable: ResultView | None = None


def parts_of(results: Results) -> list[AnswerPart]:
    """The designs first, and then the other analyses in their given order."""
    named = results if isinstance(results, Mapping) else {}
    given = list(results.values()) if isinstance(results, Mapping) else list(results)
    optima = [each for each in given if each._record.is_optimum]
    parts = []
    for result in sorted(given, key=lambda each: (each not in optima, not _target(each))):
        reliable = next((each for each in optima if _compares(result, each)), None)
        if reliable is not None:
            parts.append(_cost_part(result, reliable))
            continue
        part = _part(result)
        if named.get("deterministic_optimum") is result:
            part = _retitled(part, ", ignoring scatter")
        if any(_lies_on_its_limits(optimum, result) for optimum in optima) and len(optima) == 1:
            part.findings[0].blocks.append(
                "The optimum lies on its limits, and so leaves no room for scatter. A design for "
                "a target reliability would leave that room."
            )
        parts.append(part)
    return _told_apart(parts)


def _target(result: ResultView) -> float | None:
    return result._record.reliability


def _compares(plain: ResultView, reliable: ResultView) -> bool:
    is_pair = plain._record.is_optimum and not _target(plain) and bool(_target(reliable))
    return is_pair and plain._record.study == reliable._record.study


def _part(result: ResultView) -> AnswerPart:
    if result.data.data_vars:
        findings = kinds.part(result, "answer").findings(result)
    else:
        findings = [Finding(kinds.kind_of(result).section, summary.findings(result))]
    notes = summary.notes(result, hints=False)
    return AnswerPart(result, findings[0].title, findings, summary.caveats(result), notes)


def _cost_part(plain: ResultView, reliable: ResultView) -> AnswerPart:
    title = "What the reliability costs"
    said = [*summary.caveats(reliable), *summary.notes(reliable)]
    caveats, notes = (
        [f"Without scatter: {text}" for text in texts if text not in said]
        for texts in (summary.caveats(plain), summary.notes(plain, hints=False))
    )
    verdict: list[Block] = cost.blocks(plain, reliable)[:1]
    return AnswerPart(plain, title, [Finding(title, verdict)], caveats, notes, reliable)


def _lies_on_its_limits(optimum: ResultView, checked: ResultView) -> bool:
    """Whether `checked` finds that a limit which binds the optimum is often violated."""
    if "system_failure_probability" not in checked.data or checked is optimum:
        return False
    same_study = optimum._record.study == checked._record.study
    if not same_study or _target(optimum) or "design" in optimum.data.dims:
        return False
    for name, value in (checked._record.settings.get("at") or {}).items():
        if name in optimum.data and not optimum.data[name].isin(value).any():
            return False
    binding = (optimum.data["active"] & optimum.data["feasible"]).values
    often = (checked.data["failure_probability"] > _OFTEN).values
    return bool((binding[..., : often.shape[-1]] & often).any())


def _retitled(part: AnswerPart, ending: str) -> AnswerPart:
    findings = [replace(each, title=each.title + ending) for each in part.findings]
    return replace(part, title=part.title + ending, findings=findings)


def _told_apart(parts: list[AnswerPart]) -> list[AnswerPart]:
    """Of several studies, each title names its own; titles that still repeat are numbered."""
    if len({part.result._record.name for part in parts}) > 1:
        parts = [_retitled(part, f" ({part.result._record.name})") for part in parts]
    totals, seen, found = Counter(part.title for part in parts), Counter[str](), []
    for part in parts:
        seen[part.title] += 1
        found.append(_retitled(part, f" {seen[part.title]}") if totals[part.title] > 1 else part)
    return found


@dataclass
class _Piece:
    rank: int
    lines: list[str]


def brief(results: Results, most_lines: int = MOST_LINES) -> str:
    """A report's opening answer, as text that fits one screen of a terminal."""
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
