"""Writes arriving samples to the journal, and only then tells their source."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Collection
from threading import Lock

import numpy as np

from gradeline.store import journal
from gradeline.store.database import Database
from gradeline_adapters.samples import Sample

_MOST_WAITING = 1_000_000
_SAMPLES_A_COMMIT = 20_000
_Row = tuple[float, float, float, float, int]


class Intake:
    def __init__(self, database: Database, tags: Collection[str], clock_tolerance_s: float) -> None:
        self.refused: Counter[str] = Counter()
        self.backlog = 0
        self._database, self.tags, self._clock_tolerance_s = database, frozenset(tags), clock_tolerance_s
        self._inbox: deque[tuple[list[str], list[_Row], Callable[[], object] | None]] = deque()
        self._lock = Lock()

    def submit(self, samples: list[Sample], stored: Callable[[], object] | None) -> None:
        now = time.time()
        tags: list[str] = []
        rows: list[_Row] = []
        for sample in samples:
            if refusal := self.refusal(sample, now):
                self.refused[refusal] += 1
                continue
            value = math.nan if sample.value is None else sample.value
            quality = math.nan if sample.raw_quality is None else sample.raw_quality
            tags.append(sample.tag)
            rows.append(
                (sample.time, value, quality, now, journal.HELD * sample.held + journal.HISTORICAL * sample.historical)
            )
        if not (rows or stored):
            return
        with self._lock:
            # A source that waits for its answer holds back by itself, and gets more room than one that does not.
            if self.backlog >= _MOST_WAITING * (2 if stored else 1):
                self.refused["overflow"] += len(rows)
                return
            self.backlog += len(rows)
            self._inbox.append((tags, rows, stored))

    def refusal(self, sample: Sample, now: float) -> str | None:
        if sample.tag not in self.tags:
            return "unknown_tag"
        return None if 0 < sample.time <= now + self._clock_tolerance_s else "wrong_clock"

    def flush(self) -> None:
        """If the database fails, everything stays in the inbox."""
        waiting = len(self._inbox)
        while waiting:
            tags: list[str] = []
            rows: list[_Row] = []
            taken = 0
            while taken < waiting and len(rows) < _SAMPLES_A_COMMIT:
                tags += self._inbox[taken][0]
                rows += self._inbox[taken][1]
                taken += 1
            if rows:
                journal.append(self._database, tags, np.array(rows))
            with self._lock:
                self.backlog -= len(rows)
            waiting -= taken
            for _, _, stored in [self._inbox.popleft() for _ in range(taken)]:
                if stored:
                    stored()
