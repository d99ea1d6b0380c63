"""How `check` and `browse` show what a plant sent."""

import time
from collections.abc import Sequence


def print_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Never wrapped or cut, so that a name can be copied."""
    table = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [min(max(map(len, column)), 80) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def printable(text: str) -> str:
    """A plant's text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def value_text(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else f"{value:.7g}"


def age_text(moment: float | None) -> str:
    if moment is None:
        return ""
    age = time.time() - moment
    size, unit = next((pair for pair in ((86400, "d"), (3600, "h"), (60, "min")) if abs(age) >= 2 * pair[0]), (1, "s"))
    return f"{age / size:.1f} {unit}"
