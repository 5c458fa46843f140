"""The summary of a sensitivity analysis: what drives the objectives and constrained outputs."""

from typing import TYPE_CHECKING

import numpy as np

from explorer.errors import Hint
from explorer.reports import kinds
from explorer.reports.common.blocks import Block, Finding, Table, table
from explorer.reports.common.view import ResultView
from explorer.reports.sensitivity.indices import (
    IndexLayout,
    by_row,
    method_of,
    outputs_of,
    ranked,
    row_noun,
    unit_of,
    written,
)
from explorer.reports.sensitivity.verdicts import verdict
from explorer.words import amount, count, error_percent, heading, listed

if TYPE_CHECKING:
    import xarray as xr

_MOST_DETAILED, _MOST_OTHERS, _MOST_INPUTS, _MOST_NAMED = 6, 15, 10, 5
_LEAST_INTERACTION = 1e-3
_MOST_OUTPUTS = 3


def blocks(result: ResultView) -> list[Block]:
    data, record = result.data, result._record
    if "output" not in data.dims:
        return ["There are no indices."]
    method, (cells, foremost) = method_of(result), outputs_of(result)
    detailed = foremost[:_MOST_DETAILED]
    found: list[Block] = [
        f"{record.spelled(n)} {verdict(cells[n], method, record)}" for n in detailed
    ]
    found += _on_convergence(result, cells, foremost)
    for name in detailed:
        cell, title = cells[name], record.spelled(name)
        if cell[method.key].isnull().all():
            continue
        if cell[method.key].ndim > 1:
            found.append(_table_across(cell, method, title))
        else:
            found += [_table(cell, method, title), *(_pairs(cell, title) if "S2" in data else [])]
    others = [name for name in cells if name not in detailed]
    rows = [
        [record.spelled(n), verdict(cells[n], method, record, "brief")]
        for n in others[:_MOST_OTHERS]
    ]
    found += table("Other outputs", ["output", "finding"], rows)
    if len(others) > _MOST_OTHERS:
        found.append(f"The saved result has {count(len(others) - _MOST_OTHERS, 'more output')}.")
    spans = {"variables": "the variables' ranges", "uncertain": "the uncertain inputs"}
    source = "a surrogate that was fitted after " if "surrogate_error" in data else ""
    return [
        *found,
        *_groups(result),
        *_surrogate_errors(result, cells),
        f"{method.title} over {spans[record.settings['spans']]}, from {source}"
        f"{count(record.evaluations, 'evaluation')}. {method.reading}",
    ]


def _groups(result: ResultView) -> list[Block]:
    groups = result._record.facts.get("groups") or result._record.settings.get("groups") or {}
    if isinstance(groups, list):  # those of each case
        groups = {name: members for each in groups for name, members in (each or {}).items()}
    rows = [[name, listed(members, _MOST_INPUTS)] for name, members in groups.items()]
    return table("Groups of inputs", ["group", "members"], rows)


def _surrogate_errors(result: ResultView, cells: dict[str, "xr.Dataset"]) -> list[Block]:
    if "surrogate_error" not in result.data:
        return []
    errors = {n: np.fmax.reduce(cell["surrogate_error"].values, None) for n, cell in cells.items()}
    rows = [
        [result._record.spelled(n), error_percent(e)] for n, e in errors.items() if not np.isnan(e)
    ]
    title = "The surrogate's error: cross-validated, as a share of the standard deviation"
    return table(title, ["output", "error"], rows, _MOST_DETAILED + _MOST_OTHERS)


def _with_interval(cell: "xr.Dataset", name: str, index: int | tuple[int, int]) -> str:
    text = written(name, cell[name].values[index])
    if f"{name}_conf" in cell and not np.isnan(conf := cell[f"{name}_conf"].values[index]):
        return f"{text} ± {written(name, conf)}"
    return text


