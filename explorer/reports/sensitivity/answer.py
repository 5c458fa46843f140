"""The short answer of a sensitivity analysis: what drives the objectives."""

from explorer.reports import kinds
from explorer.reports.common.blocks import Block, Finding
from explorer.reports.common.quantities import objectives, spelled
from explorer.reports.common.view import ResultView
from explorer.reports.sensitivity.indices import method_of, outputs_of
from explorer.reports.sensitivity.verdicts import verdict
from explorer.words import error_percent

_MOST_OUTPUTS = 3


def findings(result: ResultView) -> list[Finding]:
    title, meta = kinds.titles(result).section, result.meta
    if "output" not in result.data.dims:
        return [Finding(title, ["There are no indices."])]
    method, (cells, foremost) = method_of(result), outputs_of(result)
    names = ([name for name in objectives(meta) if name in cells] or foremost)[:_MOST_OUTPUTS]
    blocks: list[Block] = [
        f"{spelled(meta, name)} {verdict(cells[name], method, meta, 'plain')}" for name in names
    ]
    is_scatter = meta["settings"]["spans"] == "uncertain"
    small_print = [
        "Over the inputs' scatter." if is_scatter else "Over the variables' whole ranges."
    ]
    if any(cells[name][method.key].ndim == 1 for name in names):
        shares = "A percentage is the share of the variance in which an input has a part."
        small_print.append(shares if method.key == "ST" else f"The figures are {method.title}.")
    if "surrogate_error" in result.data:
        errors = [cells[name]["surrogate_error"].fillna(0).max().item() for name in names]
        blocks.append(
            f"From a surrogate, whose error is {error_percent(max(errors))} of the spread."
        )
    return [Finding(title, blocks, " ".join(small_print))]
