"""Checks on inputs that the user sets by hand, in a sweep, a table or `at`."""

from collections.abc import Iterable

from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.declare.names import check_name
from explorer.declare.validity import outside_variable
from explorer.errors import ExplorerError


def check_settable(declaration: Declaration, names: Iterable[str]) -> None:
    """Refuse names that a sweep or a table cannot set, and required inputs that they leave out."""
    for name in names:
        if name not in declaration.withheld and name not in declaration.limits:
            declaration.model.check_input(name)
        check_name(name, "an input")
        if name in declaration.cases or name in declaration.load_cases:
            kind = "cases" if name in declaration.cases else "load cases"
            raise ExplorerError(f"{name!r} is one of the study's {kind}, so it cannot be set here")
    declaration.require_inputs(names)


def defaults_taken(declaration: Declaration, given: Iterable[str]) -> list[str]:
    """A note for each variable that is left out."""
    nominal = Case(declaration).nominal
    notes = []
    for name in declaration.variables:
        if name not in given:
            source = "the model's default" if name in declaration.model.defaults else "its mean"
            unit = declaration.unit(name) if nominal[name] is not None else ""
            value = f"{nominal[name]} {unit or ''}".strip()
            notes.append(f"The variable {name} is not given, so it takes {source}, {value}.")
    return notes


def outside_ranges(declaration: Declaration, columns: Columns) -> dict[str, NDArray]:
    """For each variable that some rows take outside its range, those rows."""
    variables = declaration.variables
    found = {n: outside_variable(variables[n], c) for n, c in columns.items() if n in variables}
    return {name: rows for name, rows in found.items() if rows.any()}
