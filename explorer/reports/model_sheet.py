"""A model's inputs and outputs as rows of text."""

from explorer.declare.model import Model
from explorer.declare.validity import describe_range
from explorer.units.conversion import is_number

INPUT_COLUMNS = ("input", "unit", "default", "valid range", "meaning")
OUTPUT_COLUMNS = ("output", "unit", "meaning")


def input_rows(model: Model) -> list[tuple[str, ...]]:
    return [
        (
            name,
            model.units.get(name, ""),
            _default(model, name),
            describe_range(model.valid[name]) if name in model.valid else "",
            model.descriptions.get(name, ""),
        )
        for name in model.inputs
    ]


def output_rows(model: Model) -> list[tuple[str, ...]]:
    names = model.outputs or [name for name in model.units if name not in model.inputs]
    return [(name, model.units.get(name, ""), model.descriptions.get(name, "")) for name in names]


def _default(model: Model, name: str) -> str:
    if name not in model.defaults:
        return "required"
    default = model.defaults[name]
    if default is None:
        return "none"
    return f"{default:g}" if is_number(default) else repr(default)
