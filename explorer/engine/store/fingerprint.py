"""What identifies a model, and a call of it: hashes that are the same in every process.

The user's functions are followed into their globals, closures, classes and sibling modules. An
installed library counts by its version. explorer's own classes and functions count by their names
alone, so that an upgrade keeps the stored runs; only a built-in model counts by its source.
"""

import ctypes
import dataclasses
import functools
import hashlib
import itertools
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from explorer.declare.declaration import Declaration
from explorer.declare.model import Model
from explorer.engine.user_code.find import (
    PACKAGE,
    Source,
    all_code,
    globals_of,
    imported_by,
    is_local,
    is_local_path,
    sources_of,
)
from explorer.errors import ExplorerError
from explorer.external.solver import Solver

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
_SETTINGS = (int, float, str, list, tuple, dict, np.ndarray)
_CLASS_NOISE = {"__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__"}
# Among these are work arrays of uninitialised memory.
_OF_A_SPLINE = {"ext", "_data", "_eval_args", "_spline_class"}
_GLOBAL_GENERATOR = getattr(np.random.random_sample, "__self__", object())
_CACHED_FUNCTION: Any = type(functools.cache(len))
_BUILT_IN_MODELS = PACKAGE / "models"
_OF_A_MODEL = {
    "function": None,
    "vectorized": "the option vectorized",
    "broadcast": "the option broadcast",
    "units": "the units",
    "valid": "the valid ranges",
}
# A model that fills a cache or counts its calls changes its own hash, and is still the same model.
# For each state that a run has left an object in, this holds its hash from before any run.
_ORIGINS: dict[bytes, bytes] = {}
# A model that holds a large table of texts must not cost a search of the disk for each.
_MOST_TEXTS, _MOST_FOLDERS = 2000, 10
_LONGEST_SCRIPT = 100_000
_LIKE_A_PATH = re.compile(r"[/\\]|\.[^\W\d]")
_WORD = re.compile(r"[\w./\\:~-]+")


def _digest(parts: Iterable[bytes]) -> bytes:
    digest = hashlib.blake2b(digest_size=12)
    for part in parts:
        digest.update(len(part).to_bytes(8))
        digest.update(part)
    return digest.digest()


