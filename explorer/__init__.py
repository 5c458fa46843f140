"""Parametric optimization and design-space exploration for mechanical engineers."""

from explorer.arguments.catalog import Catalog
from explorer.declare.distributions import LogNormal, Normal, Uniform
from explorer.declare.model import model
from explorer.declare.variables import Choice, Integer, Real, Vector
from explorer.errors import ExplorerError
from explorer.external.command import command
from explorer.result import Result, load
from explorer.study import Study
from explorer.table_model import surrogate
from explorer.version import __version__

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
    "surrogate",
]
