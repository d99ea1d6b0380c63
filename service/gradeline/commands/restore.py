from pathlib import Path
from typing import Annotated

import typer

from gradeline_models.errors import InputError


def command(
    config: Annotated[Path, typer.Argument(help="The service file. Its database must be new or empty.")],
    file: Annotated[Path, typer.Argument(help="A file written by `backup`.")],
) -> None:
    """Fill an empty database from a backup."""
    from gradeline.settings import read_settings, revealed
    from gradeline.store.backup import copy
    from gradeline.store.database import Database

    if not file.is_file() or not file.stat().st_size:
        raise InputError(f"{file}: there is no such backup")
    copy(Database(str(file)), Database(revealed(read_settings(config).database)))
    print(f"Restored {file}.")
