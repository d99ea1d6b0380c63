"""Binds the service to its ports."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from contextlib import AsyncExitStack

import uvicorn

from gradeline.api.app import create_app
from gradeline.users import is_loopback
from gradeline.worker.runtime import Runtime
from gradeline_models.errors import InputError

log = logging.getLogger(__name__)
_FREEZE_S = 2.0
_THREAD_TURN_S = 0.001  # a webhook waits a turn of detection at each of its dozens of system calls; Python's is 5 ms
_OBJECTS_A_COLLECTION = 100_000  # more than a scrape or a backlog makes for a moment


async def serve(runtime: Runtime, prints: bool = True) -> None:
    """Serves HTTP and OPC UA until the process is interrupted.

    With `prints`, its address is printed as well as logged.
    """
    host, port, tls = runtime.settings.host, runtime.settings.port, runtime.settings.tls
    if not is_loopback(host) and not runtime.tokens.is_required:
        raise InputError(
            f"host {host} is open to others, and there are no tokens; make one with `gradeline token create`"
        )
    config = uvicorn.Config(
        create_app(runtime),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(f"tls: the certificate and its key cannot be loaded: {error}") from error
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}; choose another port") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name = f"[{host}]" if ":" in host else host
    addresses = {"listening": f"{'https' if tls else 'http'}://{name}:{port}/"}
    async with AsyncExitStack() as stack:
        if opcua := runtime.settings.opcua_server:
            from gradeline.opcua_server.server import serving  # asyncua is slow to import

            addresses["serving OPC UA"] = await stack.enter_async_context(serving(runtime, opcua))
        gc.freeze()  # a full collection stops every thread; most objects are libraries and lines, which never go
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        sys.setswitchinterval(_THREAD_TURN_S)
        for doing, address in addresses.items():
            log.info("%s on %s", doing, address)
            if prints:
                print(f"Gradeline is {doing}: {address}", flush=True)
        if runtime.can_reload and hasattr(signal, "SIGHUP"):
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGHUP, loop.run_in_executor, None, runtime.reload_if_sound)
        stack.callback(asyncio.create_task(_freeze_new_watches(runtime)).cancel)
        await uvicorn.Server(config).serve([listener])


async def _freeze_new_watches(runtime: Runtime) -> None:
    """Keeps the garbage collector from going through the monitors, which takes half a second for 1,000 lines.

    A watch has no cycle of references, so it is freed all the same when its line is given up.
    """
    newest = 0.0
    while True:
        await asyncio.sleep(_FREEZE_S)
        if (since := max((watch.since for watch in list(runtime.overview.watches.values())), default=newest)) != newest:
            newest = since
            gc.collect()
            gc.freeze()


def free_port() -> int:
    """Gives a port on loopback that nothing uses now."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
