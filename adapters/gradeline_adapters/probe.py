"""Listens to a source for a moment, beside a running service and without disturbing it."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple
from uuid import uuid4

from gradeline_adapters.samples import Sample, TrueValues
from gradeline_adapters.sources import SourceSettings, make_source

_MOST_NAMES = 100_000


class Probe(NamedTuple):
    connected: bool
    problem: str
    rejected: dict[str, int]
    gauges: dict[str, float]
    samples: dict[str, Sample]  # the latest by tag, or by the plant's name where that matches no tag


def probe(
    sources: list[SourceSettings], tags: list[str], wait_s: float, true_values: TrueValues | None = None
) -> list[Probe]:
    """Listens for `wait_s`, or until every source has answered and every one of `tags` has been heard."""
    return asyncio.run(_probe(sources, tags, wait_s, true_values))


async def _probe(
    settings: list[SourceSettings], tags: list[str], wait_s: float, true_values: TrueValues | None
) -> list[Probe]:
    listeners = [_Listener() for _ in settings]
    sources = [
        make_source(_harmless(one), tags, ear.take, None, true_values)
        for one, ear in zip(settings, listeners, strict=True)
    ]
    tasks = [asyncio.create_task(source.run()) for source in sources]
    deadline = time.monotonic() + wait_s
    try:
        while time.monotonic() < deadline:
            await asyncio.sleep(0.1)
            has_all = tags and all(any(tag in listener.samples for listener in listeners) for tag in tags)
            if has_all and all(source.health.connected for source in sources):
                break
        return [
            Probe(health.connected, health.problem, dict(health.rejected), dict(health.gauges), dict(listener.samples))
            for health, listener in zip((source.health for source in sources), listeners, strict=True)
        ]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _harmless(settings: SourceSettings) -> SourceSettings:
    """Under the service's client id we would evict it, and take its backlog."""
    if settings.kind == "opcua":
        return settings
    changes = {"persistent": False} if settings.kind == "mqtt" else {"rebirth": False}
    client_id = f"{settings.client_id or 'gradeline'}-check-{uuid4().hex[:6]}"
    return settings.model_copy(update={"client_id": client_id, **changes})


class _Listener:
    def __init__(self) -> None:
        self.samples: dict[str, Sample] = {}

    def take(self, samples: list[Sample], stored: Callable[[], object] | None) -> None:
        for sample in samples:
            if (known := self.samples.get(sample.tag)) is None:
                if len(self.samples) < _MOST_NAMES:
                    self.samples[sample.tag] = sample
            elif not sample.historical and not (sample.held and sample.value == known.value):  # not merely restated
                self.samples[sample.tag] = sample
        if stored:
            stored()
