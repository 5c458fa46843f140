"""The summary of an optimization: one design with its explanation, a front, or a cube of either."""

from collections import Counter

import numpy as np
import xarray as xr

from explorer.columns import element_name
from explorer.declare.names import RESERVED
from explorer.declare.variables import Choice, Variable, Vector
from explorer.errors import Hint
from explorer.record import Record
from explorer.reports.common.quantities import (
    description,
    envelope,
    governing_name,
    in_table,
    label_of,
    load_case_table,
    table_label,
)
from explorer.reports.common.view import MOST_ROWS, Block, ResultView, table
from explorer.reports.optimize.sentences import (
    against_start,
    cases_cut_short,
    is_settled,
    start_in_table,
    start_value,
    stop_sentence,
    trade,
)
from explorer.reports.reliability.summary import reliable_design_blocks
from explorer.status import FAILED, INFEASIBLE, OK, STATUS_WORDS
from explorer.words import about, amount, count, heading, listed, number, rounded, shown_unit

NONE_FEASIBLE = "No feasible design was found; this is the least violating one."
_MOST_CASES, _MOST_NAMED, _MOST_DESIGNS, _MOST_VARIABLES, _MOST_CURES = 24, 10, 9, 6, 5
# Of its limit: an active constraint's smaller margin is round-off, and is shown as 0.
_ROUND_OFF = 1e-8


def blocks(result: ResultView) -> list[Block]:
    data, record = envelope(result.data, result._record), result._record
    if record.cases:
        found = _cube(data, record)
    elif "design" in data.dims and data["feasible"].any():
        found = _front(result, data)
    else:
        found = _single(result, {"design": 0} if "design" in data.dims else {})
    if (data["stop_reason"] == "cap").any():
        found.append(Hint("Give a larger `budget` to let the search finish."))
    return [*found, *reliable_design_blocks(result)]


def the_best(data: xr.Dataset, record: Record) -> str:
    """Such as `The least mass found`."""
    name = record.objectives[0]
    words = ["The", "least" if record.minimize else "greatest", record.spelled(name)]
    if "end" in data[name].attrs and record.load_cases:
        words.insert(2, "worst-case")
    return " ".join(words if is_settled(data) else [*words, "found"])


def _where(cell: xr.Dataset, flag: str) -> list[str]:
    """The labels along the flag's dimension at which it is set."""
    if flag not in cell:
        return []
    return cell[cell[flag].dims[0]].values[cell[flag].values.astype(bool)].tolist()


def _single(result: ResultView, place: dict[str, int]) -> list[Block]:
    record = result._record
    cell = envelope(result.data.isel(place), record)
    stop = stop_sentence(cell)
    if cell["status"] == FAILED:
        return [f"Every design that was tried failed. {stop}"]
    if cell["status"] == INFEASIBLE:
        opening = [f"{NONE_FEASIBLE} {stop}", conflict(cell, record)]
    else:
        best = cell[record.objectives[0]]
        headline = f"{the_best(cell, record)} is {amount(best.values, best.attrs['units'])}."
        opening = [" ".join([headline, *against_start(result.data.isel(place), record), stop])]
    return [*opening, *_design(result, place, "Design"), *_equally_good(cell, record)]


def _design(result: ResultView, place: dict[str, int], title: str) -> list[Block]:
    record, whole = result._record, result.data.isel(place)
    cell, variables = envelope(whole, record), record.variables

    def row(name: str, remark: str = "") -> list[str]:
        value, unit = in_table(record, name, whole[name].values, number), cell[name].attrs["units"]
        return [
            table_label(cell[name]),
            value,
            shown_unit(unit),
            start_in_table(record, name, number),
            remark,
        ]

    rows = []
    for name, variable in variables.items():
        rows.append(row(name, _on_bound(cell, name, variable)))
        columns = record.catalogs.get(name, ())
        rows += [row(column, f"of that {name}") for column in columns if column in cell]
    inputs = {*variables, *record.catalog_columns, *record.axes.values(), *RESERVED}
    outputs = [
        row(str(name), description(result, str(name)))
        for name, array in cell.data_vars.items()
        if name not in inputs and not array.dims
    ]
    return [
        *table(title, ["variable", "value", "unit", "start", ""], rows),
        *_constraints(cell, record),
        *table("Outputs", ["output", "value", "unit", "start", "meaning"], outputs),
        *load_case_table(whole, record),
    ]


