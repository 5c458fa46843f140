"""A study's declaration: checked once, converted to the model's units, and then read-only."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.constraints import Constraint, Objective
from explorer.declare.distributions import Distribution
from explorer.declare.model import Model
from explorer.declare.variables import CatalogRows, Variable
from explorer.errors import ExplorerError
from explorer.runs import Runs
from explorer.words import first_few, quoted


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
    # Names of the study's own, which its constraints, rules and objectives use, with their units.
    limits: dict[str, str | None]
    rules: tuple[Constraint, ...] = ()
    load_cases: dict[str, NDArray] = field(default_factory=dict)
    correlation: dict[tuple[str, str], float] = field(default_factory=dict)
    # Its outputs are those that the user's table came with.
    start: Runs | None = None
    # What every result of the study must say, such as a text that could be read two ways.
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.cases.values())

    @property
    def case_count(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def load_shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.load_cases.values())

    @cached_property
    def load_count(self) -> int:
        """The calls of the model that one design takes."""
        return math.prod(self.load_shape)

    @cached_property
    def load_columns(self) -> Columns:
        """For each load case, its value in every cell, in C order."""
        cells = np.unravel_index(np.arange(self.load_count), self.load_shape or (1,))
        return {name: values[cells[i]] for i, (name, values) in enumerate(self.load_cases.items())}

    @cached_property
    def load_labels(self) -> tuple[str, ...]:
        """A text for each cell of the load cases, in C order."""
        named = len(self.load_cases) > 1
        words = [
            [f"{name} = {_word(v)}" if named else _word(v) for v in values.tolist()]
            for name, values in self.load_cases.items()
        ]
        return tuple(", ".join(cell) for cell in product(*words))

    @property
    def conditions(self) -> tuple[Constraint, ...]:
        """The constraints and then the rules, as they stand along `constraint`."""
        return self.constraints + self.rules

    @cached_property
    def catalogs(self) -> dict[str, CatalogRows]:
        return {
            name: each for name, each in self.variables.items() if isinstance(each, CatalogRows)
        }

    @cached_property
    def catalog_columns(self) -> dict[str, str]:
        """For each column of a catalogue, the variable that chooses its row."""
        return {column: name for name, rows in self.catalogs.items() for column in rows.columns}

    @cached_property
    def input_names(self) -> frozenset[str]:
        given = (*self.variables, *self.fixed, *self.cases, *self.uncertain, *self.limits)
        return frozenset((*self.model.inputs, *given, *self.load_cases, *self.catalog_columns))

    @cached_property
    def withheld(self) -> frozenset[str]:
        """The study's own names, which the model is not given."""
        # A model with **kwargs may well read a named limit, and use a default if it is missing.
        own = () if self.model.takes_any_input else self.input_names - set(self.model.inputs)
        return frozenset(own)

    @cached_property
    def needed_outputs(self) -> tuple[str, ...]:
        """The model's outputs that the objectives and constraints name."""
        names = [name for each in self.objectives for name in each.names]
        names += [name for each in self.constraints for name in each.names]
        return tuple(name for name in dict.fromkeys(names) if name not in self.input_names)

    @cached_property
    def computed_objectives(self) -> dict[str, Objective]:
        """The objectives that are expressions. A result holds them beside the model's outputs."""
        return {each.name: each for each in self.objectives if each.is_expression}

    @property
    def key_outputs(self) -> tuple[str, ...]:
        return (*self.computed_objectives, *self.needed_outputs)

    @cached_property
    def held(self) -> dict[str, float]:
        """Inputs that would follow others, but of which the study needs a nominal value."""
        needed = {*self.variables, *self.uncertain}
        needed.update(*(each.names for each in self.objectives))
        needed.update(*(each.names for each in self.conditions))
        needed -= {*self.fixed, *self.cases, *self.load_cases, *self.catalog_columns}
        means = {name: each.mean for name, each in self.uncertain.items() if each.mean is not None}
        needed -= means.keys() - self.variables.keys()
        nominal = {**self.model.defaults, **means, **self.fixed}
        return {name: law(nominal) for name, law in self.model.follows.items() if name in needed}

    @cached_property
    def means(self) -> dict[str, Any]:
        """The nominal values that distributions supply; a vector keeps its default's length."""
        defaults = self.model.defaults
        supplied = {*self.fixed, *self.cases, *(self.variables.keys() & defaults.keys())}
        supplied |= {*self.load_cases, *self.catalog_columns}
        means = {name: each.mean for name, each in self.uncertain.items() if name not in supplied}
        return self.held | {
            name: np.full(len(defaults[name]), mean) if np.ndim(defaults.get(name, 0)) else mean
            for name, mean in means.items()
            if mean is not None
        }

    @cached_property
    def units(self) -> dict[str, str]:
        units: dict[str, str | None] = {**self.model.units, **self.limits}
        for rows in self.catalogs.values():
            units |= rows.units
        units |= {name: each.unit for name, each in self.computed_objectives.items()}
        return {name: unit for name, unit in units.items() if unit is not None}

    def unit(self, name: str) -> str | None:
        return self.units.get(name)

    def description(self, name: str) -> str:
        if name in self.computed_objectives:
            return self.computed_objectives[name].text
        return self.model.descriptions.get(name, name)

    def index_dim(self, name: str) -> str:
        """The dimension along which the elements of a vector or an array output stand."""
        return f"{self.model.axes.get(name, name)}_index"

    def with_catalog_columns(self, columns: Mapping[str, NDArray]) -> Columns:
        """The columns, and those that their catalogues' labels supply and that they lack."""
        completed = dict(columns)
        for name, rows in self.catalogs.items():
            if name in columns and not rows.columns.keys() <= columns.keys():
                places = rows.places(name, columns[name])
                completed |= {n: c[places] for n, c in rows.columns.items() if n not in columns}
        return completed

    def replaced_by_scatter(self, values: Mapping[str, Any], where: str) -> list[str]:
        """A sentence for each of these values that a distribution's own mean replaces."""
        sentences = []
        for name in (name for name in self.uncertain if name in values):
            distribution, given = self.uncertain[name], np.ravel(values[name])
            mean = distribution.mean
            if mean is None or not math.isfinite(mean) or given.dtype.kind not in "iuf":
                continue
            if not np.allclose(given, mean, rtol=1e-6, atol=0):
                unit = f" {self.unit(name)}" if self.unit(name) else ""
                sentences.append(
                    f"{name} is {first_few(given, 3)}{unit} in {where}, but its scatter, "
                    f"{distribution!r}, has a mean of its own, {mean:g}{unit}. Whatever allows for "
                    "scatter uses that mean, and not the other value. For scatter about the value, "
                    "leave the mean out: ex.Normal(std=...)."
                )
        return sentences

    def check_labels(self, columns: Mapping[str, NDArray]) -> None:
        """Refuse a label that its catalogue lacks, before anything is run."""
        for name in self.catalogs.keys() & columns.keys():
            self.catalogs[name].places(name, columns[name])

    def require_inputs(self, supplied: Iterable[str]) -> None:
        """Refuse a run that would leave a required input without a value."""
        known = {*supplied, *self.fixed, *self.cases, *self.means, *self.model.defaults}
        # A catalogue's row must be named: a default label would not bring its columns.
        known -= self.catalogs.keys() - {*supplied}
        known |= {*self.load_cases, *(n for n, of in self.catalog_columns.items() if of in known)}
        if missing := [n for n in (*self.model.inputs, *self.variables) if n not in known]:
            raise ExplorerError(
                f"nothing supplies {quoted(dict.fromkeys(missing))}, for which {self.model.name} "
                "has no default; give a value here, or in the study's fixed or cases"
            )


def _word(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
