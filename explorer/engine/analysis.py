"""What an analysis is to the engine: a function from one case's evaluator to arrays."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from explorer.declare.values import Columns

if TYPE_CHECKING:
    from explorer.engine.evaluator import Evaluator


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
    # False while it still runs; a case that was given up is complete.
    complete: bool = True

    @property
    def all_failed(self) -> bool:
        return 0 < self.failure_count == self.evaluations


class Analysis:
    """Subclasses are frozen dataclasses of plain settings, checked before any case runs.

    They travel to workers and identify a checkpoint. A resumed run calls the analysis again and
    replays the model's answers, so it must depend on nothing but its settings and those answers.
    Several cases may run at once in threads.
    """

    kind: ClassVar[str]
    # True if it asks for many small batches, each chosen from the answers to the last.
    iterative: ClassVar[bool] = True
    # True if it writes to this machine's disk, and so cannot move to a worker.
    stays_here: ClassVar[bool] = False

    def __call__(self, evaluator: "Evaluator") -> CaseResult:
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        """The options as plain data, which the result keeps."""
        return {}
