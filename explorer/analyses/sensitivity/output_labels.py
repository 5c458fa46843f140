"""The entries along `output`: one for each number, array element and load case of the outputs."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import element_name
from explorer.declare.declaration import Declaration
from explorer.engine.evaluate.evaluation import Element, Evaluation
from explorer.errors import ExplorerError, as_list, unknown

_ELEMENT_AND_LOAD = re.compile(r"(_[0-9]+)?(: .*)?")


class OutputLabels:
    """Learns the labels from the model's answers, since only those tell an array's length."""

    def __init__(self, declaration: Declaration, wanted: tuple[str, ...] | None) -> None:
        self._declaration, self._wanted = declaration, wanted
        self._origins: dict[str, Element] = {}
        self._positions: dict[Element, float] = {}  # the mean of each element of an abscissa
        self._checked = wanted is None
        self.chosen = list(wanted or declaration.model.outputs or declaration.key_outputs)

    @property
    def unchecked(self) -> bool:
        """Whether a name that was asked for may yet prove to be none of the model's."""
        declared = self._declaration.model.outputs or ()
        return not self._checked and not set(self._wanted or ()) <= set(declared)

    def check(self) -> None:
        if not self._origins:
            return
        known = dict.fromkeys([*(each.output for each in self._origins.values()), *self._origins])
        for name in self._wanted or ():
            if not self._meant_by(name):
                raise unknown("output", name, known)
        self._checked = True

    def read(self, evaluation: Evaluation) -> dict[str, NDArray]:
        """The chosen labels' values, of those that this batch has."""
        if evaluation.failed.all():
            return {}
        flat = evaluation.flat_outputs()
        if flat.keys() - self._origins.keys():
            self._learn(evaluation.output_elements(), flat)
        return {label: flat[label] for label in self.chosen if label in flat}

    def origin(self, label: str) -> Element:
        return self._origins.get(label, Element(label, None, None))

    def unit(self, label: str) -> str:
        return self._declaration.unit(self.origin(label).output) or ""

    def foremost(self) -> NDArray:
        """Of the chosen, those that were asked for, or else the objectives and constrained ones."""
        key = self._declaration.key_outputs
        return np.array(
            [bool(self._wanted) or self.origin(n).output in key for n in self.chosen], dtype=bool
        )

    def array(self, label: str) -> str:
        """The label without its element's number; "" for a single number."""
        output, _, element = self.origin(label)
        return "" if element is None else output + label.removeprefix(element_name(output, element))

    def position(self, label: str) -> float:
        """An element's mean abscissa, or else its number; NaN for a single number."""
        origin = self.origin(label)
        if origin.element is None:
            return np.nan
        abscissa = self._declaration.model.axes.get(origin.output, "")
        return self._positions.get(origin._replace(output=abscissa), origin.element + 1)

    def _learn(self, elements: dict[str, Element], flat: dict[str, NDArray]) -> None:
        abscissae = set(self._declaration.model.axes.values())
        for label, values in flat.items():
            if label not in self._origins:
                origin = self._origins[label] = elements.get(label) or self.origin(label)
                if origin.output in abscissae and np.isfinite(values).any():
                    self._positions[origin] = values[np.isfinite(values)].mean()
        # An abscissa only says where the elements lie.
        left_out = abscissae - set(self._declaration.key_outputs)
        outputs = (each.output for each in self._origins.values() if each.output not in left_out)
        names = self._wanted or dict.fromkeys(outputs)
        chosen = (label for name in names for label in self._meant_by(name) or [name])
        self.chosen = list(dict.fromkeys(chosen))

    def _meant_by(self, name: str) -> list[str]:
        """A name stands for all of its elements and load cases."""
        return [
            label
            for label, origin in self._origins.items()
            if name in (label, origin.output, label.partition(": ")[0])
        ]


def checked_outputs(declaration: Declaration, outputs: Any) -> tuple[str, ...] | None:
    """The names that were asked for, as far as they can be checked without a run."""
    if outputs is None:
        return None
    names = as_list(outputs)
    if not names or not all(name and isinstance(name, str) for name in names):
        raise ExplorerError(f"outputs must be a name or a list of names, not {outputs!r}")
    declared = [*(declaration.model.outputs or ()), *(each.name for each in declaration.objectives)]
    for name in names:
        if name in declaration.input_names:
            raise ExplorerError(f"{name!r} is an input, so it cannot be one of the outputs")
        if declaration.model.outputs and not _is_part_of(name, declared):
            raise unknown("output", name, dict.fromkeys(declared))
    return tuple(dict.fromkeys(map(str, names)))


def _is_part_of(label: str, outputs: Iterable[str]) -> bool:
    rests = (label.removeprefix(name) for name in outputs if label.startswith(name))
    return any(map(_ELEMENT_AND_LOAD.fullmatch, rests))
