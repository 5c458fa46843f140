"""`explorer list`, `describe` and `new`."""

import inspect
import textwrap
from pathlib import Path

from explorer import models
from explorer.cli import study_files
from explorer.declare.model import Model
from explorer.declare.validity import describe_range
from explorer.errors import ExplorerError, unknown
from explorer.files import replacing
from explorer.reports.common.view import Table
from explorer.reports.summary import render
from explorer.units.conversion import is_number

INPUT_COLUMNS = ("input", "unit", "default", "valid range", "meaning")
OUTPUT_COLUMNS = ("output", "unit", "meaning")


def listing() -> str:
    purposes = {name: _purpose(getattr(models, name)) for name in models.__all__}
    questions = {name: study_files.question_of(p) for name, p in study_files.shipped().items()}
    width = max(map(len, purposes | questions)) + 4
    lines = []
    for title, entries in (("Models", purposes), ("\nStudies", questions)):
        lines.append(title)
        for name, text in entries.items():
            first = f"  {name}".ljust(width)
            lines.append(
                textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * width)
            )
    return "\n".join(lines)


def description(name: str) -> str:
    """A built-in model's sheet, or that of a study's model."""
    if name in models.__all__:
        model = getattr(models, name)
    elif name in study_files.shipped() or Path(name).is_file():
        model = study_files.load(name).study.model
    else:
        raise unknown("model", name, models.__all__)
    inputs = Table("Inputs", INPUT_COLUMNS, input_rows(model))
    outputs = Table("Outputs", OUTPUT_COLUMNS, output_rows(model))
    tables = [render(table) for table in (inputs, outputs) if table.rows]
    return "\n\n".join([f"{model.name}: {_purpose(model)}".rstrip(": "), *tables])


def new_study(path: Path, original: str | None) -> None:
    if path.suffix != ".py":
        raise ExplorerError(f"a study is a Python file, so {path.name!r} must end in .py")
    source = study_files.locate(original) if original else Path(__file__).with_name("template.py")
    text = source.read_bytes()
    if path.exists():
        raise ExplorerError(f"{path} exists already; choose another name")
    with replacing(path) as temporary:
        temporary.write_bytes(text)


def _purpose(model: Model) -> str:
    return " ".join((inspect.getdoc(model.function) or "").split("\n\n")[0].split())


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