class Hasher:
    """
    Attributes:
        named: what has been met that a user knows by name, by a few words for each.
        texts: the texts and paths that have been met, some of which may name files.
    """

    def __init__(self, files: dict[Any, bytes]) -> None:
        self.named: list[tuple[str, Any]] = []
        self.texts: dict[str, None] = {}
        self._files = files  # each counts as it was first read
        # Holding the object keeps its id from being given to another.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def of(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            if type(value) is str:
                self.texts[value] = None
            return value if isinstance(value, bytes) else ascii(value).encode()
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, b"cycle")
            kind = type(value).__qualname__.encode()
            self._seen[id(value)] = (value, _digest([kind, *map(self.of, self._parts(value))]))
        return self._seen[id(value)][1]

    def take_for(self, value: Any, digest: bytes) -> None:
        """From now on, give this hash for this very object."""
        self._seen[id(value)] = (value, digest)

    def _texts(self, sources: dict[str, Source]) -> list[bytes]:
        texts = {path: self._files.setdefault(path, text) for path, text in sources.values()}
        self.named += [(os.path.basename(path), text) for path, text in texts.items()]
        return list(texts.values())

    def _file(self, path: str) -> bytes | None:
        found = os.path.isfile(path)
        return self._files.setdefault(path, Path(path).read_bytes()) if found else None

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if type(value) in (dict, MappingProxyType):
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
            # Handed around as an object, so any of its settings may be read.
            members = vars(value).items() if is_local(value) else ()
            data = {n: v for n, v in members if isinstance(v, _SETTINGS) and n[0] != "_"}
            return [*self._module(value), data]
        if isinstance(value, type):
            return self._class(value)
        return self._instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        parts = [code, *defaults, cells]
        home = sys.modules.get(function.__globals__.get("__name__", ""))
        if home is not None and _is_ours(home):
            return [function.__qualname__, cells, home]
        if not is_local_path(code.co_filename) or code.co_filename.startswith("<frozen"):
            return [*parts, home]
        names = list(dict.fromkeys(name for each in all_code(code) for name in each.co_names))
        used, lazy = globals_of(function), imported_by(function)
        # What `helper.table` holds now may differ from what helper.py says.
        modules = [*used.values(), *cells, *(sys.modules.get(name) for name in lazy)]
        members: list[Any] = []
        for module in modules:
            if is_local(module):
                found = _picked(vars(module), names)
                modules += [m for m in found.values() if is_local(m) and not _among(m, modules)]
                members.append(found)
        known = {**used, **dict(zip(code.co_freevars, cells, strict=True))}
        known |= {name: value for found in members for name, value in found.items()}
        self.named += [(n, v) for n, v in known.items() if not _has_own_entry(v)]
        self.named.append((f"the code of {function.__name__}", code))
        self.named.append((f"the defaults of {function.__name__}", defaults))
        self.texts[os.path.dirname(code.co_filename)] = None
        if "getattr" not in names:  # then `members` has all that it reads of them
            used = {n: self._module(v) if is_local(v) else v for n, v in used.items()}
        return [*parts, used, vars(function), members, self._texts(lazy)]

    def _module(self, module: ModuleType) -> list[Any]:
        name, file = module.__name__, vars(module).get("__file__")
        if is_local(module) and (sources := sources_of([name])):
            return self._texts(sources)
        if _is_ours(module):
            return self._built_in_source(Path(str(file)))
        version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", None)
        readable = file and (is_local(module) or file.endswith(".py"))
        self.named.append((f"the version of {name.partition('.')[0]}", str(version)))
        return [name, str(version), self._file(str(file)) if readable else None]

    def _built_in_source(self, file: Path) -> list[Any]:
        if _BUILT_IN_MODELS not in file.parent.parents:
            return []
        source = [self._file(str(each)) for each in sorted(file.parent.glob("*.py"))]
        self.named.append((f"the built-in model {file.parent.name}", source))
        return source

    def _class(self, kind: type) -> list[Any]:
        module = sys.modules.get(kind.__module__)
        if module is not None and kind.__module__ != "__main__" and not is_local(module):
            return [kind.__qualname__, module]
        members = {name: each for name, each in vars(kind).items() if name not in _CLASS_NOISE}
        return [kind.__qualname__, kind.__bases__, members]

    def _instance(self, value: Any) -> list[Any]:
        kind = type(value)
        # SciPy's distributions point to the global generator, and we never draw from it.
        if value is _GLOBAL_GENERATOR or value is os.environ:
            return []
        if isinstance(value, ctypes.CDLL):
            return [value._name, self._file(str(value._name))]
        if _is_a(value, "scipy.interpolate", "UnivariateSpline"):
            own = [item for item in vars(value).items() if item[0] not in _OF_A_SPLINE]
            return [kind, value.get_knots(), value.get_coeffs(), value.ext, *own]
        if kind.__module__ == "pint.registry" and hasattr(kind, "get_root_units"):
            return [kind, _unit_sizes(value)]  # its caches differ in every process
        if isinstance(value, Model):
            self.named += [(words, getattr(value, n)) for n, words in _OF_A_MODEL.items() if words]
            return [getattr(value, name) for name in _OF_A_MODEL]
        if isinstance(value, PurePath):
            return [str(value)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, Solver):
            files = self._files.setdefault(id(value), value.fingerprint())
            settings = _settings(value)
            self.named += [(f"the command's {name}", each) for name, each in settings.items()]
            self.named.append(("the command's program, template or files", [files]))
            return [files, settings]
        if kind.__module__.startswith("explorer.") and dataclasses.is_dataclass(value):
            return [_settings(value)]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # an open file, a lock, a loaded library
            recipe = None
        if not isinstance(recipe, tuple):
            return [kind, recipe, *_inside(value)]
        method = value.__func__ if isinstance(value, MethodType) else None
        return [method, *recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the model does not use."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _attribute(value: Any, name: str) -> Any:
    try:
        return getattr(value, name)
    except Exception:  # a user's `__getattr__` may raise anything, often KeyError
        return None


def _has_own_entry(value: Any) -> bool:
    """Functions, also decorated ones, and modules are named where they are hashed."""
    return isinstance(value, FunctionType | ModuleType | Model | _CACHED_FUNCTION)


def _is_ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] == "explorer" and not is_local(module)


