"""`explorer list`, `describe` and `new`."""

import inspect
import textwrap
from pathlib import Path

from explorer import models
from explorer.cli import study_files
from explorer.declare.model import Model
from explorer.errors import ExplorerError, unknown
from explorer.files import replacing
from explorer.reports import model_sheet
from explorer.reports.common.blocks import Table
from explorer.reports.summary import render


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
    inputs = Table("Inputs", model_sheet.INPUT_COLUMNS, model_sheet.input_rows(model))
    outputs = Table("Outputs", model_sheet.OUTPUT_COLUMNS, model_sheet.output_rows(model))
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
