"""Messages through a pipe, between a model process and its parent."""

import pickle
import queue
import threading
from collections.abc import Callable
from typing import IO, Any

# In a model process's scratch folder: its count of calls, which a reply cannot bring after a crash.
CALLS_FILE = ".calls"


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
