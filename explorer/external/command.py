"""An external solver as a model."""

import keyword
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from explorer.declare.model import Model, model
from explorer.errors import ExplorerError, unknown
from explorer.external.kept_folders import KeptFolders
from explorer.external.placeholders import placeholder_pattern, refuse_arithmetic
from explorer.external.solver import AS_IT_IS, STREAMS, Location, Reader, Solver
from explorer.units.conversion import is_quantity, to_unit


def command(
    arguments: Sequence[Location],
    *,
    read: Reader,
    template: Location | None = None,
    input_file: str | None = None,
    files: Iterable[Location] = (),
    writes: Iterable[str] = (),
    defaults: Mapping[str, Any] | None = None,
    markers: tuple[str, str] = ("{{", "}}"),
    env: Mapping[str, str] | None = None,
    keep_failed: Location | None = None,
    keep: Location | None = None,
    retries: int = 0,
    **options: Any,
) -> Model:
    """Make a model of a program, which runs once for each design in a scratch folder of its own.

    Each `{{name}}` in the arguments and the template is an input of the model.

    Parameters
    ----------
    arguments
        The program and its arguments. No shell reads them. One that names an existing file is
        passed as an absolute path.
    read
        `read(folder)` returns the dict of outputs: numbers, or lists of numbers such as a stress
        for each element. Beside the solver's own files, the folder holds what it printed, in
        stdout.txt and stderr.txt.
    template
        The text of the solver's input file, or the path of a file with that text.
    input_file
        Its name in the folder; by default the template's own, or input.txt.
    files
        Files and folders to copy into the folder.
    writes
        Arguments that name files which the solver writes; they are passed as they are.
    defaults
        Values for inputs that a study need not set.
    markers
        What stands around an input's name, if the solver itself uses double braces.
    env
        Variables to add to the solver's environment.
    keep_failed
        A folder in which to keep the scratch folders of failed designs.
    keep
        A folder in which to keep every design's folder. A later analysis reads them again, so a
        changed `read` costs one solver run, which checks that they still hold.
    retries
        How many more times a study tries a design that fails, as when a licence is busy.
    **options
        `units`, `name`, `descriptions`, `valid`, `outputs`, `axes` and `figure`, as for `model`.

    Returns
    -------
    Model
        A model for a `Study`. It can also be called with one design's inputs.
    """
    if isinstance(arguments, str) or not isinstance(arguments, Sequence) or not arguments:
        raise ExplorerError(
            "command needs a list of the program and its arguments, such as "
            f"['solver', '--width', '{{{{width}}}}'], not {arguments!r}; no shell splits a text"
        )
    if not callable(read):
        raise ExplorerError(f"read must be a function from a folder to a dict, not {read!r}")
    if options.keys() & {"vectorized", "broadcast"}:
        raise ExplorerError("a command runs one design at a time, so it cannot be vectorized")
    pattern = placeholder_pattern(markers)
    for each in (*arguments, template):
        if isinstance(each, str):
            refuse_arithmetic(each, markers)
    text, input_file = _template(template, input_file, pattern)
    refuse_arithmetic(text or "", markers)
    copies = _copies(files, input_file)
    local = {input_file, *STREAMS, *copies, *map(os.path.normpath, _listed(writes))}
    program = _program(arguments[0], pattern)
    located = [_located(each, local, pattern) for each in arguments[1:]]
    solver = Solver(
        arguments=(program, *(argument for argument, _ in located)),
        named_files=tuple(path for _, path in located if path),
        pattern=pattern,
        template=text,
        input_file=input_file,
        copies=copies,
        defaults=dict(defaults or {}),
        read=read,
        env={str(name): str(value) for name, value in (env or {}).items()},
        keep_failed=None if keep_failed is None else _absolute(keep_failed, "keep_failed"),
        kept=None if keep is None else KeptFolders(_absolute(keep, "keep")),
    )
    for path in (*solver.named_files, *copies.values()):
        if solver.kept and solver.kept.root.is_relative_to(path):
            raise ExplorerError(f"keep cannot lie inside {path}, which the solver is given")
    if not solver.inputs:
        raise ExplorerError(
            f"neither the arguments nor the template name an input, as in {'width'.join(markers)}"
        )
    for name in solver.inputs:
        if keyword.iskeyword(name) or not name.isidentifier():
            raise ExplorerError(f"{name!r} cannot name an input in Python; rename it")
    for name in solver.defaults.keys() - set(solver.inputs):
        raise unknown("input", name, solver.inputs)
    script = (located[0][1] if located else None) or program
    options = {"name": Path(script).stem, "retries": retries} | options
    for name, unit in model(solver, **options).units.items():
        given = solver.defaults.get(name)
        if is_quantity(given) or (unit and isinstance(given, str)):
            solver.defaults[name] = to_unit(given, unit, name)
    return model(solver, **options)


