"""What the command line does, apart from reading its arguments."""

import sys


def notice(message: object) -> None:
    print(f"notice: {message}", file=sys.stderr)
