"""Commands to print, quoted so that they can be pasted into the user's shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    """With double quotes wherever they serve, since cmd.exe knows no others.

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
