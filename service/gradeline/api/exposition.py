"""Writes metrics in Prometheus's text format.

`prometheus_client` takes over a second for the 50,000 series of 1,000 lines, and alarms would wait for it.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

_PREFIX = "gradeline_"
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})


class Family(NamedTuple):
    """One metric, which is a counter if its name ends in `_total`. A series whose value is None is left out."""

    name: str
    about: str
    labels: list[str]
    series: Iterable[tuple[Sequence[str], float | None]]  # the values of its labels, and its own


def exposition(families: Iterable[Family]) -> bytes:
    """Gives the text that Prometheus scrapes."""
    escaped, rows = cache(lambda text: text.translate(_ESCAPES)), []
    for short_name, about, labels, series in families:
        name = _PREFIX + short_name
        rows += [f"# HELP {name} {about}\n", f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"]
        pairs = ",".join(f'{label}="{{{labels.index(label)}}}"' for label in sorted(labels))
        form = name + "{{" + pairs + "}}" if labels else name
        rows += [f"{form.format(*map(escaped, key))} {float(value)}\n" for key, value in series if value is not None]
    return "".join(rows).encode()
