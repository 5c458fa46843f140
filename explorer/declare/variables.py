"""The kinds of design variable. A model's valid ranges are written with the same four."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.declare.units import is_number, is_quantity, split_amount
from explorer.errors import ExplorerError, warn_two_readings, whole_number

LONGEST_VECTOR = 10_000


@dataclass(frozen=True)
class Real:
    """Any number from `low` to `high`; with `log`, every decade weighs the same."""

    low: Any
    high: Any
    log: bool = False

    def __post_init__(self) -> None:
        if _check_bounds(self) and self.log and self.low <= 0:
            raise ExplorerError(f"{self}: a logarithmic range needs bounds above 0")

    def __repr__(self) -> str:
        return f"Real({self.low!r}, {self.high!r}{', log=True' if self.log else ''})"


@dataclass(frozen=True)
class Integer:
    """Any whole number from `low` to `high`, both included."""

    low: Any
    high: Any

    def __post_init__(self) -> None:
        if _check_bounds(self):
            if self.low != int(self.low) or self.high != int(self.high):
                raise ExplorerError(f"{self}: the bounds must be whole numbers")
            if max(-int(self.low), int(self.high)) > 2**50:
                raise ExplorerError(f"{self}: the bounds must lie within ±2**50")
            object.__setattr__(self, "low", int(self.low))
            object.__setattr__(self, "high", int(self.high))

    def __repr__(self) -> str:
        return f"Integer({self.low!r}, {self.high!r})"


@dataclass(frozen=True, init=False)
class Choice:
    """One of a list of labels, or of numbers."""

    options: tuple[Any, ...]

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | set | frozenset) or not isinstance(options, Iterable):
            # A set's order changes from run to run, and the results would change with it.
            raise ExplorerError(f"Choice needs a list of labels or numbers, not {options!r}")
        listed = [each.item() if isinstance(each, np.generic) else each for each in options]
        object.__setattr__(self, "options", tuple(listed))
        if hasattr(options, "columns"):
            warn_two_readings(
                f"Choice reads a table as a choice between its column names, {listed}. To choose "
                "one of its rows, use ex.Catalog(table)."
            )
        if not listed:
            raise ExplorerError("Choice needs at least one option")
        seen = set()
        for option in listed:
            if is_quantity(option):
                continue
            if not (
                isinstance(option, str | bool) or (is_number(option) and math.isfinite(option))
            ):
                raise ExplorerError(f"Choice takes labels or finite numbers, not {option!r}")
            if option in seen:
                raise ExplorerError(f"{self}: {option!r} is repeated")
            seen.add(option)

    @property
    def numeric(self) -> bool:
        return all(is_number(option) for option in self.options)

    def __repr__(self) -> str:
        return f"Choice({list(self.options)!r})"


@dataclass(frozen=True)
class Vector:
    """Several numbers of one kind.

    `length` is a number, or a function whose arguments name inputs: `lambda plies: plies - 1`.
    Only a model's valid range may leave it out.
    """

    element: Real | Integer | Choice
    length: int | Callable[..., int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.element, Real | Integer | Choice):
            raise ExplorerError(
                f"a Vector's element is a Real, an Integer or a Choice, not {self.element!r}"
            )
        if self.length is not None and not callable(self.length):
            object.__setattr__(self, "length", checked_length(self.length, "a Vector's length"))

    @property
    def length_inputs(self) -> tuple[str, ...]:
        """The inputs that the length follows."""
        return tuple(inspect.signature(self.length).parameters) if callable(self.length) else ()

    def __repr__(self) -> str:
        follows = f"f({', '.join(self.length_inputs)})" if callable(self.length) else self.length
        return f"Vector({self.element!r}, length={follows})"


Scalar = Real | Integer | Choice
Variable = Scalar | Vector


def checked_length(length: object, what: str) -> int:
    number = whole_number(what, length, least=1)
    if number > LONGEST_VECTOR:
        raise ExplorerError(f"{what} is {number:,}; the limit is {LONGEST_VECTOR:,}")
    return number


def _check_bounds(variable: Real | Integer) -> bool:
    """Check plain bounds. False for bounds with units, which are checked once converted."""
    bounds = (variable.low, variable.high)
    for bound in bounds:
        if is_number(bound):
            if not math.isfinite(bound):
                raise ExplorerError(f"{variable}: the bounds must be finite")
        elif not (is_quantity(bound) or (isinstance(bound, str) and split_amount(bound))):
            raise ExplorerError(f"{variable}: a bound is a finite number, with or without a unit")
    if not all(is_number(bound) for bound in bounds):
        return False
    if variable.low > variable.high:
        raise ExplorerError(f"{variable}: the bounds are reversed; the lower one comes first")
    return True
