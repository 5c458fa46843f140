"""`ex.command(keep=DIR)`: the solver's folders are kept, and read again in place of a new run.

A folder is named by a hash of the solver's files, a hash of its input, and a count. Its record
says whether the solver finished there.

A solver may also depend on something that no hash sees. So before an analysis reads any old
folder, it runs the oldest design again, and if the outputs differ, none of them is used. Within an
analysis each folder serves once, so a design that is asked for twice is still two runs.
"""

import itertools
import json
import secrets
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from explorer.errors import ExplorerError
from explorer.precision import first_disagreement
from explorer.units.conversion import is_quantity

RECORD = "explorer-run.json"
_FORMAT = 1
Outputs = Mapping[str, Any]
_instances: "weakref.WeakSet[KeptFolders]" = weakref.WeakSet()


def begin_analysis() -> None:
    """Make every solver check its kept folders anew, and let each folder serve once more."""
    for each in list(_instances):
        each.renew()


class KeptFolders:
    def __init__(self, root: str) -> None:
        self.root = Path(root)
        self.renew()
        _instances.add(self)

    def renew(self) -> None:
        # Copies on workers have the same token, and so share one check.
        self._token = secrets.token_hex(6)
        self._checked = False
        self._solver: str | None = None

    def name(self, fingerprint: Callable[[], bytes], design: bytes) -> str:
        """What the names of one design's folders begin with."""
        self._solver = self._solver or fingerprint().hex()[:8]
        return f"{self._solver}-{design.hex()[:16]}"

    def withdraw(self, fingerprint: Callable[[], bytes]) -> None:
        """The solver's folders stay where they are, but none is read again."""
        self.name(fingerprint, b"")
        for folder in self._finished():
            write_record(folder, finished=False)

    def create(self, name: str) -> Path:
        self.root.mkdir(parents=True, exist_ok=True)
        for folder in self._folders(name):
            with suppress(FileExistsError):
                folder.mkdir()
                self._claim(folder)
                return folder
        raise AssertionError  # the count has no end

    def take(self, name: str) -> Path | None:
        """A folder in which the solver finished this design, and which has not served yet."""
        existing = itertools.takewhile(Path.exists, self._folders(name))
        return next((f for f in existing if record_of(f).get("finished") and self._claim(f)), None)

    def check(self, read: Callable[[Path], Outputs], rerun: Callable[[Outputs], Outputs]) -> None:
        """Withdraw the earlier folders if the solver no longer gives the oldest one's outputs."""
        import filelock

        if self._checked:
            return
        marker = self.root / f".checked-{self._solver}"
        with filelock.FileLock(self.root / ".lock"):
            if not (marker.is_file() and marker.read_text() == self._token):
                self._compare_oldest(read, rerun)
                marker.write_text(self._token)
        self._checked = True

    def _compare_oldest(
        self, read: Callable[[Path], Outputs], rerun: Callable[[Outputs], Outputs]
    ) -> None:
        finished = self._finished()
        for folder in finished:
            try:
                old = read(folder)
            except ExplorerError:
                continue
            new = rerun(record_of(folder)["inputs"])
            if first_disagreement(_magnitudes(old), _magnitudes(new)):
                warnings.warn(
                    f"The solver now gives other outputs than in {folder}, so something that it "
                    "depends on has changed. The folders kept so far are not used again.",
                    stacklevel=1,
                )
                for each in finished:
                    write_record(each, finished=False)
            return

    def _finished(self) -> list[Path]:
        """The oldest first."""
        folders = [f for f in self.root.glob(f"{self._solver}-*") if record_of(f).get("finished")]
        return sorted(folders, key=lambda folder: record_of(folder)["time"])

    def _folders(self, name: str) -> Iterator[Path]:
        return (self.root / f"{name}-{count}" for count in itertools.count(1))

    def _claim(self, folder: Path) -> bool:
        try:
            (folder / f".used-{self._token}").touch(exist_ok=False)
        except FileExistsError:
            return False
        return True


def record_of(folder: Path) -> dict[str, Any]:
    """Empty if it is missing, was cut short, or has a later format."""
    with suppress(OSError, ValueError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        if isinstance(record, dict) and record.get("format") == _FORMAT:
            return record
    return {}


def write_record(folder: Path, **changes: Any) -> None:
    record = {"format": _FORMAT} | record_of(folder) | changes
    text = json.dumps(record, indent=1, default=lambda value: np.asarray(value).tolist())
    (folder / RECORD).write_text(text, encoding="utf-8")


def _magnitudes(outputs: Outputs) -> dict[str, Any]:
    return {name: each.magnitude if is_quantity(each) else each for name, each in outputs.items()}
