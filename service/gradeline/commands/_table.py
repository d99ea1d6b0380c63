from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    table = Table(*header)
    for row in rows:
        table.add_row(*(Text(f"{cell:.1f}" if isinstance(cell, float) else str(cell or "")) for cell in row))
    Console().print(table)
