"""Rebuilds, in a model process, the job and the user's modules that `shipping` has packed."""

import functools
import importlib.abc
import importlib.util
import io
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from explorer.engine.user_code.find import Source
from explorer.errors import ExplorerError
from explorer.version import __version__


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
