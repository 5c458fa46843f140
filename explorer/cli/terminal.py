"""Printing that works in every terminal and shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def notice(message: object) -> None:
    print(f"notice: {message}", file=sys.stderr)


def use_utf8_if_redirected() -> None:
    """A file or a pipe would get the system's code page, which cannot hold every text."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def command_line(words: Iterable[str]) -> str:
    """A command to paste into a shell. It prefers double quotes, since cmd.exe knows no others.

    >>> print(command_line(["explorer", "run", "my cam.py", "--set", "steps=[50,120]"]))
    explorer run "my cam.py" --set "steps=[50,120]"
    """
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    on_windows = sys.platform == "win32"
    if re.fullmatch(r"[\w+=:./\\-]+" if on_windows else r"[\w+=:./-]+", word):
        return word
    if on_windows:
        # Backslashes count double only in front of a quotation mark.
        return '"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", word) + '"'
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
