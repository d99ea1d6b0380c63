"""Runs the sources whose duties this worker holds, and starts one again when its settings or tags change."""

import asyncio
import logging
from collections.abc import Sequence
from typing import NamedTuple

from gradeline.store.leases import Leases
from gradeline_adapters.samples import Sink, TrueValues, true_values_of
from gradeline_adapters.sources import Source, SourceSettings, make_source
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_LOOK_S = 0.1
_RETRY_S = 5.0


class _Wanted(NamedTuple):
    settings: SourceSettings
    tags: list[str]
    true_values: TrueValues

    def is_met_by(self, running: "_Wanted") -> bool:
        same_tags = set(self.tags) == set(running.tags)
        return same_tags and (self.settings, self.true_values) == (running.settings, running.true_values)


def source_duty(name: str) -> str:
    return f"source {name}"


class SourceRunner:
    def __init__(self, leases: Leases, sink: Sink) -> None:
        self.running: dict[str, Source] = {}
        self.wanted: dict[str, _Wanted] = {}
        self.stored_until: float | None = None  # from when a server's history is wanted
        self._leases, self._sink = leases, sink

    def configure(self, sources: Sequence[SourceSettings], lines: Sequence[Line]) -> None:
        tags, true_values = list(dict.fromkeys(tag for line in lines for tag in line.tags)), true_values_of(lines)
        self.wanted = {f"{each.kind}-{n}": _Wanted(each, tags, true_values) for n, each in enumerate(sources, 1)}

    def are_connected(self) -> bool:
        ours = [self.running.get(name) for name in self.wanted if source_duty(name) in self._leases.held]
        return all(source and source.health.connected for source in ours)

    async def run(self) -> None:
        """Until it is cancelled."""
        tasks: dict[str, asyncio.Task[None]] = {}
        try:
            while True:
                for name, wanted in self.wanted.items():
                    if source_duty(name) in self._leases.held and (name not in tasks or tasks[name].done()):
                        tasks[name] = asyncio.create_task(self._read(name, wanted))
                await asyncio.sleep(_LOOK_S)
        finally:
            for task in tasks.values():
                task.cancel()
            await asyncio.gather(*tasks.values(), return_exceptions=True)

    async def _read(self, name: str, wanted: _Wanted) -> None:
        source = make_source(wanted.settings, wanted.tags, self._sink, self.stored_until, wanted.true_values)
        self.running[name] = source
        log.info("source %s: reading it for %d tags", name, len(wanted.tags))
        reading, reason = asyncio.create_task(source.run()), None
        try:
            while not (reading.done() or (reason := self._reason_to_stop(name, wanted, source))):
                await asyncio.sleep(_LOOK_S)
        finally:
            reading.cancel()
            (outcome,) = await asyncio.gather(reading, return_exceptions=True)
        if isinstance(outcome, Exception):
            log.error("source %s: it failed, and is started again", name, exc_info=outcome)
            source.health.connected, source.health.problem = False, f"it failed with {type(outcome).__name__}"
            await asyncio.sleep(_RETRY_S)
        else:
            log.info("source %s: stopped, since %s", name, reason)
        del self.running[name]

    def _reason_to_stop(self, name: str, running: _Wanted, source: Source) -> str | None:
        """While the database is down nobody else can take the source, so it is read on into memory."""
        leases, wanted = self._leases, self.wanted.get(name)
        if wanted is not running and not (wanted and wanted.is_met_by(running)):
            return "its settings or tags have changed"
        if source_duty(name) in leases.with_others:
            return "another worker has taken it"
        # A broker gives a session to the client that came last. Taking it back would starve the worker that can store.
        is_unlocked = source_duty(name) not in leases.held and leases.workers > 1
        if is_unlocked and running.settings.kind != "opcua" and not source.health.connected:
            return "it may have been taken by a worker that still has the database"
        return None