def _template(given: Location | None, name: str | None, pattern: str) -> tuple[str | None, str]:
    if given is None and name is not None:
        raise ExplorerError("input_file names the filled template, so it needs a template")
    text = (
        given if isinstance(given, str) and ("\n" in given or re.search(pattern, given)) else None
    )
    if given is not None and text is None:
        path = Path(_absolute(given, "template"))
        try:
            text, name = path.read_bytes().decode(*AS_IT_IS), name or path.name
        except OSError as error:
            raise ExplorerError(f"cannot read the template {given}: {error.strerror}") from None
    if text is None:
        return None, STREAMS[0]
    name = os.path.normpath(name or "input.txt")
    if not _is_inside(name) or name in STREAMS:
        raise ExplorerError(f"input_file must be a free name in the scratch folder, not {name!r}")
    return text, name


def _copies(files: Iterable[Location], input_file: str) -> dict[str, str]:
    copies: dict[str, str] = {}
    for each in _listed(files):
        original = _absolute(each, "each of files")
        if not os.path.exists(original):
            raise ExplorerError(f"there is no file {each} to copy for the solver")
        keeps_place = _is_inside(os.path.expanduser(each))
        name = os.path.normpath(each) if keeps_place else os.path.basename(original)
        if name in (input_file, *STREAMS) or copies.setdefault(name, original) != original:
            raise ExplorerError(f"two files in the scratch folder would be named {name!r}")
    return copies


def _program(given: Location, pattern: str) -> str:
    name = os.path.expanduser(_text(given, "the program"))
    if re.search(pattern, name):
        raise ExplorerError(f"the program {name!r} cannot depend on an input")
    here = os.path.abspath(name)
    # Links are not followed: a virtual environment's Python is one.
    if found := (isinstance(given, str) and shutil.which(name)) or shutil.which(here):
        return os.path.abspath(found)
    if os.path.isfile(here):
        raise ExplorerError(
            f"the program {name!r} is not executable; make it so, or put its interpreter first"
        )
    raise ExplorerError(f"cannot find the program {name!r}, neither here nor on the PATH")


def _located(given: Any, local: set[str], pattern: str) -> tuple[str, str | None]:
    """An argument as it works from the scratch folder, and the user's file that it names."""
    text = str(given) if isinstance(given, int | float) else _text(given, "an argument")
    option, equals, value = text.partition("=")
    start, name = (option + equals, value) if equals and not os.path.exists(text) else ("", text)
    place = Path(os.path.normpath(name))
    is_local = any(str(each) in local for each in (place, *place.parents))
    if is_local or re.search(pattern, text):
        return text, None
    # A bare word such as "run" may be a folder here by chance.
    spelt_as_path = not isinstance(given, str) or "/" in name or os.sep in name
    is_folder = spelt_as_path and os.path.isdir(name) and place.name != ""
    if not (os.path.isfile(name) or is_folder):
        return text, None
    path = os.path.abspath(name)
    ending = os.sep if name.endswith(("/", os.sep)) else ""
    return start + path + ending, path


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def _text(given: Any, role: str) -> str:
    if not isinstance(given, str | os.PathLike):
        raise ExplorerError(f"{role} must be a text or a path, not {given!r}")
    return os.fspath(given)


def _absolute(given: Location, role: str) -> str:
    return os.path.abspath(os.path.expanduser(_text(given, role)))


def _is_inside(name: Location) -> bool:
    return not os.path.isabs(name) and ".." not in Path(name).parts
