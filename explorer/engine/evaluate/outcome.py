"""What a model returned for some designs, as arrays of floats and the failures among them."""

import dataclasses
import enum
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.columns import alike
from explorer.declare.declaration import Declaration
from explorer.declare.names import check_name
from explorer.errors import ExplorerError
from explorer.units.conversion import is_quantity, to_unit

PLAIN = {float, int, bool, np.float64, np.int64, np.bool_}


class Cause(enum.Enum):
    """Why a design failed. It decides how long a run goes on while nothing has succeeded."""

    NO_ANSWER = enum.auto()  # NaN, None, an infinite objective, or outside the valid range
    RAISED = enum.auto()
    BUG = enum.auto()  # an exception that physics does not raise, such as NameError
    CRASH = enum.auto()  # the process died, or ran out of time
    MISUSE = enum.auto()  # the return value is not what a model returns


class Failure(NamedTuple):
    message: str
    cause: Cause


@dataclass
class Outcome:
    """Outputs for `count` calls: each (count,), or (count, k) for an array, padded with NaN.

    They are NaN in the rows that `failures` lists.
    """

    count: int
    outputs: dict[str, NDArray] = field(default_factory=dict)
    failures: dict[int, Failure] = field(default_factory=dict)
    seconds: float = 0.0

    def fail(self, rows: Iterable[int], failure: Failure) -> None:
        self.failures.update(dict.fromkeys(rows, failure))

    def part(self, start: int, stop: int) -> "Outcome":
        failures = {row - start: f for row, f in self.failures.items() if start <= row < stop}
        return Outcome(stop - start, {n: v[start:stop] for n, v in self.outputs.items()}, failures)

    def worth_retrying(self) -> list[int]:
        """The failed rows, but for those whose return value had the wrong form."""
        return sorted(row for row, each in self.failures.items() if each.cause is not Cause.MISUSE)

    def take(self, rows: NDArray) -> "Outcome":
        """The outcome of some of the rows, with their share of the time."""
        failures = {}
        if self.failures:
            failures = {
                i: self.failures[r] for i, r in enumerate(rows.tolist()) if r in self.failures
            }
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return Outcome(len(rows), outputs, failures, self.seconds * len(rows) / self.count)

    def put(self, name: str, rows: NDArray | slice, values: NDArray) -> None:
        """Set an output in some rows. Arrays of different lengths are padded to the longest."""
        if name not in self.outputs:
            self.outputs[name] = np.full((self.count, *values.shape[1:]), np.nan)
        held, values = alike(self.outputs[name], values)
        held[rows] = values
        self.outputs[name] = held

    def insert(self, rows: NDArray, part: "Outcome") -> None:
        """Take over the outcome of some of the rows."""
        for name, values in part.outputs.items():
            self.put(name, rows, values)
        self.failures.update(
            zip(rows[list(part.failures)].tolist(), part.failures.values(), strict=True)
        )
        self.seconds += part.seconds


def as_dict(result: Any) -> Any:
    """A named tuple, a dataclass, a Series or a DataFrame as a dict; anything else as it is."""
    if isinstance(result, Mapping):  # it may offer its keys as attributes, such as `index`
        return result
    if hasattr(result, "_asdict"):
        return result._asdict()
    if dataclasses.is_dataclass(result):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    names = getattr(result, "columns", getattr(result, "index", None))
    if np.iterable(names) and all(isinstance(name, str) for name in names):
        return {name: result[name] for name in names}
    return result


