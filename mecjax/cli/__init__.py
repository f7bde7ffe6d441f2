"""The `mecjax` command: arguments in, tables out.

Each command is a module with `register(subparsers)`, which sets `handler`. Modules import JAX
and the rest of the package inside their handler, so that `--help` is instant.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from mecjax.errors import InputError

COMMANDS: tuple[str, ...] = ("trace", "fetch")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="mecjax", description="Service caching and pricing for mobile edge computing."
    )
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in COMMANDS:
        import_module(f"mecjax.cli.{command}").register(subparsers)
    arguments = parser.parse_args(argv)
    try:
        arguments.handler(arguments)
    except InputError as error:
        print(f"mecjax: {error}", file=sys.stderr)
        return 2
    return 0
