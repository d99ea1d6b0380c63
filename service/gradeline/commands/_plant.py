"""How `check` and `browse` show what a plant sent."""

import time


def value_text(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else f"{value:.7g}"


def age_text(moment: float | None) -> str:
    if moment is None:
        return ""
    age = time.time() - moment
    size, unit = next((pair for pair in ((86400, "d"), (3600, "h"), (60, "min")) if abs(age) >= 2 * pair[0]), (1, "s"))
    return f"{age / size:.1f} {unit}"
