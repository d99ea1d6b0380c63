"""Reading a line file."""

import tomllib
from pathlib import Path

from gradeline_models.line import Line


def load_line(path: Path) -> Line:
    return Line.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
