"""Finds and loads study files, which define `study`, and applies `--set NAME=VALUE` to them."""

import ast
import atexit
import inspect
import re
import shutil
import sys
import tempfile
import traceback
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from explorer.declare.distributions import LogNormal, Normal
from explorer.declare.variables import CatalogRows, Choice
from explorer.errors import ExplorerError, RunError, suggestion
from explorer.study import Study
from explorer.units.conversion import is_number

_loaded: dict[str, ModuleType] = {}


@dataclass(frozen=True)
class StudyFile:
    name: str
    study: Study
    question: str
    # The probability with which each constraint must hold, if the file asks for one.
    reliability: float | None


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout has them beside it.
    folder = package / "studies" if (package / "studies").is_dir() else package.parent / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.py"))}


def locate(name: str) -> Path:
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if name in shipped():
        return shipped()[name]
    raise ExplorerError(
        f"{name!r} is neither a file nor a shipped study; {suggestion(path.stem, shipped())}"
    )


def question_of(path: Path) -> str:
    """The first paragraph of the docstring, read without running the file."""
    docstring = ast.get_docstring(ast.parse(path.read_bytes())) or ""
    return " ".join(docstring.split("\n\n")[0].split())


def load(name: str) -> StudyFile:
    path = locate(name).resolve()
    module = _empty_module(path)
    try:
        with redirect_stdout(sys.stderr):  # standard output may be carrying a table
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        kind = RunError if isinstance(error, RunError) else ExplorerError
        raise kind(_located(error, path)) from error
    study = vars(module).get("study")
    if not isinstance(study, Study):
        raise ExplorerError(f"{name} must define `study = ex.Study(...)` at its top level")
    target = vars(module).get("reliability")
    question = inspect.cleandoc(module.__doc__ or "")
    return StudyFile(path.stem, study, question, target if is_number(target) else None)


def _empty_module(path: Path) -> ModuleType:
    """A module for the file, under a name by which a child process can import it too.

    A model that uses multiprocessing needs that wherever children are not forked. The name is not
    "__main__", so that the guarded part of a script stays out.
    """
    name = "study_" + re.sub(r"\W", "_", path.stem)
    if path not in shipped().values():
        sys.path.insert(0, str(path.parent))
        if _can_be_imported(path):
            name = path.stem
        else:
            _make_importable(path, name)
    module = module_from_spec(ModuleSpec(name, None))
    module.__file__ = str(path)
    sys.modules[name] = _loaded[name] = module
    return module


def _can_be_imported(path: Path) -> bool:
    """Not so `rev1.2.py`, or `random.py`, whose name belongs to a library."""
    name = path.stem
    is_taken = name in sys.stdlib_module_names or sys.modules.get(name) is not _loaded.get(name)
    return (
        path.suffix == ".py" and "." not in name and not (is_taken or path.with_suffix("").is_dir())
    )


def _make_importable(path: Path, name: str) -> None:
    """Put a module `name` on the path, which runs the file."""
    folder = tempfile.mkdtemp(prefix="explorer-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    code = f"__file__ = {str(path)!a}\nexec(compile({path.read_bytes()!r}, __file__, 'exec'))\n"
    Path(folder, f"{name}.py").write_text(code)
    sys.path.append(folder)


def _located(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    message = str(error) if isinstance(error, ExplorerError) else f"{type(error).__name__}: {error}"
    return f"{path.name}, line {lines[-1]}: {message}" if lines else f"{path.name}: {message}"


def with_settings(study: Study, settings: Iterable[str]) -> Study:
    """Fix each input, in place of its fixed value, its range, its cases or its load cases."""
    values = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals and text):
            raise ExplorerError(f"--set takes NAME=VALUE, such as speed=1.1, not {setting!r}")
        if name in values:
            raise ExplorerError(f"--set gives {name!r} twice")
        values[name] = text if _takes_labels(study, name) else _value(text)
    if not values:
        return study
    uncertain = dict(study.uncertain)
    for name in uncertain.keys() & values.keys():
        # Otherwise reliability would be taken about the old value.
        if uncertain[name].mean is None:  # it follows the value by itself
            continue
        if not isinstance(uncertain[name], Normal | LogNormal):
            raise ExplorerError(
                f"--set cannot move {name!r}, whose distribution is {uncertain[name]}; change it "
                "in the study file"
            )
        uncertain[name] = type(uncertain[name])(std=uncertain[name].std)
    variables = {name: each for name, each in study.variables.items() if name not in values}
    for name, each in study.variables.items():
        if name in values and isinstance(
            each, CatalogRows
        ):  # its label alone would bring no columns
            variables[name] = _one_row(each, name, values.pop(name))
    grids = {"cases": study.cases, "load_cases": study.load_cases}
    return study.replace(
        fixed={**study.fixed, **values},
        variables=variables,
        uncertain=uncertain,
        **{
            kind: {n: v for n, v in grid.items() if n not in values} for kind, grid in grids.items()
        },
    )


def _one_row(catalog: CatalogRows, name: str, label: Any) -> CatalogRows:
    row = catalog.places(name, np.array([label], dtype=object))
    columns = {column: values[row] for column, values in catalog.columns.items()}
    return CatalogRows([catalog.options[row[0]]], columns, catalog.units)


def _takes_labels(study: Study, name: str) -> bool:
    variable = study.variables.get(name)
    examples = [study.model.defaults.get(name), study.fixed.get(name), *study.cases.get(name, ())]
    examples += study.load_cases.get(name, ())
    examples += variable.options if isinstance(variable, Choice) else ()
    return any(isinstance(example, str) for example in examples)


def _value(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return [_value(part.strip()) for part in text[1:-1].split(",")]
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    return {"true": True, "false": False}.get(text.lower(), text)
