"""Plain text on standard output."""

import sys
from collections.abc import Iterable, Sequence

from mecjax.experiments.text import for_terminal


def print_line(text: str = "") -> None:
    """Print `text` as text, whatever it holds and whatever the terminal can encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(for_terminal(text).encode(encoding, "backslashreplace").decode(encoding))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """Print cells in columns: the first `labels` flush left, the rest flush right."""
    lines = [[for_terminal(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = (
            cell.ljust(width) if column < labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print_line("  ".join(cells).rstrip())
