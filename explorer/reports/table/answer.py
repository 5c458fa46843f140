"""The short answer of a table of designs: the best one, or the scatter of one."""

from explorer.reports import kinds
from explorer.reports.common.blocks import Block, Finding
from explorer.reports.common.designs import is_scatter
from explorer.reports.common.quantities import conditions
from explorer.reports.common.view import ResultView
from explorer.reports.table import scatter, summary
from explorer.words import SHORT_DIGITS, listed, share

_MOST_OUTPUTS, _MOST_LIMITS = 8, 4


def findings(result: ResultView) -> list[Finding]:
    data, meta, title = result.data, result.meta, kinds.titles(result).section
    if data["status"].chunks:
        return [Finding(title, summary.blocks(result))]
    blocks: list[Block]
    if is_scatter(meta):
        blocks = [*scatter.verdicts(data, meta), *scatter.statistics(result, _MOST_OUTPUTS)]
        return [Finding("The scatter", blocks or [summary.tally(data)])]
    blocks = [*summary.best_designs(data, meta, digits=SHORT_DIGITS), summary.tally(data)]
    broken = scatter.violations(data, meta, conditions(meta))
    counts = sorted(((int(v.sum()), label) for label, v in broken.items()), key=lambda c: -c[0])
    size = data["status"].size
    if size == 1 and (labels := [label for n, label in counts if n]):
        blocks.append(f"It violates {listed(labels, _MOST_LIMITS)}.")
    elif named := [f"{label} (by {share(n, size, 'design')})" for n, label in counts if n]:
        blocks.append(f"The limits that are violated: {listed(named, _MOST_LIMITS)}.")
    return [Finding(title, blocks)]
