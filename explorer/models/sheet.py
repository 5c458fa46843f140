"""Declares a built-in model from one table of inputs and one of outputs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from explorer.declare.model import Function, Model, model
from explorer.declare.validity import describe_range
from explorer.declare.variables import Variable

if TYPE_CHECKING:
    from xarray import Dataset

# A number, or a NumPy array of them that broadcasts against the other inputs.
Array = Any
# Dimensions, values, unit and description.
Curve = tuple[str | tuple[str, ...], Array, str, str]


def built_in(
    *,
    inputs: Mapping[str, tuple[str, str, Variable]],
    outputs: Mapping[str, tuple[str, str]],
    curves: Callable[..., Mapping[str, Curve]],
    draw: Callable[[Any, Mapping[str, Any], "Dataset"], None],
    follows: Sequence[Function] = (),
) -> Callable[[Function], Model]:
    """Each row is (unit, description), and for an input its valid range. "" is no unit.

    `curves` takes one design's inputs and outputs by keyword. `draw` takes an empty figure, a dict
    of the same, and the curves. Each of `follows` has the name of an input, and gives its value
    from others if it is not given.
    """
    rows = {**inputs, **outputs}

    def declare(function: Function) -> Model:
        def dataset(**given: Any) -> "Dataset":
            return _dataset(curves(**given, **declared(**given)))

        def figure(canvas: Any, design: Mapping[str, Any]) -> None:
            # A saved design lacks the inputs that the model has gained since.
            given = {name: design.get(name, value) for name, value in declared.defaults.items()}
            design = given | declared(**given)
            draw(canvas, design, _dataset(curves(**design)))

        declared = model(
            function,
            broadcast=True,
            units={name: row[0] for name, row in rows.items()},
            descriptions={name: row[1] for name, row in rows.items()},
            valid={name: row[2] for name, row in inputs.items()},
            outputs=outputs,
            figure=figure,
            curves=dataset,
        )
        declared.follows = {law.__name__: partial(_called_by_name, law) for law in follows}
        declared.__doc__ = _docstring(declared)
        return declared

    return declare


def _called_by_name(law: Function, inputs: Mapping[str, Any]) -> float:
    return float(law(*(inputs[name] for name in inspect.signature(law).parameters)))


def _docstring(declared: Model) -> str:
    """The function's summary, and every input and output in NumPy's style, for `help`."""

    def meaning(name: str) -> str:
        return ", ".join(filter(None, [declared.descriptions[name], declared.units[name]]))

    lines = [inspect.getdoc(declared.function) or "", "", "Parameters", "----------"]
    for name, default in declared.defaults.items():
        lines.append(f"{name} : {describe_range(declared.valid[name])}, default {default!r}")
        lines.append(f"    {meaning(name)}")
    lines += ["", "Returns", "-------", "dict", "    Numbers, or arrays if an input is one:", ""]
    lines += [f"    - ``{name}``: {meaning(name)}" for name in declared.outputs or ()]
    return "\n".join(lines)


def _dataset(curves: Mapping[str, Curve]) -> "Dataset":
    from xarray import Dataset

    return Dataset(
        {
            name: (dims, values, {"units": unit, "long_name": description})
            for name, (dims, values, unit, description) in curves.items()
        }
    )
