"""Refuses a result that would not fit, before any of it is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from explorer.errors import ExplorerError

_ALWAYS_FITS = 200e6
_MEMBERSHIPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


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

    # A container's or a batch job's limit does not show in the machine's figure.
    return min([psutil.virtual_memory().available, *_room_in_control_groups()])


def _room_in_control_groups() -> Iterator[int]:
    """What is left under the limit of this process's cgroup, and of each one above it."""
    try:
        memberships = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if controllers == "":  # cgroup version 2
            root, limit_file, in_use = _CONTROL_GROUPS, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, limit_file, in_use = (
                _CONTROL_GROUPS / "memory",
                "memory.limit_in_bytes",
                "total_rss",
            )
        else:
            continue
        path = Path(group.lstrip("/"))
        for folder in (root / each for each in (path, *path.parents)):
            try:
                limit = int((folder / limit_file).read_text())
            except (OSError, ValueError):  # "max" means no limit
                continue
            yield max(limit - _statistic(folder, in_use), 0)


def _statistic(group: Path, name: str) -> int:
    with suppress(OSError, ValueError, KeyError):
        return int(dict(map(str.split, (group / "memory.stat").read_text().splitlines()))[name])
    return 0
