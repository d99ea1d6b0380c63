"""The kinds of source that a service file can name."""

from typing import Annotated, Protocol

from pydantic import Field

from gradeline_adapters.mqtt import MqttSettings, MqttSource
from gradeline_adapters.opcua import OpcUaSettings, OpcUaSource
from gradeline_adapters.samples import Sink, SourceHealth

SourceSettings = Annotated[OpcUaSettings | MqttSettings, Field(discriminator="kind")]


class Source(Protocol):
    health: SourceHealth

    async def run(self) -> None:
        """Delivers samples and reconnects by itself until it is cancelled."""


def make_source(settings: SourceSettings, tags: list[str], sink: Sink, stored_until: float | None = None) -> Source:
    """`stored_until` is the event time from which a server's history is wanted."""
    return OpcUaSource(settings, tags, sink) if settings.kind == "opcua" else MqttSource(settings, sink)
