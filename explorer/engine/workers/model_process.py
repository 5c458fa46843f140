"""Starts, asks and stops one model process."""

import math
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from explorer.engine.evaluate.call_count import BYTES
from explorer.engine.workers.channel import CALLS_FILE, listen, send
from explorer.errors import ExplorerError, RunError
from explorer.processes import end_tree, on_windows

# Not multiprocessing, which would run the user's script again in every process.
_BOOT = (
    "import sys; scratch, *sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from explorer.engine.workers.child_main import main; main(scratch)"
)
# Its input ends when this process does. A model that hangs in compiled code could not notice that.
_GUARD = 'read _; kill -s KILL -- "-$1"; rm -rf -- "$2"'
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_GRACE_SECONDS = 2
_NEW_PROCESS_GROUP = 0x200  # subprocess has this flag only on Windows


class LostError(Exception):
    """The process died, or was stopped, before it answered."""

    def __init__(self, message: str, *, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out


class ModelProcess:
    def __init__(self, *, one_thread: bool) -> None:
        self._scratch = tempfile.mkdtemp(prefix="explorer-")
        self._calls = 0
        # Held open, since a model may clear its temporary folder.
        self._calls_file = Path(self._scratch, CALLS_FILE).open("w+b", buffering=0)  # noqa: SIM115
        self._calls_file.write(bytes(BYTES))
        threads = dict.fromkeys(_THREAD_COUNTS, "1") if one_thread else {}
        # In a group of its own, Ctrl-C passes it by, and so is never taken for a crash.
        own_group: dict[str, Any] = (
            {"creationflags": _NEW_PROCESS_GROUP} if on_windows() else {"start_new_session": True}
        )
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, self._scratch, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if sys.__stderr__ is None else None,  # as under pythonw
            env=threads | dict(os.environ) | {"TMPDIR": self._scratch},
            **own_group,
        )
        self._guard = None
        if not on_windows() and os.path.exists("/bin/sh"):
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD, "explorer-guard", str(self._process.pid), self._scratch],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._pipe = self._process.stdin
        self._inbox = listen(self._process.stdout)
        self._stopped = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def count_calls(self) -> int:
        """The calls of the model so far, also those of a request that got no answer."""
        with suppress(ValueError):  # once the file is closed, the last reading stands
            self._calls_file.seek(0)
            self._calls = int.from_bytes(self._calls_file.read(BYTES), sys.byteorder)
        return self._calls

    def load(self, payload: bytes) -> None:
        try:
            self.ask(payload)
        except ExplorerError:
            self.kill()
            raise
        except LostError as error:
            raise StartError(f"a process for the model could not start: {error}") from None

    def ask(self, request: Any, timeout: float | None = None) -> Any:
        with suppress(OSError, ValueError):  # a dead process is noticed below
            send(self._pipe, request)
        deadline = time.monotonic() + (timeout or math.inf)
        while True:
            try:
                data = self._inbox.get(timeout=min(0.5, max(deadline - time.monotonic(), 0)))
                break
            except queue.Empty:
                if not self.alive:  # a child of the model may be holding the pipe open
                    data = None
                    break
                if time.monotonic() >= deadline:
                    self.kill()
                    message = f"timeout: the model timed out after {timeout:g} s"
                    raise LostError(message, timed_out=True) from None
        if data is None:
            self.wait_then_kill()
            raise LostError(_cause_of_death(self._process.returncode))
        reply = pickle.loads(data)
        if isinstance(reply, ExplorerError):
            raise reply
        return reply

    def dismiss(self) -> None:
        """Ask an idle process to leave, so that the model's exit handlers run."""
        with suppress(OSError, ValueError):
            send(self._pipe, None)

    def wait_then_kill(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
        self.kill()

    def kill(self) -> None:
        if self._stopped:
            return
        self._stopped = True
        if self.alive:
            end_tree(self._process.pid)
        if not on_windows():
            with suppress(OSError):  # the group also holds programs whose parent has died
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        if self._guard:
            with self._guard:
                self._guard.kill()
        self._process.wait()
        with suppress(OSError):
            self._pipe.close()
        self.count_calls()
        self._calls_file.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class StartError(RunError):
    pass


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"the model's process exited with status {code}"
    return f"the model's process crashed: {signal.strsignal(-code)} (signal {-code})"
