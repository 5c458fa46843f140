"""The main loop of a process that calls the model, so that a crash takes nothing else with it."""

import gc
import io
import os
import pickle
import queue
import shutil
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from explorer.engine.evaluate.call_count import CallCount
from explorer.engine.user_code.unpack import unpack
from explorer.engine.workers.channel import CALLS_FILE, listen, send
from explorer.errors import ExplorerError, NameTakenError, RunError
from explorer.processes import end_descendants, on_windows

# It leaves when it is idle for this long, in case its run was killed; a request starts a new one.
_IDLE_SECONDS = 900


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
