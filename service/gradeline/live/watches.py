"""Brings samples to the lines that this worker watches, and steps those. Nothing here touches the database."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter
from threading import RLock

from gradeline.live.inbox import LONGEST_IDLE_S, Arrival, Inbox
from gradeline.live.intake import Intake
from gradeline.live.routing import Routes
from gradeline.live.sample_outcomes import IsRepeat, SampleOutcomes
from gradeline.live.watch import Watch
from gradeline.store.journal import FLAGS, HISTORICAL, RECEIVED
from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Floats

_DERIVED_WAIT_S_A_LINE = 0.001  # so that the balances of many lines share one commit a second


class Watches:
    """Holds this worker's watches, each with its inbox.

    Whoever touches a watch holds `lock`, and never while waiting for the database.
    """

    def __init__(self, by_name: dict[str, Watch], intake: Intake) -> None:
        self.by_name, self.lock = by_name, RLock()
        self.outcomes = SampleOutcomes()
        self.intake = intake
        self._derived: list[Sample] = []
        self._derived_at = 0.0
        self._routes = Routes()
        self._inboxes: dict[Watch, Inbox] = {}
        self._counted_tags: dict[Watch, list[str | None]] = {}  # by column; None where an older watch has the tag too

    def add(self, watch: Watch) -> None:
        with self.lock:
            self.by_name[watch.line.name], self._inboxes[watch] = watch, Inbox(watch.framer.timing.late_wait_s)
            watch.pending.put_off_checkpoint(len(self.by_name))
            self.intake.forget_detected()
            self._routes.add(watch)
            self._choose_counted_tags(watch)

    def remove(self, name: str) -> Watch:
        with self.lock:
            self._empty_inbox(watch := self.by_name.pop(name))
            del self._inboxes[watch], self._counted_tags[watch]
            self._routes.remove(watch)
            for other in {other for tag in watch.line.tags for other, _ in self._routes.targets(tag)}:
                self._choose_counted_tags(other)
            return watch

    def due(self, now: float) -> list[Watch]:
        """Gives those that need a step: first those with signs of a loss, and then the longest overdue."""
        latest = now + LONGEST_IDLE_S  # a later time is from before the clock was set back
        with self.lock:
            due = [watch for watch, inbox in self._inboxes.items() if not now < inbox.due_at <= latest]
            return sorted(due, key=lambda watch: (not watch.shows_signs, self._inboxes[watch].due_at))

    def rest(self, watch: Watch, now: float) -> None:
        """Notes that a watch has taken its step, and that all it found is stored."""
        with self.lock:
            if not watch.pending.unsaved:
                next_tick_at = watch.learned.monitor.next_tick_at
                latest_step_at = min(watch.framer.release_due(next_tick_at), watch.pending.checkpoint_due)
                self._inboxes[watch].rest(now, latest_step_at, next_tick_at)

    def take(self, tags: Sequence[str], samples: Floats, is_repeat: IsRepeat, now: float) -> None:
        """Passes on samples from the journal."""
        with self.lock:
            for watch, its_samples in self._routes.by_line(tags, samples):
                self._inboxes[watch].add(Arrival(now, its_samples, is_repeat))

    def take_unstored(self, tags: Sequence[str], samples: Floats, now: float) -> None:
        """Passes on samples that the journal has yet to bring."""
        with self.lock:
            for watch, its_samples in self._routes.by_line(tags, samples):
                self._inboxes[watch].add(Arrival(now, its_samples, _never))
                self._empty_inbox(watch)
            self.outcomes.expect_again(dict(zip(tags, samples[:, RECEIVED].tolist(), strict=True)))

    def expect_again(self, received_until: float) -> None:
        """Has the samples that arrived until then not counted a second time."""
        with self.lock:
            for watch in self._inboxes:
                self._empty_inbox(watch)
                self.outcomes.expect_again(dict.fromkeys(watch.line.tags, received_until))

    @contextmanager
    def guarded(self, watch: Watch, now: float) -> Iterator[None]:
        """Holds the lock, and makes a failure an alarm of that line, so that it stops no other."""
        with self.lock:
            try:
                yield
            except Exception:
                watch.report_failure(now)
            if watch.pending.unsaved or watch.pending.checkpoint_due <= now:
                self._inboxes[watch].hurry()

    def step(self, watch: Watch, now: float) -> None:
        with self.guarded(watch, now):
            self._inboxes[watch].hurry()
            while self.intake.misdated:
                tag, sample = self.intake.misdated.popleft()
                for each, column in self._routes.targets(tag):
                    each.framer.site_clocks.take(column, sample)
            self._empty_inbox(watch)
            watch.step(now)
            if watch.derived:
                self._derived += watch.derived
                watch.derived = []

    def submit_derived(self, now: float) -> None:
        """Has the balances and clock offsets of the steps so far stored, unless that was done just now."""
        with self.lock:
            if self._derived and abs(now - self._derived_at) >= _DERIVED_WAIT_S_A_LINE * (len(self.by_name) - 1):
                derived, self._derived, self._derived_at = self._derived, [], now
                self.intake.submit(derived, None)

    def _choose_counted_tags(self, watch: Watch) -> None:
        tags = watch.line.tags
        self._counted_tags[watch] = [tag if self._routes.targets(tag)[0][0] is watch else None for tag in tags]

    def _empty_inbox(self, watch: Watch) -> None:
        """Gives a watch its samples, as if each had been given when it was read."""
        inbox, tags, add = self._inboxes[watch], self._counted_tags[watch], watch.framer.add
        arrivals, inbox.arrivals = inbox.arrivals, []
        for read_at, read_together in groupby(arrivals, attrgetter("read_at")):
            for _, samples, is_repeat in read_together:
                rows = zip(samples.columns.tolist(), samples.rows.tolist(), strict=True)
                taken = [(tags[column], row, row[FLAGS] >= HISTORICAL or add(column, row)) for column, row in rows]
                self.outcomes.count(taken, is_repeat)
            watch.note_arrival(read_at)


def _never(_tag: str, _time: float) -> bool:
    return False
