"""Keeps a session with an OPC UA server, or with the better one of a redundant pair."""

import asyncio
import contextlib
import logging
import math
import time

from asyncua import ua

from gradeline_adapters.held import HeldValues
from gradeline_adapters.opcua.feed import Feed
from gradeline_adapters.opcua.session import Session, SessionError, describe, open_session
from gradeline_adapters.opcua.settings import OpcUaSettings
from gradeline_adapters.samples import Sink, SourceHealth, TrueValues

log = logging.getLogger(__name__)
_PROBE_S = 2.0
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0
_HEALTHY_LEVEL = 200
_MOST_FAILED_FILLS = 2
_COMPARE_EVERY_S = 30.0


class OpcUaSource:
    def __init__(
        self,
        settings: OpcUaSettings,
        tags: list[str],
        sink: Sink,
        stored_until: float | None,
        true_values: TrueValues | None = None,
    ) -> None:
        self._true_values = true_values or {}
        self.health = SourceHealth()
        self._servers, self._addresses, self._sink = settings.servers(), settings.addresses(tags), sink
        self._held = HeldValues(settings.heartbeat_s, stored_until)
        self._logged: dict[str, str] = {}
        self._failed_fills = 0

    async def run(self) -> None:
        delay, task = _FIRST_RETRY_S, asyncio.current_task()
        while True:
            try:
                async with open_session(self._servers[0], self.health.gauges) as session:
                    await self._follow(session)
            except Exception as error:
                self._set_problem(describe(error))
            finally:
                delay = _FIRST_RETRY_S if self.health.connected else min(2 * delay, _LONGEST_RETRY_S)
                self.health.connected = False
            if task and task.cancelling():  # the library swallows a cancellation that comes while it closes
                raise asyncio.CancelledError
            self._servers.reverse()
            await asyncio.sleep(delay)

    async def _follow(self, session: Session) -> None:
        settings, compared_at = self._servers[0], -math.inf
        if self._failed_fills >= _MOST_FAILED_FILLS:  # a server that chokes on its history must not keep us blind
            settings = settings.model_copy(update={"backfill_s": 0})
        feed = Feed(session, settings, self._addresses, self._held, self._sink, self.health, self._true_values)
        try:
            await feed.subscription.create()
            while not session.lost.is_set():
                state = await session.standard_value(ua.ObjectIds.Server_ServerStatus_State)
                if state not in (None, ua.ServerState.Running):
                    raise SessionError("the server is not in its running state")
                level = await _service_level(session) if len(self._servers) > 1 else _HEALTHY_LEVEL
                if level < _HEALTHY_LEVEL and time.monotonic() - compared_at > _COMPARE_EVERY_S:
                    compared_at = time.monotonic()
                    if await self._level_of_other() > level:
                        raise SessionError(f"its service level is down to {level}; changing to the other server")
                feed.subscription.check()
                await feed.cross_check()
                await feed.add_absent()
                if not self.health.connected:  # after the tags, which must not lose their place on a full server
                    await feed.subscription.watch_clock()
                self._set_problem(feed.problem)
                self.health.connected = True
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(_PROBE_S, settings.heartbeat_s / 2)):
                        await session.lost.wait()
            raise SessionError("the connection was lost")
        finally:
            feed.close()
            self._failed_fills = self._failed_fills + 1 if feed.is_filling else 0

    async def _level_of_other(self) -> int:
        try:
            async with open_session(self._servers[1]) as session:
                return await _service_level(session)
        except Exception:
            return 0

    def _set_problem(self, problem: str) -> None:
        url = self._servers[0].url
        if problem and problem != self._logged.get(url):
            log.warning("OPC UA server %s: %s", url, problem)
        self.health.problem = self._logged[url] = problem


async def _service_level(session: Session) -> int:
    level = await session.standard_value(ua.ObjectIds.Server_ServiceLevel)
    return level if isinstance(level, int) else _HEALTHY_LEVEL
