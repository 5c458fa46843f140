"""The summary of a sensitivity analysis: what drives the objectives and constrained outputs."""

from collections import Counter
from itertools import groupby, pairwise
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from explorer.columns import element_name
from explorer.errors import Hint
from explorer.record import Record
from explorer.reports import kinds
from explorer.reports.common.view import Block, Finding, ResultView, Table, table
from explorer.reports.sensitivity.indices import (
    IndexLayout,
    by_row,
    is_array,
    method_of,
    outputs_of,
    ranked,
    row_noun,
    unit_of,
    without_load_case,
    written,
)
from explorer.words import about, amount, count, error_percent, heading, listed, percent, rounded

_MOST_DETAILED, _MOST_OTHERS, _MOST_INPUTS, _MOST_NAMED = 6, 15, 10, 5
_LEAST_INTERACTION = 1e-3
_MOST_OUTPUTS = 3
# With the indices' names, for a table's cell, or for a reader who does not know the method.
Style = Literal["full", "brief", "plain"]

_MOST_IN_VERDICT, _MOST_STRETCHES = 3, 4
# Of the leading index: a smaller one is not worth naming or ranking.
_MINOR = 0.05
# Of the greater of two indices. They are tied if they differ by less than the first share, or by
# less than the second while their intervals overlap; but not if those are wider than the third.
_EQUAL, _AS_GOOD_AS_EQUAL, _VAGUE = 0.02, 0.1, 0.25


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


def _surrogate_errors(result: ResultView, cells: dict[str, xr.Dataset]) -> list[Block]:
    if "surrogate_error" not in result.data:
        return []
    errors = {n: np.fmax.reduce(cell["surrogate_error"].values, None) for n, cell in cells.items()}
    rows = [
        [result._record.spelled(n), error_percent(e)] for n, e in errors.items() if not np.isnan(e)
    ]
    title = "The surrogate's error: cross-validated, as a share of the standard deviation"
    return table(title, ["output", "error"], rows, _MOST_DETAILED + _MOST_OTHERS)


def _with_interval(cell: xr.Dataset, name: str, index: int | tuple[int, int]) -> str:
    text = written(name, cell[name].values[index])
    if f"{name}_conf" in cell and not np.isnan(conf := cell[f"{name}_conf"].values[index]):
        return f"{text} ± {written(name, conf)}"
    return text


def _shortened(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) <= _MOST_INPUTS + 1:
        return rows
    return [*rows[:_MOST_INPUTS], [f"{len(rows) - _MOST_INPUTS:,} more", *[""] * len(rows[0][1:])]]


def _table(cell: xr.Dataset, method: IndexLayout, name: str) -> Table:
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


def _pairs(cell: xr.Dataset, name: str) -> list[Block]:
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


def _table_across(cell: xr.Dataset, method: IndexLayout, name: str) -> Table:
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


def _title(cell: xr.Dataset, method: IndexLayout, name: str) -> str:
    return heading(name, unit_of(cell) if method.key == "mu_star" else None)


