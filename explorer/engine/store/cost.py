"""Whether runs are worth storing. They always are, unless they are very many and very cheap."""

from explorer.engine.evaluate.backend import Piece
from explorer.engine.evaluate.outcome import Outcome

# Past these counts, in one batch or in the store, only runs that pay for their storing are kept.
LONG_BATCH = 100_000
_FULL_STORE = 200_000
# Each is about ten times what storing takes, so that it never adds more than a tenth.
_SECONDS_FOR_A_RECORD = 3e-4
_SECONDS_FOR_A_NUMBER = 3e-7


def is_worth_storing(piece: Piece, outcome: Outcome, stored: int, *, vectorized: bool) -> bool:
    if piece.batch_size <= LONG_BATCH and stored <= _FULL_STORE:
        return True
    return outcome.seconds > break_even_seconds(piece, outcome, vectorized=vectorized)


def break_even_seconds(piece: Piece, outcome: Outcome, *, vectorized: bool) -> float:
    """The model's time for these runs, above which they pay for their storing."""
    numbers = outcome.count * len(piece.columns) + sum(v.size for v in outcome.outputs.values())
    records = 1 if vectorized else outcome.count
    return records * _SECONDS_FOR_A_RECORD + numbers * _SECONDS_FOR_A_NUMBER
