"""With nothing known of the analysis, its summary is its answer."""

from explorer.reports import kinds
from explorer.reports.common.blocks import Finding
from explorer.reports.common.view import ResultView


def findings(result: ResultView) -> list[Finding]:
    return [Finding(kinds.titles(result).section, kinds.part(result, "summary").blocks(result))]
