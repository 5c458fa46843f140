"""The summary of a sweep, a sample or a table of designs."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from explorer.declare.names import RESERVED
from explorer.reports.common.blocks import Block, Table, table
from explorer.reports.common.designs import best_in, candidates, is_scatter, place_in
from explorer.reports.common.quantities import (
    conditions,
    constrained,
    envelope,
    in_table,
    objectives,
    spelled,
    table_label,
    varied_inputs,
)
from explorer.reports.common.view import Meta, ResultView
from explorer.reports.table import scatter
from explorer.status import OK, STATUS_WORDS
from explorer.words import about, count, heading, number, shown_unit

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS, _MOST_COLUMNS = 12, 9


def blocks(result: ResultView) -> list[Block]:
    data, meta = result.data, result.meta
    found: list[Block] = [tally(data)]
    if data["status"].chunks:  # on disk, where more would mean reading all of it
        return [*found, f"Outputs: {', '.join(map(str, data.drop_vars(['status', 'feasible'])))}."]
    if is_scatter(meta):
        return [*found, *scatter.verdicts(data, meta), *scatter.statistics(result)]
    if data["status"].size <= _MOST_ROWS:
        found.append(_listing(result))
    return [
        *found,
        *_ranges(data, meta),
        *_violations(data, meta),
        *best_designs(data, meta, digits=6),
    ]


def tally(data: "xr.Dataset") -> str:
    status = data["status"]
    counts = [int((status == code).sum()) for code in range(len(STATUS_WORDS))]
    words = ", ".join(f"{n:,} {word}" for n, word in zip(counts, STATUS_WORDS, strict=True) if n)
    grid = " × ".join(f"{size} {dim}" for dim, size in status.sizes.items())
    layout = "" if status.dims == ("sample",) else f" ({grid})"
    return f"{count(status.size, 'design')}{layout}: {words}."


def _listing(result: ResultView) -> Table:
    meta = result.meta
    data = envelope(result.data, meta)
    status = data["status"]
    named = {*objectives(meta), *constrained(meta), *varied_inputs(meta), *data.coords}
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
            in_table(meta, name, cell[name].values, partial(number, digits=5)) for name in shown
        ]
        rows.append([*values, STATUS_WORDS[int(cell["status"])]])
    headings = [heading(table_label(data[n]), data[n].attrs.get("units")) for n in shown]
    return Table("Designs", [*headings, "status"], rows)


def _ranges(data: "xr.Dataset", meta: Meta) -> list[Block]:
    rows = []
    for name, array in data.data_vars.items():
        if array.dtype.kind in "if" and name != "status" and "constraint" not in array.dims:
            least, most = np.fmin.reduce(array.values, None), np.fmax.reduce(array.values, None)
            rows.append(
                [
                    spelled(meta, str(name)),
                    number(least),
                    number(most),
                    shown_unit(array.attrs["units"]),
                ]
            )
    return table("Ranges", ["quantity", "least", "greatest", "unit"], rows, most=len(rows))


def _violations(data: "xr.Dataset", meta: Meta) -> list[Block]:
    counts = scatter.violations(data, meta, conditions(meta))
    rows = [[label, f"{int(broken.sum()):,}"] for label, broken in counts.items() if broken.any()]
    return table("Limits that are violated", ["constraint", "designs"], rows)


def best_designs(data: "xr.Dataset", meta: Meta, *, digits: int) -> list[str]:
    """A sentence for each objective."""
    outside = (data["status"] == OK).sum() > candidates(data, meta).sum()
    among = "the feasible within the variables' ranges" if outside else "the feasible"
    inputs, lines = [*meta["declaration"]["cases"], *varied_inputs(meta)], []
    for name in objectives(meta):
        if (flat := best_in(data, meta, name)) is None:
            continue
        cell = envelope(data.isel(place_in(data["status"], flat)), meta)
        shown = {n: about(cell[n].values, cell[n].attrs["units"], digits) for n in (*inputs, name)}
        word = "least" if name in meta["declaration"]["minimize"] else "greatest"
        where = ", ".join(f"{n} = {shown[n]}" for n in inputs)
        lines.append(
            f"Among {among}, the {word} {spelled(meta, name)} is {shown[name]}, at {where}."
        )
    return lines
