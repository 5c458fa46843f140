"""A result's record: the study, the settings and the counts. Files hold it as one JSON text."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.columns import is_vector
from explorer.declare.constraints import Comparison, Constraint
from explorer.declare.declaration import Declaration
from explorer.declare.expressions.tree import Tree
from explorer.declare.variables import CatalogRows, Choice, Integer, Real, Variable, Vector
from explorer.units.conversion import is_number, is_quantity
from explorer.words import amount, count

if TYPE_CHECKING:
    import xarray as xr

_MOST_CASES_NAMED = 3


class Record:
    """`Result.meta`, parsed. A part that an older file lacks is empty.

    Attributes:
        study: the declaration as plain data, which is equal for results of the same study.
        expressions: the text of each objective that is an expression, by its name in the result.
        catalogs: the columns of each catalogue.
        length_inputs: for each vector whose length follows some inputs, those.
    """

    def __init__(self, meta: Mapping[str, Any]) -> None:
        self.facts, self.study = meta, (study := meta["declaration"])
        self.analysis: str = meta["analysis"]
        self.name: str = meta["name"]
        self.settings: dict[str, Any] = meta["settings"]
        self.seed: int = meta["seed"]
        self.evaluations: int = meta["evaluations"]
        self.calls: int = meta.get("calls", self.evaluations)
        self.failed: int = meta["failed"]
        self.complete: bool = meta["complete"]
        self.versions: dict[str, str] = meta["versions"]
        self.model: str = study["model"]
        variables = study.get("variables", {})
        self.variables: dict[str, Variable] = {n: _variable_from(v) for n, v in variables.items()}
        lengths = {name: each.get("length") for name, each in variables.items()}
        self.length_inputs = {n: each for n, each in lengths.items() if isinstance(each, list)}
        self.fixed: dict[str, Any] = study.get("fixed", {})
        self.minimize: list[str] = study.get("minimize", [])
        self.maximize: list[str] = study.get("maximize", [])
        self.expressions: dict[str, str] = study.get("objectives", {})
        self.constraints = [_constraint_from(each, False) for each in study.get("constraints", ())]
        self.rules = [_constraint_from(each, True) for each in study.get("rules", ())]
        self.cases: dict[str, list[Any]] = study.get("cases", {})
        self.load_cases: dict[str, list[Any]] = study.get("load_cases", {})
        self.uncertain: dict[str, str] = study.get("uncertain", {})
        self.correlation: list[tuple[str, str, float]] = study.get("correlation", [])
        self.catalogs: dict[str, list[str]] = study.get("catalogs", {})
        self.defaults: dict[str, Any] = study.get("defaults", {})
        self.units: dict[str, str] = study.get("units", {})
        self.descriptions: dict[str, str] = study.get("descriptions", {})
        self.axes: dict[str, str] = study.get("axes", {})

    @classmethod
    def of(cls, data: "xr.Dataset") -> "Record":
        return cls(json.loads(data.attrs["explorer"]))

    def is_of(self, declaration: Declaration) -> bool:
        return bool(self.study == json.loads(json.dumps(described(declaration))))

    @property
    def is_optimum(self) -> bool:
        return self.analysis == "optimize"

    @property
    def is_scatter(self) -> bool:
        """Whether it is a sample of one design's scatter, and so has no better or worse designs."""
        return bool(self.settings.get("scatter"))

    @property
    def reliability(self) -> float | None:
        """The target of an optimization that allows for scatter."""
        return self.settings.get("reliability")

    @property
    def objectives(self) -> list[str]:
        return [*self.minimize, *self.maximize]

    @property
    def conditions(self) -> list[Constraint]:
        """The constraints and then the rules, as they stand along `constraint` in an optimum."""
        return [*self.constraints, *self.rules]

    @cached_property
    def constrained(self) -> list[str]:
        """Every name in a constraint."""
        return list(dict.fromkeys(name for each in self.constraints for name in each.names))

    @property
    def varied_inputs(self) -> list[str]:
        """The inputs that differ between the designs of one case."""
        return list(self.settings.get("inputs", self.variables))

    @property
    def catalog_columns(self) -> list[str]:
        return [name for names in self.catalogs.values() for name in names]

    @property
    def input_names(self) -> list[str]:
        given = (*self.variables, *self.fixed, *self.cases, *self.load_cases, *self.uncertain)
        others = (*self.defaults, *self.catalog_columns, *self.varied_inputs)
        return list(dict.fromkeys((*given, *others, *(self.settings.get("at") or ()))))

    def spelled(self, name: str) -> str:
        """A quantity's name; for an objective that is an expression, its text."""
        own, colon, load_case = name.partition(": ")
        return self.expressions.get(own, own) + colon + load_case

    def case_name(self, case: int) -> str:
        """Such as `speed = 1.1 m/s, cam_angle = 40 degree`, for the cell with that number."""
        return self._cell_name(self.cases, case)

    @cached_property
    def load_labels(self) -> list[str]:
        """For each load case, in the cube's order."""
        cells = np.prod([len(values) for values in self.load_cases.values()], dtype=int)
        return [self._cell_name(self.load_cases, cell) for cell in range(cells)]

    def notes(self, *kinds: str | None) -> list[str]:
        """Those of some kinds, "caveat", "hint" or None, each with the cases that it is about."""
        texts = []
        for note in (note for note in self.facts["notes"] if note.get("kind") in kinds):
            cases = note["cases"] or ()
            named = "; ".join(map(self.case_name, cases[:_MOST_CASES_NAMED]))
            if len(cases) > _MOST_CASES_NAMED:
                named += f" and {count(len(cases) - _MOST_CASES_NAMED, 'more case')}"
            texts.append(f"At {named}: {note['text']}" if cases else note["text"])
        return texts

    def _cell_name(self, grid: Mapping[str, list[Any]], cell: int) -> str:
        index = np.unravel_index(cell, [len(values) for values in grid.values()]) if grid else ()
        return ", ".join(
            f"{name} = {amount(values[i], self.units.get(name))}"
            for (name, values), i in zip(grid.items(), index, strict=True)
        )


