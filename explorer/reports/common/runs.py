"""A result's model calls as flat columns, with an array output reduced to its worst element."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from explorer.reports.common.quantities import (
    abscissas,
    catalog_columns,
    constrained,
    objectives,
    spelled,
    worst_end,
    worst_of,
)
from explorer.reports.common.rows import Column, Rows, thinned
from explorer.reports.common.view import ResultView
from explorer.status import STATUS_WORDS

_ELEMENT = re.compile(r"(.+)_[1-9]\d*")


def varying_columns(frame: pd.DataFrame) -> int:
    """How wide a table of runs is, without its fixed inputs; at least 1."""
    return max(int((frame.nunique() > 1).sum()), 1)


def runs_of(result: ResultView, most: int) -> Rows | None:
    """At most about `most` runs, in the order of their calls. None if the result kept none."""
    frame, meta = result._runs_frame, result.meta
    if not len(frame):
        return None
    declaration, units = meta["declaration"], frame.attrs.get("units", {})
    status = frame["status"].map({word: code for code, word in enumerate(STATUS_WORDS)}).to_numpy()
    kept, caption = thinned(status, most, [], "runs")
    if (total := frame.attrs.get("total", len(frame))) > len(frame):
        caption = f"Shown: {len(kept):,} of {total:,} runs."
    cases = {*declaration["cases"], *declaration.get("load_cases", ())}
    given = {
        name for key in ("variables", "uncertain", "fixed", "defaults") for name in declaration[key]
    }
    given |= {*catalog_columns(meta), *meta["settings"].get("inputs", ())}
    arrays = {
        *map(str, result.data.data_vars),
        *constrained(meta),
        *declaration["units"],
        *abscissas(meta),
    }
    arrays |= {*result.data["output_array"].values} if "output_array" in result.data else set()
    groups: dict[str, list[Column]] = {"cases": [], "inputs": [], "outputs": []}
    elements = defaultdict(list)
    for name in frame.columns.drop("status"):
        column = Column(name, units.get(name), frame[name].to_numpy()[kept], spelled(meta, name))
        match = _ELEMENT.fullmatch(name)
        stem = match[1] if match and match[1] not in frame else None
        if name in cases or name in given or stem in given:
            groups["cases" if name in cases else "inputs"].append(column)
        elif stem in arrays:
            elements[stem].append(column)
        else:
            groups["outputs"].append(column)
    for name in (each for each in elements if each and each not in abscissas(meta)):
        end, values = (
            worst_end(meta, name),
            np.array([each.values for each in elements[name]], float),
        )
        worst = Column(name, elements[name][0].unit, worst_of(values, end, 0), f"{name} ({end})")
        groups["outputs"].append(worst)
    order = {
        name: i for i, name in enumerate(dict.fromkeys([*objectives(meta), *constrained(meta)]))
    }
    groups["outputs"].sort(key=lambda each: order.get(each.name, len(order)))
    return Rows(
        **groups,
        carried=[],
        status=status[kept],
        index=kept + 1,
        case=np.zeros_like(kept),
        marked=None,
        caption=caption,
    )
