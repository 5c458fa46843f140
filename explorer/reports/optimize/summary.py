"""The summary of an optimization: one design with its explanation, a front, or a cube of either."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.declare.names import RESERVED
from explorer.reports.common.blocks import (
    MOST_ROWS,
    Block,
    amount,
    count,
    heading,
    listed,
    number,
    shown_unit,
    table,
)
from explorer.reports.common.view import ResultView
from explorer.reports.reliability.summary import reliable_design_blocks
from explorer.status import FAILED, INFEASIBLE, OK, STATUS_WORDS

if TYPE_CHECKING:
    import xarray as xr


_MOST_CASES = 24
_MOST_NAMED = 10
_MOST_DESIGNS = 9
_MOST_VARIABLES = 6
_STOPS = {
    "converged": "The search converged after {}.",
    "enumerated": "Every design was tried, in {}.",
    "budget": "The search stopped at its budget after {}, so a better design may exist.",
    "cap": "The search stopped at its default cap after {}; give a larger budget to let it finish.",
    "unfinished": "The search has used {} so far.",
}


def blocks(result: ResultView) -> list[Block]:
    return [*_optimum(result), *reliable_design_blocks(result)]


def _optimum(result: ResultView) -> list[Block]:
    data, declaration = result.data, result.meta["declaration"]
    if declaration["cases"]:
        return _cube(data, declaration, result.meta["evaluations"])
    stop = _STOPS[data["stop_reason"].item()].format(count(int(data["evaluations"]), "evaluation"))
    if "design" not in data.dims:
        return _single(data, declaration, stop)
    if not (data["status"] == OK).any():
        return _single(data.isel(design=0), declaration, stop)
    return _front(data, declaration, stop)


def _objectives(declaration: dict[str, Any]) -> list[str]:
    return [*declaration["minimize"], *declaration["maximize"]]


def _is_sure(cell: "xr.Dataset") -> bool:
    return cell["stop_reason"].item() in ("converged", "enumerated")


def _value(cell: "xr.Dataset", name: str) -> str:
    return amount(cell[name].values, cell[name].attrs["units"])


def _where(cell: "xr.Dataset", flag: str) -> list[str]:
    """The labels along the flag's dimension at which it is set."""
    if flag not in cell:
        return []
    return cell[cell[flag].dims[0]].values[cell[flag].values.astype(bool)].tolist()


def _single(cell: "xr.Dataset", declaration: dict[str, Any], stop: str) -> list[Block]:
    if cell["status"] == FAILED:
        return [f"Every design that was tried failed. {stop}"]
    if cell["status"] == INFEASIBLE:
        opening = [f"No feasible design was found; this is the least violating one. {stop}"]
        opening.append(_conflict(cell, declaration))
    else:
        name, is_sure = _objectives(declaration)[0], _is_sure(cell)
        word = f"{'least' if declaration['minimize'] else 'greatest'} {name}"
        opening = [f"The {word}{'' if is_sure else ' found'} is {_value(cell, name)}. {stop}"]
    return [*opening, *_design(cell, declaration, "Design"), *_trades(cell, declaration)]


def _design(cell: "xr.Dataset", declaration: dict[str, Any], title: str) -> list[Block]:
    variables, bound = declaration["variables"], _where(cell, "on_bound")
    rows = []
    for name, variable in variables.items():
        remark = ""
        if variable["kind"] == "Vector":
            ends = [i + 1 for i in range(cell[name].size) if f"{name}_{i + 1}" in bound]
            remark = f"on a bound: element {listed(ends, _MOST_NAMED)}" if ends else ""
        elif name in bound:
            least = min(variable["options"]) if "options" in variable else variable["low"]
            most = max(variable["options"]) if "options" in variable else variable["high"]
            remark = f"on its {'lower' if cell[name] < (least + most) / 2 else 'upper'} bound"
        rows.append(
            [name, number(cell[name].values), shown_unit(cell[name].attrs["units"]), remark]
        )
    outputs = [
        [str(name), number(array.values), shown_unit(array.attrs["units"])]
        for name, array in cell.data_vars.items()
        if name not in RESERVED and name not in variables and not array.dims
    ]
    return [
        *table(title, ["variable", "value", "unit", ""], rows),
        *_constraints(cell, declaration),
        *table("Outputs", ["output", "value", "unit"], outputs),
    ]


