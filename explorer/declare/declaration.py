"""A study's declaration: checked once, converted to the model's units, and then read-only."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.declare.constraints import Constraint, parse_constraint
from explorer.declare.distributions import Distribution, as_distribution
from explorer.declare.model import Model
from explorer.declare.names import check_name
from explorer.declare.space import Space
from explorer.declare.units import is_number, is_quantity, to_unit
from explorer.declare.values import as_axis, as_value, as_variable, is_vector
from explorer.declare.variables import Choice, Real, Variable, Vector
from explorer.errors import Caveat, ExplorerError, quoted, recorded_readings, unknown

MOST_CASES = 1_000_000


@dataclass(frozen=True)
class Objective:
    name: str
    maximize: bool

    @property
    def sign(self) -> float:
        """The factor that turns it into something to minimize."""
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True, eq=False)
class Declaration:
    name: str
    model: Model
    variables: dict[str, Variable]
    fixed: dict[str, Any]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    cases: dict[str, NDArray]
    uncertain: dict[str, Distribution]
    # Names that are no input but a constraint's limit, with their units.
    limits: dict[str, str | None]
    # What every result of the study must say, such as a text that could be read two ways.
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.cases.values())

    @property
    def case_count(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def input_names(self) -> frozenset[str]:
        given = (*self.variables, *self.fixed, *self.cases, *self.uncertain, *self.limits)
        return frozenset((*self.model.inputs, *given))

    @cached_property
    def needed_outputs(self) -> tuple[str, ...]:
        """The outputs that the objectives and constraints name."""
        names = [objective.name for objective in self.objectives]
        names += [name for constraint in self.constraints for name in constraint.names]
        return tuple(name for name in dict.fromkeys(names) if name not in self.input_names)

    @cached_property
    def means(self) -> dict[str, Any]:
        """The nominal values that distributions supply; a vector keeps its default's length."""
        defaults = self.model.defaults
        supplied = {*self.fixed, *self.cases, *(self.variables.keys() & defaults.keys())}
        means = {name: each.mean for name, each in self.uncertain.items() if name not in supplied}
        return {
            name: np.full(len(defaults[name]), mean) if np.ndim(defaults.get(name, 0)) else mean
            for name, mean in means.items()
            if mean is not None
        }

    def unit(self, name: str) -> str | None:
        return self.limits[name] if name in self.limits else self.model.units.get(name)

    def require_inputs(self, supplied: Iterable[str]) -> None:
        """Refuse a run that would leave a required input without a value."""
        known = {*supplied, *self.fixed, *self.cases, *self.means, *self.model.defaults}
        if missing := [n for n in (*self.model.inputs, *self.variables) if n not in known]:
            raise ExplorerError(
                f"nothing supplies {quoted(dict.fromkeys(missing))}, for which {self.model.name} "
                "has no default; give a value here, or in the study's fixed or cases"
            )

    def describe(self) -> dict[str, Any]:
        """The declaration as plain data, which a result keeps."""
        model = self.model
        return {
            "model": model.name,
            "variables": {name: _describe(each) for name, each in self.variables.items()},
            "fixed": {name: _plain(value) for name, value in self.fixed.items()},
            "minimize": [each.name for each in self.objectives if not each.maximize],
            "maximize": [each.name for each in self.objectives if each.maximize],
            "constraints": [dict(vars(constraint)) for constraint in self.constraints],
            "cases": {name: values.tolist() for name, values in self.cases.items()},
            "uncertain": {name: repr(each) for name, each in self.uncertain.items()},
            "defaults": {name: _plain(v) for name, v in {**model.defaults, **self.means}.items()},
            "units": {**model.units, **{n: u for n, u in self.limits.items() if u is not None}},
        }


def declare(model: Any, **arguments: Any) -> Declaration:
    """Check what the user wrote, and convert it."""
    with recorded_readings() as readings:
        declaration = _converted(model, **arguments)
    return replace(declaration, notes=tuple(map(Caveat, readings)))


