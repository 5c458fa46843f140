"""One cell of a study's grid of operating conditions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from explorer.declare.declaration import Declaration
from explorer.declare.region import Region
from explorer.declare.space import Space


@dataclass(frozen=True, eq=False)
class Case:
    declaration: Declaration
    number: int = 0  # counts the cells in C order

    @cached_property
    def values(self) -> dict[str, Any]:
        """This cell's coordinates."""
        cases = self.declaration.cases
        index = np.unravel_index(self.number, self.declaration.shape) if cases else ()
        return {name: cases[name].item(i) for name, i in zip(cases, index, strict=True)}

    @cached_property
    def constants(self) -> dict[str, Any]:
        """The nominal value of every input and limit that the study sets."""
        return {**self.declaration.means, **self.declaration.fixed, **self.values}

    @cached_property
    def nominal(self) -> dict[str, Any]:
        """The constants, over the model's defaults."""
        return {**self.declaration.model.defaults, **self.constants}

    @cached_property
    def space(self) -> Space:
        return Space(self.declaration.variables, self.nominal)

    @cached_property
    def region(self) -> Region | None:
        """The part of the space that the rules allow; None if there are no rules."""
        rules = self.declaration.rules
        return Region(rules, self.space, self.nominal) if rules else None

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.values.items())
