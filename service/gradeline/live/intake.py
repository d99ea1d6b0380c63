"""Writes arriving samples to the journal, and only then tells their source, unless the database is down."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, repeat
from threading import Lock

import numpy as np

from gradeline.live.progress import Progress
from gradeline.store import journal
from gradeline.store.database import Database
from gradeline.store.journal import FLAGS, HISTORICAL, TIME
from gradeline.store.shards import Shards
from gradeline_adapters.sample_columns import SampleColumns, columns_of
from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Floats

_MOST_WAITING = 1_000_000
_MOST_UNREAD_BATCHES = 100_000  # in case nothing reads the journal
_SAMPLES_A_COMMIT = 20_000


@dataclass(slots=True)
class SampleBatch:
    """The samples that a source handed over at once."""

    tags: list[str]
    rows: Floats  # as the journal stores them
    answer: Callable[[], object] | None  # until its source has been told
    position: float = math.inf  # in the journal
    is_held: bool = False
    is_detected: bool = False  # the watches have had it from memory


class Intake:
    """Queues the samples of all sources, and appends them to the journal."""

    def __init__(self, database: Database) -> None:
        self.tags: frozenset[str] = frozenset()
        self.shards = Shards()
        self.clock_tolerance_s = 0.0
        self.misdated: deque[tuple[str, list[float]]] = deque(maxlen=_SAMPLES_A_COMMIT)  # they tell of a clock
        self.refused: Counter[str] = Counter()
        self.backlog = 0
        self.progress = Progress()
        self.is_holding = False  # sources have been answered for samples that are only in memory
        self._database, self._lock = database, Lock()
        self._inbox: deque[SampleBatch] = deque()
        self._writing: list[SampleBatch] = []
        self._unread: deque[SampleBatch] = deque(maxlen=_MOST_UNREAD_BATCHES)  # by detection, whether stored or not
        self._not_to_store: deque[SampleBatch] = deque(maxlen=_MOST_UNREAD_BATCHES)
        self._detected_marks: set[bytes] = set()  # of the entries that the watches have had whole from memory

    def submit(self, samples: list[Sample], stored: Callable[[], object] | None) -> None:
        self.submit_columns(columns_of(samples), stored)

    def submit_columns(self, samples: SampleColumns, stored: Callable[[], object] | None) -> None:
        batch = self._batch_of(samples, stored)
        if not (batch.tags or stored):
            return
        with self._lock:
            # A source that waits for its answer holds back by itself, and gets more room than one that does not.
            if self.backlog >= _MOST_WAITING * (2 if stored or self.is_holding else 1):
                self.refused["overflow"] += len(batch.rows)
                return
            self.backlog += len(batch.rows)
            self._inbox.append(batch)
            self._unread.append(batch)

    def submit_for_detection(self, samples: list[Sample]) -> None:
        """Takes samples during an outage that another worker will store."""
        self._not_to_store.append(self._batch_of(columns_of(samples), None))

    def refusal(self, tag: str, moment: float, now: float) -> str | None:
        if tag not in self.tags:
            return "unknown_tag"
        return None if 0 < moment <= now + self.clock_tolerance_s else "wrong_clock"

    def flush(self) -> None:
        """Writes all that waits. If the database fails, everything stays in memory."""
        with self.progress.attempt():
            while True:
                is_last = self._gather()
                rows = [batch.rows for batch in self._writing]
                tags = [tag for batch in self._writing for tag in batch.tags]
                position = journal.append(self._database, self.shards, tags, np.concatenate(rows)) if tags else 0
                self.progress.renew()
                with self._lock:
                    written, self._writing, self.backlog = self._writing, [], self.backlog - len(tags)
                for batch in written:
                    batch.position = position
                    self._answer(batch)
                if is_last:
                    self.is_holding = False
                    return

    def forget_read(self, position: int) -> None:
        """Notes that detection has had the journal up to this position."""
        with self._lock:
            while self._unread and self._unread[0].position <= position:
                self._unread.popleft()

    def take_unread(self) -> list[SampleBatch]:
        """Gives what detection has not had from the journal, once."""
        with self._lock:
            unread = list(self._unread)
            self._unread.clear()
            for batch in unread:
                batch.is_detected = True
        return unread + [self._not_to_store.popleft() for _ in range(len(self._not_to_store))]

    def was_detected(self, entry: journal.Entry) -> bool:
        """Tells whether the watches have had all of an entry from memory."""
        return entry.mark in self._detected_marks

    def forget_detected(self) -> None:
        """Has the watches given every entry of the journal again, as a new watch needs."""
        with self._lock:
            self._detected_marks.clear()
            for batch in (*self._writing, *self._inbox):
                batch.is_detected = False

    def hold(self) -> None:
        """Answers for what waits in memory, since a source that has no answer soon sends no more.

        When memory is full, the oldest samples go: detection has had them, and must have the newest.
        """
        with self._lock:
            self.is_holding, unanswered = True, []
            for batch in reversed(self._inbox):
                if batch.is_held:
                    break
                batch.is_held = True
                unanswered.append(batch)
            unanswered += reversed(self._writing)
            while self.backlog > _MOST_WAITING and self._inbox:
                dropped = len(self._inbox.popleft().rows)
                self.backlog, self.refused["overflow"] = self.backlog - dropped, self.refused["overflow"] + dropped
        for batch in reversed(unanswered):
            self._answer(batch)

    def _batch_of(self, samples: SampleColumns, answer: Callable[[], object] | None) -> SampleBatch:
        now = time.time()
        tags, rows = samples.tags, journal.rows_of(samples, now)
        refusals = list(map(self.refusal, tags, samples.times.tolist(), repeat(now)))
        if any(refusals):
            self.refused.update(filter(None, refusals))
            for tag, row, refusal in zip(tags, rows.tolist(), refusals, strict=True):
                if refusal == "wrong_clock" and now < row[TIME] < math.inf and row[FLAGS] < HISTORICAL:
                    self.misdated.append((tag, row))
            is_taken = [not refusal for refusal in refusals]
            tags, rows = list(compress(tags, is_taken)), rows[is_taken]
        return SampleBatch(tags, rows, answer)

    def _gather(self) -> bool:
        """Takes the batches of the next commit. True if none is left."""
        count = _SAMPLES_A_COMMIT if self._writing else 0  # one that failed is tried again as it was
        with self._lock:
            while self._inbox and count < _SAMPLES_A_COMMIT:
                self._writing.append(self._inbox.popleft())
                count += len(self._writing[-1].rows)
            stored = [batch for batch in self._writing if batch.tags]
            if stored and all(batch.is_detected for batch in stored):
                self._detected_marks.add(journal.mark_of(stored[0].rows))
            return not self._inbox

    def _answer(self, batch: SampleBatch) -> None:
        with self._lock:
            answer, batch.answer = batch.answer, None
        if answer:
            answer()
