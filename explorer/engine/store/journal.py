"""The model's answers in one case, kept so that a resumed analysis can replay them."""

import hashlib
import pickle
from collections import defaultdict

from explorer.engine.evaluate.batches import Table
from explorer.engine.evaluate.outcome import Outcome

# A large piece that is computed faster than this many bytes a second is not worth storing.
_DISK_SPEED = 50e6
_SMALL_PIECE = 200_000

Entry = tuple[bytes, int, Outcome]  # the batch's key, the piece's first row, its outcome


class Journal:
    """Holds new entries in memory; a checkpoint's journal writes them to disk instead."""

    def __init__(self, entries: list[Entry] | None = None, *, keep: bool = True) -> None:
        self.entries: list[Entry] = []
        self._keep = keep
        self._batches = 0
        self._key = b""
        self._old: dict[bytes, list[tuple[int, Outcome]]] = defaultdict(list)
        for key, start, outcome in entries or ():
            self._old[key].append((start, outcome))

    def next_batch(self, table: Table) -> list[tuple[int, Outcome]]:
        """Begin a batch, and return its known pieces. They match only the very same designs."""
        self._batches += 1
        digest = hashlib.blake2b(repr((self._batches, table.count)).encode(), digest_size=16)
        for name, column in table.source.items():
            digest.update(pickle.dumps((name, column.dtype.str, column.shape)))
            is_text = column.dtype == object
            digest.update(repr(column.tolist()).encode() if is_text else column.tobytes())
        self._key = digest.digest()
        return self._old.pop(self._key, [])

    def record(self, start: int, outcome: Outcome) -> None:
        size = 8 * outcome.count * len(outcome.outputs)
        if size < _SMALL_PIECE or outcome.seconds > size / _DISK_SPEED:
            self.write((self._key, start, outcome))

    def write(self, entry: Entry) -> None:
        if self._keep:
            self.entries.append(entry)
