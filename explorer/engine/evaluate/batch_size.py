"""How many designs go into one piece of work, from what the model has cost so far."""

import math

from explorer.engine.evaluate.call_model import MOST_ROWS
from explorer.engine.evaluate.outcome import Outcome

# Long enough to hide a round trip to a worker, and short enough to lose without regret.
PIECE_SECONDS = 0.2
_LONGEST_SECONDS = 1.0
_QUICK_CALL = 0.02
_SLOW_CALL = 0.5
# A cheap vectorised model is called with these sizes whatever the workers and the clock, since a
# matrix product's last digit can depend on the size of its batch.
_RUNGS = (8, 128, 2048, MOST_ROWS)


class BatchSizer:
    def __init__(self, vectorized: bool) -> None:
        self.vectorized = vectorized
        self.per_design: float | None = None
        self.seconds = 0.0
        self.pieces = 0
        self._seen = 0
        self._rung = 0
        self._cost_below = math.inf  # of a design, on the rung below

    @property
    def first_size(self) -> int:
        return _RUNGS[0] if self.vectorized else 1

    @property
    def still_measuring(self) -> bool:
        """Whether the next piece should come back before another is cut."""
        if not self.vectorized or self.per_design is None or self._rung == len(_RUNGS) - 1:
            return False
        return _RUNGS[max(self._rung - 1, 0)] * self.per_design < _QUICK_CALL

    def observe(self, outcome: Outcome) -> None:
        latest = max(outcome.seconds / outcome.count, 1e-10)
        self.seconds += outcome.seconds
        self.pieces += 1
        self._seen += outcome.count
        if not self.vectorized:
            # The first call may have spent its time on imports, so the second replaces it.
            weight = 1 if self.pieces <= 2 else 0.3
            self.per_design = weight * latest + (1 - weight) * (self.per_design or latest)
            return
        # Small calls are mostly overhead, so the cheapest so far is the best guide.
        self.per_design = min(latest, self.per_design or latest)
        # Slow calls grow only while that makes each design cheaper.
        pays = outcome.seconds < _SLOW_CALL or latest < self._cost_below / 4
        if pays and self._rung < len(_RUNGS) - 1 and outcome.count >= _RUNGS[self._rung]:
            self._rung += 1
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
            fitting = max(fitting, min(longest, left // (8 * slots)))
        if self.vectorized:
            size = _RUNGS[self._rung]
            if slots > 1 and size == MOST_ROWS and fitting > size:
                return size * max(1, min(fitting // size, total // (size * slots), 16))
            if min(size, total) * self.per_design < PIECE_SECONDS / 4:
                return size
        else:
            size = min(fitting, 2 * self._seen, MOST_ROWS)
            if total * self.per_design < PIECE_SECONDS / 20:
                return size
        if slots == 1:
            return size
        # Equal pieces, a whole number for each process, so that none waits for a last one.
        rounds = max(1, total // (size * slots))
        return math.ceil(total / (rounds * slots))