def _settings(value: Any) -> dict[str, Any]:
    """The fields of one of our dataclasses that are set, so that a new option changes no hash."""
    fields = sorted(dataclasses.fields(value), key=lambda field: field.name)
    given = ((field, getattr(value, field.name)) for field in fields if field.compare)
    return {f.name: each for f, each in given if each is not None and each is not f.default}


def _unit_sizes(registry: Any) -> list[str]:
    """Each unit of a pint registry, in the registry's root units."""
    sizes = []
    for name in sorted(registry):
        with suppress(Exception):  # pint cannot parse a few of its own symbols
            size = registry.Quantity(1.0, name).to_root_units()
            sizes.append(f"{name} {size.magnitude:.12g} {sorted(size.unit_items())}")
    return sizes


def _inside(value: Any) -> list[Any]:
    """What can be seen of an object that does not pickle."""
    names = ["__wrapped__", "py_func", "__dict__", "_objects"]  # the last is ctypes's library
    if type(value).__name__ == "SuperLU":
        names += ["L", "U", "perm_r", "perm_c"]
    modules = filter(is_local, list(sys.modules.values())) if callable(value) else ()
    compiled = (m for m in modules if not (vars(m).get("__file__") or ".py").endswith(".py"))
    homes = [module for module in compiled if _among(value, list(vars(module).values()))]
    return [*(_attribute(value, name) for name in names), *homes]


def _picked(namespace: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


def _among(value: Any, values: list[Any]) -> bool:
    return any(value is each for each in values)


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


class Fingerprint(NamedTuple):
    model: str
    # A hash for each named part of the model, so that a change can be put in words.
    parts: dict[str, str]
    fixed: dict[str, str]  # a hash for each fixed input
    request: str  # of the whole study, and what is asked of it
    files: list[str]  # existing files that the model's code or data names


@contextmanager
def fingerprint(declaration: Declaration, request: Any = None) -> Iterator[Fingerprint]:
    """The hashes for the call that takes place inside the block."""
    files: dict[Any, bytes] = {}
    hasher = Hasher(files)
    changeable = (declaration.model, *declaration.fixed.values())
    try:
        hashes = [hasher.of(each) for each in changeable]
        origins = [_ORIGINS.get(each, each) for each in hashes]
        parts, named_files = _parts(hasher), _data_files(declaration, hasher.texts)
        for each, origin in zip(changeable, origins, strict=True):
            hasher.take_for(each, origin)
        whole = hasher.of((declaration, request))
    except RecursionError:
        raise ExplorerError("the model's data is nested too deeply for a checkpoint") from None
    fixed = {name: each.hex() for name, each in zip(declaration.fixed, origins[1:], strict=True)}
    try:
        yield Fingerprint(origins[0].hex(), parts, fixed, whole.hex(), named_files)
    finally:
        # With the files as they were: an edit during the run is not the model's doing.
        with suppress(Exception):
            _ORIGINS.update(zip(map(Hasher(files).of, changeable), origins, strict=True))


def _parts(hasher: Hasher) -> dict[str, str]:
    values = defaultdict(list)
    for words, value in list(hasher.named):
        values[words].append(value)
    return {words: hasher.of(each).hex() for words, each in values.items()}


def _data_files(declaration: Declaration, texts: Iterable[str]) -> list[str]:
    """The files that the model names, and those that a command's scripts and input decks name."""
    scripts = []
    if isinstance(solver := declaration.model.function, Solver):
        for path in (solver.arguments[0], *solver.named_files, *solver.copies.values()):
            with suppress(OSError):
                if os.path.getsize(path) < _LONGEST_SCRIPT:
                    scripts.append(Path(path).read_text(errors="replace"))
    return _files_among([*itertools.islice(texts, _MOST_TEXTS), *scripts])


def _files_among(texts: list[str]) -> list[str]:
    """The files that these texts name, as they stand or in a folder that another text names."""
    folders = [
        os.getcwd(),
        *(text for text in texts if os.path.isabs(text) and os.path.isdir(text)),
    ]
    words = (
        word for text in texts for word in (text, *_WORD.findall(text)) if _LIKE_A_PATH.search(word)
    )
    names = dict.fromkeys(itertools.islice(words, _MOST_TEXTS))
    paths = {
        os.path.join(folder, each)
        for folder in folders[:_MOST_FOLDERS]
        for name in names
        for each in (name, name.lstrip("/\\"))
    }
    return sorted(filter(os.path.isfile, paths))
