"""Where the model is called, and how many designs go into one piece of that work.

The evaluator knows workers and the store only as backends.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from numpy.typing import NDArray

from explorer.columns import Columns
from explorer.declare.case import Case
from explorer.engine.evaluate.call_model import MOST_ROWS, CallCount, ModelCaller
from explorer.engine.evaluate.outcome import Outcome

# Long enough to hide a round trip to a worker, and short enough to lose without regret.
PIECE_SECONDS = 0.2
_LONGEST_SECONDS = 1.0
_QUICK_CALL = 0.02
_SLOW_CALL = 0.5
# A cheap vectorised model is called with these sizes whatever the workers and the clock, since a
# matrix product's last digit can depend on the size of its batch.
_CALL_SIZES = (8, 128, 2048, MOST_ROWS)
_LEAST_SECONDS = 1e-10  # for a clock that has not ticked
_NEWEST_WEIGHT = 0.3  # of the latest piece, in the running mean of a design's cost
# Once a vectorised call is slow, it grows only if each design became this many times cheaper.
_WORTHWHILE_GAIN = 4
# While each process has this many pieces left, longer ones leave none of them idle at the end.
_PIECES_LEFT = 8
_MOST_CALLS_IN_A_PIECE = 16  # of a vectorised model, which bounds a message's size
# Quicker work is not worth sharing out: one vectorised call, or a whole batch of single calls.
_UNSHARED_CALL_SECONDS, _UNSHARED_BATCH_SECONDS = 0.05, 0.01


class BatchSizer:
    """How many designs go into one piece of work, from what the model has cost so far."""

    def __init__(self, vectorized: bool) -> None:
        self.vectorized = vectorized
        self.per_design: float | None = None
        self.seconds = 0.0
        self.pieces = 0
        self._seen = 0
        self._level = 0
        self._cost_below = math.inf  # of a design, at the size before

    @property
    def first_size(self) -> int:
        return _CALL_SIZES[0] if self.vectorized else 1

    @property
    def still_measuring(self) -> bool:
        """Whether the next piece should come back before another is cut."""
        if not self.vectorized or self.per_design is None or self._level == len(_CALL_SIZES) - 1:
            return False
        return _CALL_SIZES[max(self._level - 1, 0)] * self.per_design < _QUICK_CALL

    def observe(self, outcome: Outcome) -> None:
        latest = max(outcome.seconds / outcome.count, _LEAST_SECONDS)
        self.seconds += outcome.seconds
        self.pieces += 1
        self._seen += outcome.count
        if not self.vectorized:
            # The first call may have spent its time on imports, so the second replaces it.
            weight = 1 if self.pieces <= 2 else _NEWEST_WEIGHT
            self.per_design = weight * latest + (1 - weight) * (self.per_design or latest)
            return
        # Small calls are mostly overhead, so the cheapest so far is the best guide.
        self.per_design = min(latest, self.per_design or latest)
        pays = outcome.seconds < _SLOW_CALL or latest < self._cost_below / _WORTHWHILE_GAIN
        if (
            pays
            and self._level < len(_CALL_SIZES) - 1
            and outcome.count >= _CALL_SIZES[self._level]
        ):
            self._level += 1
            self._cost_below = latest

    def size(self, total: int, left: int, slots: int, seconds: float) -> int:
        """The next piece of a batch of `total` designs with `left` to go.

        There are `slots` processes, and a piece should take about `seconds`.
        """
        if self.per_design is None:
            return self.first_size
        fitting = math.ceil(seconds / self.per_design)
        if slots > 1:  # longer pieces while the end is far, since a task costs some 10 ms
            longest = int(_LONGEST_SECONDS / self.per_design)
            fitting = max(fitting, min(longest, left // (_PIECES_LEFT * slots)))
        if self.vectorized:
            size = _CALL_SIZES[self._level]
            if slots > 1 and size == MOST_ROWS and fitting > size:
                return size * max(
                    1, min(fitting // size, total // (size * slots), _MOST_CALLS_IN_A_PIECE)
                )
            if min(size, total) * self.per_design < _UNSHARED_CALL_SECONDS:
                return size
        else:
            size = min(fitting, 2 * self._seen, MOST_ROWS)
            if total * self.per_design < _UNSHARED_BATCH_SECONDS:
                return size
        if slots == 1:
            return size
        # Equal pieces, a whole number for each process, so that none waits for a last one.
        rounds = max(1, total // (size * slots))
        return math.ceil(total / (rounds * slots))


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
