"""Each tag's samples: the archive, and in memory the part of the journal that it does not hold yet."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from threading import Lock

import numpy as np

from gradeline.store import archive
from gradeline.store.database import Database
from gradeline.store.journal import TIME, VALUE, WIDTH, Entry
from gradeline_models.arrays import Floats

_END_OF_TIME = 2.0**40


class History:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = Lock()
        self._recent: dict[str, array[float]] = defaultdict(lambda: array("d"))  # samples, each with its position
        self.position = database.counter("archived")

    @property
    def samples_in_memory(self) -> int:
        with self._lock:
            return sum(map(len, self._recent.values())) // (WIDTH + 1)

    def take(self, entry: Entry) -> list[list[float]]:
        """Returns the entry's samples as lists."""
        rows: list[list[float]] = entry.samples.tolist()
        with self._lock:
            for tag, row in zip(entry.tags, rows, strict=True):
                recent = self._recent[tag]
                recent.extend(row)
                recent.append(entry.position)
            self.position = entry.position
        return rows

    def is_repeat(self, tag: str, time: float, position: int) -> bool:
        """Whether a sample of this time came in an earlier entry that is still in memory."""
        recent = self._recent_of(tag)
        return bool(((recent[:, TIME] == time) & (recent[:, WIDTH] < position)).any())

    def read(self, tag: str, start: float, end: float = _END_OF_TIME) -> Floats:
        """In time order, from `start` up to but without `end`. Of two samples with one time, the first stands."""
        recent = self._recent_of(tag)[:, :WIDTH]  # first, so that archiving in between repeats and does not hide
        samples = np.concatenate([*archive.read(self._database, tag, start, end), recent])
        samples = samples[(samples[:, TIME] >= start) & (samples[:, TIME] < end)]
        if (np.diff(samples[:, TIME]) <= 0).any():
            samples = samples[np.unique(samples[:, TIME], return_index=True)[1]]
        return samples

    def read_on_from(self, tag: str, time: float) -> Floats:
        """The last sample up to this time, and all after it."""
        samples = self.read(tag, time - time % 3600)
        if not (samples[:1, TIME] <= time).any():
            samples = self.read(tag, archive.last_hour(self._database, tag, time) or 0.0)
        return samples[max(int(np.searchsorted(samples[:, TIME], time, "right")) - 1, 0) :]

    def newest(self, tag: str) -> float | None:
        """The time of the tag's newest good sample."""
        samples = self._recent_of(tag)
        if not len(samples) and (hour := archive.last_hour(self._database, tag, _END_OF_TIME)) is not None:
            samples = self.read(tag, hour)
        times = samples[np.isfinite(samples[:, VALUE]), TIME]
        return float(times.max()) if len(times) else None

    def archive_recent(self) -> None:
        through = self.position
        archive.add(self._database, self._series_through(through), through)

    def forget_archived(self) -> None:
        through = self._database.counter("archived")
        for tag in list(self._recent):
            with self._lock:
                recent = self._recent[tag]
                if recent and recent[WIDTH] <= through:
                    count = int(np.searchsorted(recent[WIDTH :: WIDTH + 1], through, "right"))
                    del recent[: count * (WIDTH + 1)]

    def _series_through(self, position: int) -> Iterator[tuple[str, Floats]]:
        for tag in list(self._recent):
            recent = self._recent_of(tag)
            yield tag, recent[recent[:, WIDTH] <= position, :WIDTH]

    def _recent_of(self, tag: str) -> Floats:
        with self._lock:
            return np.array(self._recent.get(tag, ()), dtype=np.float64).reshape(-1, WIDTH + 1)
