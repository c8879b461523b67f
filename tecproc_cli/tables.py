"""Lays out results as plain tables or as JSON."""

import json
from collections.abc import Iterable, Sequence
from typing import Any


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    cells = [[_cell(value) for value in row] for row in (head, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_json(document: Any) -> str:
    """Pure ASCII, with dates and times in ISO 8601."""
    text = json.dumps(document, indent=1, allow_nan=False, default=lambda when: when.isoformat())
    return text.replace("\x7f", "\\u007f")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.5g}"
    # On one line, so that text from a file cannot pass for a row.
    return " ".join(str(value).split())
