from pathlib import Path
from typing import Annotated

import typer


def command(file: Annotated[Path, typer.Argument(help="A line file or a service file.")]) -> None:
    """Validate a line file, or a service file and its lines."""
    from gradeline.settings import load_settings
    from gradeline_adapters.line_file import load_line
    from gradeline_adapters.text_files import read_toml

    is_service = {"lines", "source"} & read_toml(file).keys()
    for line in load_settings(file)[1] if is_service else [load_line(file)]:
        print(f"{line.name}: km {line.km_at(0.0):.10g} to {line.pipes[-1].to_km:.10g}, {len(line.tags)} instruments")