def _on_bound(cell: xr.Dataset, name: str, variable: Variable) -> str:
    bound = _where(cell, "on_bound")
    if isinstance(variable, Vector):
        held = [i + 1 for i in range(cell[name].size) if element_name(name, i) in bound]
        return f"on a bound: element {listed(held, _MOST_NAMED)}" if held else ""
    if name not in bound:
        return ""
    ends = variable.options if isinstance(variable, Choice) else (variable.low, variable.high)
    return f"on its {'lower' if cell[name] < (min(ends) + max(ends)) / 2 else 'upper'} bound"


def _constraints(cell: xr.Dataset, record: Record) -> list[Block]:
    rows, priced, governing = [], False, governing_name(cell)
    for index, constraint in enumerate(record.conditions):
        own = cell.isel(constraint=index)
        margin, price, shown = float(own["margin"]), float(own["shadow_price"]), ""
        state = "active" if own["active"] else "holds"
        if cell["status"] == INFEASIBLE and margin < 0 and own["in_conflict"]:
            state = "violated"
        elif own["active"] and cell["status"] == OK and len(record.objectives) == 1:
            unit = own["shadow_price_unit"].item()
            shown = "not known" if np.isnan(price) else amount(price, unit, 4)
            priced |= bool(np.nan_to_num(price))
        size = abs(constraint.limit) if isinstance(constraint.limit, int | float) else 0
        if state == "active" and abs(margin) < _ROUND_OFF * (size or 1):
            margin = 0.0
        load = own[governing].item() if governing else ""
        remark = "a rule" if index >= len(record.constraints) else ""
        left = about(margin, own["constraint_unit"].item())
        rows.append([constraint.label, left, state, shown, load, remark])
    if len(rows) > MOST_ROWS:
        rows.sort(key=lambda row: row[2] == "holds")
    columns = ["constraint", "margin", "state", "shadow price", "governing load case", ""]
    found = table("Constraints", columns, rows)
    if priced:
        found.append(
            f"A shadow price is the change in the best {record.spelled(record.objectives[0])} for "
            "each unit by which that limit is raised."
        )
    return found


def conflict(cell: xr.Dataset, record: Record) -> str:
    cures = []
    for index, constraint in enumerate(record.conditions):
        if np.isnan(easing := float(cell["limit_relief"][index])):
            continue
        cure = f"easing {constraint.label} by {amount(easing, constraint.unit, 4)}"
        if constraint.operator in ("<=", ">=") and isinstance(constraint.limit, int | float):
            limit = constraint.limit + (easing if constraint.operator == "<=" else -easing)
            cure += f", to {amount(limit, constraint.unit)}"
        cures.append(cure)
    names = _where(cell, "in_conflict")
    where = "Within the variables' ranges" if is_settled(cell) else "Among the designs tried"
    text = f"{where}, {listed(names, _MOST_NAMED)} {'conflict' if names[1:] else 'cannot be met'}."
    if not cures:
        return text
    return f"{text} A design exists after {'; or after '.join(cures[:_MOST_CURES])}."


def not_unique(cell: xr.Dataset, record: Record) -> list[str]:
    if not (free := _where(cell, "free_to_trade")):
        return []
    text = (
        f"The optimum is not unique: {listed(free, _MOST_NAMED)} {'are' if free[1:] else 'is'} "
        f"free to trade at the same {record.spelled(record.objectives[0])}."
    )
    together = " They move together, so fix one and optimize again for the others."
    return [text + together if free[1:] else text]


def _equally_good(cell: xr.Dataset, record: Record) -> list[Block]:
    rows = []
    for label in _where(cell, "free_to_trade"):
        own = cell.sel(design_variable=label)
        name = label if label in record.variables else label.rpartition("_")[0]
        if not np.isnan(own["trade_low"]):
            ends = [number(own[end].values, 4) for end in ("trade_low", "trade_high")]
            rows.append([label, *ends, shown_unit(cell[name].attrs["units"])])
    columns = ["variable", "from", "to", "unit"]
    return [*not_unique(cell, record), *table("Equally good designs reach", columns, rows)]


def _columns(data: xr.Dataset, record: Record) -> list[str]:
    names = [*record.objectives, *list(record.variables)[:_MOST_VARIABLES]]
    return [name for name in dict.fromkeys(names) if name in data]


def _headings(data: xr.Dataset, names: list[str]) -> list[str]:
    return [heading(label_of(data[name]), data[name].attrs["units"]) for name in names]


