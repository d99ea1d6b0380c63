"""Lets requests that ask the same at about the same time share one reading of the database."""

import asyncio
from collections.abc import Callable, Hashable

from fastapi.concurrency import run_in_threadpool


class SharedReads:
    """Gathers equal requests for a moment, and then reads once for them all.

    The reading begins after the last of them has come, so none gets an answer from before it asked.
    """

    def __init__(self) -> None:
        self._gathering: dict[Hashable, asyncio.Task[bytes]] = {}

    async def read(self, key: Hashable, fetch: Callable[[], bytes], gather_s: float) -> bytes:
        """Gives what `fetch` gives, or the `fetch` of another request with an equal key."""
        if key not in self._gathering:
            self._gathering[key] = asyncio.create_task(self._read_later(key, fetch, gather_s))
        return await asyncio.shield(self._gathering[key])

    async def _read_later(self, key: Hashable, fetch: Callable[[], bytes], gather_s: float) -> bytes:
        try:
            await asyncio.sleep(gather_s)
        finally:
            del self._gathering[key]
        return await run_in_threadpool(fetch)