def _shortened(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MOST_INPUTS + 1:
        return rows
    return [*rows[:_MOST_INPUTS], [f"{len(rows) - _MOST_INPUTS:,} more", *[""] * len(rows[0][1:])]]


def _table(cell: "xr.Dataset", method: IndexLayout, name: str) -> Table:
    values, inputs = cell[method.key].values, cell["input"].values.tolist()
    rows = [
        [inputs[i], *(_with_interval(cell, index, i) for index in method.columns)]
        for i in (*ranked(values), *np.flatnonzero(np.isnan(values)).tolist())
    ]
    title = _title(cell, method, name)
    if method.key != "mu_star":
        unit = cell["output_unit"].item()
        mean, std = (amount(cell[f"output_{n}"].item(), unit, 4) for n in ("mean", "std"))
        title += f": mean {mean}, standard deviation {std}"
    return Table(title, ["input", *method.columns], _shortened(rows))


def _pairs(cell: "xr.Dataset", name: str) -> list[Block]:
    values, conf, inputs = cell["S2"].values, cell["S2_conf"].values, cell["input"].values
    pairs = [
        (j, k)
        for j, k in np.argwhere(values > np.maximum(conf, _LEAST_INTERACTION)).tolist()
        if j < k
    ]
    rows = [
        [f"{inputs[j]} and {inputs[k]}", _with_interval(cell, "S2", (j, k))]
        for j, k in sorted(pairs, key=lambda pair: -values[pair])
    ]
    if not rows:
        return [f"No interaction of two inputs in {name} is clearly above 0."]
    return [Table(f"Interactions in {name}", ["inputs", "S2"], _shortened(rows))]


def _table_across(cell: "xr.Dataset", method: IndexLayout, name: str) -> Table:
    key, inputs = method.key, cell["input"].values.tolist()
    values = by_row(cell, key)
    columns = {"least": np.fmin.reduce(values), "greatest": np.fmax.reduce(values)}
    if f"{key}_conf" in cell:
        columns["widest ±"] = np.fmax.reduce(by_row(cell, f"{key}_conf"))
    rows = [
        [inputs[i], *(written(key, column[i]) for column in columns.values())]
        for i in ranked(columns["greatest"])
    ]
    title = f"{_title(cell, method, name)}: {key} across the {row_noun(cell)}"
    return Table(title, ["input", *columns], _shortened(rows))


def _title(cell: "xr.Dataset", method: IndexLayout, name: str) -> str:
    return heading(name, unit_of(cell) if method.key == "mu_star" else None)


def _on_convergence(
    result: ResultView, cells: dict[str, "xr.Dataset"], foremost: list[str]
) -> list[Block]:
    if "converged" not in result.data:
        return []
    loose = {n: ~cell["converged"] & cell["ST"].notnull().any("input") for n, cell in cells.items()}
    if not (names := [name for name in cells if loose[name].any()]):
        return []
    wide = listed((result._record.spelled(name) for name in names), _MOST_NAMED, cut_to=_MOST_NAMED)
    finding = f"intervals of {wide} are wider than ±0.02, or missing."
    settings = result._record.settings
    if settings.get("budget") or "surrogate_error" in result.data:
        return [f"With these runs, some {finding}"]
    size = max(int(cells[name]["sample_size"].where(loose[name]).max()) for name in names)
    if settings["n"]:
        return [f"With n = {size:,}, some {finding}"]
    if names[0] in foremost:
        return [f"The sample stopped growing at n = {size:,}, and some {finding}"]
    return [
        f"The sample stopped growing at n = {size:,}, which is enough for the objectives and "
        f"constraints, but some {finding}",
        Hint("To let these decide, name them in `outputs`."),
    ]


def findings(result: ResultView) -> list[Finding]:
    title, record = kinds.kind_of(result).section, result._record
    if "output" not in result.data.dims:
        return [Finding(title, ["There are no indices."])]
    method, (cells, foremost) = method_of(result), outputs_of(result)
    names = ([name for name in record.objectives if name in cells] or foremost)[:_MOST_OUTPUTS]
    blocks: list[Block] = [
        f"{record.spelled(name)} {verdict(cells[name], method, record, 'plain')}" for name in names
    ]
    is_scatter = record.settings["spans"] == "uncertain"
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
