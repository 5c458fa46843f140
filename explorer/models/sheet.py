"""Declares a built-in model from one table of inputs and one of outputs."""

from collections.abc import Callable, Mapping
from typing import Any

from explorer.declare.model import Drawing, Function, Model, model
from explorer.declare.variables import Variable

# A number, or a NumPy array of them that broadcasts against the other inputs.
Array = Any


def built_in(
    *,
    inputs: Mapping[str, tuple[str, str, Variable]],
    outputs: Mapping[str, tuple[str, str]],
    figure: Drawing,
) -> Callable[[Function], Model]:
    """Each row is (unit, description), and for an input its valid range. "" is no unit."""
    rows = {**inputs, **outputs}
    return model(
        broadcast=True,
        units={name: row[0] for name, row in rows.items()},
        descriptions={name: row[1] for name, row in rows.items()},
        valid={name: row[2] for name, row in inputs.items()},
        outputs=outputs,
        figure=figure,
    )
