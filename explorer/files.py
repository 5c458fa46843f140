"""Writing files so that neither a failure nor a second run spoils what is there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from explorer.errors import ExplorerError, RunError

_WRONG_PLACE = (IsADirectoryError, NotADirectoryError, FileExistsError, PermissionError)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place if the block ends well."""
    path = Path(os.path.realpath(path))
    temporary = path.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        kind = ExplorerError if isinstance(error, _WRONG_PLACE) else RunError
        raise kind(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def locked(folder: Path, lock_file: Path) -> Iterator[None]:
    """Make a folder, and keep other runs out of it. The lock ends with the process.

    The lock file stays: if it were removed, two runs could each lock a file of that name.
    """
    import filelock

    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise ExplorerError(f"another run is using {folder}, and has locked it") from None
    except OSError as error:
        raise ExplorerError(f"cannot use {folder} as a folder: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def storable(text: str) -> str:
    """Text without what HDF5 refuses: NUL and stray surrogates, as a solver's output may hold."""
    return text.replace("\0", "\\0").encode("utf-8", "backslashreplace").decode()


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ExplorerError(f"expected the path of a file, not {path!r}")
    return Path(path).expanduser()
