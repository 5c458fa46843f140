"""The count of the model's real calls, which is taken where the model is called."""

import mmap
from pathlib import Path

BYTES = 8


class CallCount:
    """Retries and checks count, and stored answers do not. Only one thread at a time may add.

    Kept in `file`, the count outlives a process that crashes.
    """

    def __init__(self, file: Path | None = None) -> None:
        memory: bytearray | mmap.mmap = bytearray(BYTES)
        if file:
            with file.open("r+b") as opened:
                memory = mmap.mmap(opened.fileno(), BYTES)
        self._cell = memoryview(memory).cast("q")

    @property
    def total(self) -> int:
        return self._cell[0]

    def add(self, calls: int = 1) -> None:
        self._cell[0] += calls
