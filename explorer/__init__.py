"""Parametric optimization and design-space exploration for mechanical engineers."""

from typing import TYPE_CHECKING, Any

from explorer.arguments.catalog import Catalog
from explorer.declare.distributions import LogNormal, Normal, Uniform
from explorer.declare.model import model
from explorer.declare.variables import Choice, Integer, Real, Vector
from explorer.errors import ExplorerError
from explorer.external.command import command
from explorer.model_from_table import surrogate
from explorer.result import Result, load
from explorer.study import Study
from explorer.version import __version__

if TYPE_CHECKING:
    from explorer.reports.html import report

__all__ = [
    "Catalog",
    "Choice",
    "ExplorerError",
    "Integer",
    "LogNormal",
    "Normal",
    "Real",
    "Result",
    "Study",
    "Uniform",
    "Vector",
    "__version__",
    "command",
    "load",
    "model",
    "report",
    "surrogate",
]


def __getattr__(name: str) -> Any:
    if name == "report":  # on first use, since it loads xarray and jinja2
        from explorer.reports.html import report

        return report
    raise AttributeError(f"module 'explorer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
