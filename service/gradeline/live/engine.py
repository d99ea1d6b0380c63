"""Feeds this worker's lines from the journal, passes them dispatchers' orders, and stores what they find."""

import time
from collections.abc import Iterator, Sequence

from gradeline.history.samples import History
from gradeline.live.committer import Committer
from gradeline.live.journal_reader import JournalReader
from gradeline.live.known_alarms import KnownAlarms
from gradeline.live.ownership import LineOwnership
from gradeline.live.watch import Watch
from gradeline.live.watches import Watches
from gradeline.store import alarm_queries, orders
from gradeline.store.database import UNAVAILABLE, Database

_ORDERS_S = 1.0
_WATCH_TIME_S = 60.0
_READ_EVERY_S = 0.1  # also within a long cycle, since a sample's wait for late ones begins when it is read
_BEHIND_FROM_LINES = 100  # that are due at once; they take a good part of a second to step
_REFINEMENTS_A_S = 4.0  # of all open losses together; each takes as long to store as several lines take to step
_REFINEMENTS_A_S_BEHIND = 1.0  # they must not stop, since a worker may stay behind


class Engine:
    """Runs one cycle of detection after another.

    A failure loses nothing: alarms stay in their watch until stored, and a watch can be rebuilt from the store.
    """

    def __init__(
        self, database: Database, watches: Watches, ownership: LineOwnership, committer: Committer, known: KnownAlarms
    ) -> None:
        self.progress = committer.progress
        self.outcomes = watches.outcomes.counts
        self._database, self._watches, self._ownership = database, watches, ownership
        self._committer, self._known = committer, known
        self._reader = JournalReader(database, watches, self.progress)
        self._concerned: set[str] = set()  # lines that are told once more, since they must hear of an end too
        self._orders_at = self._watch_times_at = 0.0
        self._lines_with_losses = 0

    @property
    def history(self) -> History:
        return self._reader.history

    def cycle(self) -> None:
        with self.progress.attempt():
            # Lines are stepped at the time the journal was read, so a slow cycle never makes a waiting sample late.
            now = time.time()
            self._read_journal(now)
            self._ownership.update(self.history, now)
            opened = self._ownership.confirmed(self._ownership.opened)
            if opened or abs(now - self._orders_at) > _ORDERS_S:
                self._take_orders(opened)
                self._orders_at = now
            self._step_and_commit(now)
            if now - self._watch_times_at >= _WATCH_TIME_S:
                self._committer.save_watch_times(self._ownership.confirmed(), now)
                self._watch_times_at = now
            else:
                self._committer.save_watch_times(opened, now)
            self._ownership.opened.clear()
        self._ownership.raise_failure()

    def finish(self) -> None:
        for watch in self._ownership.confirmed():
            self._ownership.hand_over(watch, time.time())

    def _read_journal(self, now: float) -> None:
        while (outcome := self._reader.read(now)) != "read":
            if outcome == "gone back":
                self._ownership.note_earlier_copy()
            else:
                self._ownership.drop_all("samples were archived before this worker could read them")

    def _take_orders(self, opened: Sequence[Watch]) -> None:
        """What dispatchers have done, through whichever worker."""
        waiting, out_of_service = orders.waiting(self._database), alarm_queries.instruments_out(self._database)
        losses = self._known.open_losses()
        concerned = {*(order.line for order in waiting), *out_of_service, *losses}
        names = concerned | self._concerned | {watch.line.name for watch in opened}
        self._concerned, self._lines_with_losses = concerned, len(losses)
        for watch in self._ownership.confirmed(names):
            name = watch.line.name
            with self._watches.guarded(watch, time.time()):
                for order in waiting:
                    if order.line == name:
                        watch.apply_order(order)
                watch.leave_out(out_of_service.get(name, ()))
                watch.note_stored_losses(losses.get(name, ()), time.time())

    def _step_and_commit(self, began_at: float) -> None:
        failures: list[Exception] = []
        for watch, now, is_behind in self._turns(began_at, failures):
            self._step(watch, now, is_behind)
            try:
                if not any(isinstance(failure, UNAVAILABLE) for failure in failures[-1:]):
                    self._ownership.check_confirmed(watch)
                    self._committer.save(watch, now)
                    self._watches.rest(watch, now)
            except Exception as error:  # one line's trouble must not stop the rest
                failures.append(error)
        self._watches.submit_derived(began_at)
        if failures:
            raise failures[0]

    def _step(self, watch: Watch, now: float, is_behind: bool) -> None:
        """Steps one line. While the worker is behind, the line's routine writes give way to the lines that wait."""
        with self._watches.lock:  # or the fallback, waiting for it, would take a long step for a stall
            refinements_a_s = _REFINEMENTS_A_S_BEHIND if is_behind else _REFINEMENTS_A_S
            watch.refine_every_s = self._lines_with_losses / refinements_a_s
            self._watches.step(watch, now)
            if is_behind and watch.pending.checkpoint_due <= now:
                watch.pending.put_off_checkpoint(len(self._watches.by_name))
            self.progress.renew()

    def _turns(self, now: float, failures: Sequence[Exception]) -> Iterator[tuple[Watch, float, bool]]:
        """Gives each line that is due, the time at which the journal was last read, and whether the worker is behind.

        A long cycle reads on meanwhile, and puts the lines that show signs of a loss ahead of those that still wait.
        """
        due = self._watches.due(now)
        waiting, read_again_at = dict.fromkeys(due), now + _READ_EVERY_S
        while waiting:
            if not failures and time.time() > read_again_at:
                self._read_journal(now := time.time())
                due = self._watches.due(now)
                waiting = dict.fromkeys([watch for watch in due if watch.shows_signs or watch in waiting])
                read_again_at = time.time() + _READ_EVERY_S
            if waiting:  # or the reading has had every line dropped
                del waiting[watch := next(iter(waiting))]
                yield watch, now, len(due) >= _BEHIND_FROM_LINES
