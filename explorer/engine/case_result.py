"""What an analysis finds for one case: named arrays, notes and facts."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.runs import Runs


@dataclass
class Field:
    """An array of a result. `units` is "" for a pure number, and None if unknown or not a number.

    Text has dtype object or str.
    """

    dims: tuple[str, ...]
    values: Any
    units: str | None = None
    long_name: str = ""


@dataclass
class CaseResult:
    """What an analysis found for one case.

    The cube pads a dimension whose length differs between cases, and joins by label one whose
    coordinate is text.
    """

    data: dict[str, Field] = field(default_factory=dict)
    coords: dict[str, Field] = field(default_factory=dict)
    history: dict[str, Field] = field(default_factory=dict)
    # Whole sentences for the summary: what the reader must know before trusting the numbers.
    notes: list[str] = field(default_factory=list)
    # Plain facts for `Result.meta`. With cases, each becomes a list.
    meta: dict[str, Any] = field(default_factory=dict)


@dataclass
class FailedDesigns:
    """Failed designs of one batch, with the model's messages."""

    columns: Columns
    messages: NDArray


@dataclass
class Finished:
    """A case's result, with what the engine saw while it was made."""

    number: int
    result: CaseResult
    evaluations: int
    failure_count: int
    failures: list[FailedDesigns]
    runs: Runs
    # False while it still runs; a case that was given up is complete.
    complete: bool = True

    @property
    def all_failed(self) -> bool:
        return 0 < self.failure_count == self.evaluations


class Work(NamedTuple):
    """The cases of a run, and how often it has really called the model."""

    cases: list[Finished]
    calls: int
