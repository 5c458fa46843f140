"""The summary of a sweep, a sample or a table of designs."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from explorer.declare.names import RESERVED
from explorer.record import Record
from explorer.reports import kinds
from explorer.reports.common.blocks import Block, Finding, Table, table
from explorer.reports.common.designs import best_in, candidates, place_in
from explorer.reports.common.quantities import envelope, in_table, table_label
from explorer.reports.common.view import ResultView
from explorer.reports.table import scatter
from explorer.status import OK, STATUS_WORDS
from explorer.words import SHORT_DIGITS, about, count, heading, listed, number, share, shown_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS, _MOST_COLUMNS = 12, 9
_MOST_OUTPUTS, _MOST_LIMITS = 8, 4


def blocks(result: ResultView) -> list[Block]:
    data, record = result.data, result._record
    found: list[Block] = [tally(data)]
    if data["status"].chunks:  # on disk, where more would mean reading all of it
        return [*found, f"Outputs: {', '.join(map(str, data.drop_vars(['status', 'feasible'])))}."]
    if record.is_scatter:
        return [*found, *scatter.verdicts(data, record), *scatter.statistics(result)]
    if data["status"].size <= _MOST_ROWS:
        found.append(_listing(result))
    return [
        *found,
        *_ranges(data, record),
        *_violations(data, record),
        *best_designs(data, record, digits=6),
    ]


def tally(data: "xr.Dataset") -> str:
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


def _ranges(data: "xr.Dataset", record: Record) -> list[Block]:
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


def _violations(data: "xr.Dataset", record: Record) -> list[Block]:
    counts = scatter.violations(data, record, record.conditions)
    rows = [[label, f"{int(broken.sum()):,}"] for label, broken in counts.items() if broken.any()]
    return table("Limits that are violated", ["constraint", "designs"], rows)


def best_designs(data: "xr.Dataset", record: Record, *, digits: int) -> list[str]:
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
        found = [*scatter.verdicts(data, record), *scatter.statistics(result, _MOST_OUTPUTS)]
        return [Finding("The scatter", found or [tally(data)])]
    found = [*best_designs(data, record, digits=SHORT_DIGITS), tally(data)]
    broken = scatter.violations(data, record, record.conditions)
    counts = sorted(((int(v.sum()), label) for label, v in broken.items()), key=lambda c: -c[0])
    size = data["status"].size
    if size == 1 and (labels := [label for n, label in counts if n]):
        found.append(f"It violates {listed(labels, _MOST_LIMITS)}.")
    elif named := [f"{label} (by {share(n, size, 'design')})" for n, label in counts if n]:
        found.append(f"The limits that are violated: {listed(named, _MOST_LIMITS)}.")
    return [Finding(title, found)]
