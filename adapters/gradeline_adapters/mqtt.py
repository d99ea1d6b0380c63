"""JSON samples from an MQTT broker, over a persistent connection that acknowledges only what is stored."""

import asyncio
import json
import logging
import time
from datetime import datetime
from typing import Any, Literal

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import Field

from gradeline_adapters.samples import Sample, Sink, SourceHealth, finite_number
from gradeline_models.line import Section

log = logging.getLogger(__name__)
_LARGEST_MESSAGE = 1_000_000


class MqttSettings(Section):
    kind: Literal["mqtt"]
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    topic: str = Field(default="gradeline/#", pattern=r"^((\+|[^/+#]*)/)*(#|\+|[^/+#]+)$")
    client_id: str = Field(default="gradeline", min_length=1)


def parse_message(topic: str, payload: bytes | bytearray, received_at: float | None) -> list[Sample]:
    """A bare number, one object, or a list of objects. `received_at` is None for a message of unknown age."""
    if len(payload) > _LARGEST_MESSAGE:
        raise ValueError("the message is too large")
    content = json.loads(payload)
    samples = []
    for item in content if isinstance(content, list) else [content]:
        fields = item if isinstance(item, dict) else {"value": item}
        value = finite_number(fields["value"]) if fields.get("quality", "good") == "good" else None
        samples.append(
            Sample(str(fields.get("tag", topic.rpartition("/")[2])), _time(fields.get("time", received_at)), value)
        )
    return samples


def _time(stamp: object) -> float:
    if (seconds := finite_number(stamp)) is not None:
        return seconds
    if isinstance(stamp, str) and (moment := datetime.fromisoformat(stamp)).tzinfo:
        return moment.timestamp()
    raise ValueError("a time must be Unix seconds, or ISO 8601 with an offset")


class MqttSource:
    def __init__(self, settings: MqttSettings, sink: Sink) -> None:
        self.health = SourceHealth()
        self._settings, self._sink = settings, sink
        self._connection = 0
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, settings.client_id, clean_session=False, manual_ack=True
        )
        client.suppress_exceptions = True
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect, client.on_message = self._on_disconnect, self._on_message

    async def run(self) -> None:
        self._client.connect_async(self._settings.host, self._settings.port, keepalive=15)
        self._client.loop_start()
        try:
            await asyncio.Event().wait()
        finally:
            self._client.disconnect()
            await asyncio.to_thread(self._client.loop_stop)

    def _on_connect(self, client: Client, _userdata: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self.health.problem = f"the broker refused the connection: {reason}"
        else:
            client.subscribe(self._settings.topic, qos=1)

    def _on_subscribe(self, _client: Client, _userdata: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        self.health.connected = not reasons[0].is_failure
        self.health.problem = "" if self.health.connected else f"the broker refused the topic: {reasons[0]}"

    def _on_disconnect(self, _client: Client, _userdata: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._connection += 1
        if self.health.connected:
            self.health.connected, self.health.problem = False, f"disconnected: {reason}"

    def _on_message(self, client: Client, _userdata: Any, message: MQTTMessage) -> None:
        try:
            samples = parse_message(message.topic, message.payload, None if message.retain else time.time())
        except (ValueError, KeyError, RecursionError) as error:
            log.debug("unreadable MQTT message: %r", error)
            self.health.rejected["unreadable"] += 1
            samples = []
        connection = self._connection
        # After a reconnection the message's id may belong to another message.
        self._sink(samples, lambda: connection == self._connection and client.ack(message.mid, message.qos))