def _converted(
    model: Any,
    *,
    variables: Any = None,
    fixed: Any = None,
    minimize: Any = None,
    maximize: Any = None,
    constraints: Any = None,
    cases: Any = None,
    uncertain: Any = None,
    name: str | None = None,
) -> Declaration:
    model = model if isinstance(model, Model) else Model(model)
    if not isinstance(name, str | None):
        raise ExplorerError(f"name must be a text, not {name!r}")
    variables, fixed = _by_name("variables", variables), _by_name("fixed", fixed)
    cases, uncertain = _by_name("cases", cases), _by_name("uncertain", uncertain)
    known = {*model.inputs, *(model.outputs or ()), *model.units, *variables, *fixed, *cases}
    parsed = tuple(parse_constraint(text, model.units, known) for text in _listed(constraints))
    limits = _limits(model, parsed, {*fixed, *cases})

    for each in (*model.inputs, *(model.outputs or ())):
        check_name(each, f"an input or output of {model.name}")
    for each in (*variables, *fixed, *cases, *uncertain):
        check_name(each, "an input")
    for each in (*variables, *uncertain, *(n for n in (*fixed, *cases) if n not in limits)):
        model.check_input(each)
    _refuse_both(variables, fixed, "both fixed and a variable")
    _refuse_both(variables, cases, "both a case and a variable")
    _refuse_both(fixed, cases, "both fixed and a case")
    count = math.prod(len(v) for v in cases.values() if isinstance(v, Sized) and np.iterable(v))
    if count > MOST_CASES:
        raise ExplorerError(f"the grid of cases has {count:,} cells; the limit is {MOST_CASES:,}")

    declaration = Declaration(
        name=name or model.name,
        model=model,
        variables={n: as_variable(model, n, given) for n, given in variables.items()},
        fixed={
            n: _limit(given, limits[n], n) if n in limits else as_value(model, n, given)
            for n, given in fixed.items()
        },
        objectives=(
            *(Objective(each, False) for each in _listed(minimize)),
            *(Objective(each, True) for each in _listed(maximize)),
        ),
        constraints=parsed,
        cases={n: _case_values(model, n, given, limits) for n, given in cases.items()},
        uncertain={
            n: as_distribution(given, model.units.get(n), n) for n, given in uncertain.items()
        },
        limits=limits,
    )
    _check_objectives(declaration)
    _check_constraints(declaration)
    _check_vectors(declaration)
    _check_uncertain(declaration)
    return declaration


