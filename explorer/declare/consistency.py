"""Refuses a declaration whose parts do not fit together."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.columns import Columns
from explorer.declare.declaration import Declaration
from explorer.declare.expressions.tree import is_linear, names_in, reductions_in
from explorer.declare.names import check_name
from explorer.declare.space import Space
from explorer.declare.values import as_value
from explorer.declare.variables import CatalogRows, Choice, Real, Vector
from explorer.errors import ExplorerError, concerning, suggestion, unknown, warn_two_readings


def check_declaration(declaration: Declaration) -> None:
    _check_objectives(declaration)
    _check_rules(declaration)
    _check_conditions(declaration)
    _check_vectors(declaration)
    _check_uncertain(declaration)
    _warn_of_two_values(declaration)
    for name in sorted(declaration.held.keys() - declaration.variables.keys()):
        warn_two_readings(
            f"{name} is not given, and the study needs its value. It is taken as "
            f"{declaration.held[name]:g} {declaration.unit(name)}, and does not follow other "
            "inputs where they vary."
        )


def _check_quantity(declaration: Declaration, name: str, role: str) -> None:
    """Refuse a name that is not, or cannot be, a number that the study knows."""
    model = declaration.model
    check_name(name, role)
    if name not in declaration.input_names:
        if model.outputs is not None and name not in model.outputs:
            known = [*model.outputs, *declaration.variables, *declaration.catalog_columns]
            raise unknown("output", name, known)
        return
    variable = declaration.variables.get(name)
    grids = declaration.cases | declaration.load_cases
    if isinstance(variable, Choice):
        is_label = not variable.numeric
    elif name in grids:
        is_label = grids[name].dtype == object
    elif name in declaration.catalog_columns:
        rows = declaration.catalogs[declaration.catalog_columns[name]]
        is_label = rows.columns[name].dtype == object
    else:
        value = declaration.fixed.get(name, model.defaults.get(name))
        is_label = variable is None and isinstance(value, str)
    if is_label:
        raise ExplorerError(f"{name!r} is a label, so it cannot be {role}")


def _check_objectives(declaration: Declaration) -> None:
    trees = [objective.tree for objective in declaration.objectives]
    varying = {*declaration.variables, *declaration.catalog_columns}
    for objective in declaration.objectives:
        text = objective.text
        for name in objective.names:
            _check_quantity(declaration, name, "an objective")
        if trees.count(objective.tree) > 1:
            raise ExplorerError(f"{text!r} is an objective twice")
        if isinstance(declaration.variables.get(objective.name), Vector):
            raise ExplorerError(
                f"{text!r} is a vector; an objective is a single number, such as 'sum({text})'"
            )
        if all(name in declaration.input_names - varying for name in objective.names):
            raise ExplorerError(f"the objective {text!r} is an input, but not a variable")


def _check_rules(declaration: Declaration) -> None:
    varying = {*declaration.variables, *declaration.catalog_columns}
    for rule in declaration.rules:
        title = f"rule {rule.label!r}"
        for name in rule.names:
            if name in declaration.load_cases:
                raise ExplorerError(
                    f"{title}: {name!r} is a load case, and a rule says what can be built "
                    "whatever the load; make it a constraint"
                )
            if name not in declaration.input_names:
                hint = suggestion(name, sorted(declaration.input_names))
                raise ExplorerError(
                    f"{title}: {name!r} is no input ({hint}). "
                    "A rule is a condition on inputs alone; one on outputs belongs in constraints"
                )
        sides = [side for each in rule.comparisons for side in (each.value, each.limit)]
        if rule.is_equality and not all(is_linear(side, varying) for side in sides):
            raise ExplorerError(
                f"{title}: an equality among the rules must be linear in the variables; make it "
                "a constraint, or solve it for one variable inside the model"
            )


def _check_conditions(declaration: Declaration) -> None:
    seen = set()
    for condition in declaration.conditions:
        word = "rule" if condition.is_rule else "constraint"
        for name in condition.names:
            with concerning(f"{word} {condition.label!r}"):
                _check_quantity(declaration, name, f"part of a {word}")
        if condition.label in seen:
            raise ExplorerError(f"{word} {condition.label!r} is repeated")
        seen.add(condition.label)


def _check_vectors(declaration: Declaration) -> None:
    for name, variable in declaration.variables.items():
        if not isinstance(variable, Vector):
            continue
        if f"{name}_index" in declaration.input_names:
            raise ExplorerError(
                f"'{name}_index' is the dimension of the vector {name!r}; rename it"
            )
        for each in variable.length_inputs:
            declaration.model.check_input(each)
            followed = declaration.variables.get(each)
            if isinstance(followed, Real | Vector | CatalogRows) or each in (
                *declaration.load_cases,
                *declaration.catalog_columns,
            ):
                raise ExplorerError(
                    f"the length of {name!r} follows {each!r}, which must therefore be an Integer, "
                    "a Choice, a case or a fixed input"
                )
    # Making a space finds the vectors' lengths, and so checks them.
    vectors = [each for each in declaration.variables.values() if isinstance(each, Vector)]
    cases = {name for each in vectors for name in each.length_inputs} & declaration.cases.keys()
    nominal = {**declaration.model.defaults, **declaration.means, **declaration.fixed}
    for values in itertools.product(*(declaration.cases[name].tolist() for name in cases)):
        Space(declaration.variables, nominal | dict(zip(cases, values, strict=True)))


def _check_uncertain(declaration: Declaration) -> None:
    model = declaration.model
    for name, distribution in declaration.uncertain.items():
        _check_quantity(declaration, name, "uncertain")
        if name in declaration.load_cases:
            raise ExplorerError(
                f"{name!r} is both a load case and uncertain; give the model a factor on that "
                "load, and make the factor uncertain"
            )
        if name in declaration.means:
            if not np.isfinite(declaration.means[name]).all():
                raise ExplorerError(f"uncertain[{name!r}] has no mean; give it a value in fixed")
            if name not in declaration.variables:
                as_value(model, name, declaration.means[name])
        given = (*declaration.variables, *declaration.fixed, *declaration.cases, *declaration.held)
        has_value = name in given or name in declaration.catalog_columns
        if distribution.mean is None and not has_value and model.defaults.get(name) is None:
            raise ExplorerError(
                f"uncertain[{name!r}] is scatter about the present value, but {name!r} has none; "
                "give a mean, or a value in fixed"
            )


def _warn_of_two_values(declaration: Declaration) -> None:
    """Design codes do pair a characteristic value with a higher mean, so this is not refused."""
    places: dict[str, Mapping[str, Any]] = {"fixed": declaration.fixed, "cases": declaration.cases}
    for name, rows in declaration.catalogs.items():
        places[f"the catalogue {name!r}"] = rows.columns
    for where, values in places.items():
        for sentence in declaration.replaced_by_scatter(values, where):
            warn_two_readings(sentence)


def reductions_of_one_number(declaration: Declaration, outputs: Columns) -> list[str]:
    """A sentence for each text with mean(y) or the like, where y is one number in these runs."""
    model = declaration.model
    nominal = {**model.defaults, **declaration.means, **declaration.fixed}

    def is_one_number(name: str) -> bool:
        if name not in declaration.input_names:
            return name in outputs and outputs[name].ndim == 1 and name not in model.axes
        kind = declaration.variables.get(name, model.valid.get(name))
        return not isinstance(kind, Vector) and not np.ndim(nominal.get(name, 0))

    trees = {each.text: [each.tree] for each in declaration.objectives}
    for each in declaration.conditions:
        trees[each.label] = [side for c in each.comparisons for side in (c.value, c.limit)]
    loads = " A limit holds in every load case, and an objective is its worst value."
    return [
        f"In {text!r}, {function}() gets one number, and so changes nothing. It runs over the "
        "elements of an array, and not over the scatter, the cases or the load cases."
        + (loads if declaration.load_cases else "")
        for text, sides in trees.items()
        for function, operand in reductions_in(*sides)
        if all(map(is_one_number, names_in(operand)))
    ]
