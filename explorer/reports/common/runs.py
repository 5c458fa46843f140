"""A result's model calls as flat columns, with an array output reduced to its worst element."""

import numpy as np
import pandas as pd

from explorer.columns import flattened
from explorer.reports.common.quantities import worst_end, worst_of
from explorer.reports.common.rows import Column, Rows, thinned
from explorer.reports.common.view import ResultView


def varying_columns(frame: pd.DataFrame) -> int:
    """How wide a table of runs is, without its fixed inputs; at least 1."""
    return max(int((frame.nunique() > 1).sum()), 1)


def runs_of(result: ResultView, most: int) -> Rows | None:
    """At most about `most` runs, in the order of their calls. None if the result kept none."""
    runs, record = result._run_table, result._record
    if not len(runs):
        return None
    kept, caption = thinned(runs.status, most, [], "runs")
    if runs.total > len(runs):
        caption = f"Shown: {len(kept):,} of {runs.total:,} runs."
    shown = runs.take(kept)
    groups: dict[str, list[Column]] = {"cases": [], "inputs": [], "outputs": []}
    for name, values in flattened(shown.inputs).items():
        is_case = name in record.cases or name in record.load_cases
        groups["cases" if is_case else "inputs"].append(Column(name, runs.unit(name), values))
    for name, values in sorted(shown.outputs.items(), key=lambda item: item[1].ndim):
        if values.ndim == 1:
            groups["outputs"].append(Column(name, runs.unit(name), values, record.spelled(name)))
        elif name not in record.axes.values():
            end = worst_end(record, name)
            worst = worst_of(values, end, 1)
            groups["outputs"].append(Column(name, runs.unit(name), worst, f"{name} ({end})"))
    order = {
        name: i for i, name in enumerate(dict.fromkeys([*record.objectives, *record.constrained]))
    }
    groups["outputs"].sort(key=lambda each: order.get(each.name, len(order)))
    return Rows(
        **groups,
        carried=[],
        status=shown.status,
        index=kept + 1,
        case=np.zeros_like(kept),
        marked=None,
        caption=caption,
    )
