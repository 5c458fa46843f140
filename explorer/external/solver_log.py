"""What a solver printed, as the message of a failed design."""

import os
import re
from pathlib import Path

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
