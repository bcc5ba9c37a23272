"""Tables and JSON on standard output."""

import json
import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps({"format_version": 1, **value}, indent=2, allow_nan=False))


def print_table(headings: list[str], lines: list[list[str]], text_columns: int = 2) -> None:
    """The first `text_columns` are aligned left. Nothing is cut to fit a narrow terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if column < text_columns else "right")
    for line in lines:
        table.add_row(*map(Text, line))
    Console(file=sys.stdout, width=10_000).print(table)
