"""Designs and their explanation as the arrays of a result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from explorer.analyses.fields import constraint_coords, design_fields
from explorer.analyses.optimize.ledger import Design
from explorer.analyses.optimize.problem import Problem
from explorer.engine.analysis import CaseResult, Field
from explorer.engine.evaluation import FAILED, INFEASIBLE, OK


def margins(problem: Problem, design: Design) -> NDArray:
    """For each constraint, the least margin over its rows."""
    rows = np.where(problem.equality, -np.abs(design.excess), -design.excess)
    least = np.full(len(problem.declaration.constraints), np.nan)
    if not np.isnan(design.spot.values[0]):
        np.fmin.at(least, problem.owner, rows)
    return least + 0.0


def status(problem: Problem, design: Design) -> int:
    if np.isnan(design.spot.values[0]):
        return FAILED
    excess = np.where(problem.equality, np.abs(design.excess), design.excess)
    return INFEASIBLE if (excess > design.allowance).any() else OK


def laid_out(
    problem: Problem, designs: Sequence[Design], dims: tuple[str, ...], stop_reason: str
) -> CaseResult:
    """The designs with their margins. With no `dims` there is one design."""
    declaration, shape = problem.declaration, (len(designs),) * len(dims)
    columns = problem.space.decode(np.array([design.spot.u for design in designs]))
    for name in dict.fromkeys(name for design in designs for name in design.answers.outputs):
        found = [(d.answers.outputs.get(name), d.row) for d in designs]
        columns.setdefault(name, np.array([np.nan if v is None else v[row] for v, row in found]))
    states = np.array([status(problem, design) for design in designs])
    data = design_fields(declaration, columns, states, dims, shape)
    data["evaluations"] = Field((), problem.evaluator.count, "", "evaluations of the model")
    data["stop_reason"] = Field((), np.array(stop_reason, dtype=object), None, "why it stopped")
    margin = np.array([margins(problem, design) for design in designs])
    data["margin"] = Field(
        (*dims, "constraint"),
        margin.reshape(*shape, len(declaration.constraints)),
        None,
        "distance inside the limit, in constraint_unit",
    )
    return CaseResult(data, constraint_coords(declaration))
