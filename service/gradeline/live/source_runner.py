"""Runs the sources whose leases this worker holds, and starts one again when its settings or tags change."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple
from uuid import uuid4

from gradeline.live.intake import Intake
from gradeline.store.leases import Leases
from gradeline_adapters.running import Source, running
from gradeline_adapters.samples import Sample
from gradeline_adapters.signal_words import SignalWords, signal_words_of
from gradeline_adapters.source_process import SourceProcess
from gradeline_adapters.sources import SourceSettings, make_source
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_LOOK_S = 0.1
_RETRY_S = 5.0
_OWN_PROCESS_FROM_TAGS = 3000  # at 1 Hz, their messages take a twentieth of a core, which is worth a process


class _Wanted(NamedTuple):
    settings: SourceSettings
    tags: list[str]
    signal_words: SignalWords

    def is_met_by(self, other: "_Wanted") -> bool:
        same_tags = set(self.tags) == set(other.tags)
        return same_tags and (self.settings, self.signal_words) == (other.settings, other.signal_words)


def source_lease(name: str) -> str:
    """Gives the name of the lease on reading a source."""
    return f"source {name}"


class SourceRunner:
    """Keeps an asyncio task for each source that this worker reads."""

    def __init__(self, leases: Leases, intake: Intake, is_outage: Callable[[], bool]) -> None:
        self.running: dict[str, Source] = {}
        self.wanted: dict[str, _Wanted] = {}
        self.stored_until: float | None = None  # from when a server's history is wanted
        self._leases, self._intake, self._is_outage = leases, intake, is_outage

    def configure(self, sources: Sequence[SourceSettings], lines: Sequence[Line]) -> None:
        tags, signal_words = list(dict.fromkeys(tag for line in lines for tag in line.tags)), signal_words_of(lines)
        self.wanted = {f"{each.kind}-{n}": _Wanted(each, tags, signal_words) for n, each in enumerate(sources, 1)}

    def are_connected(self) -> bool:
        ours = [self.running.get(name) for name in self.wanted if source_lease(name) in self._leases.held]
        return all(source and source.health.connected for source in ours)

    async def run(self) -> None:
        """Starts and stops sources until it is cancelled."""
        tasks: dict[str, asyncio.Task[None]] = {}
        try:
            while True:
                for name, wanted in self.wanted.items():
                    if name in tasks and not tasks[name].done():
                        continue
                    if source_lease(name) in self._leases.held:
                        tasks[name] = asyncio.create_task(self._read(name, wanted))
                    elif self._is_outage():
                        tasks[name] = asyncio.create_task(self._read_during_outage(name, wanted))
                await asyncio.sleep(_LOOK_S)
        finally:
            for task in tasks.values():
                task.cancel()
            await asyncio.gather(*tasks.values(), return_exceptions=True)

    async def _read(self, name: str, wanted: _Wanted) -> None:
        source: Source
        settings, tags, signal_words = wanted
        if len(tags) < _OWN_PROCESS_FROM_TAGS:
            source = make_source(settings, tags, self._intake.submit, self.stored_until, signal_words)
        else:
            source = SourceProcess(settings, tags, self._intake.submit_columns, self.stored_until, signal_words)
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

    async def _read_during_outage(self, name: str, wanted: _Wanted) -> None:
        """Reads another worker's source for our own lines, while the database cannot bring its samples."""

        def is_needed() -> bool:
            return self._is_outage() and self.wanted.get(name) is wanted and source_lease(name) not in self._leases.held

        def take(samples: list[Sample], answer: Callable[[], object] | None) -> None:
            if is_needed():  # a source that is stopped ends its values, which the other worker's do not
                self._intake.submit_for_detection(samples)
            if answer:
                answer()

        settings = wanted.settings
        if settings.kind != "opcua":  # a session of its own, of which the broker keeps nothing
            changes: dict[str, object] = {"client_id": f"{settings.client_id or 'gradeline'}-outage-{uuid4().hex[:6]}"}
            settings = settings.model_copy(update=changes | ({"persistent": False} if settings.kind == "mqtt" else {}))
        log.info("source %s: reading it beside its own worker, until the database is back", name)
        async with running([make_source(settings, wanted.tags, take, None, wanted.signal_words)]):
            while is_needed():
                await asyncio.sleep(_LOOK_S)

    def _reason_to_stop(self, name: str, started: _Wanted, source: Source) -> str | None:
        """While the database is down nobody else can take the source, so it is read on into memory."""
        leases, wanted = self._leases, self.wanted.get(name)
        if wanted is not started and not (wanted and wanted.is_met_by(started)):
            return "its settings or tags have changed"
        if source_lease(name) in leases.with_others:
            return "another worker has taken it"
        # A broker gives a session to the client that came last. Taking it back would starve the worker that can store.
        is_unlocked = source_lease(name) not in leases.held and leases.workers > 1
        if is_unlocked and started.settings.kind != "opcua" and not source.health.connected:
            return "it may have been taken by a worker that still has the database"
        return None
