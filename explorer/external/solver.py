"""Runs an external solver on one design in a scratch folder, and reads its log if it fails."""

import hashlib
import inspect
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from explorer.errors import ExplorerError
from explorer.external.kept_folders import KeptFolders, record_of, write_record
from explorer.external.placeholders import filled, words
from explorer.processes import end_tree
from explorer.units.conversion import is_quantity

Location = str | os.PathLike[str]
Reader = Callable[[Path], Mapping[str, Any]]
# A template's bytes and line ends reach the solver as they are, whatever its encoding.
AS_IT_IS = ("utf-8", "surrogateescape")
STDOUT, STDERR = STREAMS = ("stdout.txt", "stderr.txt")
_TAIL_BYTES = 600
_SEARCHED_BYTES = 1_000_000
# A result's summary shows about 200 characters of a message.
_LONGEST_LINE = 140
# Not "0 errors", and not an iteration's "error: 1e-3" or "ERROR = 0.02".
_ERROR = re.compile(
    r"(?:(?<!NO )(?:\bERROR\b|\bFATAL\b)|^\W*(?i:error|fatal)\b|(?i:error|exception|fatal):)"
    r"(?!\s*[:=]?\s*[-+]?\d*\.\d)"
)


class _UnreadableError(ExplorerError):
    def __init__(self, detail: str) -> None:
        super().__init__("cannot read the solver's output")
        self.detail = detail


