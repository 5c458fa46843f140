"""Finished work on disk. Each distinct run has a folder of its own, so none is mixed or lost."""

import os
import pickle
import shutil
import struct
import threading
import time
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from explorer.engine.case_result import Finished
from explorer.engine.store.journal import Entry, Journal
from explorer.errors import RunError
from explorer.files import locked

RESULT_FILE = "result.nc"
_HEADER = struct.Struct("<QI")  # a record's length and checksum
_SYNC_SECONDS = 1.0


class Log:
    """A file of records that only grows. A record counts once it is whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._end = 0
        self._synced = time.monotonic()
        self._lock = threading.Lock()

    def read(self) -> list[Any]:
        records: list[Any] = []
        if not self.path.exists():
            return records
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            while len(header := file.read(_HEADER.size)) == _HEADER.size:
                length, checksum = _HEADER.unpack(header)
                if not 0 < length <= size or zlib.crc32(data := file.read(length)) != checksum:
                    break  # cut short by a kill or a full disk; it is computed again
                records.append(pickle.loads(data))
                self._end = file.tell()
        return records

    def append(self, record: Any) -> None:
        data = pickle.dumps(record, protocol=5)
        try:
            with self._lock, self.path.open("ab") as file:
                if file.tell() > self._end:
                    file.truncate(self._end)
                file.write(_HEADER.pack(len(data), zlib.crc32(data)))
                file.write(data)
                file.flush()
                self._end += _HEADER.size + len(data)
                if time.monotonic() - self._synced > _SYNC_SECONDS:
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            raise _cannot_write(self.path.parents[1], error) from error


class _StoredJournal(Journal):
    def __init__(self, log: Log, entries: list[Entry]) -> None:
        stored = log.read()
        for entry in entries:
            log.append(entry)
        super().__init__(stored + entries)
        self._log = log

    def write(self, entry: Entry) -> None:
        self._log.append(entry)


class Checkpoint:
    """The folder of one run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._cases = Log(folder / "cases.log")

    def finished_cases(self) -> list[Finished]:
        return self._cases.read()

    def has_begun(self, case: int) -> bool:
        return self._journal_path(case).exists()

    def journal(self, case: int, entries: list[Entry]) -> Journal:
        """The case's journal, with `entries` that were made elsewhere added to it."""
        return _StoredJournal(Log(self._journal_path(case)), entries)

    def finish(self, case: Finished) -> None:
        self._cases.append(case)
        self.forget(case.number)

    def forget(self, case: int) -> None:
        """Drop a case's journal."""
        self._journal_path(case).unlink(missing_ok=True)

    def _journal_path(self, case: int) -> Path:
        return self.folder / f"case-{case}.log"


@contextmanager
def open_checkpoint(root: Path, kind: str, identity: str) -> Iterator[Checkpoint]:
    """Lock `root`, and find or make in it the folder of the run with this fingerprint."""
    with locked(root, root / "lock"):
        yield Checkpoint(_folder_of(root, kind, identity))


def _folder_of(root: Path, kind: str, identity: str) -> Path:
    folder = root / f"{kind}-{identity}"
    others = [each for each in root.glob(f"{kind}-*") if each.is_dir()]
    if others and folder not in others:
        warnings.warn(
            f"{root} holds work from a different study, seed, option or model code. That work is "
            "kept, and this run starts afresh beside it.",
            stacklevel=1,
        )
    try:
        folder.mkdir(exist_ok=True)
        (folder / "last-used").touch()
    except OSError as error:
        raise _cannot_write(root, error) from error
    return folder


def runs_in(root: Path) -> list[Path]:
    """The runs' folders, the most recently used last."""
    marks = [
        *root.glob("*/last-used"),
        *root.glob("*/*/last-used"),
    ]  # a command has one an analysis
    marks.sort(key=lambda mark: mark.stat().st_mtime_ns)
    return [mark.parent for mark in marks]


def discard(root: Path, runs: list[Path]) -> None:
    """Remove runs whose results are safe elsewhere, and the folders that this leaves empty."""
    for folder in runs:
        shutil.rmtree(folder, ignore_errors=True)
    for folder in [*(run.parent for run in runs), root]:
        with suppress(OSError):
            if [each.name for each in folder.iterdir()] == ["lock"]:
                (folder / "lock").unlink()
            folder.rmdir()


def _cannot_write(root: Path, error: OSError) -> RunError:
    return RunError(
        f"cannot write to the checkpoint {root}: {error.strerror}. What it holds is intact, and "
        "the same call resumes from there"
    )