class OutputReader:
    """Reads what a model returned into arrays, and finds the designs without an answer."""

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self.model = declaration.model
        self.known_constants: set[tuple[str, float]] = set()
        self._checked_names: set[str] = set()
        self._plain_names: set[str] = set()  # of those, the ones that are no input and no axis

    def of_batch(
        self, result: Any, count: int, inputs: Mapping[str, Any]
    ) -> tuple[Outcome, list[str]]:
        """The outcome of a vectorised call, and the outputs that came as one number for all."""
        self._check_keys(result := as_dict(result))
        outputs, shared = {}, []
        for name, value in result.items():
            values = self._numbers(name, value)
            if values.shape == ():
                shared.append(name)
                values = np.full(count, values)
            elif values.ndim == 1 and name in self.model.axes.values():  # one abscissa for all
                values = np.tile(values, (count, 1))
            if len(values) != count or values.ndim > 2 or not values.size:
                raise ExplorerError(
                    f"output {name!r} of {self.model.name} has the shape {values.shape} for "
                    f"{count} designs; a vectorised model returns one number for each, ({count},), "
                    f"or one array, ({count}, k)"
                )
            outputs[name] = values[:, 0] if values.shape[1:] == (1,) else values
        outcome = self._finished(Outcome(count, outputs), inputs)
        return outcome, [name for name in shared if name in outcome.outputs]

    def of_designs(self, results: list[Any], inputs: Mapping[str, Any]) -> Outcome:
        """The outcome of one call for each design; a call that raised left a Failure."""
        outcome = Outcome(len(results))
        if (table := self._usual_designs(results)) is not None:
            outcome.outputs = dict(zip(results[0], table, strict=True))
            if results[0].keys() <= self._plain_names and not np.isnan(table).any():
                return outcome
            return self._finished(outcome, inputs)
        for row, result in enumerate(results):
            numbers = self._one_design(result)
            if isinstance(numbers, Failure):
                outcome.failures[row] = numbers
                continue
            for name, values in numbers.items():
                outcome.put(name, slice(row, row + 1), values[None])
        return self._finished(outcome, inputs, checked=True)

    def _usual_designs(self, results: list[Any]) -> NDArray | None:
        """The quick way, for the same keys every time and plain numbers: a row for each output."""
        if set(map(type, results)) != {dict} or len(set(map(len, results))) != 1:
            return None
        try:
            self._check_keys(results[0])
            columns = [list(map(itemgetter(name), results)) for name in results[0]]
            if not PLAIN.issuperset(map(type, chain.from_iterable(columns))):
                return None
            return np.array(columns, dtype=float)
        except (KeyError, OverflowError, ExplorerError):
            return None

    def _one_design(self, result: Any) -> dict[str, NDArray] | Failure:
        if isinstance(result, Failure):
            return result
        if result is None or (isinstance(result, float) and not np.isfinite(result)):
            return Failure(f"the model returned {result}", Cause.NO_ANSWER)
        numbers = {}
        try:
            self._check_keys(result)
            for name, value in result.items():
                if value is None or (isinstance(value, complex) and value.imag):
                    return Failure(f"output {name!r} is {value}", Cause.NO_ANSWER)
                values = self._numbers(name, value)
                numbers[name] = values = values.reshape(()) if values.size == 1 else values
                if values.ndim > 1 or not values.size:
                    raise ExplorerError(
                        f"output {name!r} of {self.model.name} has the shape {values.shape}; an "
                        "output is one number, or a one-dimensional array of at least one"
                    )
                if np.isnan(values).any():
                    return _holds_nan(name, values.ndim)
        except ExplorerError as error:
            return Failure(str(error), Cause.MISUSE)
        return numbers

    def _check_keys(self, result: Any) -> None:
        if not isinstance(result, Mapping) or not result:
            kind = "an empty dict" if isinstance(result, Mapping) else type(result).__name__
            raise ExplorerError(
                f"{self.model.name} must return a dict of outputs, such as {{'mass': mass}}, "
                f"not {kind}"
            )
        for name in result.keys() - self._checked_names:
            check_name(name, f"an output of {self.model.name}")
            if name in self.declaration.limits:
                raise ExplorerError(f"{name!r} is an output, so the study cannot set it")
            self._checked_names.add(name)
            if name not in self.declaration.input_names and name not in self.model.axes.values():
                self._plain_names.add(name)

    def _numbers(self, name: str, value: Any) -> NDArray:
        if type(value) is np.ndarray and value.dtype == float:
            return value
        if is_quantity(value):
            value = to_unit(value, self.model.units.get(name), name)
        if np.ma.isMaskedArray(value):
            value = np.ma.array(value, dtype=float).filled(np.nan)
        try:
            values = np.asarray(value)
            if values.dtype.kind == "c":
                return np.where(values.imag == 0, values.real, np.nan)
            if values.dtype.kind in "biufO" and not isinstance(values.flat[0], str):
                return values.astype(float)
        except OverflowError:
            return np.array(-np.inf if np.ndim(value) == 0 and value < 0 else np.inf)
        except IndexError:
            return np.empty(0)
        except (TypeError, ValueError):
            pass
        raise ExplorerError(
            f"output {name!r} of {self.model.name} must be a number, not {repr(value)[:60]}"
        )

    def _finished(
        self, outcome: Outcome, inputs: Mapping[str, Any], *, checked: bool = False
    ) -> Outcome:
        outputs = outcome.outputs
        for name, values in () if checked else reversed(outputs.items()):
            # A sum is the quickest test, since one NaN makes it NaN.
            if np.isnan(values.sum()):
                rows = np.isnan(values).reshape(outcome.count, -1).any(axis=1)
                outcome.fail(np.flatnonzero(rows).tolist(), _holds_nan(name, values.ndim - 1))
        for name in outputs.keys() & self.declaration.input_names:
            self._drop_echo(
                name, outputs.pop(name), inputs.get(name, self.model.defaults.get(name))
            )
        failed = list(outcome.failures)
        for name, values in outputs.items():
            # A model of unknown habits may reuse its array for the next call.
            if failed or not self.model.broadcast:
                outputs[name] = values = values.copy()
                values[failed] = np.nan
        return outcome

    def _drop_echo(self, name: str, values: NDArray, given: Any) -> None:
        comparable = np.ndim(given) == 0 or np.shape(given) in (values.shape, values.shape[1:])
        if not comparable or not np.all((values == given) | np.isnan(values)):
            raise ExplorerError(
                f"{self.model.name} returns an output {name!r} that differs from its input of the "
                "same name; rename one of the two"
            )


def _holds_nan(name: str, is_array: int) -> Failure:
    """One NaN among an array's elements fails the design too, since it may hide the worst."""
    return Failure(f"output {name!r} {'holds a' if is_array else 'is'} NaN", Cause.NO_ANSWER)
