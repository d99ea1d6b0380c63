from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(help="The service file.")],
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="For another worker on the same machine.")] = None,
) -> None:
    """Watch the lines of a service file until interrupted."""
    import asyncio

    from gradeline.live.runtime import Runtime
    from gradeline.server import serve
    from gradeline.settings import load_settings

    settings, lines = load_settings(config)
    asyncio.run(serve(Runtime(settings.model_copy(update={"port": port or settings.port}), lines)))
