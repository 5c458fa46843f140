"""Calls the model on a piece of a batch, so that a failure costs only the design at fault."""

import copy
import mmap
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explorer.columns import Columns, is_vector, lengths
from explorer.declare.case import Case
from explorer.declare.model import Function, Model
from explorer.declare.validity import InvalidDesignError
from explorer.declare.values import takes_whole_numbers
from explorer.declare.variables import Integer, scalar_of
from explorer.engine.evaluate.outcome import PLAIN, Cause, Failure, Outcome, OutputReader, as_dict
from explorer.errors import ExplorerError
from explorer.external.solver import Solver

COUNT_BYTES = 8
# A vectorised model gets at most this many designs at once, so its temporaries stay in the cache.
MOST_ROWS = 16_384
_BUGS = (NameError, TypeError, AttributeError, ImportError, SyntaxError)
_LARGEST_SAFE_INTEGER = 1000  # its sixth power still fits an int64


class CallCount:
    """Retries and checks count, and stored answers do not. Only one thread at a time may add.

    Kept in `file`, the count outlives a process that crashes.
    """

    def __init__(self, file: Path | None = None) -> None:
        memory: bytearray | mmap.mmap = bytearray(COUNT_BYTES)
        if file:
            with file.open("r+b") as opened:
                memory = mmap.mmap(opened.fileno(), COUNT_BYTES)
        self._cell = memoryview(memory).cast("q")

    @property
    def total(self) -> int:
        return self._cell[0]

    def add(self, calls: int = 1) -> None:
        self._cell[0] += calls


