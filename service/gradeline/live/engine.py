"""Feeds this worker's lines from the journal, and stores what they find."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from gradeline.live.board import Board
from gradeline.live.intake import Intake
from gradeline.live.watch import Watch
from gradeline.store import alarm_queries, archive, balances, journal, lines, orders
from gradeline.store.alarms import AlarmBook
from gradeline.store.database import Database
from gradeline.store.history import History
from gradeline.store.leases import Leases
from gradeline.views import balance_tag
from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Floats
from gradeline_models.line import Line

_ENTRIES_A_READ = 500
_OPENING_S = 0.5  # of each cycle at most, so that lines already watched do not wait for those being taken over
_FIRST_LOOK_BACK_S = 3600.0
_LOOK_BACKS_S = (120.0, 1800.0, 86_400.0)
_SCANS_TO_RESUME = 4
_SPELL_S = 60.0


def line_duty(name: str) -> str:
    return f"line {name}"


class Engine:
    """A failure loses nothing: alarms stay in their watch until stored, and a watch can be rebuilt from the store."""

    def __init__(
        self, board: Board, database: Database, leases: Leases, book: AlarmBook, intake: Intake, late_wait_s: float
    ) -> None:
        self.outcomes: Counter[str] = Counter()
        self.history = History(database)
        self._board, self._watches = board, board.watches
        self._database, self._leases, self._book, self._intake = database, leases, book, intake
        self._late_wait_s, self._term = late_wait_s, leases.term
        self._routes: dict[str, list[tuple[Watch, int]]] = {}
        self._newest: dict[str, float] = defaultdict(float)
        self._out_of_service = alarm_queries.instruments_out(database)
        self._orders_at = self._spells_at = 0.0

    @property
    def share(self) -> int:
        return math.ceil(len(self._board.lines) / self._leases.workers)

    def cycle(self) -> None:
        if self._term != self._leases.term:
            self._term = self._leases.term
            self._forget(list(self._watches))
        # Lines are stepped at the time the journal was read, so a slow cycle never makes a waiting sample late.
        now = time.time()
        self._read_journal()
        failures: list[Exception] = []
        opened = self._match_leases(now, failures)
        if opened or now - self._orders_at > 1:
            self._take_orders()
            self._orders_at = now
        for watch in self._watches.values():
            try:
                watch.step(now)
                self._save(watch, now)
            except Exception as error:  # one line's trouble must not stop the rest
                failures.append(error)
        if now - self._spells_at > _SPELL_S:
            self._save_spells(list(self._watches.values()), now)
            self._spells_at = now
        if failures:
            raise failures[0]

    def finish(self) -> None:
        for watch in list(self._watches.values()):
            self._hand_over(watch, time.time())

    def _read_journal(self) -> None:
        while entries := journal.read_after(self._database, self.history.position, _ENTRIES_A_READ):
            if entries[0].position != self.history.position + 1:  # archived and deleted while this worker was away
                self.history = History(self._database)
                self._forget(list(self._watches))
                return
            for entry in entries:
                for tag, sample in zip(entry.tags, self.history.take(entry), strict=True):
                    if routes := self._routes.get(tag):
                        self.outcomes[self._route(routes, tag, sample, entry.position)] += 1
            if len(entries) < _ENTRIES_A_READ:
                return

    def _route(self, routes: list[tuple[Watch, int]], tag: str, sample: list[float], position: int) -> str:
        if sample[journal.FLAGS] >= journal.HISTORICAL:
            return "historical"
        moment, newest = sample[journal.TIME], self._newest[tag]
        in_time = all([watch.add(column, sample) for watch, column in routes])  # noqa: C419 (every line gets it)
        if moment > newest:
            self._newest[tag] = moment
        elif moment == newest or self.history.is_repeat(tag, moment, position):
            return "duplicate"
        elif in_time:
            return "out_of_order"
        return "late" if not in_time else "bad" if math.isnan(sample[journal.VALUE]) else "good"

    def _match_leases(self, now: float, failures: list[Exception]) -> bool:
        """True if a line was opened."""
        if len(self._watches) > self.share:
            self._hand_over(next(reversed(self._watches.values())), now)
        taken = [
            name for name in self._board.lines if name not in self._watches and line_duty(name) in self._leases.held
        ]
        until = time.monotonic() + _OPENING_S
        for name in takewhile(lambda _: time.monotonic() < until, taken):
            try:
                self._open(self._board.lines[name], now)
            except Exception as error:
                failures.append(error)
        return bool(taken)

    def _open(self, line: Line, now: float) -> None:
        saved = lines.checkpoint(self._database, line.name)
        stored = alarm_queries.open_on(self._database, line.name)
        watch = Watch(line, saved[1] if saved else None, stored, self._late_wait_s, now)
        watch.leave_out(self._out_of_service.get(line.name, ()))
        for column, samples in enumerate(self._samples_to_resume(line, saved[0] if saved else None)):
            for sample in archive.current(samples).tolist():
                watch.add(column, sample)
        if saved:
            watch.resume(saved[0], now)
        self._watches[line.name] = watch
        for column, tag in enumerate(line.tags):
            self._routes.setdefault(tag, []).append((watch, column))

    def _samples_to_resume(self, line: Line, checkpointed_at: float | None) -> list[Floats]:
        """By column, from a few scans before the checkpoint, however slow they are, and each signal's value then."""
        measured = [item.tag for item in line.instruments if not item.is_signal]
        if checkpointed_at is None:
            start = self.history.newest(measured) - _FIRST_LOOK_BACK_S
            series = self.history.read(line.tags, start)
        else:
            for look_back_s in _LOOK_BACKS_S:
                series = self.history.read(line.tags, start := checkpointed_at - look_back_s)
                if any((series[tag][:, journal.TIME] <= checkpointed_at).sum() >= _SCANS_TO_RESUME for tag in measured):
                    break
        return [
            samples if tag in measured else np.concatenate([self.history.last_before(tag, start), samples])
            for tag, samples in series.items()
        ]

    def _take_orders(self) -> None:
        """What dispatchers have done, through whichever worker."""
        for order in orders.waiting(self._database):
            if watch := self._watches.get(order.line):
                watch.obey(order)
        self._out_of_service = alarm_queries.instruments_out(self._database)
        for name, watch in self._watches.items():
            watch.leave_out(self._out_of_service.get(name, ()))

    def _save(self, watch: Watch, now: float) -> None:
        if watch.balances:
            self._intake.submit([Sample(balance_tag(watch.line), *balance) for balance in watch.balances], None)
            watch.balances.clear()
        is_due = now >= watch.checkpoint_due
        if not (watch.unsaved or is_due):
            return
        checkpoint = watch.checkpoint() if is_due else None
        with self._leases.fenced(self._term) as connection:
            if checkpoint:
                lines.save_checkpoint(connection, watch.line.name, *checkpoint)
                balances.save(connection, watch.line.name, watch.hour_log.hours.values())
            self._book.record(connection, watch.unsaved.values())
            if is_due:
                orders.settle(connection, watch.line.name, watch.heard, watch.closed_rates)
        watch.unsaved.clear()
        if is_due:
            watch.note_checkpointed(now)

    def _save_spells(self, watches: Sequence[Watch], now: float) -> None:
        if watches:
            with self._leases.fenced(self._term) as connection:
                lines.save_spells(connection, [(watch.line.name, watch.since) for watch in watches], now)

    def _hand_over(self, watch: Watch, now: float) -> None:
        watch.checkpoint_due = 0.0
        self._save(watch, now)
        self._save_spells([watch], now)
        self._forget([watch.line.name])
        self._leases.release(line_duty(watch.line.name))

    def _forget(self, names: Sequence[str]) -> None:
        for name in names:
            watch = self._watches.pop(name)
            for column, tag in enumerate(watch.line.tags):
                self._routes[tag].remove((watch, column))
