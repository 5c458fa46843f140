"""Writing a file so that a failure leaves the old one as it was."""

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


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ExplorerError(f"expected the path of a file, not {path!r}")
    return Path(path).expanduser()
