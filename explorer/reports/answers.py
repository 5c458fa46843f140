"""The answer to a study's question, from all its results together."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from explorer.reports import kinds, summary
from explorer.reports.common.blocks import Block, Finding
from explorer.reports.common.view import ResultView
from explorer.reports.optimize import cost

# Results by the names of the files that `explorer run` saves, or simply in a list.
Results = Mapping[str, ResultView] | Sequence[ResultView]

# An optimum on a limit violates it half of the time; far less often would need no explanation.
_OFTEN = 0.2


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