@dataclass(frozen=True, eq=False)
class Solver:
    """Runs an external program on one design."""

    arguments: tuple[str, ...]
    named_files: tuple[str, ...]
    pattern: str
    template: str | None
    input_file: str
    copies: dict[str, str]  # from the name in the scratch folder to the original
    defaults: dict[str, Any]
    read: Reader
    env: dict[str, str]
    # Where folders are kept has no effect on the outputs, so it is no part of the model's identity.
    keep_failed: str | None = field(compare=False)
    kept: KeptFolders | None = field(compare=False)
    on_run: Callable[[], None] | None = field(default=None, compare=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        texts = (*self.arguments[1:], self.template or "")
        return tuple(dict.fromkeys(m[1] for text in texts for m in re.finditer(self.pattern, text)))

    @property
    def __signature__(self) -> inspect.Signature:
        kind, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
        return inspect.Signature(
            [inspect.Parameter(n, kind, default=self.defaults.get(n, empty)) for n in self.inputs]
        )

    def fingerprint(self) -> bytes:
        """A digest of the present contents of the program and of every file that it is given."""
        digest = hashlib.sha256((self.template or "").encode(*AS_IT_IS))
        for root in map(Path, (self.arguments[0], *self.named_files, *self.copies.values())):
            for path in _files_in(root):
                digest.update(os.fsencode(path.relative_to(root)) + b"\0")
                try:
                    with path.open("rb") as file:
                        digest.update(hashlib.file_digest(file, "sha256").digest())
                except OSError:  # a program may be executable but not readable
                    digest.update(repr(_stamp(path)).encode())
        return digest.digest()

    def set_aside(self) -> None:
        """Use none of the folders that have been kept so far."""
        if self.kept is not None:
            self.kept.withdraw(self.fingerprint)

    def __call__(self, /, **inputs: Any) -> dict[str, Any]:
        values = self.defaults | inputs
        if self.kept is None:
            return self._run_in_scratch(values)
        name = self.kept.name(self.fingerprint, self._digest_of_input(values))
        folder = self.kept.take(name)
        if folder and (outputs := self._read_again(self.kept, folder)) is not None:
            return outputs
        folder = self.kept.create(name)
        inputs = {name: values[name] for name in self.inputs}
        write_record(folder, inputs=inputs, time=time.time())
        with self._explaining_failure(folder):
            self._prepare(folder, values)
            self._run(folder, values)
            write_record(folder, finished=True)
            outputs = self._outputs(folder)
            write_record(folder, was_read=True)
        return outputs

    def _run_in_scratch(self, values: Mapping[str, Any]) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="explorer-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            with self._explaining_failure(folder):
                self._prepare(folder, values)
                self._run(folder, values)
                return self._outputs(folder)

    def _read_again(self, kept: KeptFolders, folder: Path) -> dict[str, Any] | None:
        """The outputs in a kept folder, or None if the solver has to run after all."""
        try:
            with self._explaining_failure(folder):
                outputs = self._outputs(folder)
        except ExplorerError:
            if record_of(folder).get("was_read"):
                raise  # then `read` is at fault, and a new run would be paid for in vain
            write_record(folder, finished=False)
            return None
        kept.check(self._outputs, self._run_in_scratch)
        if not record_of(folder).get("finished"):
            return None
        write_record(folder, was_read=True)
        return outputs

    @contextmanager
    def _explaining_failure(self, folder: Path) -> Iterator[None]:
        try:
            yield
        except (ExplorerError, OSError, ValueError) as error:
            detail = error.detail if isinstance(error, _UnreadableError) else ""
            message = failure_message(folder, str(error), detail)
            raise ExplorerError(message + self._keep_failed(folder)) from error

    def _digest_of_input(self, values: Mapping[str, Any]) -> bytes:
        text = filled(self.template or "", self.pattern, values)
        given = (self._command(values), self.input_file, text, sorted(self.copies), self.env)
        return hashlib.sha256(ascii(given).encode()).digest()

    def _prepare(self, folder: Path, values: Mapping[str, Any]) -> None:
        for name in (*self.copies, self.input_file):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, original in self.copies.items():
            if os.path.isdir(original):
                shutil.copytree(original, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(original, folder / name)
        if self.template is not None:
            text = filled(self.template, self.pattern, values)
            (folder / self.input_file).write_bytes(text.encode(*AS_IT_IS))

    def _command(self, values: Mapping[str, Any]) -> list[str]:
        arguments = [self.arguments[0]]
        for each in self.arguments[1:]:
            alone = re.fullmatch(self.pattern, each)
            arguments += words(alone, values) if alone else [filled(each, self.pattern, values)]
        return arguments

    def _run(self, folder: Path, values: Mapping[str, Any]) -> None:
        before = {path: _stamp(path) for path in self.named_files if os.path.isfile(path)}
        if self.on_run:
            self.on_run()
        # Into files: a pipe would hold all of it in memory, and wait for the solver's children.
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            process = subprocess.Popen(
                self._command(values),
                cwd=folder,
                env=os.environ | {"PWD": str(folder)} | self.env,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )
        try:
            status = process.wait()
        except BaseException:  # after Ctrl-C, a launcher's children would hold on to their licences
            end_tree(process.pid)
            process.wait()
            raise
        if status < 0:
            raise ExplorerError(f"the solver was killed by a signal: {signal.strsignal(-status)}")
        if status:
            raise ExplorerError(f"the solver ended with exit status {status}")
        for path, stamp in before.items():
            if _stamp(path) != stamp:
                raise ExplorerError(
                    f"{path} changed during the run, and all designs share it; if the solver "
                    "writes it, name that argument in writes=[...]"
                )

    def _outputs(self, folder: Path) -> dict[str, Any]:
        try:
            outputs = self.read(folder)
        except Exception as error:
            # Without the folder's random name, so that failures of one kind read alike.
            cause = f"{type(error).__name__}: {error}".replace(f"{folder}{os.sep}", "")[:500]
            raise _UnreadableError(cause) from error
        if not isinstance(outputs, Mapping) or not outputs:
            raise ExplorerError(f"read must return a dict of outputs, not {repr(outputs)[:60]}")
        for name, value in outputs.items():
            number = np.asarray(value.magnitude if is_quantity(value) else value)
            if number.dtype.kind not in "biuf" or np.isnan(number).any():
                raise ExplorerError(f"output {name!r} is {repr(value)[:60]}, not a finite number")
            if not number.size:  # it would meet every limit
                raise ExplorerError(f"output {name!r} is an empty array")
        return dict(outputs)

    def _keep_failed(self, folder: Path) -> str:
        """Copy a failed design's folder if that is asked for, and say where it is."""
        if self.keep_failed is None:
            is_kept = self.kept is not None and folder.parent == self.kept.root
            return f"\nIts folder is kept as {folder}" if is_kept else ""
        kept = Path(self.keep_failed, folder.name)
        try:
            shutil.copytree(folder, kept, symlinks=True, dirs_exist_ok=True)
        except OSError as error:
            return f"\nIts folder could not be kept ({error})"
        return f"\nIts folder is kept as {kept}"


def _files_in(root: Path) -> list[Path]:
    if not root.is_dir():
        return [root]
    found = (Path(at, name) for at, _, names in os.walk(root, followlinks=True) for name in names)
    return sorted(path for path in found if path.is_file() and "__pycache__" not in path.parts)


def _stamp(path: Location) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def failure_message(folder: Path, cause: str, detail: str = "") -> str:
    """The cause, the solver's own error line, and then the end of what it printed."""
    tails = "".join(
        f"\n{name.removesuffix('.txt')}: {tail}"
        for name in (STDERR, STDOUT)
        if (tail := _tail(folder, name, _TAIL_BYTES))
    )
    line = _error_line(folder) or ("" if detail else _last_line(folder))
    comes_next = tails.partition(": ")[2].startswith(line) and not detail
    reported = f": {line}" if line and not comes_next else ""
    return f"{cause}{reported}{f' ({detail})' if detail else ''}{tails}"


def _error_line(folder: Path) -> str:
    """The last error on stderr, where a traceback ends with it; or else the first on stdout."""
    for name, which in ((STDERR, -1), (STDOUT, 0)):
        lines = _tail(folder, name, _SEARCHED_BYTES).splitlines()
        if found := [i for i, line in enumerate(lines) if _ERROR.search(line)]:
            first, *rest = lines[found[which] : found[which] + 3]
            for line in rest:  # Fortran programs go on in indented lines
                if not line.startswith("  ") or _indent(line) <= _indent(first):
                    break
                first += line
            return _shortened(first)
    return ""


def _last_line(folder: Path) -> str:
    text = _tail(folder, STDERR, _TAIL_BYTES) or _tail(folder, STDOUT, _TAIL_BYTES)
    return _shortened(text.rpartition("\n")[2])


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _shortened(line: str) -> str:
    return " ".join(line.split())[:_LONGEST_LINE]


def _tail(folder: Path, name: str, size: int) -> str:
    if not (folder / name).is_file():
        return ""
    with (folder / name).open("rb") as file:
        start = file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
        tail = file.read(size).decode(errors="replace").strip()
    # Without the folder's random name, so that failures of one kind read alike.
    return ("..." if start and tail else "") + tail.replace(f"{folder}{os.sep}", "")
