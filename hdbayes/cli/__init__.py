"""The command line: arguments and config files in, text out."""

from hdbayes.cli.app import main

__all__ = ["main"]
