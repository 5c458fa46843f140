"""Where the model is called. The evaluator knows workers and the store only as backends."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.engine.evaluate.batch_size import PIECE_SECONDS
from explorer.engine.evaluate.call_count import CallCount
from explorer.engine.evaluate.call_model import ModelCaller
from explorer.engine.evaluate.outcome import Outcome


class Piece(NamedTuple):
    """Some rows of a batch, which are computed together."""

    start: int  # the first row's place in the batch
    columns: Columns
    size: int
    batch_size: int

    def take(self, rows: NDArray) -> "Piece":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Piece(self.start, columns, len(rows), self.batch_size)


Answer = tuple[int, Outcome]  # a piece's start, and its outcome


class Backend(Protocol):
    piece_seconds: float  # how long a piece should take

    @property
    def slots(self) -> int:
        """How many calls can run at once."""

    def run(self, case: Case, pieces: Iterable[Piece]) -> Iterator[Answer]:
        """Evaluate pieces, and yield each as it finishes. Each is taken only when it can start."""

    def rerun(self, case: Case, design: Columns) -> Outcome:
        """Really run one design, even if its solver has kept a folder for it."""


class InProcess:
    slots = 1
    piece_seconds = PIECE_SECONDS

    def __init__(self, case: Case, calls: CallCount | None = None) -> None:
        self._calls = calls or CallCount()
        self._caller = ModelCaller(case, self._calls)

    def run(self, case: Case, pieces: Iterable[Piece]) -> Iterator[Answer]:
        for piece in pieces:
            yield piece.start, self._caller(piece.columns, piece.size)

    def rerun(self, case: Case, design: Columns) -> Outcome:
        return ModelCaller(case, self._calls, afresh=True)(design, 1)
