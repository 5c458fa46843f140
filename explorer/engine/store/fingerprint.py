"""What identifies a model in a checkpoint, and what identifies one call that uses it."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from explorer.declare.declaration import Declaration
from explorer.engine.store.hashing import Hasher
from explorer.errors import ExplorerError
from explorer.external.solver import Solver

# A model that fills a cache or counts its calls changes its own hash, and is still the same model.
# For each state that a run has left an object in, this holds its hash from before any run.
_ORIGINS: dict[bytes, bytes] = {}
# A model that holds a large table of texts must not cost a search of the disk for each.
_MOST_TEXTS, _MOST_FOLDERS = 2000, 10
_LONGEST_SCRIPT = 100_000
_LIKE_A_PATH = re.compile(r"[/\\]|\.[^\W\d]")
_WORD = re.compile(r"[\w./\\:~-]+")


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