def _constraints(cell: "xr.Dataset", declaration: dict[str, Any]) -> list[Block]:
    rows, priced = [], False
    for index, constraint in enumerate(declaration["constraints"]):
        own = cell.isel(constraint=index)
        margin, price, shown = float(own["margin"]), float(own["shadow_price"]), ""
        state = "active" if own["active"] else "holds"
        if cell["status"] == INFEASIBLE and margin < 0 and own["in_conflict"]:
            state = "violated"
        elif own["active"] and cell["status"] == OK and len(_objectives(declaration)) == 1:
            unit = own["shadow_price_unit"].item()
            shown = "not known" if np.isnan(price) else amount(price, unit, 4)
            priced |= bool(np.nan_to_num(price))
        size = abs(constraint["limit"]) if not isinstance(constraint["limit"], str) else 0
        if state == "active" and abs(margin) < 1e-8 * (size or 1):
            margin = 0.0
        unit = own["constraint_unit"].item()
        rows.append([constraint["label"], amount(margin, unit, 4), state, shown])
    rows = sorted(rows, key=lambda row: row[2] == "holds") if len(rows) > MOST_ROWS else rows
    found = table("Constraints", ["constraint", "margin", "state", "shadow price"], rows)
    meaning = f"A shadow price is the change in the best {_objectives(declaration)[0]} "
    return [*found, meaning + "for each unit by which that limit is raised."] if priced else found


def _conflict(cell: "xr.Dataset", declaration: dict[str, Any]) -> str:
    cures = []
    for index, constraint in enumerate(declaration["constraints"]):
        if np.isnan(relief := float(cell["limit_relief"][index])):
            continue
        cure = f"easing {constraint['label']} by {amount(relief, constraint['unit'], 4)}"
        if constraint["operator"] != "==" and not isinstance(constraint["limit"], str):
            limit = constraint["limit"] + (relief if constraint["operator"] == "<=" else -relief)
            cure += f", to {amount(limit, constraint['unit'])}"
        cures.append(cure)
    names = _where(cell, "in_conflict")
    text = (
        f"{listed(names, _MOST_NAMED)} conflict."
        if len(names) > 1
        else f"{listed(names, _MOST_NAMED)} cannot be met."
    )
    where = "Within the variables' ranges" if _is_sure(cell) else "Among the designs tried"
    text = f"{where}, {text}"
    return f"{text} A design exists after {'; or after '.join(cures[:5])}." if cures else text


def _trades(cell: "xr.Dataset", declaration: dict[str, Any]) -> list[Block]:
    if not (free := _where(cell, "free_to_trade")):
        return []
    rows = []
    for label in free:
        own = cell.sel(design_variable=label)
        name = label if label in declaration["variables"] else label.rpartition("_")[0]
        if not np.isnan(own["trade_low"]):
            ends = [number(own[end].values, 4) for end in ("trade_low", "trade_high")]
            rows.append([label, *ends, shown_unit(cell[name].attrs["units"])])
    several = len(free) > 1
    return [
        f"The optimum is not unique: {listed(free, _MOST_NAMED)} "
        f"{'are' if several else 'is'} free to trade at the same {_objectives(declaration)[0]}."
        + several
        * " They move together, so fix one and optimize again for the others.",
        *table("Equally good designs reach", ["variable", "from", "to", "unit"], rows),
    ]


def _columns(data: "xr.Dataset", declaration: dict[str, Any]) -> list[str]:
    names = [*_objectives(declaration), *list(declaration["variables"])[:_MOST_VARIABLES]]
    return [name for name in dict.fromkeys(names) if name in data]


def _headings(data: "xr.Dataset", names: list[str]) -> list[str]:
    return [heading(name, data[name].attrs["units"]) for name in names]


