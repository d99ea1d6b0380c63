"""An OPC UA subscription that rebuilds itself whenever the link is lost."""

import asyncio
import contextlib
import logging
import time
from datetime import datetime
from typing import Any, Literal

from asyncua import Client, ua
from pydantic import Field, PositiveFloat

from gradeline_adapters.samples import Sample, Sink, SourceHealth, finite_number
from gradeline_models.line import Section

log = logging.getLogger(__name__)
_ITEMS_A_CALL = 100
_PROBE_S = 2.0
_LONGEST_RETRY_S = 10.0
_OVERFLOW_BITS = 0x480


class OpcUaSettings(Section):
    kind: Literal["opcua"]
    url: str = Field(pattern="^opc.tcp://[^@]+$")
    namespace: str  # a URI: the server's indexes may change when it restarts
    nodes: dict[str, str | int] | None = None  # identifiers by tag; without them, each tag is its own
    publishing_s: PositiveFloat = 0.5
    queue_size: int = Field(default=100, ge=2)


class OpcUaSource:
    def __init__(self, settings: OpcUaSettings, tags: list[str], sink: Sink) -> None:
        self.health = SourceHealth()
        self._settings, self._sink = settings, sink
        self._identifiers: dict[str, str | int] = settings.nodes or {tag: tag for tag in tags}
        self._tags: dict[Any, str] = {}
        self._latest: dict[str, float] = {}

    async def run(self) -> None:
        delay = 0.25
        while True:
            # A fresh client each time: the library's own reconnection drops nodes and reuses stale indexes.
            client = Client(self._settings.url, timeout=10, watchdog_intervall=10)
            client.session_timeout = 60_000
            try:
                await client.connect()
                delay = 0.25
                await self._subscribe_and_watch(client)
            except Exception as error:
                problem = f"{type(error).__name__}: {error}"
                if problem != self.health.problem:
                    log.warning("OPC UA server %s: %s", self._settings.url, problem)
                self.health.problem = problem
            finally:
                self.health.connected = False
                # What was being held is no longer known to stand.
                self._sink([Sample(tag, latest + 1e-3, None) for tag, latest in self._latest.items()], None)
                self._latest.clear()
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), 2)
            await asyncio.sleep(delay := min(2 * delay, _LONGEST_RETRY_S))

    def datachange_notification(self, node: Any, value: object, data: Any) -> None:
        reading = data.monitored_item.Value
        status, tag = reading.StatusCode or ua.StatusCode(), self._tags[node.nodeid]
        if status.value & _OVERFLOW_BITS == _OVERFLOW_BITS:
            self.health.rejected["overflow"] += 1
        stamps: list[datetime | None] = [reading.SourceTimestamp, reading.ServerTimestamp]
        self._latest[tag] = next((stamp.timestamp() for stamp in stamps if stamp and stamp.year > 1970), time.time())
        number = finite_number(value) if status.is_good() else None
        self._sink([Sample(tag, self._latest[tag], number, status.value, held=True)], None)

    async def _subscribe_and_watch(self, client: Any) -> None:
        index = await client.get_namespace_index(self._settings.namespace)
        self._tags = {ua.NodeId(identifier, index): tag for tag, identifier in self._identifiers.items()}
        subscription = await client.create_subscription(self._settings.publishing_s * 1000, self)
        absent = list(self._tags)
        while True:
            asked, absent = absent, []
            for start in range(0, len(asked), _ITEMS_A_CALL):
                batch = asked[start : start + _ITEMS_A_CALL]
                nodes = [client.get_node(node_id) for node_id in batch]
                handles = await subscription.subscribe_data_change(nodes, queuesize=self._settings.queue_size)
                absent += [
                    node_id for node_id, handle in zip(batch, handles, strict=True) if not isinstance(handle, int)
                ]
            self.health.connected = True
            self.health.problem = f"the server lacks {', '.join(self._tags[node] for node in absent)}" if absent else ""
            await asyncio.sleep(_PROBE_S)
            if await client.get_node(ua.ObjectIds.Server_ServerStatus_State).read_value() != ua.ServerState.Running:
                raise ConnectionError("the server is not in its running state")
