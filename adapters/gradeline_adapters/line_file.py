"""Reading a line file, and the profile it may name."""

import math
from pathlib import Path

from gradeline_adapters.tables import Numbers, read_rows
from gradeline_adapters.text_files import read_toml, validated
from gradeline_models.errors import InputError
from gradeline_models.line import Line


def load_line(path: Path) -> Line:
    content = read_toml(path)
    profile = content.get("profile")
    if isinstance(profile, dict) and "file" in profile:
        if len(profile) > 1:
            raise InputError(f"{path}: profile: give either file, or km and elevation_m")
        content["profile"] = _read_profile(path.parent / str(profile["file"]))
    return validated(Line, content, path)


def _read_profile(path: Path) -> dict[str, list[float]]:
    numbers = Numbers(path)
    points: list[list[float]] = []
    columns = [0, 1]
    for line_number, cells in read_rows(path):
        point = [numbers.read(cells[column]) if column < len(cells) else math.nan for column in columns]
        if not math.isnan(sum(point)):
            points.append(point)
        elif points or not all(map(math.isnan, point)):
            raise InputError(f"{path}, line {line_number}: expected a km and an elevation, found {cells}")
        else:
            columns = _named_columns(cells) or columns
    numbers.check()
    if not points:
        raise InputError(f"{path}: no points found; a profile has two columns, km and elevation in metres")
    points.sort(key=lambda point: point[0])
    return {"km": [km for km, _ in points], "elevation_m": [elevation for _, elevation in points]}


def _named_columns(header: list[str]) -> list[int] | None:
    found = [
        [column for column, name in enumerate(header) if any(word in name.casefold() for word in words)]
        for words in (("km", "chainage"), ("elev", "height", "altitude"))
    ]
    return [columns[0] for columns in found] if all(found) else None
