"""The short answer of a reliability analysis: which limit is violated, and how often."""

from explorer.reports import kinds
from explorer.reports.common.blocks import Block, Finding
from explorer.reports.common.view import ResultView
from explorer.reports.reliability.summary import verdict
from explorer.words import error_percent


def findings(result: ResultView) -> list[Finding]:
    blocks: list[Block] = [verdict(result)]
    if "surrogate_error" in result.data and result.data["surrogate_error"].notnull().any():
        error = error_percent(result.data["surrogate_error"].max().item())
        blocks.append(f"From a surrogate, whose error is {error} of a margin's scatter.")
    return [Finding(kinds.titles(result).section, blocks)]
