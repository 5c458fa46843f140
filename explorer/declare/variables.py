"""The kinds of design variable. A model's valid ranges are written with the same four."""

import copy
import hashlib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.errors import ExplorerError, unknown, warn_two_readings, whole_number
from explorer.units.conversion import is_amount, is_number, is_quantity

LONGEST_VECTOR = 10_000


@dataclass(frozen=True)
class Real:
    """A number in a range.

    Parameters
    ----------
    low, high : float or str
        The bounds, both included: numbers in the model's unit, or texts such as `"3 cm"`.
    log : bool
        Give every decade the same weight, for a range that spans several.
    step : float or str, optional
        Take only low, low + step, low + 2 step, ... up to high, as stock sizes do.
    """

    low: Any
    high: Any
    log: bool = False
    step: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        plain = _check_bounds(self)
        if plain and self.log and self.low <= 0:
            raise ExplorerError(f"{self}: a logarithmic range needs bounds above 0")
        if self.step is None:
            return
        if self.log:
            raise ExplorerError(f"{self}: give either step or log; or list the sizes in a Choice")
        if not (0 < self.step < math.inf if is_number(self.step) else is_amount(self.step)):
            raise ExplorerError(f"{self}: the step is a number above 0, with or without a unit")
        if plain and is_number(self.step) and (self.high - self.low) / self.step > 2**50:
            raise ExplorerError(f"{self}: the step is too fine for the range; leave it out")

    @property
    def size_count(self) -> int:
        """How many values a range with a step has."""
        return math.floor((self.high - self.low) / self.step + 1e-9) + 1

    def size(self, level: NDArray) -> NDArray:
        """low + level * step, with the digits that a person would write: 0.3, not 0.3000...04."""
        sizes = float(self.low) + level * float(self.step)
        decimals = 14 - math.ceil(math.log10(max(abs(self.low), abs(self.high), self.step)))
        # Past 22 decimals a power of ten is no exact float, and rounding would do harm.
        sizes = np.round(sizes, decimals) if 0 <= decimals <= 22 else sizes
        return np.clip(sizes, self.low, self.high)

    def __repr__(self) -> str:
        log = ", log=True" if self.log else ""
        step = "" if self.step is None else f", step={self.step!r}"
        return f"Real({self.low!r}, {self.high!r}{log}{step})"


@dataclass(frozen=True)
class Integer:
    """A whole number in a range.

    Parameters
    ----------
    low, high : int
        The bounds, both included.
    """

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
    """One of a list of labels, or of numbers.

    Parameters
    ----------
    options : list
        Texts, True and False, or numbers with or without a unit. Numbers count as ordered.
    """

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


@dataclass(frozen=True, init=False)
class CatalogRows(Choice):
    """One row of a table, by its label. `explorer.Catalog` makes one from a file or a DataFrame.

    Attributes:
        digest: stands for the columns and their units, wherever catalogues are compared.
        order: the rows in the order in which they stand along a side of the cube.
        numbers: for each row in that order, what the model can know of it, as numbers.
    """

    digest: str | None
    columns: Mapping[str, NDArray] = field(compare=False)
    units: Mapping[str, str] = field(compare=False)
    order: NDArray = field(compare=False)
    numbers: NDArray | None = field(compare=False)

    def __init__(
        self, labels: Iterable[Any], columns: Mapping[str, NDArray], units: Mapping[str, str]
    ) -> None:
        super().__init__(labels)
        vars(self).update(columns=columns, units=units, digest=_digest(columns, units))
        vars(self).update(order=np.arange(len(self.options)), numbers=None)

    def with_columns(
        self, columns: Mapping[str, NDArray], units: Mapping[str, str]
    ) -> "CatalogRows":
        return self._with(columns=columns, units=units, digest=_digest(columns, units))

    def with_levels(self, order: NDArray, numbers: NDArray) -> "CatalogRows":
        return self._with(order=order, numbers=numbers)

    def known_by_labels(self) -> "CatalogRows":
        """With the hash that earlier releases gave it."""
        return self._with(digest=None)

    def _with(self, **changes: Any) -> "CatalogRows":
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def places(self, name: str, labels: NDArray) -> NDArray:
        """The row of each label. `name` is the variable's, for the error."""
        rows = {label: row for row, label in enumerate(self.options)}
        try:
            return np.array([rows[label] for label in labels.tolist()], dtype=int)
        except KeyError as missing:
            raise unknown(name, missing.args[0], map(str, self.options)) from None

    def __repr__(self) -> str:
        return f"Catalog({len(self.options)} rows of {', '.join(self.columns)})"


@dataclass(frozen=True)
class Vector:
    """Several numbers of one kind, which the model gets as an array.

    Parameters
    ----------
    element : Real, Integer or Choice
        What each number may be.
    length : int or callable
        How many there are. A function's arguments name inputs: `lambda plies: plies - 1`. Only a
        model's valid range may leave it out.
    """

    element: Real | Integer | Choice
    length: int | Callable[..., int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.element, Real | Integer | Choice) or isinstance(
            self.element, CatalogRows
        ):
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


def scalar_of(variable: Any) -> Any:
    """A vector's element, or any other variable itself."""
    return variable.element if isinstance(variable, Vector) else variable


def checked_length(length: object, what: str) -> int:
    number = whole_number(what, length, least=1)
    if number > LONGEST_VECTOR:
        raise ExplorerError(f"{what} is {number:,}; the limit is {LONGEST_VECTOR:,}")
    return number


def _digest(columns: Mapping[str, NDArray], units: Mapping[str, str]) -> str:
    digest = hashlib.blake2b(digest_size=12)
    for name, column in sorted(columns.items()):
        digest.update(ascii((name, units.get(name))).encode())
        is_text = column.dtype == object
        digest.update(ascii(column.tolist()).encode() if is_text else column.astype("<f8").data)
    return digest.hexdigest()


def _check_bounds(variable: Real | Integer) -> bool:
    """Check plain bounds. False for bounds with units, which are checked once converted."""
    bounds = (variable.low, variable.high)
    for bound in bounds:
        if is_number(bound):
            if not math.isfinite(bound):
                raise ExplorerError(f"{variable}: the bounds must be finite")
        elif not is_amount(bound):
            raise ExplorerError(f"{variable}: a bound is a finite number, with or without a unit")
    if not all(is_number(bound) for bound in bounds):
        return False
    if variable.low > variable.high:
        raise ExplorerError(f"{variable}: the bounds are reversed; the lower one comes first")
    return True
