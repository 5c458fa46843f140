"""Ending the programs that a model has started, on every platform."""

import sys
from contextlib import suppress

# Windows frees a killed program's files only once it has gone, which takes a moment.
_EXIT_SECONDS = 2.0


def on_windows() -> bool:
    return sys.platform == "win32"


def end_descendants(pid: int) -> None:
    """Kill every process below `pid`, including those that have left its process group."""
    import psutil

    found: set[psutil.Process] = set()
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        # Each is frozen first, so that none can start another between the search and the kill.
        while new := set(root.children(recursive=True)) - found:
            found |= new
            for process in new:
                with suppress(psutil.Error):
                    process.suspend()
    for process in found:
        with suppress(psutil.Error):
            process.kill()
    if on_windows():
        psutil.wait_procs(list(found), timeout=_EXIT_SECONDS)


def end_tree(pid: int) -> None:
    """Kill another process and all that it has started."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        process.suspend()  # or it could answer the loss of one solver by starting the next
        end_descendants(pid)
        process.kill()
