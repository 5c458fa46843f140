"""A JSON Lines file that only grows, with a checksum in every line.

Each line stands alone, so damage costs only the lines that it touches. Appending needs no lock
against readers and no shared memory, so it also works on a cluster's network disk.
"""

import io
import json
import os
import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from explorer.errors import RunError

Record = dict[str, Any]

# A line is {"crc32":"89abcdef","record":RECORD}, and the checksum is that of RECORD's bytes.
_OPENING = b'{"crc32":"'
_LINE = _OPENING + b'%08x","record":%b}\n'
_RECORD_START = len(_LINE % (0, b"")) - len(b"}\n")
_CUT_OFF = b" cut off"  # ends a line that was left unfinished
# A kill loses nothing that was written. This bounds what a power cut can lose.
_SYNC_SECONDS = 1.0
_encode = json.JSONEncoder(separators=(",", ":")).encode


class RecordFile:
    """The file at `path`, or one in memory. Any thread may use it."""

    def __init__(self, path: Path | None = None, *, writable: bool = True) -> None:
        self.damaged = 0  # the number of lines that `unread` has had to skip
        self._path = path
        self._reader: BinaryIO
        self._writer: BinaryIO | None = None
        if path is None:
            self._reader = self._writer = io.BytesIO()
        else:
            self._writer = path.open("ab", buffering=0) if writable else None
            self._reader = path.open("rb")
        self._read_up_to = 0
        self._ends_mid_line = self._last_byte() not in (b"", b"\n")
        self._synced = time.monotonic()
        self._lock = threading.Lock()

    def unread(self) -> Iterator[tuple[int, Record]]:
        """The whole records that no earlier call has given, each with its place in the file."""
        while line := self._line_at(place := self._read_up_to):
            self._read_up_to += len(line)
            if (record := _parsed(line)) is not None:
                yield place, record
                continue
            # An unfinished last line is what a kill or a full disk leaves, and is no damage.
            if line.endswith(b"\n") and not line.endswith(_CUT_OFF + b"\n"):
                self.damaged += 1
            # If a line's end was lost, the next line is still whole.
            start = line.rfind(_OPENING)
            if start > 0 and (record := _parsed(line[start:])) is not None:
                yield place + start, record

    def read(self, place: int) -> Record | None:
        return _parsed(self._line_at(place))

    def append(self, records: Iterable[Record]) -> None:
        texts = (_encode(record).encode() for record in records)
        data = b"".join(_LINE % (zlib.crc32(text), text) for text in texts)
        assert self._writer is not None
        with self._lock:
            if self._ends_mid_line:
                data = _CUT_OFF + b"\n" + data
            try:
                self._writer.seek(0, os.SEEK_END)
                self._ends_mid_line, rest = True, memoryview(data)
                while rest:
                    rest = rest[self._writer.write(rest) :]
                self._ends_mid_line = False
                if self._path and time.monotonic() - self._synced > _SYNC_SECONDS:
                    os.fsync(self._writer.fileno())
                    self._synced = time.monotonic()
            except OSError as error:
                assert self._path is not None
                raise cannot_write(self._path.parents[1], error) from error

    def close(self) -> None:
        self._reader.close()
        if self._writer:
            self._writer.close()

    def _last_byte(self) -> bytes:
        self._reader.seek(max(self._reader.seek(0, os.SEEK_END) - 1, 0))
        return self._reader.read(1)

    def _line_at(self, place: int) -> bytes:
        with self._lock:
            self._reader.seek(place)
            return self._reader.readline()


def _parsed(line: bytes) -> Record | None:
    text = line[_RECORD_START:].rstrip(b"\r\n").removesuffix(_CUT_OFF)[:-1]
    checksum = line[len(_OPENING) : len(_OPENING) + 8]
    return json.loads(text) if text and checksum == b"%08x" % zlib.crc32(text) else None


def cannot_write(root: Path, error: OSError) -> RunError:
    return RunError(
        f"cannot write to the checkpoint {root}: {error.strerror}. What it holds is intact, and "
        "the same call resumes from there"
    )