def _by_name(argument: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ExplorerError(f"{argument} must be a dict by the inputs' names, not {given!r}")
    return dict(given or {})


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _refuse_both(first: Mapping[str, Any], second: Mapping[str, Any], clash: str) -> None:
    for name in first:
        if name in second:
            raise ExplorerError(f"{name!r} is {clash}; keep one of the two")


def _limits(
    model: Model, constraints: Iterable[Constraint], given: set[str]
) -> dict[str, str | None]:
    limits: dict[str, str | None] = {}
    for constraint in constraints:
        name = constraint.limit
        if not isinstance(name, str) or name not in given or name in model.inputs:
            continue
        if name in (model.outputs or ()):
            continue  # refused with the other names that are no input
        unit = model.units.get(name, constraint.unit)
        if limits.setdefault(name, unit) != unit:
            raise ExplorerError(
                f"the limit {name!r} serves constraints in different units, {limits[name]} and "
                f"{unit}; give each its own"
            )
    return limits


def _limit(given: Any, unit: str | None, name: str) -> float:
    limit = float(to_unit(given, unit, name))
    if not math.isfinite(limit):
        raise ExplorerError(f"the limit {name!r} must be finite")
    return limit


def _case_values(model: Model, name: str, given: Any, limits: Mapping[str, str | None]) -> NDArray:
    if name in limits and np.iterable(given) and not isinstance(given, str):
        given = [_limit(value, limits[name], name) for value in given]
    return as_axis(model, name, given, "the case")


def _check_quantity(declaration: Declaration, name: object, role: str) -> None:
    """Refuse a name that is not, or cannot be, a number that the study knows."""
    model = declaration.model
    check_name(name, role)
    assert isinstance(name, str)
    if name not in declaration.input_names:
        if model.outputs is not None and name not in model.outputs:
            raise unknown("output", name, [*model.outputs, *declaration.variables])
        return
    variable = declaration.variables.get(name)
    if isinstance(variable, Choice):
        is_label = not variable.numeric
    elif name in declaration.cases:
        is_label = declaration.cases[name].dtype == object
    else:
        value = declaration.fixed.get(name, model.defaults.get(name))
        is_label = variable is None and isinstance(value, str)
    if is_label:
        raise ExplorerError(f"{name!r} is a label, so it cannot be {role}")


def _check_objectives(declaration: Declaration) -> None:
    names = [objective.name for objective in declaration.objectives]
    for name in names:
        _check_quantity(declaration, name, "an objective")
        if names.count(name) > 1:
            raise ExplorerError(f"{name!r} is an objective twice")
        if isinstance(declaration.variables.get(name), Vector):
            raise ExplorerError(f"{name!r} is a vector; an objective is a single number")
        if name in declaration.input_names and name not in declaration.variables:
            raise ExplorerError(f"the objective {name!r} is an input, but not a variable")


def _check_constraints(declaration: Declaration) -> None:
    seen = set()
    for constraint in declaration.constraints:
        for name in constraint.names:
            try:
                _check_quantity(declaration, name, "part of a constraint")
            except ExplorerError as error:
                raise ExplorerError(f"constraint {constraint.label!r}: {error}") from None
        if isinstance(declaration.variables.get(str(constraint.limit)), Vector):
            raise ExplorerError(f"constraint {constraint.label!r}: write the vector on the left")
        if constraint.label in seen:
            raise ExplorerError(f"constraint {constraint.label!r} is repeated")
        seen.add(constraint.label)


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
            if isinstance(declaration.variables.get(each), Real | Vector):
                raise ExplorerError(
                    f"the length of {name!r} follows {each!r}, which must therefore be an Integer, "
                    "a Choice, a case or a fixed input"
                )
    # Making a space finds the vectors' lengths, and so checks them.
    vectors = [each for each in declaration.variables.values() if isinstance(each, Vector)]
    followed = {name for each in vectors for name in each.length_inputs} & declaration.cases.keys()
    nominal = {**declaration.model.defaults, **declaration.means, **declaration.fixed}
    for values in itertools.product(*(declaration.cases[name].tolist() for name in followed)):
        Space(declaration.variables, nominal | dict(zip(followed, values, strict=True)))


def _check_uncertain(declaration: Declaration) -> None:
    model = declaration.model
    for name, distribution in declaration.uncertain.items():
        _check_quantity(declaration, name, "uncertain")
        if name in declaration.means:
            if not np.isfinite(declaration.means[name]).all():
                raise ExplorerError(f"uncertain[{name!r}] has no mean; give it a value in fixed")
            if name not in declaration.variables:
                as_value(model, name, declaration.means[name])
        has_value = name in (*declaration.variables, *declaration.fixed, *declaration.cases)
        if distribution.mean is None and not has_value and model.defaults.get(name) is None:
            raise ExplorerError(
                f"uncertain[{name!r}] is scatter about the present value, but {name!r} has none; "
                "give a mean, or a value in fixed"
            )


def _describe(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Vector):
        length = list(variable.length_inputs) if callable(variable.length) else variable.length
        return {"kind": "Vector", "element": _describe(variable.element), "length": length}
    return {"kind": type(variable).__name__, **vars(variable)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or is_vector(value):
        return value.tolist()
    if isinstance(value, list | tuple) and all(isinstance(v, int | float | str) for v in value):
        return list(value)
    if value is None or isinstance(value, str | bool | int):
        return value
    if is_number(value):
        return float(value)
    # A repr may hold an address or a path, which would make equal results differ.
    return str(value) if is_quantity(value) else f"<{type(value).__name__}>"
