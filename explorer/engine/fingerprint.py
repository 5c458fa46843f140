"""A hash of a run that is the same in every process, and changes with the model's code or data.

It follows the user's functions into their globals, closures, classes and sibling modules. An
installed library counts by its version. Files that a model opens are not seen.
"""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from explorer.declare.model import Model
from explorer.engine.local_code import (
    PACKAGE,
    all_code,
    imported_by,
    is_local,
    is_local_path,
    sources_of,
)
from explorer.errors import ExplorerError

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
_CLASS_NOISE = {"__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__"}


def fingerprint(*parts: Any) -> str:
    try:
        return _Hasher().of((_own_code(), *parts)).hex()
    except RecursionError:
        raise ExplorerError("the model's data is nested too deeply for a checkpoint") from None


@functools.cache
def _own_code() -> bytes:
    """Ours and the libraries' decide which designs an analysis asks for."""
    from importlib import metadata

    versions = [metadata.version(name) for name in ("numpy", "scipy", "pymoo", "SALib")]
    files = sorted(PACKAGE.rglob("*.py"))
    return _digest([repr(versions).encode(), *(file.read_bytes() for file in files)])


def _digest(parts: Iterable[bytes]) -> bytes:
    digest = hashlib.blake2b(digest_size=12)
    for part in parts:
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.digest()


class _Hasher:
    def __init__(self) -> None:
        # Holding the object keeps its id from being given to another.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def of(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            return value if isinstance(value, bytes) else ascii(value).encode()
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, b"cycle")
            kind = type(value).__qualname__.encode()
            self._seen[id(value)] = (value, _digest([kind, *map(self.of, self._parts(value))]))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if type(value).__name__ in ("dict", "mappingproxy"):
            return list(value.items())
        if type(value) is np.ndarray:
            data = value.tolist() if value.dtype == object else value.tobytes()
            return value.dtype.str, value.shape, data
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_exceptiontable, value.co_consts, names
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        return self._instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        parts = [code, function.__defaults__, function.__kwdefaults__, cells]
        if not is_local_path(code.co_filename) or code.co_filename.startswith("<frozen"):
            return [*parts, sys.modules.get(function.__module__)]
        names = list(dict.fromkeys(name for each in all_code(code) for name in each.co_names))
        used = {n: v for n, v in _picked(function.__globals__, names).items() if n != "__name__"}
        lazy = imported_by(function)
        # What `helper.table` holds now may differ from what helper.py says.
        modules = [*used.values(), *cells, *(sys.modules.get(name) for name in lazy)]
        members: list[Any] = []
        for module in modules:
            if is_local(module):
                found = _picked(vars(module), names)
                modules += [m for m in found.values() if is_local(m) and not _among(m, modules)]
                members.append(found)
        return [*parts, used, vars(function), members, [each.text for each in lazy.values()]]

    def _module(self, module: ModuleType) -> list[Any]:
        name, file = module.__name__, vars(module).get("__file__")
        if is_local(module) and (sources := sources_of([name])):
            return [each.text for each in sources.values()]
        version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", None)
        readable = file and Path(file).is_file() and (is_local(module) or file.endswith(".py"))
        return [name, str(version), Path(str(file)).read_bytes() if readable else None]

    def _class(self, kind: type) -> list[Any]:
        module = sys.modules.get(kind.__module__)
        if module is not None and kind.__module__ != "__main__" and not is_local(module):
            return [kind.__qualname__, module]
        members = {name: each for name, each in vars(kind).items() if name not in _CLASS_NOISE}
        return [kind.__qualname__, kind.__bases__, members]

    def _instance(self, value: Any) -> list[Any]:
        kind = type(value)
        if value is np.random.mtrand._rand:  # SciPy's distributions point to it; we never draw
            return []
        if isinstance(value, Model):
            ours = ("function", "name", "vectorized", "broadcast", "units", "valid", "outputs")
            return [getattr(value, name) for name in ours]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        extra = [value.fingerprint()] if callable(getattr(kind, "fingerprint", None)) else []
        if kind.__module__.startswith("explorer.") and dataclasses.is_dataclass(value):
            return [*extra, *(getattr(value, field.name) for field in dataclasses.fields(value))]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # an open file, a lock, a loaded library
            recipe = None
        if not isinstance(recipe, tuple):
            wrapped = [getattr(value, name, None) for name in ("__wrapped__", "py_func")]
            return [kind, *extra, recipe, wrapped, getattr(value, "__dict__", None)]
        method = getattr(value, "__func__", None)
        return [*extra, method, *recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _picked(namespace: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


def _among(value: Any, values: list[Any]) -> bool:
    return any(value is each for each in values)


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
