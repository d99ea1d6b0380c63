"""One worker: its parts, the duties it has taken, and their start and stop."""

import asyncio
import logging
import threading
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from gradeline.live.alertmanager import AlertmanagerFeed
from gradeline.live.board import Board
from gradeline.live.compiling import compile_detector
from gradeline.live.courier import Courier
from gradeline.live.engine import Engine, line_duty
from gradeline.live.intake import Intake
from gradeline.live.keeper import Keeper
from gradeline.live.keyring import Keyring
from gradeline.live.loop import Loop
from gradeline.settings import Settings, revealed
from gradeline.store import alarm_queries, lines
from gradeline.store.alarms import AlarmBook
from gradeline.store.database import Database
from gradeline.store.leases import Leases
from gradeline.views import stored_tags
from gradeline_adapters.samples import true_values_of
from gradeline_adapters.sources import Source, make_source
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_LONGEST_STOP_S = 20.0


class Runtime:
    def __init__(self, settings: Settings, described: Sequence[Line]) -> None:
        self.settings = settings
        self.database = database = Database(revealed(settings.database))
        self.leases = Leases(database)
        self.keyring = Keyring(settings.token, database)
        self.book = AlarmBook(database, settings.webhook)
        self.board = Board(described, database)
        self.book.end_for_removed_lines(self.board.lines)
        self.intake = Intake(database, [t for line in described for t in stored_tags(line)], settings.clock_tolerance_s)
        self.engine = Engine(self.board, database, self.leases, self.book, self.intake, settings.late_wait_s)
        self.receivers: dict[str, Courier | AlertmanagerFeed] = {
            **{webhook.name: Courier(webhook, database) for webhook in settings.webhook},
            **{cluster.name: AlertmanagerFeed(cluster, database) for cluster in settings.alertmanager},
        }
        self.sources: dict[str, Source] = {}  # those that this worker reads
        self.receiver_status = dict.fromkeys(self.receivers, (0, ""))
        self.active_alarms: Counter[tuple[str, str, str, bool]] = Counter()
        self.open_ruptures: Counter[str] = Counter()
        self.true_values = true_values_of(described)
        self._is_compiling = False
        self._source_settings = {f"{source.kind}-{n}": source for n, source in enumerate(settings.source, 1)}
        self._keeper = Keeper(database, described, settings.retention_days)
        self._stored_until: float | None = None
        self.loops = {
            loop.name: loop
            for loop in (
                Loop("leases", self._take_duties, 1.0),
                Loop("intake", self.intake.flush, 0.02),
                Loop("engine", self.engine.cycle, 0.05),
                Loop("overview", self._survey, 1.0),
                Loop("keeper", self._keep, 2.0),
                *(Loop(f"courier {name}", partial(self._deliver, name), 0.1) for name in self.receivers),
            )
        }

    def problems(self) -> dict[str, str]:
        """What is wrong now, by component."""
        found = {name: loop.problem for name, loop in self.loops.items()}
        found["detector"] = "it is being compiled or loaded" if self._is_compiling else ""
        found |= {f"source {name}": source.health.problem for name, source in self.sources.items()}
        found |= {f"receiver {name}": problem for name, (_, problem) in self.receiver_status.items()}
        found |= {f"line {name}": "blind" for name in self.board.blind()}
        found |= {f"line {name}": "no worker watches it" for name in self.board.unwatched()}
        return {component: problem for component, problem in found.items() if problem}

    def is_ready(self) -> bool:
        sources = [self.sources.get(name) for name in self._source_settings if self._holds(f"source {name}")]
        return (
            not self._is_compiling
            and all(source and source.health.connected for source in sources)
            and not any(self.loops[name].problem for name in ("leases", "intake", "engine"))
            and not self.board.unwatched()
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._is_compiling = True
        threading.Thread(target=self._compile, name="compiling", daemon=True).start()
        for loop in self.loops.values():
            loop.start()
        tasks = [asyncio.create_task(self._read_when_ours(name)) for name in self._source_settings]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.to_thread(self.close)

    def close(self) -> None:
        """What a hanging database does not take in time is left as after a crash."""
        finishing = threading.Thread(target=self._finish, daemon=True)
        finishing.start()
        finishing.join(_LONGEST_STOP_S)
        if finishing.is_alive():
            log.warning("stopping without the database; %d samples were not stored", self.intake.backlog)

    def _finish(self) -> None:
        for loop in self.loops.values():
            loop.stop()
        for name in ("intake", "engine", "leases"):
            self.loops[name].join()
        self.loops["intake"].run_once()
        self.loops["engine"].run_once(self.engine.finish)
        for loop in self.loops.values():
            loop.join(1)  # a message that is still under way stays in the outbox
        self.leases.close()
        self.database.engine.dispose()

    def _compile(self) -> None:
        try:
            compile_detector()
        except Exception:  # if it fails on a real line too, that line raises an alarm
            log.exception("the detector could not be compiled ahead")
        self._is_compiling = False

    def _holds(self, duty: str) -> bool:
        return duty in self.leases.held

    def _take_duties(self) -> None:
        """Lines are shared out evenly. Every other duty goes to whoever finds it vacant."""
        if self._is_compiling:  # once this worker is counted, the others hand lines over to it
            return
        of_lines = {line_duty(name): None for name in self.board.lines}
        sources = [f"source {name}" for name in self._source_settings]
        vacant = self.leases.vacant(["keeper", *(f"courier {name}" for name in self.receivers), *sources, *of_lines])
        if any(duty in sources for duty in vacant):
            self._stored_until = lines.oldest_checkpoint(self.database, self.board.lines)
        room = self.engine.share - len(self.leases.held.intersection(of_lines))
        for duty in [d for d in vacant if d not in of_lines] + [d for d in vacant if d in of_lines][: max(room, 0)]:
            self.leases.take(duty)

    def _survey(self) -> None:
        """Keeps in memory what health and metrics need, so that they answer while the database does not."""
        self.board.exchange(with_others=self.leases.workers > 1)
        self.keyring.refresh()
        self.active_alarms = alarm_queries.active_counts(self.database)
        self.open_ruptures = alarm_queries.open_ruptures(self.database)
        self.receiver_status = {name: receiver.status() for name, receiver in self.receivers.items()}

    def _keep(self) -> None:
        history = self.engine.history
        history.forget_archived()
        if self._holds("keeper"):
            self.book.end_shelving()
            self._keeper.tidy(history)

    def _deliver(self, name: str) -> None:
        if self._holds(f"courier {name}"):
            self.receivers[name].deliver()

    async def _read_when_ours(self, name: str) -> None:
        duty, tags = f"source {name}", list(dict.fromkeys(t for line in self.board.lines.values() for t in line.tags))
        while True:
            while not self._holds(duty):
                await asyncio.sleep(0.1)
            source = self.sources[name] = make_source(
                self._source_settings[name], tags, self.intake.submit, self._stored_until, self.true_values
            )
            reading = asyncio.create_task(source.run())
            try:
                # While the database is down nobody else can take the source, so it is read on into memory.
                while not reading.done() and duty not in self.leases.with_others:
                    await asyncio.sleep(0.2)
            finally:
                reading.cancel()
                (outcome,) = await asyncio.gather(reading, return_exceptions=True)
            if isinstance(outcome, Exception):
                source.health.connected, source.health.problem = False, f"it failed with {type(outcome).__name__}"
                await asyncio.sleep(5)
            else:
                del self.sources[name]