def described(study: Declaration) -> dict[str, Any]:
    """The declaration as plain data, which a result keeps."""
    model = study.model
    return {
        "model": model.name,
        "variables": {name: _variable_as_data(each) for name, each in study.variables.items()},
        "fixed": {name: _plain(value) for name, value in study.fixed.items()},
        "minimize": [each.name for each in study.objectives if not each.maximize],
        "maximize": [each.name for each in study.objectives if each.maximize],
        "objectives": {name: each.text for name, each in study.computed_objectives.items()},
        "constraints": [_constraint_as_data(constraint) for constraint in study.constraints],
        "rules": [_constraint_as_data(rule) for rule in study.rules],
        "cases": {name: values.tolist() for name, values in study.cases.items()},
        "load_cases": {name: values.tolist() for name, values in study.load_cases.items()},
        "uncertain": {name: repr(each) for name, each in study.uncertain.items()},
        "correlation": [[*pair, value] for pair, value in study.correlation.items()],
        "catalogs": {name: list(rows.columns) for name, rows in study.catalogs.items()},
        "defaults": {name: _plain(v) for name, v in {**model.defaults, **study.means}.items()},
        "units": study.units,
        "descriptions": dict(model.descriptions),
        "axes": dict(model.axes),
    }


def _variable_as_data(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Vector):
        length = list(variable.length_inputs) if callable(variable.length) else variable.length
        return {"kind": "Vector", "element": _variable_as_data(variable.element), "length": length}
    if isinstance(variable, CatalogRows):
        return {"kind": "Catalog", "options": variable.options, "digest": variable.digest}
    data = {"kind": type(variable).__name__, **vars(variable)}
    if isinstance(variable, Real) and variable.step is None:
        del data["step"]
    return data


def _variable_from(data: Mapping[str, Any]) -> Any:
    match data["kind"]:
        case "Vector":
            length = None if isinstance(data["length"], list) else data["length"]
            return Vector(_variable_from(data["element"]), length)
        case "Real":
            return Real(data["low"], data["high"], data["log"], step=data.get("step"))
        case "Integer":
            return Integer(data["low"], data["high"])
    return Choice(data["options"])


def _constraint_as_data(constraint: Constraint) -> dict[str, Any]:
    keys = ["label", "name", "operator", "limit", "unit", "scale", "offset"]
    keys += ["names", "comparisons"] if constraint.is_expression else []
    return {key: getattr(constraint, key) for key in keys}


def _constraint_from(data: Mapping[str, Any], is_rule: bool) -> Constraint:
    limit: Tree = ("number", data["limit"])
    if isinstance(data["limit"], str):
        scaled = ("*", ("name", data["limit"]), ("number", data["scale"]))
        limit = ("+", scaled, ("number", data["offset"]))
    sides = data.get("comparisons", [(("name", data["name"]), data["operator"], limit)])
    words = {key: data[key] for key in ("label", "unit", "name", "operator", "limit")}
    words |= {"is_rule": is_rule, "is_expression": "comparisons" in data}
    return Constraint(comparisons=tuple(Comparison(*each) for each in sides), **words)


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
