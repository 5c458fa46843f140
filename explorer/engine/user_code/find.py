"""Tells the user's own code from installed libraries, and finds what it imports."""

import dis
import functools
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

PACKAGE = Path(__file__).parents[2]
_NAMED_AT_RUN_TIME = (FunctionType, ModuleType, int, float, np.ndarray)


class Source(NamedTuple):
    path: str
    text: bytes


@functools.cache
def is_local_path(path: str) -> bool:
    resolved = Path(path).resolve()
    if resolved.is_relative_to(PACKAGE.resolve()):
        return resolved.parent.name == "studies"
    installed = {"site-packages", "dist-packages"} & set(resolved.parts)
    return not installed and not resolved.is_relative_to(
        Path(sysconfig.get_path("stdlib")).resolve()
    )


def is_local(module: object) -> bool:
    """Whether a module is the user's own, so that a worker may not be able to import it."""
    if not issubclass(type(module), ModuleType):  # isinstance believes a pretender
        return False
    names = object.__getattribute__(module, "__dict__")  # a lazy module must not wake
    path = names.get("__file__")
    if path is None and getattr(names.get("__spec__"), "origin", "") is None:
        path = next(iter(names.get("__path__", ())), None)  # a folder without __init__.py
    return isinstance(path, str) and is_local_path(path)


def all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from all_code(constant)


def globals_of(function: FunctionType) -> dict[str, Any]:
    """The globals that a function reads; with `eval` or `globals`, those that it is likely to."""
    code, known = function.__code__, function.__globals__
    steps = (step for each in all_code(code) for step in dis.get_instructions(each))
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    if {"eval", "exec", "globals"} & set(names):
        names += [word for text in _texts(code) for word in re.findall(r"\w+", text)]
        names += [n for n, v in known.items() if isinstance(v, _NAMED_AT_RUN_TIME) and n[0] != "_"]
    return {name: known[name] for name in names if name in known and name != "__name__"}


def _texts(code: CodeType) -> list[str]:
    return [text for each in all_code(code) for text in each.co_consts if isinstance(text, str)]


def imported_by(function: FunctionType) -> dict[str, Source]:
    """The local modules that a function imports in its body, and those that they import."""
    return sources_of(_imports(function.__code__, function.__globals__.get("__package__")))


def sources_of(names: Iterator[str] | list[str]) -> dict[str, Source]:
    """The source of those modules that are local, and of the local ones that they import."""
    found: dict[str, Source] = {}
    pending, seen = list(names), set()
    while pending:
        name = pending.pop()
        if name in seen or name == "__main__":
            continue
        seen.add(name)
        if (source := _source(name)) is None:
            continue
        found[name] = source
        package = name if source.path.endswith("__init__.py") else name.rpartition(".")[0]
        try:
            pending += _imports(compile(source.text, source.path, "exec"), package)
        except SyntaxError:
            continue  # the import itself will report it
        pending.append(name.rpartition(".")[0] or name)
    return dict(sorted(found.items()))


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    for each in all_code(code):
        if {"import_module", "__import__"} & set(each.co_names):
            yield from (text for text in _texts(each) if re.fullmatch(r"\w+(\.\w+)*", text))
        steps = [s for s in dis.get_instructions(each) if s.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            try:
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            except (ImportError, TypeError):
                continue
            yield name
            yield from (f"{name}.{member}" for member in members.argval or ())


def _source(name: str) -> Source | None:
    """Finds a module's file without running it or its packages."""
    path = getattr(sys.modules.get(name), "__file__", None)
    if path is None:
        folders = None
        for part in name.split("."):
            spec = PathFinder.find_spec(part, folders) if folders != [] else None
            if spec is None:
                return None
            folders, path = list(spec.submodule_search_locations or ()), spec.origin
        if path is None:  # a folder without __init__.py
            local = folders and is_local_path(folders[0])
            return Source(f"{folders[0]}/__init__.py", b"") if folders and local else None
    if not path.endswith(".py") or not is_local_path(path) or not Path(path).is_file():
        return None
    return Source(path, Path(path).read_bytes())