class ModelCaller:
    """The model, with one case's constants. With `afresh`, a solver ignores its kept folders."""

    def __init__(self, case: Case, calls: CallCount, *, afresh: bool = False) -> None:
        self.declaration = declaration = case.declaration
        self.model = model = declaration.model
        self._count_calls: Callable[..., None] = calls.add
        if isinstance(solver := model.function, Solver):
            # Only the solver knows when it reads a kept folder, and when it runs to check one.
            self.model, self._count_calls = copy.copy(model), lambda *_: None
            kept = None if afresh else solver.kept
            self.model.function = replace(solver, kept=kept, on_run=calls.add)
        self._withheld = declaration.withheld
        self.constants = {n: v for n, v in case.constants.items() if n not in self._withheld}
        if model.vectorized and not model.broadcast:
            floats = {n: v for n, v in model.defaults.items() if isinstance(v, float)}
            self.constants = floats | self.constants
        self.reader = OutputReader(declaration)

    def __call__(self, columns: Columns, count: int, *, retry: bool = True) -> Outcome:
        began = time.perf_counter()
        if self._withheld:
            columns = {n: c for n, c in columns.items() if n not in self._withheld}
        # Warnings about NaN would only repeat what `failures` says.
        with np.errstate(all="ignore" if np.geterr()["invalid"] == "warn" else None):
            outcome = self._attempt(columns, count)
            for _ in range(self.model.retries if retry else 0):
                self._retry(columns, outcome)
        outcome.seconds = time.perf_counter() - began
        return outcome

    def _retry(self, columns: Columns, outcome: Outcome) -> None:
        if rows := outcome.worth_retrying():
            again = self._attempt({n: column[rows] for n, column in columns.items()}, len(rows))
            for row in rows:
                del outcome.failures[row]
            outcome.insert(np.array(rows), again)

    def _attempt(self, columns: Columns, count: int) -> Outcome:
        # Once for each design: how often a batch is split depends on its size, and so on the clock.
        if self.model.vectorized:
            self._count_calls(count)
        return self._checked(columns, count)

    def _checked(self, columns: Columns, count: int) -> Outcome:
        if self.model.vectorized and count > MOST_ROWS:
            parts = np.split(np.arange(count), range(MOST_ROWS, count, MOST_ROWS))
            return self._in_parts(columns, count, parts)
        groups = list(_alike(columns, by_label=self.model.vectorized))
        if len(groups) > 1:
            return self._in_parts(columns, count, groups)
        columns = {name: self._unpadded(name, column) for name, column in columns.items()}
        try:
            self.model.check_ranges(columns)
        except InvalidDesignError as error:
            return self._without(columns, count, error)
        if self.model.vectorized:
            return self._all_at_once(columns, count)
        return self._one_by_one(columns, count)

    def _in_parts(self, columns: Columns, count: int, parts: list[NDArray]) -> Outcome:
        outcome = Outcome(count)
        for rows in parts:
            if len(rows):
                part = {name: column[rows] for name, column in columns.items()}
                outcome.insert(rows, self._checked(part, len(rows)))
        return outcome

    def _without(self, columns: Columns, count: int, error: InvalidDesignError) -> Outcome:
        invalid = np.broadcast_to(error.rows, count)
        outcome = self._in_parts(columns, count, [np.flatnonzero(~invalid)])
        outcome.fail(np.flatnonzero(invalid).tolist(), Failure(str(error), Cause.NO_ANSWER))
        return outcome

    def _unpadded(self, name: str, column: NDArray) -> NDArray:
        if column.ndim == 1:
            return column
        vectors = column[:, : lengths(column[:1])[0]]
        variable = self.declaration.variables.get(name)
        whole = takes_whole_numbers(variable) and (vectors == np.round(vectors)).all()
        return vectors.astype(int) if whole else vectors

    def _one_by_one(self, columns: Columns, count: int) -> Outcome:
        arguments: dict[str, Iterable[Any]] = {
            # A copy of a vector for each call, since the model may write to it.
            name: map(np.array, repeat(self._widened(name, value), count))
            if is_vector(value)
            else repeat(value, count)
            for name, value in self.constants.items()
        }
        arguments |= {
            n: c.tolist() if c.ndim == 1 else self._widened(n, c.copy()) for n, c in columns.items()
        }
        function, ordered = _by_position(self.model, arguments, count)
        returned: list[Any] = []
        plain = False
        for row in zip(*ordered, strict=True) if ordered else repeat((), count):
            self._count_calls()
            try:
                result = function(*row)
                # Copied, since a model may hand out the same dict or array every time.
                if plain and type(result) is dict:
                    returned.append(result.copy())
                else:
                    returned.append(_snapshot(result))
                    plain = type(result) is dict and PLAIN.issuperset(map(type, result.values()))
            except (Exception, SystemExit) as error:
                returned.append(_failure(error))
        return self.reader.of_designs(returned, self.constants | columns)

    def _all_at_once(self, columns: Columns, count: int) -> Outcome:
        try:
            result = self.model.function(**self._arrays(columns, count))
        except (Exception, SystemExit) as error:
            if isinstance(error, InvalidDesignError) and self._marks_rows(error, count):
                return self._without(columns, count, error)
            result = _failure(error)
        if result is None:
            result = Failure("the model returned None", Cause.NO_ANSWER)
        if not isinstance(result, Failure):
            outcome, shared = self.reader.of_batch(result, count, self.constants | columns)
            if not shared or count == 1 or self.model.broadcast:
                return outcome
            # A bare NaN or None for a whole batch does not say which design is at fault.
            if len(outcome.failures) < count:
                self._check_shared(shared, outcome, columns)
                return outcome
        elif count == 1:
            return Outcome(1, failures={0: result})
        return self._in_parts(columns, count, np.array_split(np.arange(count), 2))

    def _marks_rows(self, error: InvalidDesignError, count: int) -> bool:
        """Whether the error's mask is about our rows, and not those of some inner call."""
        if error.rows.shape == (count,):
            return bool(error.rows.any())
        return error.rows.shape == () and (count == 1 or self.model.broadcast)

    def _check_shared(self, names: list[str], outcome: Outcome, columns: Columns) -> None:
        """One number for a whole batch is a constant, or else a sum over designs by mistake."""
        good = [row for row in range(outcome.count) if row not in outcome.failures]
        values = {name: outcome.outputs[name][good[0]] for name in names}
        if values.items() <= self.reader.known_constants:
            return
        for row in (good[0], good[-1]):
            alone = self._all_at_once({n: c[row : row + 1] for n, c in columns.items()}, 1)
            for name, value in values.items():
                if name in alone.outputs and alone.outputs[name][0] != value:
                    raise ExplorerError(
                        f"output {name!r} of {self.model.name} has the shape (), one number for "
                        f"{outcome.count} designs, but depends on them; a vectorised model returns "
                        "an array of shape (n,), so a sum or a maximum needs axis=-1"
                    )
        self.reader.known_constants |= values.items()

    def _arrays(self, columns: Columns, count: int) -> dict[str, Any]:
        """The arguments of a vectorised call. They are copies, which the model may write to."""
        arguments = {n: v for n, v in self.constants.items() if n not in columns}
        if not self.model.broadcast:
            arguments = {name: _repeated(value, count) for name, value in arguments.items()}
        for name, column in columns.items():
            arguments[name] = column[0] if column.dtype == object else column.copy()
        return {name: self._widened(name, value) for name, value in arguments.items()}

    def _widened(self, name: str, value: Any) -> Any:
        """Arrays of whole numbers may go as floats, since powers of integers overflow silently."""
        if not isinstance(value, np.ndarray) or value.dtype.kind != "i":
            return value
        kind = self.declaration.variables.get(name, self.model.valid.get(name))
        if isinstance(scalar_of(kind), Integer):
            return value
        is_real = isinstance(self.model.defaults.get(name), float) or self.model.units.get(name)
        large = np.abs(value).max(initial=0) > _LARGEST_SAFE_INTEGER
        return value.astype(float) if is_real or large else value


