"""Refuses a result that would not fit, before any of it is allocated."""

from pathlib import Path

from explorer.errors import ExplorerError

_ALWAYS_FITS = 200e6


def require_memory(designs: int, columns: int, advice: str = "") -> None:
    """Refuse `columns` floats for each of `designs`, if that is more than memory can hold."""
    needed = designs * (8 * columns + 2)
    if needed > _ALWAYS_FITS and needed > (free := free_memory()) / 2:
        raise ExplorerError(
            f"{designs:,} designs need at least {needed / 1e9:,.1f} GB, too large for memory: a "
            f"result may take half of the {free / 1e9:,.1f} GB that are free. "
            + (advice or "Use fewer, or stream a sweep to disk with store='name.zarr'")
        )


def free_memory() -> int:
    import psutil

    free = psutil.virtual_memory().available
    # A container's or a batch job's limit does not show in the machine's figure.
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            free = min(free, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return free
