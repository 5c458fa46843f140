"""Packs a job for another process, which may be unable to import the user's files.

The user's modules travel by value, with the very globals that they have here, and are modules there
too: whole if the model can reach the module itself, and else only what its functions use. One that
cannot (it holds an open library or a connection), or that is not imported yet, travels as source,
and then gets the present values of its plain data.
"""

import ctypes
import functools
import io
import marshal
import os
import pickle
import sys
import threading
import warnings
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from explorer.engine.user_code import unpack as unpacking
from explorer.engine.user_code.find import (
    Source,
    globals_of,
    imported_by,
    is_local,
    is_local_path,
    sources_of,
)
from explorer.errors import ExplorerError

_REGISTRY = threading.Lock()  # cloudpickle keeps its list of by-value modules in a global
_SCALARS = (int, float, complex, str, bytes, bool, type(None))
_HEADER = ("__name__", "__file__", "__package__", "__path__")
_CACHED_FUNCTION = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}


class UnshippableError(ExplorerError):
    """The model holds something that cannot leave this process."""


class _Globals:
    """Stands for a module's namespace, so that there its functions and the module share one."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module

    def __reduce__(self) -> Any:
        return unpacking.namespace_of, (_lineage(self.module),)


class _Pickler(cloudpickle.Pickler):
    def __init__(
        self, file: io.BytesIO, by_value: list[ModuleType], sources: dict[str, Source]
    ) -> None:
        super().__init__(file)
        self.sources = sources
        self.modules = {module.__name__: module for module in by_value}
        self.homes = {id(vars(m)): _Globals(m) for m in (*by_value, sys.modules["__main__"])}
        # Namespaces with what they must hold, beyond what cloudpickle puts there.
        self.additions: list[tuple[Any, dict[str, Any]]] = []
        self._will_import(sources)

    def dump_all(self, job: Any) -> None:
        self._dump_additions()  # first, for the modules that are imported while the job is loaded
        self.dump((None, {"": job}))
        self._dump_additions()
        self.dump(None)

    def _dump_additions(self) -> None:
        while self.additions:
            self.dump(self.additions.pop())

    def _will_import(self, sources: dict[str, Source]) -> None:
        self.sources |= sources
        self.additions.append((None, {n: self.modules[n] for n in sources if n in self.modules}))

    def reducer_override(self, obj: Any) -> Any:
        if is_local(obj) and obj in self.modules.values():
            members = {name: each for name, each in vars(obj).items() if name != "__builtins__"}
            return unpacking.module_of, (_lineage(obj),), members, None, None, unpacking.fill
        if isinstance(obj, CodeType):  # cloudpickle would drop the file's name, which errors quote
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, ctypes.CDLL):  # cloudpickle would send its address
            raise pickle.PicklingError("it holds a loaded library")
        if isinstance(obj, _CACHED_FUNCTION) and _is_users(obj.__wrapped__):
            return unpacking.cached, (obj.__wrapped__, obj.cache_parameters())
        if type(obj) in _LOCKS:
            return _LOCKS[type(obj)], ()
        if isinstance(obj, MappingProxyType):
            return unpacking.read_only, (dict(obj),)
        if _is_users(obj):
            self._will_import(imported_by(obj))
            self.additions.append((self.homes.get(id(obj.__globals__)), globals_of(obj)))
        if issubclass(type(obj), type | FunctionType):
            # A model's own use of pickle or multiprocessing looks it up by its name.
            namespace = getattr(sys.modules.get(obj.__module__), "__dict__", {})
            if id(namespace) in self.homes and namespace.get(name := obj.__name__) is obj:
                self.additions.append((self.homes[id(namespace)], {name: obj}))
        recipe = super().reducer_override(obj)
        by_value = isinstance(obj, FunctionType) and recipe is not NotImplemented
        if by_value and (home := self.homes.get(id(obj.__globals__))):
            # We make the function, in its module's namespace; cloudpickle fills in the rest.
            return unpacking.empty_function, (obj.__code__, home), *recipe[2:]
        return recipe


def _lineage(module: ModuleType) -> list[dict[str, Any]]:
    """What makes an empty module like this one, and like each package above it."""
    header = {key: vars(module)[key] for key in _HEADER if key in vars(module)}
    if "__path__" in header:
        header["__path__"] = list(header["__path__"])
    # A script or a study file must never run again.
    importable = module.__name__ != "__main__" and vars(module).get("__loader__")
    if importable and header.get("__file__"):
        header["__getattr__"] = functools.partial(unpacking.complete, module.__name__)
    package = sys.modules.get(module.__name__.rpartition(".")[0])
    return [*(_lineage(package) if package and is_local(package) else ()), header]


def _is_users(function: Any) -> bool:
    return isinstance(function, FunctionType) and is_local_path(function.__code__.co_filename)


def _dumps(value: Any, by_value: list[ModuleType], sources: dict[str, Source]) -> bytes:
    with _REGISTRY, warnings.catch_warnings(action="ignore"):
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in by_value if module.__name__ not in registered]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            file = io.BytesIO()
            _Pickler(file, by_value, sources).dump_all(value)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def _travels(value: Any, by_value: list[ModuleType]) -> bool:
    try:
        _dumps(value, by_value, {})
    except Exception:
        return False
    return True


def pack(job: Any) -> bytes:
    loaded = {
        name: module
        for name, module in list(sys.modules.items())
        if is_local(module) and module.__name__ == name != "__main__"
    }
    # Compiled code cannot travel by value, and neither can the package around it.
    compiled = {
        name.partition(".")[0]
        for name, module in loaded.items()
        if not (vars(module).get("__file__") or ".py").endswith(".py")
    }
    by_value = [m for name, m in loaded.items() if name.partition(".")[0] not in compiled]
    sources: dict[str, Source] = {}
    try:
        blob = _dumps(job, by_value, sources)
    except Exception:
        bound = {m.__name__.partition(".")[0] for m in by_value if not _travels(m, [m])}
        sources = sources_of([name for name in loaded if name.partition(".")[0] in bound])
        by_value = [m for m in by_value if m.__name__.partition(".")[0] not in bound]
        try:
            blob = _dumps(job, by_value, sources)
        except Exception as error:
            raise UnshippableError(
                f"the model cannot be sent to another process ({error}); create that object inside "
                "the function or in a module that the script imports, or run without workers and "
                "timeout"
            ) from error
    data = {
        name: {
            key: value
            for key, value in vars(loaded[name]).items()
            if not key.startswith("__") and _is_plain(value)
        }
        for name in sources.keys() & loaded.keys()
    }
    folders = [os.path.abspath(folder) for folder in sys.path if is_local_path(folder or ".")]
    rest = pickle.dumps((os.getcwd(), list(sys.argv), folders, sources, data, blob))
    return pickle.dumps((unpacking.platform_versions(), rest))


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return type(value) is dict and all(map(_is_plain, value.items()))
    if isinstance(value, list | tuple | set):
        return type(value) in (list, tuple, set) and all(map(_is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype != object
    return type(value) in _SCALARS
