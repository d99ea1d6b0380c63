"""Reads one connection to a broker until it is lost. A message is acknowledged only once it is stored."""

import selectors
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gradeline_adapters.mqtt.access import set_up_access
from gradeline_adapters.mqtt.buffered import BufferedClient, Published
from gradeline_adapters.mqtt.pacing import ReadPacing
from gradeline_adapters.mqtt.reader import Message, MessageReader, RejectedError
from gradeline_adapters.mqtt.settings import BrokerSettings
from gradeline_adapters.samples import Sample, Sink, SourceHealth

_KEEP_ALIVE_S = 15
_SESSION_KEPT_S = 7 * 86400
_MOST_UNACKNOWLEDGED = 10_000
_ANSWER_WITHIN_S = 0.005  # of the storing of a message
_TICK_S = 0.2
_USUAL_WINDOW = 20  # how many unacknowledged messages Mosquitto sends to a 3.1.1 client
_LONGEST_CATCH_UP_S = 5.0
_REJECTS_TO_SHOW = 10
_DROPS_TOPIC = "$SYS/broker/publish/messages/dropped"
_REJECTS = {
    "unreadable": "could not be read; check format or mapping",
    "no_time": "had no usable time: Unix time, or ISO 8601 with an offset",
    "too_large": "were too large",
}


class BrokerRefusedError(ConnectionError):
    """Raised when the broker has understood us, and said no."""


class Connection:
    """Subscribes, and passes each message through a reader to the sink."""

    def __init__(
        self,
        settings: BrokerSettings,
        reader: MessageReader,
        sink: Sink,
        health: SourceHealth,
        version: MQTTProtocolVersion,
    ) -> None:
        self.accepted = self.resumed = False
        self._settings, self._reader, self._sink, self._health = settings, reader, sink, health
        self._is_v5 = version == MQTTProtocolVersion.MQTTv5
        self._client = client = BufferedClient(
            CallbackAPIVersion.VERSION2,
            settings.client_id_for(reader.topics),
            clean_session=None if self._is_v5 else not reader.persistent,
            protocol=version,
            transport="websockets" if settings.websocket_path else "tcp",
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect = self._on_disconnect
        self._failure: ConnectionError | None = None
        self._subscribed_at: float | None = None
        self._catching_up, self._received = False, 0
        # Ids mean nothing on another connection, so those that are stored too late go with this object.
        self._stored: deque[list[int]] = deque()
        self._unacknowledged = 0
        self._pacing = ReadPacing()
        self._rejects_in_a_row, self._last_reject = 0, ""

    def run(self, stop: threading.Event, report: Callable[[str], None]) -> None:
        """Returns when told to stop, and raises when the connection is lost. `report` is told what is wrong."""
        self._open()
        client, opened_at, ticked_at = self._client, time.monotonic(), 0.0
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(client.buffer, selectors.EVENT_READ)
                while not stop.is_set():
                    self._acknowledge()
                    if selector.select(_ANSWER_WITHIN_S if self._unacknowledged else _TICK_S):
                        self._receive()
                    elif self._subscribed_at and not self._unacknowledged:
                        self._catching_up = False
                    if (now := time.monotonic()) - ticked_at >= _TICK_S:
                        ticked_at = now
                        client.loop_misc()
                        if self._subscribed_at and not self._failure:
                            self._tick(now - self._subscribed_at, report)
                        elif now - opened_at > _KEEP_ALIVE_S:
                            raise TimeoutError("the broker does not answer")
                    if self._failure:
                        raise self._failure
            self._acknowledge()
        finally:
            client.disconnect()
            client.buffer.close()

    def _open(self) -> None:
        client, settings = self._client, self._settings
        set_up_access(client, settings)
        if self._is_v5:
            properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _MOST_UNACKNOWLEDGED
            properties.SessionExpiryInterval = _SESSION_KEPT_S if self._reader.persistent else 0
            clean = not self._reader.persistent
            client.connect(*settings.address, _KEEP_ALIVE_S, clean_start=clean, properties=properties)
        else:
            client.connect(*settings.address, _KEEP_ALIVE_S)

    def _receive(self) -> None:
        size, samples, ids = self._client.fill(), [], []
        for message in self._client.buffer.packets(has_properties=self._is_v5):
            if message:
                samples += self._read(message, time.time())
                if message.message_id:
                    ids.append(message.message_id)
            elif self._client.loop_read():
                self._failure = self._failure or ConnectionError("the broker broke the protocol")
        if samples or ids:
            self._unacknowledged += len(ids)
            self._sink(samples, partial(self._stored.append, ids) if ids else None)
            time.sleep(self._pacing.wait_s(size, self._unacknowledged, time.monotonic()))

    def _acknowledge(self) -> None:
        while self._stored:
            ids = self._stored.popleft()
            self._unacknowledged -= len(ids)
            for message_id in ids:
                self._client.ack(message_id, 1)
        self._client.loop_write()  # what a callback queued
        self._client.buffer.flush()

    def _tick(self, subscribed_for: float, report: Callable[[str], None]) -> None:
        self._catching_up &= subscribed_for < _LONGEST_CATCH_UP_S
        if samples := self._reader.tick(self._client.publish):
            self._sink(samples, None)
        if self._rejects_in_a_row >= _REJECTS_TO_SHOW:
            report(f"the latest messages {_REJECTS[self._last_reject]}")
        else:
            report(self._reader.problem)

    def _on_connect(self, client: Any, _userdata: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            kind = ConnectionError if reason == "Unsupported protocol version" else BrokerRefusedError
            self._failure = kind(f"the broker refused the connection: {reason}")
            return
        self.accepted = True
        self.resumed = self._catching_up = flags.session_present
        drops = [(_DROPS_TOPIC, 0)] if self._settings.watch_drops else []
        client.subscribe([(topic, 1) for topic in self._reader.topics] + drops)

    def _on_subscribe(self, _client: Any, _userdata: Any, _id: int, reasons: Any, _properties: Any) -> None:
        for topic, reason in zip(self._reader.topics, reasons, strict=False):
            if reason.is_failure:
                self._failure = BrokerRefusedError(f"the broker refused the topic {topic}: {reason}")
        self._subscribed_at = time.monotonic()
        # The backlog comes before this answer, unless the broker's window held the rest of it back.
        self._catching_up &= self._received >= _USUAL_WINDOW

    def _on_disconnect(self, _client: Any, _userdata: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._failure = self._failure or ConnectionError(f"disconnected: {reason}")

    def _read(self, message: Published, now: float) -> list[Sample]:
        self._received += 1
        try:
            topic = message.topic.decode()
            if topic == _DROPS_TOPIC:
                self._health.gauges["broker_dropped_messages"] = float(message.payload)
                return []
            self._health.gauges["last_message_timestamp_seconds"] = now
            if len(message.payload) > self._reader.largest_message:
                raise RejectedError("too_large")
            waited = self._catching_up or message.redelivered
            samples = self._reader.read(Message(topic, message.payload, now, message.retained, waited))
        except Exception as error:  # whatever a message holds, the next one must be read
            self._last_reject = error.args[0] if isinstance(error, RejectedError) else "unreadable"
            self._health.rejected[self._last_reject] += 1
            self._rejects_in_a_row += not message.retained
            return []
        self._rejects_in_a_row = 0
        return samples
