"""The `explorer` command."""

from explorer.cli.commands import app, main

__all__ = ["app", "main"]
