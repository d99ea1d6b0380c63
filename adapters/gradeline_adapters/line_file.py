"""Reading a line file, and the profile it may name."""

from pathlib import Path
from typing import Any

import numpy as np

from gradeline_adapters.line_attachments import with_attachments
from gradeline_adapters.tabular import DecimalMark
from gradeline_adapters.tabular.names import plain
from gradeline_adapters.tabular.tables import read_table
from gradeline_adapters.text_files import read_toml
from gradeline_models.errors import InputError
from gradeline_models.line import Line

_METRES = {"m": 1.0, "м": 1.0, "metres": 1.0, "meters": 1.0, "masl": 1.0, "ft": 0.3048, "feet": 0.3048}
_KILOMETRES = {"km": 1.0, "км": 1.0, "mi": 1.609344, "miles": 1.609344} | {u: m / 1000 for u, m in _METRES.items()}
_DISTANCES = ("km", "chainage", "kp", "distance", "x", "км", "дистанция", "расстояние")
_HEIGHTS = ("elevation", "height", "altitude", "elev", "z", "höhe", "высота", "отметка")


def load_line(path: Path) -> Line:
    content = read_toml(path)
    profile = content.get("profile")
    if isinstance(profile, dict) and "file" in profile:
        decimal: Any = profile.pop("decimal", None)
        if len(profile) > 1:
            raise InputError(f"{path}: profile: give either file, or km and elevation_m")
        if decimal not in (None, "point", "comma"):
            raise InputError(f'{path}: profile.decimal: give "point" or "comma"')
        content["profile"] = read_profile(path.parent / str(profile["file"]), decimal)
    return with_attachments(content, path)


def read_profile(path: Path, decimal: DecimalMark | None = None) -> dict[str, list[float]]:
    """The keys of a line file's profile."""
    columns = {"km": (_DISTANCES, _KILOMETRES), "elevation_m": (_HEIGHTS, _METRES)}
    spellings = {
        name: [f"{word}{unit}" for unit in ("", *units) for word in words] for name, (words, units) in columns.items()
    }
    spellings["km"] += ["mile", "miles", "milepost"]
    table = read_table(path, spellings, decimal=decimal, positional=True)

    def values(name: str) -> list[float]:
        words, units = columns[name]
        heading = plain(table.headings[name])
        in_name = [
            factor for unit, factor in units.items() if heading.removesuffix(unit) in words and heading not in words
        ]
        factor = units["mi"] if heading.startswith("mile") else in_name[0] if in_name else 1.0
        return list((table.numbers(name, units=units) * (1.0 if table.unit(name) else factor)).round(9).tolist())

    km, elevation = values("km"), values("elevation_m")
    order = np.argsort(km, kind="stable")
    return {"km": [km[index] for index in order], "elevation_m": [elevation[index] for index in order]}