def _by_position(
    model: Model, arguments: dict[str, Iterable[Any]], count: int
) -> tuple[Function, list[Iterable[Any]]]:
    """The function and its arguments for calls by position, which cost half of those by name."""
    function = model.function
    code = function.__code__ if isinstance(function, FunctionType) else None
    if code and code.co_varnames[: code.co_argcount] == model.inputs and not model.takes_any_input:
        defaults = {name: repeat(value, count) for name, value in model.defaults.items()}
        if set(model.inputs) <= (given := defaults | arguments).keys():
            return function, [given[name] for name in model.inputs]
    return lambda *row: function(**dict(zip(arguments, row, strict=True))), [*arguments.values()]


def _repeated(value: Any, count: int) -> Any:
    if is_vector(value):
        rows = np.broadcast_to(value, (count, len(value)))
        return rows.copy() if rows.size < 10**7 else rows
    if isinstance(value, int | float) and not isinstance(value, bool):
        return np.full(count, value, dtype=None if abs(value) < 2**62 else float)
    return value


def _alike(columns: Columns, *, by_label: bool) -> Iterator[NDArray]:
    """The rows, grouped so that each group has one length for a vector and one of each label."""
    keys = [lengths(column) for column in columns.values() if column.ndim == 2]
    for column in columns.values():
        if by_label and column.dtype == object:
            codes: dict[Any, int] = {}
            keys.append(np.array([codes.setdefault(label, len(codes)) for label in column]))
    keys = [key for key in keys if (key != key[0]).any()]
    if keys:
        order = np.lexsort(keys)
        changes = np.diff(np.stack(keys)[:, order]).any(axis=0)
        yield from np.split(order, np.flatnonzero(changes) + 1)


def _snapshot(result: Any) -> Any:
    if not isinstance(result := as_dict(result), Mapping):
        return result
    return {
        name: copy.copy(v) if isinstance(v, np.ndarray | list) else v for name, v in result.items()
    }


def _failure(error: BaseException) -> Failure:
    if isinstance(error, InvalidDesignError):
        return Failure(str(error), Cause.NO_ANSWER)
    if isinstance(error, ExplorerError):
        return Failure(str(error), Cause.RAISED)
    text = traceback.TracebackException(type(error), error, None)  # its own __str__ may fail
    message = f"{type(error).__name__}: {text}"[:2000]
    if isinstance(error, _BUGS):
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        place = f"{Path(frame.f_code.co_filename).name}, line {line}"
        return Failure(f"{message} ({place})", Cause.BUG)
    return Failure(message, Cause.RAISED)
