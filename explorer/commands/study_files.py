"""Finds and loads study files: Python files that define `study`."""

import ast
import inspect
import re
import sys
import traceback
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path

from explorer.declare.units import is_number
from explorer.errors import ExplorerError, RunError, suggestion
from explorer.study import Study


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
    # Not the file's own name, which could hide a library's; and not "__main__", so that a
    # script's guarded part stays out.
    module = module_from_spec(ModuleSpec("study_" + re.sub(r"\W", "_", path.stem), None))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if path not in shipped().values():
        sys.path.insert(0, str(path.parent))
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


def _located(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    message = str(error) if isinstance(error, ExplorerError) else f"{type(error).__name__}: {error}"
    return f"{path.name}, line {lines[-1]}: {message}" if lines else f"{path.name}: {message}"
