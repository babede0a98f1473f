"""Tables that can be pasted into the docs."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Write a Markdown table. The first column is text, and the others are numbers, aligned right."""
    alignment = "|---|" + "--:|" * (len(header) - 1)
    return "\n".join([line(header), alignment, *map(line, rows)])


def line(cells: Sequence[str]) -> str:
    """Write one row of a table."""
    return "| " + " | ".join(cells) + " |"
