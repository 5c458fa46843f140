"""A sample of one design's scatter, in words: how its outputs spread, and what they violate."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from explorer.declare.constraints import Constraint
from explorer.record import Record
from explorer.reports.common.blocks import Block, table
from explorer.reports.common.designs import place_in
from explorer.reports.common.quantities import (
    description,
    envelope,
    label_of,
    output_names,
    violating,
    worst_of,
)
from explorer.reports.common.view import ResultView
from explorer.results.design import violates
from explorer.status import FAILED, INFEASIBLE, OK, PENDING
from explorer.words import count, listed, percent, rounded, shown_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_NAMED, _MOST_CASES = 3, 8
_QUANTILES = (0.05, 0.95)


def violations(
    data: "xr.Dataset", record: Record, constraints: Sequence[Constraint]
) -> dict[str, "xr.DataArray"]:
    """By its label, the designs that violate each constraint."""
    infeasible = data["status"] == INFEASIBLE
    judged = constraints if infeasible.any() else ()
    return {each.label: infeasible & violates(data, record, each) for each in judged}


def verdicts(data: "xr.Dataset", record: Record) -> list[str]:
    """Which limits the sampled parts violate, and how often; with cases, in the worst."""
    constraints = {each.label: each for each in record.constraints}
    lost = data["status"].isin([INFEASIBLE, FAILED]).sum("sample")
    worst = int(lost.values.argmax())
    where = f" in the worst case, {record.case_name(worst)}" if lost.dims else ""
    cell = data.isel(place_in(lost, worst))
    if not (size := int((cell["status"] != PENDING).sum())):
        return []
    broken = violations(cell, record, list(constraints.values()))
    counts = sorted(((int(v.sum()), label) for label, v in broken.items()), key=lambda c: -c[0])
    parts = [
        f"{percent(n / size)} {violating(constraints[label])} {label}" for n, label in counts if n
    ]
    if failed := int((cell["status"] == FAILED).sum()):
        parts.append(f"{percent(failed / size)} get no answer from the model")
    if parts:
        return [f"Of {count(size, 'sampled part')}{where}, {listed(parts, _MOST_NAMED + 1)}."]
    if not constraints:
        return []
    return [
        f"None of {count(size, 'sampled part')} violates a limit. A rarer failure than about 3 in "
        f"{size:,} could have gone unseen."
    ]


def _one_value_each(result: ResultView) -> Iterator["xr.DataArray"]:
    """Each output's worst value; both its least and its greatest where either may be that."""
    data = envelope(result.data, result._record)
    for name in output_names(data, result._record):
        whole, dims = result.data[name], data["status"].dims
        if data[name].attrs.get("end") == "peak":
            many = tuple(range(len(dims), whole.ndim))
            for end in ("least", "greatest"):
                yield data[name].copy(data=worst_of(whole.values, end, many)).assign_attrs(end=end)
        elif data[name].dims == dims:
            yield data[name]


def statistics(result: ResultView, most: int = 40) -> list[Block]:
    record = result._record
    data = envelope(result.data, record)
    has_cases, rows = bool(record.cases), []
    known = data["status"].isin([OK, INFEASIBLE]).values.reshape(-1, data.sizes["sample"])
    for array in _one_value_each(result):
        name = str(array.name)
        for case, values in enumerate(array.values.reshape(known.shape)[:_MOST_CASES]):
            if not (values := values[known[case] & ~np.isnan(values)].astype(float)).size:
                continue
            ends = np.quantile(values, _QUANTILES, method="inverted_cdf")
            # About the first value, so that a constant output has no round-off for a scatter.
            std = rounded((values - values[0]).std(), 3) if np.isfinite(values).all() else "-"
            with np.errstate(invalid="ignore"):
                figures = [rounded(values.mean()), std, *map(rounded, ends)]
            about = [shown_unit(data[name].attrs["units"]), description(result, name)]
            rows.append(
                [label_of(array), record.case_name(case) if has_cases else "", *figures, *about]
            )
    columns = [
        "output",
        "case",
        "mean",
        "standard deviation",
        "5% below",
        "5% above",
        "unit",
        "meaning",
    ]
    title = "The outputs' scatter"
    if len(known) > _MOST_CASES:
        title += f" in the first {_MOST_CASES} cases"
    return table(title, columns, rows, most)
