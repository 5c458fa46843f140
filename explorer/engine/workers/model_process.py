"""One model process: how its parent starts, asks and stops it, and its own main loop.

The model is called there so that a crash takes nothing else with it.
"""

import gc
import io
import math
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from explorer.engine.evaluate.call_model import COUNT_BYTES, CallCount
from explorer.engine.user_code.pack import unpack
from explorer.errors import ExplorerError, NameTakenError, RunError
from explorer.processes import end_descendants, end_tree, on_windows

# Not multiprocessing, which would run the user's script again in every process.
_BOOT = (
    "import sys; scratch, *sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from explorer.engine.workers.model_process import main; main(scratch)"
)
# Its input ends when this process does. A model that hangs in compiled code could not notice that.
_GUARD = 'read _; kill -s KILL -- "-$1"; rm -rf -- "$2"'
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_GRACE_SECONDS = 2
_NEW_PROCESS_GROUP = 0x200  # subprocess has this flag only on Windows
# In a model process's scratch folder: its count of calls, which a reply cannot bring after a crash.
CALLS_FILE = ".calls"
# It leaves when it is idle for this long, in case its run was killed; a request starts a new one.
_IDLE_SECONDS = 900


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
        self._calls_file.write(bytes(COUNT_BYTES))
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
            self._calls = int.from_bytes(self._calls_file.read(COUNT_BYTES), sys.byteorder)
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


def send(pipe: IO[bytes], message: Any) -> None:
    data = pickle.dumps(message, protocol=5)
    pipe.write(len(data).to_bytes(8))
    pipe.write(data)
    pipe.flush()


def listen(pipe: IO[bytes], at_end: Callable[[], None] = lambda: None) -> queue.SimpleQueue:
    """A queue of the pipe's messages, still pickled, and then None when the pipe closes."""
    inbox: queue.SimpleQueue = queue.SimpleQueue()

    def read() -> None:
        with pipe:
            while len(header := pipe.read(8)) == 8:
                data = pipe.read(length := int.from_bytes(header))
                if len(data) < length:
                    break
                inbox.put(data)
        inbox.put(None)
        at_end()

    threading.Thread(target=read, daemon=True, name="explorer-pipe").start()
    return inbox


def main(scratch: str) -> None:
    # The pipes move out of the way, so that a model may read and print as it likes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A letter that the terminal's code page lacks must not fail a design.
        sys.stdout.reconfigure(errors="backslashreplace")
    # The parent decides what Ctrl-C means. A handler, unlike SIG_IGN, is not passed on to solvers.
    signal.signal(signal.SIGINT, lambda *_: None)
    inbox = listen(requests, at_end=lambda: _orphaned(scratch))
    job, calls = None, CallCount(Path(scratch, CALLS_FILE))
    try:
        while (data := inbox.get(timeout=_IDLE_SECONDS)) and (request := pickle.loads(data)):
            reply: Any = None
            try:
                if job is None:
                    job = _load(request)
                    gc.freeze()  # the libraries stay, so no collection need look at them again
                else:
                    reply = request(job, calls)
            except NameTakenError as error:
                reply = error
            except ExplorerError as error:
                reply = (RunError if isinstance(error, RunError) else ExplorerError)(str(error))
            except Exception:
                reply = RunError(f"the analysis failed on a worker:\n{traceback.format_exc()}")
            with suppress(OSError, ValueError):  # the model may have closed it
                sys.stdout.flush()
            send(replies, reply)
    except queue.Empty:
        shutil.rmtree(scratch, ignore_errors=True)


def _load(payload: bytes) -> Any:
    try:
        return unpack(payload)
    except Exception as error:
        raise RunError(
            f"a worker cannot load the model ({type(error).__name__}: {error}); workers need the "
            "same libraries as this process"
        ) from None


def _orphaned(scratch: str) -> None:
    """The parent is gone. Stop at once, with any solver that the model has started."""
    end_descendants(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    if not on_windows():
        os.killpg(0, signal.SIGKILL)
    os._exit(1)
