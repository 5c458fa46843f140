"""Designs and their explanation as the arrays of a result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.optimize.explain.equivalent_optima import Trades
from explorer.analyses.optimize.explain.shadow_prices import (
    ON_BOUND,
    Prices,
    by_condition,
    touching,
)
from explorer.analyses.optimize.problem import Problem
from explorer.analyses.optimize.tracker import Design, Tracker
from explorer.columns import Columns, free_name, joined
from explorer.engine.case_result import CaseResult, Field, constraint_coords, design_fields
from explorer.errors import Caveat
from explorer.status import FAILED, INFEASIBLE, OK

_MOST_HISTORY = 200
# Noise is reported from this share of a value's scale on.
_NOTABLE_NOISE = 1e-6


def margins(problem: Problem, design: Design) -> NDArray:
    """For each constraint and rule, the least margin over its rows."""
    least = np.full(len(problem.conditions), np.nan)
    if not design.point.failed:
        np.fmin.at(least, problem.owner, _row_margins(problem, design))
    return least + 0.0


def _row_margins(problem: Problem, design: Design) -> NDArray:
    return np.where(problem.equality, -np.abs(design.excess), -design.excess)


def status(problem: Problem, design: Design) -> int:
    if design.point.failed:
        return FAILED
    return OK if design.is_feasible(problem) else INFEASIBLE


def laid_out(
    tracker: Tracker, designs: Sequence[Design], dims: tuple[str, ...], stop_reason: str
) -> CaseResult:
    """The designs with their margins, and no prices yet. With no `dims` there is one design."""
    problem = tracker.problem
    declaration, shape = problem.declaration, (len(designs),) * len(dims)
    u = np.array([design.point.u for design in designs])
    columns = _outputs(designs)
    columns = (inputs := problem.decode(u)) | {n: c for n, c in columns.items() if n not in inputs}
    states = np.array([status(problem, design) for design in designs])
    data = design_fields(declaration, columns, states, dims, shape)
    data["evaluations"] = Field((), problem.evaluator.count, "", "evaluations of the model")
    data["stop_reason"] = Field((), np.array(stop_reason, dtype=object), None, "why it stopped")

    def add(name: str, dim: str, rows: NDArray, long_name: str) -> None:
        unit = "" if rows.dtype == bool else None
        data[name] = Field((*dims, dim), rows.reshape(*shape, rows.shape[1]), unit, long_name)

    margin = np.array([margins(problem, design) for design in designs])
    active = np.array([by_condition(tracker, touching(tracker, design)) for design in designs])
    prices = np.where(active | (states != OK)[:, None], np.nan, 0.0)
    add("margin", "constraint", margin, "distance inside the limit, in constraint_unit")
    add("active", "constraint", active, "at its limit, or past it")
    add("shadow_price", "constraint", prices, "d(optimum)/d(limit), in shadow_price_unit")
    add("in_conflict", "constraint", np.zeros_like(active), "keeps every design infeasible")
    add(
        "limit_relief",
        "constraint",
        np.full(margin.shape, np.nan),
        "easing that alone admits a design",
    )
    add("on_bound", "design_variable", _on_bound(tracker, u), "at an end of its range")
    if declaration.load_cases:
        cells = np.array([_governing(problem, design) for design in designs], dtype=object)
        name = free_name("governing_load_case", data)
        add(name, "constraint", cells.reshape(margin.shape), "load case with the least margin")
    labels = np.array([axis.label for axis in problem.space.axes], dtype=object)
    coords = constraint_coords(declaration, rules=True) | {
        "shadow_price_unit": Field(("constraint",), _price_units(problem), None, "unit of price"),
        "design_variable": Field(("design_variable",), labels, None, "variable"),
    }
    return CaseResult(data, coords, notes=_noise_notes(tracker), meta=dict(problem.meta))


def _outputs(designs: Sequence[Design]) -> Columns:
    """Each output of the designs, with NaN where one of them lacks it."""
    columns = {}
    for name in dict.fromkeys(name for design in designs for name in design.answers.outputs):
        found = [design.answers.outputs.get(name) for design in designs]
        blank = np.full_like(next(each for each in found if each is not None)[:1], np.nan)
        rows = zip(found, (design.row for design in designs), strict=True)
        columns[name] = joined([blank if each is None else each[[row]] for each, row in rows])
    return columns


def _governing(problem: Problem, design: Design) -> list[str]:
    """For each constraint, the load case with the least margin; nothing for a rule."""
    labels = [""] * len(problem.conditions)
    if not design.point.failed and problem.smooth_rows is not None:
        rows = np.nan_to_num(_row_margins(problem, design), nan=np.inf)
        for index in range(len(problem.declaration.constraints)):
            own = problem.owner == index
            labels[index] = problem.declaration.load_labels[
                problem.smooth_rows.cell[own][rows[own].argmin()]
            ]
    return labels


def add_explanation(
    tracker: Tracker, result: CaseResult, prices: Prices | None, trades: Trades | None
) -> None:
    problem, data = tracker.problem, result.data
    conditions, axes = problem.conditions, problem.space.axes
    if prices:
        gains = prices.gains.copy()
        gains[list(prices.missing)] = np.nan
        data["active"].values = prices.active
        data["shadow_price"].values = -problem.declaration.objectives[0].sign * gains + 0.0
        for reason in dict.fromkeys(prices.missing.values()):
            named = [repr(conditions[i].label) for i, r in prices.missing.items() if r == reason]
            result.notes.append(f"No shadow price for {', '.join(named)}: {reason}.")
        if len(tracker.lattice.discrete) and np.nan_to_num(gains).any():
            result.notes.append("Shadow prices hold while the integers and choices stay the same.")
    if problem.objective_count > 1:
        return
    ends = np.full((2, len(axes)), np.nan)
    if trades:
        for variable in np.flatnonzero(~np.isnan(trades.low) & trades.free):
            ends[:, variable] = axes[variable].decode(
                np.array([trades.low[variable], trades.high[variable]])
            )
        if not trades.checked:
            result.notes.append("Whether other designs are as good could not be checked.")
    free, over = trades.free if trades else np.zeros(len(axes), dtype=bool), ("design_variable",)
    data["free_to_trade"] = Field(over, free, "", "differs between equally good designs")
    data["trade_low"] = Field(over, ends[0], None, "least value found among equally good designs")
    data["trade_high"] = Field(over, ends[1], None, "greatest value found among them")


def add_conflict(tracker: Tracker, result: CaseResult) -> None:
    assert tracker.best is not None
    violated = by_condition(tracker, tracker.best.violated(tracker.problem))
    easing = np.where(np.isfinite(tracker.least_violations), tracker.least_violations, np.nan)
    result.data["in_conflict"].values[...] = violated | ~np.isnan(easing)
    result.data["limit_relief"].values[...] = easing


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
    near = ON_BOUND * tracker.goal.cube.natural_lengths(u)
    edge = np.where(lattice.real, near, 0.75 / np.maximum(lattice.levels, 1))
    return (np.minimum(u, 1 - u) <= edge) & lattice.ordered & lattice.in_use(u)


def _price_units(problem: Problem) -> NDArray:
    """Such as g/N; empty where a unit is not declared."""
    declaration, units = problem.declaration, []
    above = declaration.unit(declaration.objectives[0].name)
    for each in declaration.conditions:
        if above is None or each.unit is None or problem.objective_count > 1:
            units.append("")
        elif each.unit in ("", "1"):
            units.append(above or "1")
        else:
            below = f"({each.unit})" if set(each.unit) & set("/* ·") else each.unit
            units.append(f"{f'({above})' if '/' in above else above or '1'}/{below}")
    return np.array(units, dtype=object)


def _noise_notes(tracker: Tracker) -> list[str]:
    problem, scales = tracker.problem, tracker.scales
    outputs = set(problem.declaration.needed_outputs)
    # For each column of the values, the outputs that it is made of.
    objectives = [each.names for each in problem.declaration.objectives]
    sources = objectives + [problem.conditions[index].names for index in problem.owner.tolist()]

    def named(columns: NDArray) -> str:
        found = (name for i in np.flatnonzero(columns[: len(sources)]) for name in sources[i])
        return ", ".join(dict.fromkeys(name for name in found if name in outputs))

    is_notable = (scales.noise > _NOTABLE_NOISE * scales.scale) | scales.is_random
    notes: list[str] = []
    if noisy := named(is_notable & ~scales.printed):
        notes.append(
            Caveat(
                f"The model is noisy or stepped in {noisy}, and the optimum is no more precise "
                "than that. Random noise flatters the best design, so leave room at its limits."
            )
        )
    if rounded := named(is_notable & scales.printed):
        notes.append(f"The model rounds {rounded}, and the optimum is no more precise than that.")
    return notes
