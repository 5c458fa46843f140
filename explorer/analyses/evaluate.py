"""Sorts a user's table into the model's inputs and the columns that are carried through."""

from typing import Any

from explorer.analyses.explore import Evaluate, check_settable
from explorer.declare.declaration import Declaration
from explorer.declare.values import as_column


def prepare(declaration: Declaration, table: Any) -> Evaluate:
    check_settable(declaration, list(table))
    model, variables = declaration.model, declaration.variables
    return Evaluate({n: as_column(model, n, table[n], variables.get(n)) for n in table})
