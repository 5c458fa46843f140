"""Finds the folder that reports on a kind of analysis. There is no table to edit.

A folder's `__init__.py` names its kinds in `TITLES`. Each of its modules is optional, and one that
is missing is taken from `plain`, which also serves a kind that has no folder:

- `summary.py`, with `blocks(result)`: all that `print` shows.
- `answer.py`, with `findings(result)`: the short answer that opens a report.
- `figures.py`, with `charts(result)`. It is imported only to draw, as matplotlib is slow to load.
"""

import functools
import importlib
import importlib.util
import pkgutil
from pathlib import Path
from types import ModuleType
from typing import Literal

from explorer.reports.common.blocks import Titles
from explorer.reports.common.view import ResultView

_PLAIN = f"{__package__}.plain"
_NO_KINDS = ("common", "html")


def titles(result: ResultView) -> Titles:
    kind = result.meta["analysis"]
    folder = _folders().get(kind)
    return folder.TITLES[kind] if folder else Titles(kind, f"The {kind}")


def part(result: ResultView, name: Literal["summary", "answer", "figures"]) -> ModuleType:
    folder = _folders().get(result.meta["analysis"])
    has_it = folder and importlib.util.find_spec(f"{folder.__name__}.{name}")
    return importlib.import_module(f"{folder.__name__ if folder and has_it else _PLAIN}.{name}")


@functools.cache
def _folders() -> dict[str, ModuleType]:
    found: dict[str, ModuleType] = {}
    for each in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if each.ispkg and each.name not in _NO_KINDS:
            folder = importlib.import_module(f"{__package__}.{each.name}")
            found |= dict.fromkeys(getattr(folder, "TITLES", ()), folder)
    return found
