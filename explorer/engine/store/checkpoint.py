"""A checkpoint folder. Each version of a model has a folder in it, with that model's runs."""

import json
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer.declare.declaration import Declaration
from explorer.engine.store.record_file import RecordFile, cannot_write
from explorer.errors import ExplorerError, RunError
from explorer.files import locked

if TYPE_CHECKING:
    from explorer.engine.store.fingerprint import Fingerprint
    from explorer.engine.store.run_store import RunStore

FORMAT_VERSION = 1
MODEL_FILE, RUNS_FILE, RESULT_FILE = "model.json", "runs.jsonl", "result.nc"
_LAST_USED, _LOCK = "last-used", ".lock"
_MOST_CHANGES_NAMED = 5


class Checkpoint:
    """A folder as one call uses it. The analyses of one command share it, and count as one call.

    Args:
        fresh: set the stored runs aside.
        check_finished: run one design again even if the very same call has finished here before.

    Attributes:
        reused: the runs that came from earlier calls.
        computed: the runs that this call has made, with retries and checks.
        seconds: the model's time for both, as it was when they were made.
    """

    def __init__(self, folder: Path, *, fresh: bool = False, check_finished: bool = True) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self.reused = self.computed = 0
        self.seconds = 0.0
        self._fresh, self._check_finished = fresh, check_finished
        self._call = secrets.token_hex(6)
        self._used: list[Path] = []

    @contextmanager
    def open(
        self, declaration: Declaration, request: Any, timeout: float | None
    ) -> "Iterator[RunStore]":
        """Lock the folder, and open the model's store. `request` is what else defines the call."""
        from explorer.engine.store.fingerprint import fingerprint
        from explorer.engine.store.run_store import RunStore

        with fingerprint(declaration, request) as found, locked(self.folder, self.folder / _LOCK):
            folder = self.folder / f"model-{found.model}"
            try:
                self._prepare(folder, declaration, found)
                file = RecordFile(folder / RUNS_FILE)
            except OSError as error:
                raise cannot_write(self.folder, error) from error
            with closing(file):
                store = RunStore(declaration, file, self._call, found.fixed, self._warn)
                if (lost := file.damaged - store.provenance.known_damage) > 0:
                    self._warn(
                        f"{RUNS_FILE} is damaged in {lost} place(s). The runs there are computed "
                        "again when they are needed; all others are intact."
                    )
                if self._fresh and folder not in self._used:
                    store.set_aside()
                self._used.append(folder)
                store.provenance.begin(
                    found.request, timeout, found.files, check_finished=self._check_finished
                )
                try:
                    yield store
                finally:
                    self.reused += store.tally.reused
                    self.seconds += store.tally.seconds

    @property
    def result_path(self) -> Path:
        """Where the analysis that has the store open shows its result so far."""
        return self._used[-1] / RESULT_FILE

    def finish(self) -> None:
        """Note that the call has run to its end, so that repeating it is no resume."""
        for folder in set(self._used):
            with suppress(OSError, RunError), closing(RecordFile(folder / RUNS_FILE)) as file:
                file.append([{"type": "finish", "call": self._call}])

    def discard(self) -> None:
        """Remove the stores that this call has used, and the folder if nothing else is in it."""
        for folder in set(self._used):
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            if all(each.name.endswith("lock") for each in self.folder.iterdir()):
                for each in list(self.folder.iterdir()):
                    each.unlink()
            self.folder.rmdir()

    def _prepare(self, folder: Path, declaration: Declaration, found: "Fingerprint") -> None:
        from explorer.engine.store.run_store import plain_defaults

        if not folder.exists() and (earlier := folders_in(self.folder)) and not self._fresh:
            self._warn(_why_not_reused(earlier[-1], found))
        folder.mkdir(exist_ok=True)
        if description_in(folder) is None:
            description = {
                "format_version": FORMAT_VERSION,
                "model": declaration.model.name,
                "units": dict(declaration.model.units),
                "defaults": plain_defaults(declaration),
                "parts": found.parts,
            }
            # Not synced: it is written again if it is ever found damaged.
            (folder / MODEL_FILE).write_text(json.dumps(description, indent=1), encoding="ascii")
        (folder / _LAST_USED).touch()

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.folder}: {message}", stacklevel=1)


def folders_in(root: Path) -> list[Path]:
    """The folders with work in them, the most recently used last.

    Those of the first release, which held one analysis each, are among them.
    """
    marks = [*root.glob(f"*/{_LAST_USED}"), *root.glob(f"*/*/{_LAST_USED}")]
    marks.sort(key=lambda mark: mark.stat().st_mtime_ns)
    return [mark.parent for mark in marks]


def description_in(folder: Path) -> dict[str, Any] | None:
    """What a model's folder says of itself, or None if that is missing or damaged."""
    try:
        description = json.loads((folder / MODEL_FILE).read_bytes())
        version = description["format_version"]
        if version > FORMAT_VERSION:
            raise ExplorerError(
                f"{folder} has format version {version}, from a newer explorer; this one reads up "
                f"to version {FORMAT_VERSION}, so upgrade it"
            )
        return (
            description if {"model", "units", "defaults", "parts"} <= description.keys() else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _why_not_reused(latest: Path, found: "Fingerprint") -> str:
    if not latest.name.startswith("model-"):
        return (
            "this folder holds work of an earlier explorer, which kept no runs by their inputs. "
            "That work is kept, and this call starts afresh beside it."
        )
    before = {}
    with suppress(ExplorerError):
        before = (description_in(latest) or {}).get("parts", {})
    changed = [name for name, part in found.parts.items() if before.get(name, part) != part]
    if before and not changed:
        changed = [
            name for name in found.parts | before if (name in before) != (name in found.parts)
        ]
    if len(changed) > _MOST_CHANGES_NAMED:
        changed[_MOST_CHANGES_NAMED:] = ["more"]
    what = f" What has changed: {', '.join(changed)}." if changed else ""
    return (
        f"the runs here are from a different study or version of the model.{what} They are kept, "
        "and this call starts afresh beside them."
    )
