"""Turns the arguments of `Study` into a declaration."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare import catalog
from explorer.declare.consistency import check_declaration
from explorer.declare.constraints import (
    Statement,
    named_with_units,
    parse_objective,
    parse_statement,
)
from explorer.declare.declaration import Declaration
from explorer.declare.distributions import as_distribution, checked_correlation
from explorer.declare.expressions.parse import LONGEST_TEXT, NAME
from explorer.declare.expressions.tree import summands
from explorer.declare.model import Model
from explorer.declare.names import check_name
from explorer.declare.values import as_axis, as_value, as_variable
from explorer.declare.variables import CatalogRows, Variable
from explorer.errors import Caveat, ExplorerError, as_list, recorded_readings
from explorer.units.conversion import is_quantity, to_unit

MOST_CASES = 1_000_000
MOST_LOAD_CASES = 10_000


def declare(model: Any, *, returned: Collection[str] = (), **arguments: Any) -> Declaration:
    """Check what the user wrote, and convert it.

    `returned` are outputs that the model has been seen to return, though it does not declare them.
    """
    model = model if isinstance(model, Model) else Model(model)
    with recorded_readings() as readings:
        declaration = _converted(model, returned, **arguments)
        check_declaration(declaration)
    return replace(declaration, notes=tuple(map(Caveat, readings)))


def _converted(
    model: Model,
    returned: Collection[str],
    *,
    variables: Any = None,
    fixed: Any = None,
    minimize: Any = None,
    maximize: Any = None,
    constraints: Any = None,
    rules: Any = None,
    cases: Any = None,
    load_cases: Any = None,
    uncertain: Any = None,
    correlation: Any = None,
    name: str | None = None,
) -> Declaration:
    if not isinstance(name, str | None):
        raise ExplorerError(f"name must be a text, not {name!r}")
    variables, fixed = _by_name("variables", variables), _by_name("fixed", fixed)
    cases, load_cases = _by_name("cases", cases), _by_name("load_cases", load_cases)
    uncertain = _by_name("uncertain", uncertain)
    for each in (*model.inputs, *(model.outputs or ())):
        check_name(each, f"an input or output of {model.name}")
    for each in (*variables, *fixed, *cases, *load_cases, *uncertain):
        check_name(each, "an input")
    _refuse_large_grid(cases, "cases", MOST_CASES)
    _refuse_large_grid(load_cases, "load cases", MOST_LOAD_CASES)

    statements = [parse_statement(text, is_rule=False) for text in _texts(constraints)]
    statements += [parse_statement(text, is_rule=True) for text in _texts(rules)]
    named = [name for each in statements for name in each.names]
    goals = [(text, False) for text in _texts(minimize)] + [(t, True) for t in _texts(maximize)]
    words = [word for text, _ in goals for word in re.findall(NAME, str(text)[:LONGEST_TEXT])]
    catalogs = {
        n: catalog.in_model_terms(model, n, rows, [*named, *words])
        for n, rows in variables.items()
        if isinstance(rows, CatalogRows)
    }
    roles = {"fixed": fixed, "a case": cases, "a load case": load_cases, "a variable": variables}
    _refuse_two_roles(roles | {f"a column of {n!r}": rows.columns for n, rows in catalogs.items()})
    columns = [column for rows in catalogs.values() for column in rows.columns]
    constants = [*fixed, *cases, *load_cases]
    known = {*model.inputs, *(model.outputs or ()), *model.units, *model.descriptions, *returned}
    known |= {*variables, *constants, *columns, *uncertain}

    objectives = [parse_objective(*g, known, all_known=model.outputs is not None) for g in goals]
    named += [name for each in objectives if each.is_expression for name in each.names]
    units = dict(model.units)
    for rows in catalogs.values():
        units |= rows.units
    limits = _limit_units(_own_names(model, constants, named, statements), statements, units)
    units |= {n: unit for n, unit in limits.items() if unit is not None}
    for each in (*variables, *uncertain, *constants):
        if each not in (*limits, *catalogs, *columns):
            model.check_input(each)

    used = {*model.inputs, *named, *(name for each in objectives for name in each.names)}
    converted: dict[str, Variable] = {
        n: catalog.checked_for_use(model, n, catalogs[n], used)
        if n in catalogs
        else as_variable(model, n, given)
        for n, given in variables.items()
    }
    conditions = [each.constraint(units, limits, known) for each in statements]
    distributions = {n: as_distribution(given, units.get(n), n) for n, given in uncertain.items()}
    return Declaration(
        name=name or model.name,
        model=model,
        variables=converted,
        fixed={
            n: _limit(given, limits[n], n) if n in limits else as_value(model, n, given)
            for n, given in fixed.items()
        },
        objectives=named_with_units(objectives, units, known | used),
        constraints=tuple(each for each in conditions if not each.is_rule),
        rules=tuple(each for each in conditions if each.is_rule),
        cases=_grid(model, cases, limits, "the case"),
        load_cases=_grid(model, load_cases, limits, "the load case"),
        uncertain=distributions,
        correlation=checked_correlation(correlation, distributions),
        limits=limits,
    )


def _by_name(argument: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ExplorerError(f"{argument} must be a dict by the inputs' names, not {given!r}")
    return dict(given or {})


def _texts(given: Any) -> list[Any]:
    return [] if given is None else as_list(given)


def _refuse_large_grid(grid: Mapping[str, Any], what: str, most: int) -> None:
    count = math.prod(len(v) for v in grid.values() if isinstance(v, Sized) and np.iterable(v))
    if count > most:
        raise ExplorerError(f"the grid of {what} has {count:,} cells; the limit is {most:,}")


def _refuse_two_roles(roles: Mapping[str, Collection[str]]) -> None:
    for first, second in itertools.combinations(roles, 2):
        for name in roles[first]:
            if name in roles[second]:
                raise ExplorerError(f"{name!r} is both {first} and {second}; keep one of the two")


def _own_names(
    model: Model, constants: Iterable[str], named: Collection[str], statements: Sequence[Statement]
) -> list[str]:
    """The named limits: constants that the study's texts use, and that are not the model's."""
    own = [n for n in constants if n in named and n not in (*model.inputs, *(model.outputs or ()))]
    if model.takes_any_input:  # any constant may be an input, so only a whole limit is one of ours
        whole = {side.text for each in statements for side in each.sides[::-2]}
        return [name for name in own if name in whole]
    return own


def _limit_units(
    names: Iterable[str], statements: Sequence[Statement], units: Mapping[str, str]
) -> dict[str, str | None]:
    """A named limit with no declared unit takes that of the constraints whose limit it is."""
    limits: dict[str, str | None] = {}
    for name in names:
        found = {
            each.unit(units): None
            for each in statements
            if any(name in summands(side.tree) for side in each.sides)
        }
        if name not in units and len(found) > 1:
            raise ExplorerError(
                f"the limit {name!r} serves constraints in different units, "
                f"{' and '.join(map(str, found))}; give each its own"
            )
        limits[name] = units.get(name, next(iter(found), None))
    return limits


def _limit(given: Any, unit: str | None, name: str) -> Any:
    """A named limit: a number, or one for each element of an array."""
    if (
        not isinstance(given, str)
        and np.ndim(given.magnitude if is_quantity(given) else given) == 1
    ):
        limits = np.array([_limit(each, unit, name) for each in given], dtype=float)
        limits.flags.writeable = False
        return limits
    limit = float(to_unit(given, unit, name))
    if not math.isfinite(limit):
        raise ExplorerError(f"the limit {name!r} must be finite")
    return limit


def _grid(
    model: Model, given: Mapping[str, Any], limits: Mapping[str, str | None], role: str
) -> dict[str, NDArray]:
    grid = {}
    for name, values in given.items():
        if name in limits and np.iterable(values) and not isinstance(values, str):
            values = [_limit(value, limits[name], name) for value in values]
        grid[name] = as_axis(model, name, values, role)
    return grid
