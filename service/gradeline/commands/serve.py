from pathlib import Path
from typing import Annotated

import typer


def command(config: Annotated[Path, typer.Argument(help="The service file.")]) -> None:
    """Watch the lines of a service file until interrupted."""
    import asyncio

    from gradeline.runtime import Runtime
    from gradeline.server import serve
    from gradeline.settings import load_settings

    asyncio.run(serve(Runtime(*load_settings(config))))
