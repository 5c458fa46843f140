"""The design that `at=` names, for each case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.analyses.given_designs import NominalDesign, check_settable, defaults_taken
from explorer.cubes.design import design_of
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.values import as_value, takes_whole_numbers
from explorer.errors import Caveat, ExplorerError, warn_of_caveats
from explorer.result import Result
from explorer.status import INFEASIBLE, OK


def points_at(declaration: Declaration, at: Any) -> tuple[NominalDesign, ...]:
    """One point for each case. With no `at`, the variables take the model's defaults."""
    if isinstance(at, Result):
        _check_optimum(declaration, at)
        cases = (Case(declaration, number) for number in range(declaration.case_count))
        return tuple(_optimum_in(case, at) for case in cases)
    if not isinstance(at, Mapping | None):
        raise ExplorerError(f"at must be a dict of values or an optimization's result, not {at!r}")
    return (_point(declaration, _without_outputs(declaration, at or {})),) * declaration.case_count


def _without_outputs(declaration: Declaration, at: Mapping[str, Any]) -> Mapping[str, Any]:
    """`result.best` is a natural thing to pass, and it holds the outputs too."""
    outputs: Any = declaration.model.outputs
    if outputs is None:
        needed = set(declaration.needed_outputs)
        outputs = at.keys() - declaration.input_names if needed and needed <= at.keys() else ()
    if not declaration.variables.keys() <= at.keys():
        return at
    computed = (*outputs, *declaration.computed_objectives, "feasible")
    return {name: value for name, value in at.items() if name not in computed}


def _point(declaration: Declaration, values: Mapping[str, Any], *notes: str) -> NominalDesign:
    check_settable(declaration, values)
    design = {name: as_value(declaration.model, name, value) for name, value in values.items()}
    for name, value in design.items():
        whole = takes_whole_numbers(declaration.variables.get(name))
        if whole and isinstance(value, float) and value.is_integer():
            design[name] = int(value)
    for name, rows in declaration.catalogs.items():
        place = rows.places(name, np.array([design[name]], dtype=object))[0]
        design |= {n: column.item(place) for n, column in rows.columns.items() if n not in design}
    own = {name: value for name, value in design.items() if name not in declaration.catalog_columns}
    replaced = [*map(Caveat, declaration.replaced_by_scatter(own, "the design"))]
    warn_of_caveats(replaced)
    return NominalDesign(design, (*notes, *replaced, *defaults_taken(declaration, design)))


def _check_optimum(declaration: Declaration, at: Result) -> None:
    if not at._record.is_optimum:
        raise ExplorerError(f"at needs an optimization's result, not a {at._record.analysis}'s")
    theirs = at._record
    for name in theirs.cases:
        if name not in declaration.cases:
            raise ExplorerError(
                f"at has an optimum for each {name!r}, which is no case of this study"
            )
    for name in theirs.variables:
        units = theirs.units.get(name), declaration.unit(name)
        if None not in units and units[0] != units[1]:
            raise ExplorerError(f"at has {name!r} in {units[0]}, and this model takes {units[1]}")


def _optimum_in(case: Case, at: Result) -> NominalDesign:
    cell, notes = at.data, []
    for name, values in at._record.cases.items():
        wanted = case.values[name]
        matches = [index for index, value in enumerate(values) if _same(value, wanted)]
        if not matches:
            raise ExplorerError(f"at has no optimum for the case {name} = {wanted}")
        cell = cell.isel({name: matches[0]})
    if "design" in cell.dims:
        cell = cell.isel(design=int(cell["is_compromise"].values.argmax()))
        notes.append("The design is the compromise of the Pareto front.")
    if cell["status"] == INFEASIBLE:
        notes.append("The design is the least violating one: the optimization found none feasible.")
    elif cell["status"] != OK:
        return NominalDesign(None, ("The optimization found no design for this case.",))
    design = design_of(cell, at._record)
    return _point(case.declaration, {name: design[name] for name in at._record.variables}, *notes)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return bool(np.isclose(first, second, rtol=1e-12, atol=0))
