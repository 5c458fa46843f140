"""Packs a job with the user's modules, and rebuilds it in a process that cannot import them.

The user's modules travel by value, with the very globals that they have here, and are modules there
too: whole if the model can reach the module itself, and else only what its functions use. One that
cannot (it holds an open library or a connection), or that is not imported yet, travels as source,
and then gets the present values of its plain data.
"""

import ctypes
import functools
import importlib.abc
import importlib.util
import io
import marshal
import os
import pickle
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from explorer.engine.user_code.find import (
    Source,
    globals_of,
    imported_by,
    is_local,
    is_local_path,
    sources_of,
)
from explorer.errors import ExplorerError
from explorer.version import __version__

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
        return namespace_of, (_lineage(self.module),)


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
            return module_of, (_lineage(obj),), members, None, None, fill
        if isinstance(obj, CodeType):  # cloudpickle would drop the file's name, which errors quote
            return marshal.loads, (marshal.dumps(obj),)
        if isinstance(obj, ctypes.CDLL):  # cloudpickle would send its address
            raise pickle.PicklingError("it holds a loaded library")
        if isinstance(obj, _CACHED_FUNCTION) and _is_users(obj.__wrapped__):
            return cached, (obj.__wrapped__, obj.cache_parameters())
        if type(obj) in _LOCKS:
            return _LOCKS[type(obj)], ()
        if isinstance(obj, MappingProxyType):
            return read_only, (dict(obj),)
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
            return empty_function, (obj.__code__, home), *recipe[2:]
        return recipe


def _lineage(module: ModuleType) -> list[dict[str, Any]]:
    """What makes an empty module like this one, and like each package above it."""
    header = {key: vars(module)[key] for key in _HEADER if key in vars(module)}
    if "__path__" in header:
        header["__path__"] = list(header["__path__"])
    # A script or a study file must never run again.
    importable = module.__name__ != "__main__" and vars(module).get("__loader__")
    if importable and header.get("__file__"):
        header["__getattr__"] = functools.partial(complete, module.__name__)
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
    return pickle.dumps((platform_versions(), rest))


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return type(value) is dict and all(map(_is_plain, value.items()))
    if isinstance(value, list | tuple | set):
        return type(value) in (list, tuple, set) and all(map(_is_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype != object
    return type(value) in _SCALARS


def unpack(payload: bytes) -> Any:
    """The job, in a process of its own: this changes its folder, arguments and imports."""
    versions, rest = pickle.loads(payload)
    if versions != platform_versions():
        raise ExplorerError(f"a worker has {platform_versions()}, but this process has {versions}")
    folder, sys.argv[:], folders, sources, data, blob = pickle.loads(rest)
    with suppress(OSError):  # so that a model finds its files where the machines share a disk
        os.chdir(folder)
    sys.path += [each for each in folders if each not in sys.path]
    sys.meta_path.insert(0, _SourceImporter(sources, data))
    loose: dict[str, Any] = {}
    for namespace, values in iter(pickle.Unpickler(io.BytesIO(blob)).load, None):
        (loose if namespace is None else namespace).update(values)
    return loose[""]


def platform_versions() -> str:
    return f"explorer {__version__} on Python {sys.version_info[0]}.{sys.version_info[1]}"


def module_of(lineage: list[dict[str, Any]]) -> ModuleType:
    module = None
    for header in lineage:
        package, name = module, header["__name__"]
        if name not in sys.modules or name == "__main__":  # the user's script moves into ours
            vars(sys.modules.setdefault(name, ModuleType(name))).update(header)
            if package:
                vars(package).setdefault(name.rpartition(".")[2], sys.modules[name])
        module = sys.modules[name]
    assert module is not None
    return module


def namespace_of(lineage: list[dict[str, Any]]) -> dict[str, Any]:
    return vars(module_of(lineage))


def empty_function(code: CodeType, namespace: dict[str, Any]) -> FunctionType:
    return FunctionType(code, namespace, closure=tuple(CellType() for _ in code.co_freevars))


def fill(module: ModuleType, members: dict[str, Any]) -> None:
    vars(module).pop("__getattr__", None)
    vars(module).update(members)


def complete(name: str, wanted: str) -> Any:
    """Run the file of a module that came in part, since an unforeseen import wants more of it."""
    namespace = vars(sys.modules[name])
    path = Path(namespace["__file__"])
    if (wanted.startswith("__") and wanted != "__all__") or not path.is_file():
        raise AttributeError(f"module {name!r} has no attribute {wanted!r}")
    del namespace["__getattr__"]
    sent = dict(namespace)
    exec(compile(path.read_bytes(), path, "exec"), namespace)
    namespace.update(sent)
    return getattr(sys.modules[name], wanted)


def cached(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def read_only(mapping: dict[Any, Any]) -> Any:
    return MappingProxyType(mapping)


class _SourceImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, sources: dict[str, Source], data: dict[str, dict[str, Any]]) -> None:
        self.sources, self.data = sources, data

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in self.sources:
            return None
        file = self.sources[name].path
        folders = [os.path.dirname(file)] if file.endswith("__init__.py") else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec"), vars(module))
        vars(module).update(self.data.get(module.__name__, {}))
