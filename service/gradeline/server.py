"""Binds the service to its port."""

import socket

import uvicorn

from gradeline.api import create_app
from gradeline.runtime import Runtime
from gradeline_models.errors import InputError


async def serve(runtime: Runtime) -> None:
    """Until the process is interrupted."""
    host, port = runtime.settings.host, runtime.settings.port
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}; choose another port") from error
    print(f"Gradeline is listening: http://{host}:{port}/api/v1/alarms", flush=True)
    await uvicorn.Server(uvicorn.Config(create_app(runtime), log_level="warning")).serve([listener])


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
