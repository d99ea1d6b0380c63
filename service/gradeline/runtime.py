"""The running service: sources, engine and couriers, started and stopped together."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gradeline.courier import Courier
from gradeline.engine import Engine
from gradeline.settings import Settings
from gradeline.store import Store
from gradeline_adapters.mqtt import MqttSource
from gradeline_adapters.opcua import OpcUaSource
from gradeline_models.line import Line


class Runtime:
    def __init__(self, settings: Settings, lines: list[Line]) -> None:
        self.settings = settings
        self.store = Store(settings.database, [webhook.name for webhook in settings.webhook])
        self.engine = engine = Engine(lines, self.store, settings.late_wait_s)
        self.couriers = [Courier(webhook, self.store) for webhook in settings.webhook]
        self.sources: dict[str, OpcUaSource | MqttSource] = {
            f"{source.kind}-{number}": (
                OpcUaSource(source, engine.tags, engine.submit)
                if source.kind == "opcua"
                else MqttSource(source, engine.submit)
            )
            for number, source in enumerate(settings.source, 1)
        }

    def problems(self) -> dict[str, str]:
        """What is wrong now, by component."""
        found = {"engine": self.engine.problem}
        found |= {f"source {name}": source.health.problem for name, source in self.sources.items()}
        found |= {f"webhook {courier.name}": courier.problem for courier in self.couriers}
        found |= {f"line {name}": "no readings" for name, watch in self.engine.watches.items() if watch.is_silent}
        return {component: problem for component, problem in found.items() if problem}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stop = threading.Event()
        workers = [self.engine.run, *(courier.run for courier in self.couriers)]
        threads = [threading.Thread(target=worker, args=(stop,), daemon=True) for worker in workers]
        for thread in threads:
            thread.start()
        tasks = [asyncio.create_task(source.run()) for source in self.sources.values()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            stop.set()
            for thread in threads:
                await asyncio.to_thread(thread.join)
            self.store.engine.dispose()
