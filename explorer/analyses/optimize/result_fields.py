"""Designs and their explanation as the arrays of a result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.fields import constraint_coords, design_fields
from explorer.analyses.optimize.explain.equivalent_optima import Trades
from explorer.analyses.optimize.explain.shadow_prices import (
    ON_BOUND,
    Prices,
    by_constraint,
    touching,
)
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.tracker import Design, Tracker
from explorer.engine.case_result import CaseResult, Field
from explorer.status import FAILED, INFEASIBLE, OK

_MOST_HISTORY = 200


def margins(problem: Problem, design: Design) -> NDArray:
    """For each constraint, the least margin over its rows."""
    rows = np.where(problem.equality, -np.abs(design.excess), -design.excess)
    least = np.full(len(problem.declaration.constraints), np.nan)
    if not np.isnan(design.point.values[0]):
        np.fmin.at(least, problem.owner, rows)
    return least + 0.0


def _violated(problem: Problem, design: Design) -> NDArray[np.bool_]:
    return np.where(problem.equality, np.abs(design.excess), design.excess) > design.allowance


def status(problem: Problem, design: Design) -> int:
    if np.isnan(design.point.values[0]):
        return FAILED
    return INFEASIBLE if _violated(problem, design).any() else OK


def laid_out(
    tracker: Tracker, designs: Sequence[Design], dims: tuple[str, ...], stop_reason: str
) -> CaseResult:
    """The designs with their margins, and no prices yet. With no `dims` there is one design."""
    problem = tracker.problem
    declaration, shape = problem.declaration, (len(designs),) * len(dims)
    u = np.array([design.point.u for design in designs])
    columns = problem.space.decode(u)
    for name in dict.fromkeys(name for design in designs for name in design.answers.outputs):
        found = [(d.answers.outputs.get(name), d.row) for d in designs]
        columns.setdefault(name, np.array([np.nan if v is None else v[row] for v, row in found]))
    states = np.array([status(problem, design) for design in designs])
    data = design_fields(declaration, columns, states, dims, shape)
    data["evaluations"] = Field((), problem.evaluator.count, "", "evaluations of the model")
    data["stop_reason"] = Field((), np.array(stop_reason, dtype=object), None, "why it stopped")

    def add(name: str, dim: str, rows: NDArray, long_name: str) -> None:
        unit = "" if rows.dtype == bool else None
        data[name] = Field((*dims, dim), rows.reshape(*shape, rows.shape[1]), unit, long_name)

    margin = np.array([margins(problem, design) for design in designs])
    active = np.array([by_constraint(tracker, touching(tracker, design)) for design in designs])
    prices = np.where(active | (states != OK)[:, None], np.nan, 0.0)
    add("margin", "constraint", margin, "distance inside the limit, in constraint_unit")
    add("active", "constraint", active, "at its limit, or past it")
    add("shadow_price", "constraint", prices, "d(optimum)/d(limit), in shadow_price_unit")
    add("in_conflict", "constraint", np.zeros_like(active), "keeps every design infeasible")
    add("limit_relief", "constraint", margin * np.nan, "easing that alone admits a design")
    add("on_bound", "design_variable", _on_bound(tracker, u), "at an end of its range")
    labels = np.array([axis.label for axis in problem.space.axes], dtype=object)
    coords = constraint_coords(declaration) | {
        "shadow_price_unit": Field(("constraint",), _price_units(problem), None, "unit of price"),
        "design_variable": Field(("design_variable",), labels, None, "variable"),
    }
    return CaseResult(data, coords, notes=_noise_notes(tracker))


def add_explanation(
    tracker: Tracker, result: CaseResult, prices: Prices | None, trades: Trades | None
) -> None:
    problem, data = tracker.problem, result.data
    constraints, axes = problem.declaration.constraints, problem.space.axes
    if prices:
        # Relief raises a limit of <= or ==, and lowers one of >=.
        signs = np.array([1.0 if each.operator == ">=" else -1.0 for each in constraints])
        signs *= problem.declaration.objectives[0].sign
        data["active"].values = prices.active
        data["shadow_price"].values = signs * prices.multipliers + 0.0
        for reason in dict.fromkeys(prices.missing.values()):
            named = [repr(constraints[i].label) for i, r in prices.missing.items() if r == reason]
            result.notes.append(f"No shadow price for {', '.join(named)}: {reason}.")
        if len(tracker.lattice.discrete) and np.nan_to_num(prices.multipliers).any():
            result.notes.append("Shadow prices hold while the integers and choices stay the same.")
    if problem.objective_count > 1:
        return
    ends = np.full((2, len(axes)), np.nan)
    if trades:
        for side in np.flatnonzero(~np.isnan(trades.low) & trades.free):
            ends[:, side] = axes[side].decode(np.array([trades.low[side], trades.high[side]]))
        if not trades.checked:
            result.notes.append("Whether other designs are as good could not be checked.")
    free, over = trades.free if trades else np.zeros(len(axes), dtype=bool), ("design_variable",)
    data["free_to_trade"] = Field(over, free, "", "differs between equally good designs")
    data["trade_low"] = Field(over, ends[0], None, "least value found among equally good designs")
    data["trade_high"] = Field(over, ends[1], None, "greatest value found among them")


def add_conflict(tracker: Tracker, result: CaseResult) -> None:
    assert tracker.best is not None
    violated = by_constraint(tracker, _violated(tracker.problem, tracker.best))
    relief = np.where(np.isfinite(tracker.relief), tracker.relief, np.nan)
    result.data["in_conflict"].values[...] = violated | ~np.isnan(relief)
    result.data["limit_relief"].values[...] = relief


def history(tracker: Tracker) -> dict[str, Field]:
    """The best design so far, each time that it changed and at the end."""
    problem, rows = tracker.problem, tracker.history
    if not rows:
        return {}
    # A design that led only by leaning on a limit counts as equal to the last, not as better.
    sign, final = problem.declaration.objectives[0].sign, rows[-1][1]
    rows = [(n, final if v == 0 and sign * f < sign * final else f, v) for n, f, v in rows]
    rows = [*rows, (problem.evaluator.count, *rows[-1][1:])]
    rows = list({row[0]: row for row in rows}.values())
    kept = np.unique(np.linspace(0, len(rows) - 1, _MOST_HISTORY).round().astype(int))
    evaluations, objective, violation = np.array(rows)[kept].T
    name, over = problem.declaration.objectives[0].name, ("iteration",)
    return {
        "evaluations": Field(over, evaluations.astype(int), "", "evaluations of the model"),
        "objective": Field(over, objective, problem.declaration.unit(name), f"best {name} so far"),
        "violation": Field(over, violation, "", "scaled violation of that design; 0 if feasible"),
    }


def _on_bound(tracker: Tracker, u: NDArray) -> NDArray[np.bool_]:
    lattice = tracker.lattice
    edge = np.where(lattice.real, ON_BOUND, 0.75 / np.maximum(lattice.levels, 1))
    return (np.minimum(u, 1 - u) <= edge) & lattice.ordered & lattice.in_use(u)


def _price_units(problem: Problem) -> NDArray:
    """Such as g/N; empty where a unit is not declared."""
    declaration, units = problem.declaration, []
    above = declaration.unit(declaration.objectives[0].name)
    for each in declaration.constraints:
        if above is None or each.unit is None or problem.objective_count > 1:
            units.append("")
        elif each.unit in ("", "1"):
            units.append(above or "1")
        else:
            below = f"({each.unit})" if set(each.unit) & set("/* ·") else each.unit
            units.append(f"{f'({above})' if '/' in above else above or '1'}/{below}")
    return np.array(units, dtype=object)


def _noise_notes(tracker: Tracker) -> list[str]:
    problem = tracker.problem
    names = [each.name for each in problem.declaration.objectives]
    names += [problem.declaration.constraints[index].name for index in problem.owner]
    rough = dict.fromkeys(np.array(names)[tracker.noise > 1e-6 * tracker.scale].tolist())
    if not rough:
        return []
    return [
        f"The model is noisy or stepped in {', '.join(rough)}, and the optimum is no more precise "
        "than that. Random noise flatters the best design, so leave room at its limits."
    ]