def _front(result: ResultView, data: xr.Dataset) -> list[Block]:
    record, size = result._record, data.sizes["design"]
    middle, names = int(data["is_compromise"].values.argmax()), _columns(data, record)
    ranges = [
        f"{record.spelled(name)} from {number(data[name].values.min())} to "
        f"{amount(data[name].values.max(), data[name].attrs['units'])}"
        for name in record.objectives
    ]
    picks = {middle, *np.linspace(0, size - 1, _MOST_DESIGNS).round().astype(int).tolist()}
    rows = [
        [
            str(i),
            *(number(data[n].values[i], 5) for n in names),
            "compromise" if i == middle else "",
        ]
        for i in sorted(picks)
    ]
    title = "Designs along the front" + (f" ({len(rows)} of {size})" if len(rows) < size else "")
    return [
        f"The Pareto front has {count(size, 'design')}, with {listed(ranges, _MOST_NAMED)}. "
        f"{stop_sentence(data)}",
        *([" ".join(trade(data, record))] if len(ranges) == 2 else []),
        *table(title, ["design", *_headings(data, names), ""], rows),
        *_design(result, {"design": middle}, "Compromise, nearest the best of each objective"),
    ]


def _first_designs(data: xr.Dataset) -> xr.Dataset:
    """One design for each case; that of a front has the case's status."""
    return data.isel(design=0) if "design" in data.dims else data


def tally(data: xr.Dataset, record: Record) -> str:
    status = _first_designs(data)["status"]
    words = Counter(STATUS_WORDS[code] for code in status.values.ravel())
    return (
        f"{count(status.size, 'case')}: {', '.join(f'{n:,} {word}' for word, n in words.items())}. "
        f"They took {count(record.evaluations, 'evaluation')}."
    )


def case_table(data: xr.Dataset, record: Record, *, short: bool = False) -> list[Block]:
    """Each case's design. The `short` one has fewer digits, and no status if all are ok."""
    cases, is_front = list(record.cases), "design" in data.dims
    status, names, rows = _first_designs(data)["status"], _columns(data, record), []
    written = rounded if short else number
    for flat in range(min(status.size, _MOST_CASES)):
        cell = data.isel(dict(zip(cases, np.unravel_index(flat, status.shape), strict=True)))
        size = str(int((cell["status"] == OK).sum())) if is_front else ""
        if is_front:
            cell = cell.isel(design=int(cell["is_compromise"].values.argmax()))
        state = int(cell["status"])
        shown = [written(cell[n].values) if state in (OK, INFEASIBLE) else "" for n in names]
        before = None if is_front else start_value(record, record.objectives[0], flat)
        word = "" if short and (status == OK).all() else STATUS_WORDS[state]
        start = "" if before is None else written(before)
        rows.append([*(number(cell[n].values) for n in cases), start, *shown, size, word])
    title = "Compromise of each case's front" if is_front else "Best design of each case"
    if status.size > _MOST_CASES:
        title += f" (the first {_MOST_CASES})"
    start = f"start's {record.spelled(record.objectives[0])}"
    columns = [*_headings(data, cases), start, *_headings(data, names), "designs", "status"]
    return table("" if short and not is_front else title, columns, rows)


def _cube(data: xr.Dataset, record: Record) -> list[Block]:
    found = [tally(data, record), *cases_cut_short(data), *case_table(data, record)]
    found += _cube_constraints(_first_designs(data), is_front="design" in data.dims)
    if "design" in data.dims:
        return found
    for flag, words in (("on_bound", "On a bound"), ("free_to_trade", "Not unique; free to trade")):
        times = (data[flag] & (data["status"] == OK)).sum(data["status"].dims)
        pairs = zip(data["design_variable"].values, times.values, strict=True)
        if named := [f"{label} in {count(n, 'case')}" for label, n in pairs if n]:
            found.append(f"{words}: {listed(named, _MOST_NAMED)}.")
    return found


def _cube_constraints(data: xr.Dataset, *, is_front: bool) -> list[Block]:
    """Of fronts, only the conflicts: what is active changes along each."""
    rows = []
    for index in range(data.sizes["constraint"]):
        own = data.isel(constraint=index)
        conflicts = int(own["in_conflict"].sum())
        row = [own["constraint"].item(), "", "", count(conflicts, "case") if conflicts else ""]
        if not is_front:
            active = (own["active"] & (own["status"] == OK)).values
            row[1] = count(int(active.sum()), "case") if active.any() else "none"
            prices = own["shadow_price"].values[active]
            if len(prices := prices[~np.isnan(prices)]):
                ends = dict.fromkeys(number(p, 4) for p in (prices.min(), prices.max()))
                row[2] = (
                    f"{' to '.join(ends)} {shown_unit(own['shadow_price_unit'].item())}".strip()
                )
        if any(row[1:]):
            rows.append(row)
    return table("Constraints", ["constraint", "active in", "shadow price", "in conflict in"], rows)
