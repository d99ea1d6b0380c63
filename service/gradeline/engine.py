"""Stores samples and runs detection on a thread of its own, away from the protocol loop."""

import logging
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import partial

from gradeline.store import Store
from gradeline.watch import Watch
from gradeline_adapters.samples import Sample
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_CYCLE_S = 0.02
_MOST_WAITING = 1_000_000
_BATCH = 5000
_FUTURE_S = 60.0
_Delivery = tuple[list[Sample], Callable[[], object] | None, float]


class Engine:
    def __init__(self, lines: list[Line], store: Store, late_wait_s: float) -> None:
        self.watches = {line.name: Watch(line, store, late_wait_s, time.time()) for line in lines}
        self.outcomes: Counter[str] = Counter()
        self.problem = ""
        self._store = store
        self._inbox: deque[_Delivery] = deque()
        self._routes: dict[str, list[tuple[Watch, int]]] = defaultdict(list)
        for watch in self.watches.values():
            for column, tag in enumerate(watch.line.tags):
                self._routes[tag].append((watch, column))

    @property
    def tags(self) -> list[str]:
        return list(self._routes)

    @property
    def backlog(self) -> int:
        return len(self._inbox)

    def submit(self, samples: list[Sample], stored: Callable[[], object] | None) -> None:
        if len(self._inbox) < _MOST_WAITING:
            self._inbox.append((samples, stored, time.time()))
        else:
            self.outcomes["overflow"] += len(samples)

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(1.0 if self.problem else _CYCLE_S):
            self.cycle()
        self.cycle(final=True)

    def cycle(self, final: bool = False) -> None:
        """A failure loses nothing: samples stay in the inbox and alarms in their watch until they are stored."""
        # Lines are stepped at the time the inbox was emptied, so a slow cycle never makes a waiting sample late.
        now = time.time()
        tasks: list[Callable[[], None]] = [partial(self._take_in, now)]
        tasks += [
            partial(watch.save, now, True) if final else partial(watch.step, now) for watch in self.watches.values()
        ]
        problem = ""
        for task in tasks:
            try:
                task()
            except Exception as error:
                problem = f"{type(error).__name__} while storing or detecting; see the log"
                if not self.problem:
                    log.exception("storing or detecting failed; retrying every second")
        self.problem = problem

    def _take_in(self, until: float) -> None:
        while self._inbox and self._inbox[0][2] <= until:
            batch = [self._inbox[i] for i in range(min(len(self._inbox), _BATCH))]
            rows = [
                {"line": watch.line.name, "tag": sample.tag, "time": sample.time, "value": sample.value,
                 "raw_quality": sample.raw_quality, "received_at": received_at}
                for samples, _, received_at in batch
                for sample in samples
                if self._is_plausible(sample, received_at)
                for watch, _ in self._routes.get(sample.tag, ())
            ]  # fmt: skip
            if rows:
                self._store.add_samples(rows)
            for samples, stored, received_at in batch:
                self._inbox.popleft()
                for sample in samples:
                    self.outcomes[self._route(sample, received_at)] += 1
                if stored:
                    stored()

    def _is_plausible(self, sample: Sample, received_at: float) -> bool:
        return 0 < sample.time <= received_at + _FUTURE_S

    def _route(self, sample: Sample, received_at: float) -> str:
        if sample.tag not in self._routes:
            return "unknown_tag"
        if not self._is_plausible(sample, received_at):
            return "wrong_clock"
        in_time = [watch.add(column, sample, received_at) for watch, column in self._routes[sample.tag]]
        return "late" if not all(in_time) else "bad" if sample.value is None else "good"