def _front(data: "xr.Dataset", declaration: dict[str, Any], stop: str) -> list[Block]:
    objectives, size = _objectives(declaration), data.sizes["design"]
    middle, names = int(data["is_compromise"].values.argmax()), _columns(data, declaration)
    ranges = [
        f"{n} from {number(data[n].values.min())} to {amount(data[n].values.max(), data[n].units)}"
        for n in objectives
    ]
    picks = {middle, *np.linspace(0, size - 1, _MOST_DESIGNS).round().astype(int).tolist()}
    rows = [
        [str(i), *(number(data[n].values[i], 5) for n in names), "compromise" * (i == middle)]
        for i in sorted(picks)
    ]
    title = "Designs along the front" + f" ({len(rows)} of {size})" * (len(rows) < size)
    return [
        f"The Pareto front has {count(size, 'design')}, with {listed(ranges, _MOST_NAMED)}. {stop}",
        *table(title, ["design", *_headings(data, names), ""], rows),
        *_design(
            data.isel(design=middle), declaration, "Compromise, nearest the best of each objective"
        ),
    ]


def _cube(data: "xr.Dataset", declaration: dict[str, Any], evaluations: int) -> list[Block]:
    cases, is_front = list(declaration["cases"]), "design" in data.dims
    status = data["status"].isel(design=0) if is_front else data["status"]
    tally = Counter(STATUS_WORDS[code] for code in status.values.ravel())
    found: list[Block] = [
        f"{count(status.size, 'case')}: {', '.join(f'{n:,} {word}' for word, n in tally.items())}. "
        f"They took {count(evaluations, 'evaluation')}."
    ]
    if short := int(data["stop_reason"].isin(["budget", "cap"]).sum()):
        found.append(f"In {count(short, 'case')} the budget ran out, so a better design may exist.")
    names, rows = _columns(data, declaration), []
    for flat in range(min(status.size, _MOST_CASES)):
        cell = data.isel(dict(zip(cases, np.unravel_index(flat, status.shape), strict=True)))
        size = str(int((cell["status"] == OK).sum())) if is_front else ""
        if is_front:
            cell = cell.isel(design=int(cell["is_compromise"].values.argmax()))
        state = int(cell["status"])
        shown = [number(cell[n].values) if state in (OK, INFEASIBLE) else "" for n in names]
        rows.append([*(number(cell[n].values) for n in cases), *shown, size, STATUS_WORDS[state]])
    title = "Compromise of each case's front" if is_front else "Best design of each case"
    title += f" (the first {_MOST_CASES})" * (status.size > _MOST_CASES)
    found += table(title, [*_headings(data, [*cases, *names]), "designs", "status"], rows)
    found += _cube_constraints(data.isel(design=0) if is_front else data, is_front)
    for flag, words in (("on_bound", "On a bound"), ("free_to_trade", "Not unique; free to trade")):
        if not is_front and (times := (data[flag] & (status == OK)).sum(cases)).any():
            pairs = zip(data["design_variable"].values, times.values, strict=True)
            named = [f"{label} in {count(n, 'case')}" for label, n in pairs if n]
            found.append(f"{words}: {listed(named, _MOST_NAMED)}.")
    return found


def _cube_constraints(data: "xr.Dataset", is_front: bool) -> list[Block]:
    rows = []
    for index in range(data.sizes["constraint"]):
        own = data.isel(constraint=index)
        active = (own["active"] & (own["status"] == OK)).values & (not is_front)
        prices, span = own["shadow_price"].values[active], ""
        if len(prices := prices[~np.isnan(prices)]):
            ends = " to ".join(dict.fromkeys(number(p, 4) for p in (prices.min(), prices.max())))
            span = f"{ends} {shown_unit(own['shadow_price_unit'].item())}".strip()
        times = [int(flags.sum()) for flags in (active, own["in_conflict"].values)]
        if any(times) or not is_front:
            shown = [count(n, "case") if n else "" for n in times]
            rows.append(
                [own["constraint"].item(), shown[0] or "none" * (not is_front), span, shown[1]]
            )
    return table("Constraints", ["constraint", "active in", "shadow price", "in conflict in"], rows)
