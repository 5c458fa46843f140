"""The summary of a sweep, a sample or a table of designs."""

import numpy as np

from explorer.reports.common.blocks import Block, Table, amount, count, heading, number, shown_unit
from explorer.reports.common.designs import candidates
from explorer.reports.common.view import ResultView
from explorer.status import OK, STATUS_WORDS

_MOST_ROWS = 12
_MOST_COLUMNS = 9


def blocks(result: ResultView) -> list[Block]:
    data = result.data
    status = data["status"]
    counts = [int((status == code).sum()) for code in range(len(STATUS_WORDS))]
    tally = ", ".join(f"{n:,} {word}" for n, word in zip(counts, STATUS_WORDS, strict=True) if n)
    grid = " × ".join(f"{size} {dim}" for dim, size in status.sizes.items())
    layout = "" if status.dims == ("sample",) else f" ({grid})"
    found: list[Block] = [f"{count(status.size, 'design')}{layout}: {tally}."]
    if status.chunks:  # on disk, where more would mean reading all of it
        return [*found, f"Outputs: {', '.join(map(str, data.drop_vars(['status', 'feasible'])))}."]
    if status.size <= _MOST_ROWS:
        found.append(_listing(result))
    return [*found, _ranges(result), *_best(result)]


def _listing(result: ResultView) -> Table:
    frame, declaration = result.to_dataframe(), result.meta["declaration"]
    named = {*declaration["minimize"], *declaration["maximize"], *declaration["variables"]}
    named |= {each["name"] for each in declaration["constraints"]} | {*result.data.coords}
    named |= {*result.meta["settings"].get("inputs", ())}
    names = [name for name in frame if name not in ("feasible", "status")]
    chosen = sorted(names, key=lambda name: name not in named)[:_MOST_COLUMNS]
    shown = [*(name for name in names if name in chosen), "status"]
    rows = [[number(value, 5) for value in row] for row in frame[shown].itertuples(index=False)]
    return Table("Designs", [heading(n, frame.attrs["units"][n]) for n in shown], rows)


def _ranges(result: ResultView) -> Table:
    rows = []
    for name, array in result.data.data_vars.items():
        if array.dtype.kind in "if" and name != "status":
            least, most = np.fmin.reduce(array.values, None), np.fmax.reduce(array.values, None)
            rows.append([str(name), number(least), number(most), shown_unit(array.attrs["units"])])
    return Table("Ranges", ["quantity", "least", "greatest", "unit"], rows)


def _best(result: ResultView) -> list[str]:
    data, declaration = result.data, result.meta["declaration"]
    feasible = data["status"].copy(data=candidates(data, result.meta))
    outside = int((data["status"] == OK).sum() - feasible.sum())
    among = "the feasible within the variables' ranges" if outside else "the feasible"
    inputs = [
        *declaration["cases"],
        *result.meta["settings"].get("inputs", declaration["variables"]),
    ]
    lines = []
    for key, word, sign in (("minimize", "least", 1), ("maximize", "greatest", -1)):
        for name in declaration[key]:
            if name not in data.variables or not feasible.any():
                continue
            values = (sign * data[name]).where(feasible).transpose(*feasible.dims).values
            index = np.unravel_index(np.nanargmin(values), values.shape)
            cell = data.isel(dict(zip(feasible.dims, index, strict=True)))
            shown = {n: amount(cell[n].values, cell[n].attrs["units"]) for n in (*inputs, name)}
            where = ", ".join(f"{n} = {shown[n]}" for n in inputs)
            lines.append(f"Among {among}, the {word} {name} is {shown[name]}, at {where}.")
    return lines
