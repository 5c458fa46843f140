"""The summary of a sweep, a sample, a table of designs, or the scatter of one design."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from explorer.cubes.design import violates
from explorer.declare.constraints import Constraint
from explorer.declare.names import RESERVED
from explorer.record import Record
from explorer.reports import kinds
from explorer.reports.common.quantities import (
    best_in,
    candidates,
    description,
    envelope,
    in_table,
    label_of,
    output_names,
    place_in,
    table_label,
    violating,
    worst_of,
)
from explorer.reports.common.view import Block, Finding, ResultView, Table, table
from explorer.status import FAILED, INFEASIBLE, OK, PENDING, STATUS_WORDS
from explorer.words import (
    SHORT_DIGITS,
    about,
    count,
    heading,
    listed,
    number,
    percent,
    rounded,
    share,
    shown_unit,
)

_MOST_ROWS, _MOST_COLUMNS = 12, 9
_MOST_OUTPUTS, _MOST_LIMITS = 8, 4
_MOST_NAMED, _MOST_CASES = 3, 8
_QUANTILES = (0.05, 0.95)


def blocks(result: ResultView) -> list[Block]:
    data, record = result.data, result._record
    found: list[Block] = [tally(data)]
    if data["status"].chunks:  # on disk, where more would mean reading all of it
        return [*found, f"Outputs: {', '.join(map(str, data.drop_vars(['status', 'feasible'])))}."]
    if record.is_scatter:
        return [*found, *verdicts(data, record), *statistics(result)]
    if data["status"].size <= _MOST_ROWS:
        found.append(_listing(result))
    return [
        *found,
        *_ranges(data, record),
        *_violations(data, record),
        *best_designs(data, record, digits=6),
    ]


def tally(data: xr.Dataset) -> str:
    status = data["status"]
    counts = [int((status == code).sum()) for code in range(len(STATUS_WORDS))]
    words = ", ".join(f"{n:,} {word}" for n, word in zip(counts, STATUS_WORDS, strict=True) if n)
    grid = " × ".join(f"{size} {dim}" for dim, size in status.sizes.items())
    layout = "" if status.dims == ("sample",) else f" ({grid})"
    return f"{count(status.size, 'design')}{layout}: {words}."


def _listing(result: ResultView) -> Table:
    record = result._record
    data = envelope(result.data, record)
    status = data["status"]
    named = {*record.objectives, *record.constrained, *record.varied_inputs, *data.coords}
    names = [
        str(name)
        for name in (*(dim for dim in status.dims if dim in data.coords), *data.data_vars)
        if name not in RESERVED
        and all(dim in status.dims or dim == f"{name}_index" for dim in data[name].dims)
    ]
    kept = sorted(names, key=lambda name: name not in named)[:_MOST_COLUMNS]
    shown = [name for name in names if name in kept]
    rows = []
    for flat in range(status.size):
        cell = result.data.isel(place_in(status, flat))
        values = [
            in_table(record, name, cell[name].values, partial(number, digits=5)) for name in shown
        ]
        rows.append([*values, STATUS_WORDS[int(cell["status"])]])
    headings = [heading(table_label(data[n]), data[n].attrs.get("units")) for n in shown]
    return Table("Designs", [*headings, "status"], rows)


def _ranges(data: xr.Dataset, record: Record) -> list[Block]:
    rows = []
    for name, array in data.data_vars.items():
        if array.dtype.kind in "if" and name != "status" and "constraint" not in array.dims:
            least, most = np.fmin.reduce(array.values, None), np.fmax.reduce(array.values, None)
            rows.append(
                [
                    record.spelled(str(name)),
                    number(least),
                    number(most),
                    shown_unit(array.attrs["units"]),
                ]
            )
    return table("Ranges", ["quantity", "least", "greatest", "unit"], rows, most=len(rows))


def _violations(data: xr.Dataset, record: Record) -> list[Block]:
    counts = violations(data, record, record.conditions)
    rows = [[label, f"{int(broken.sum()):,}"] for label, broken in counts.items() if broken.any()]
    return table("Limits that are violated", ["constraint", "designs"], rows)


def best_designs(data: xr.Dataset, record: Record, *, digits: int) -> list[str]:
    """A sentence for each objective."""
    outside = (data["status"] == OK).sum() > candidates(data, record).sum()
    among = "the feasible within the variables' ranges" if outside else "the feasible"
    inputs, lines = [*record.cases, *record.varied_inputs], []
    for name in record.objectives:
        if (flat := best_in(data, record, name)) is None:
            continue
        cell = envelope(data.isel(place_in(data["status"], flat)), record)
        shown = {n: about(cell[n].values, cell[n].attrs["units"], digits) for n in (*inputs, name)}
        word = "least" if name in record.minimize else "greatest"
        where = ", ".join(f"{n} = {shown[n]}" for n in inputs)
        lines.append(
            f"Among {among}, the {word} {record.spelled(name)} is {shown[name]}, at {where}."
        )
    return lines


def findings(result: ResultView) -> list[Finding]:
    data, record, title = result.data, result._record, kinds.kind_of(result).section
    if data["status"].chunks:
        return [Finding(title, blocks(result))]
    found: list[Block]
    if record.is_scatter:
        found = [*verdicts(data, record), *statistics(result, _MOST_OUTPUTS)]
        return [Finding("The scatter", found or [tally(data)])]
    found = [*best_designs(data, record, digits=SHORT_DIGITS), tally(data)]
    broken = violations(data, record, record.conditions)
    counts = sorted(((int(v.sum()), label) for label, v in broken.items()), key=lambda c: -c[0])
    size = data["status"].size
    if size == 1 and (labels := [label for n, label in counts if n]):
        found.append(f"It violates {listed(labels, _MOST_LIMITS)}.")
    elif named := [f"{label} (by {share(n, size, 'design')})" for n, label in counts if n]:
        found.append(f"The limits that are violated: {listed(named, _MOST_LIMITS)}.")
    return [Finding(title, found)]


def violations(
    data: xr.Dataset, record: Record, constraints: Sequence[Constraint]
) -> dict[str, xr.DataArray]:
    """By its label, the designs that violate each constraint."""
    infeasible = data["status"] == INFEASIBLE
    judged = constraints if infeasible.any() else ()
    return {each.label: infeasible & violates(data, record, each) for each in judged}


def verdicts(data: xr.Dataset, record: Record) -> list[str]:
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


def _one_value_each(result: ResultView) -> Iterator[xr.DataArray]:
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
