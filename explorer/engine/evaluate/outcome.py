"""What comes back from calling a model on some designs."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explorer.columns import alike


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