def _on_convergence(
    result: ResultView, cells: dict[str, xr.Dataset], foremost: list[str]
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


def verdict(cell: xr.Dataset, method: IndexLayout, record: Record, style: Style = "full") -> str:
    """What drives one output, as the rest of a sentence that begins with its name."""
    if is_array(cell) and not cell["evaluations"].dims and (text := _along(cell, method, record)):
        return text
    if cell[method.key].ndim > 1:
        return _across(cell, method)
    if cell["constant"]:
        value = amount(cell["output_mean"].item(), unit_of(cell))
        return f"is constant: {value} in every design tried, up to round-off."
    if cell[method.key].isnull().all():
        return "has no indices: see the notes."
    return _ranking(cell, method.key, style)


def _ranking(cell: xr.Dataset, key: str, style: Style) -> str:
    values, inputs = cell[key].values, cell["input"].values.tolist()
    real = values > (cell["noise_floor"].values if "noise_floor" in cell else 0)
    drivers = [i for i in ranked(values) if real[i] and values[i] >= _MINOR * np.nanmax(values)]
    if not drivers:
        return "shows no effect of any one input that stands out from chance."
    half_widths = cell[f"{key}_conf"].values if f"{key}_conf" in cell else np.zeros(len(values))
    tiers = _tiers(drivers, values, half_widths)

    def named(tier: list[int]) -> str:
        figure = _figure(cell, key, float(values[tier].mean()), style)
        label = f"{key} " if tier is tiers[0] and style != "plain" else ""
        each = " each" if tier[1:] else ""
        if len({_figure(cell, key, float(values[i]), style) for i in tier}) > 1:
            figure = f"about {figure}"
        return f"{_names([inputs[i] for i in sorted(tier)], inputs)} ({label}{figure}{each})"

    # Never "1 more".
    most = _MOST_IN_VERDICT + 1 if len(tiers) == _MOST_IN_VERDICT + 1 else _MOST_IN_VERDICT
    shown = tiers[: 2 if style == "brief" else most]
    rest = [named(tier) for tier in shown[1:]]
    if style != "brief" and (more := len(drivers) - sum(map(len, shown))):
        rest.append(f"{more} more")
    how = "most" if len(tiers[0]) == 1 else "most, and equally," if rest else "equally"
    text = f"{how} on {named(tiers[0])}" + (f", then on {listed(rest)}." if rest else ".")
    if np.isnan(half_widths[drivers]).any():
        return f"may depend {text} That is unsettled: there is no interval."
    tier_of = {i: number for number, tier in enumerate(tiers) for i in tier}
    # Equal estimates with wide intervals may still hide an order.
    is_wide = half_widths > _AS_GOOD_AS_EQUAL * values
    close = [
        f"{inputs[i]} against {inputs[j]}"
        for i, j in pairwise(ranked(values)[: min(len(drivers), _MOST_IN_VERDICT) + 1])
        if (tier_of[i] != tier_of.get(j) or is_wide[i])
        and values[i] - half_widths[i] <= values[j] + half_widths[j]
    ]
    if close and style != "full":
        return f"depends {text} That order is not certain."
    if close:
        return (
            f"depends {text} The ranking is unsettled, as intervals overlap, for {listed(close)}."
        )
    return f"depends {text}"


def _tiers(drivers: list[int], values: NDArray, half_widths: NDArray) -> list[list[int]]:
    """The drivers, strongest first, in groups of those that are tied."""
    tiers = [[drivers[0]]]
    for i in drivers[1:]:
        head = tiers[-1][0]
        gap, overlap = values[head] - values[i], half_widths[head] + half_widths[i]
        is_near = gap <= max(_EQUAL * values[head], min(overlap, _AS_GOOD_AS_EQUAL * values[head]))
        if is_near and max(half_widths[head], half_widths[i]) <= _VAGUE * values[head]:
            tiers[-1].append(i)
        else:
            tiers.append([i])
    return tiers


def _figure(cell: xr.Dataset, key: str, value: float, style: Style) -> str:
    if key == "mu_star":
        return about(value, unit_of(cell), 3)
    if style == "plain" and key == "ST":
        return percent(min(value, 1.0))  # an estimate can lie above the whole
    return written(key, value)


def _names(names: list[str], inputs: list[str]) -> str:
    """Such as `all 5 steps`, for every element of a vector."""
    stem = names[0].rpartition("_")[0]
    elements = [each for each in inputs if each.rpartition("_")[0] == stem]
    if (
        stem
        and len(names) > 2
        and names == elements == [element_name(stem, i) for i in range(len(names))]
    ):
        return f"all {len(names)} elements of {stem}"
    return listed(names, _MOST_IN_VERDICT + 2)


def _leaders(cell: xr.Dataset, key: str) -> list[tuple[int, ...]]:
    """For each row, the leading input and those that are tied with it; none if none stands out."""
    values = by_row(cell, key)
    real = values > (by_row(cell, "noise_floor") if "noise_floor" in cell else 0)
    half_widths = by_row(cell, f"{key}_conf") if f"{key}_conf" in cell else np.zeros_like(values)
    orders = ([i for i in ranked(row) if known[i]] for row, known in zip(values, real, strict=True))
    return [
        tuple(sorted(_tiers(order, values[row], half_widths[row])[0])) if order else ()
        for row, order in enumerate(orders)
    ]


def _led_by(leaders: tuple[int, ...], inputs: list[str]) -> str:
    return _names([inputs[i] for i in leaders], inputs) + (" equally" if leaders[1:] else "")


def _along(cell: xr.Dataset, method: IndexLayout, record: Record) -> str:
    """Where along an array each input leads; empty if the lead changes too often to tell."""
    values, inputs = by_row(cell, method.key), cell["input"].values.tolist()
    leaders, positions = _leaders(cell, method.key), cell["output_position"].values
    led = [row for row, tier in enumerate(leaders) if tier]
    if len({leaders[row] for row in led}) < 2:
        return ""
    # Where the lead passes from one input to another they tie, which is no stretch of its own.
    stretches = [(i, list(rows)) for i, rows in groupby(led, lambda row: np.nanargmax(values[row]))]
    if not 1 < len(stretches) <= _MOST_STRETCHES:
        return ""
    axis = record.axes.get(without_load_case(cell["output_array"].values[0]))
    unit = record.units.get(axis or "")
    parts = []
    for leader, rows in stretches:
        first = f"{rounded(positions[rows[0]])} to " if rows[1:] else ""
        where = f"{axis or 'element'} {first}{about(positions[rows[-1]], unit)}"
        parts.append(f"on {inputs[leader]} at {where}")
    return f"depends most {listed(parts)}."


def _across(cell: xr.Dataset, method: IndexLayout) -> str:
    """In how many of the cases, load cases or elements each input leads."""
    key, inputs = method.key, cell["input"].values.tolist()
    leaders, constant = _leaders(cell, key), int(cell["constant"].sum())
    noun, total = row_noun(cell), len(leaders)

    def share(rows: int) -> str:
        if rows < total:
            return f"in {rows:,} of {total:,} {noun}"
        return f"in both {noun}" if rows == 2 else f"in all {rows:,} {noun}"

    wins = Counter(filter(None, leaders)).most_common()
    leading = [f"{_led_by(tier, inputs)} {share(times)}" for tier, times in wins]
    parts = [f"depends most on {listed(leading, _MOST_NAMED, cut_to=_MOST_NAMED)}"] if wins else []
    if constant:
        parts.append(f"is constant {share(constant)}")
    if rest := leaders.count(()) - constant:
        parts.append(f"has no indices, or none beyond chance, {share(rest)}")
    text = f"{'; it '.join(parts)}."
    if f"{key}_conf" not in cell:
        return text
    values, half_widths = by_row(cell, key), by_row(cell, f"{key}_conf")
    unsettled = 0
    for row, tier in enumerate(leaders):
        least = (values[row] - half_widths[row])[list(tier)].max(initial=-np.inf)
        rivals = int((values[row] + half_widths[row] >= least).sum())
        unsettled += bool(tier) and not 0 < rivals <= len(tier)
    return f"{text} Which leads is unsettled {share(unsettled)}." if unsettled else text
