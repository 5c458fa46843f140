"""What the command line does, apart from reading its arguments."""

import sys


def notice(message: object) -> None:
    print(f"notice: {message}", file=sys.stderr)


def main() -> None:
    """The entry point of the `explorer` command."""
    from explorer.cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A file or a pipe would get the system's code page, which cannot hold every text.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    app(prog_name="explorer")
