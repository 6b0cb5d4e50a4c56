"""The `koral` command, which only parses options and calls the package."""

from koral.cli.commands import app, main

__all__ = ["app", "main"]
