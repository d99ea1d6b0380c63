"""Holds one shard's samples from the journal in memory, and finds those of a tag."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import count
from threading import Lock

import numpy as np

from gradeline.store.journal import WIDTH, Part
from gradeline_models.arrays import Floats, Ints

POSITION = WIDTH  # a column after those of a stored sample


class RecentSamples:
    """Keeps samples in the order of the journal, and gives each with its position there.

    They are sorted by tag only when they are read, which most are just once, to be archived.
    """

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self._lock = Lock()
        self._number_of: dict[str, int] = defaultdict(count().__next__)  # by tag
        self._numbers, self._positions, self._samples = array("i"), array("q"), array("d")
        for part in parts:
            self.take(part)

    def __len__(self) -> int:
        return len(self._numbers)

    def __contains__(self, tag: str) -> bool:
        return tag in self._number_of

    def take(self, part: Part) -> None:
        with self._lock:
            self._numbers.fromlist(list(map(self._number_of.__getitem__, part.tags)))
            self._positions += array("q", [part.position]) * len(part.tags)
            self._samples.frombytes(part.samples.astype(np.float64).tobytes())

    def of(self, tag: str) -> Floats:
        with self._lock:
            return self._rows(np.flatnonzero(np.asarray(self._numbers) == self._number_of.get(tag, -1)))

    def between(self, after: int, through: int) -> Iterator[tuple[str, Floats]]:
        """Gives each tag's samples between two positions. Tags are sorted, so that two writers cannot deadlock."""
        with self._lock:
            first, end = bisect_right(self._positions, after), bisect_right(self._positions, through)
            numbers, tags = np.array(self._numbers[first:end]), sorted(self._number_of.items())
            by_tag = self._rows(first + np.argsort(numbers, kind="stable"))
        starts = [0, *np.bincount(numbers, minlength=len(tags)).cumsum().tolist()]
        for tag, number in tags:
            yield tag, by_tag[starts[number] : starts[number + 1]]

    def forget(self, through: int) -> None:
        with self._lock:
            end = bisect_right(self._positions, through)
            del self._numbers[:end], self._positions[:end], self._samples[: end * WIDTH]

    def _rows(self, indexes: Ints) -> Floats:
        """Gives a copy, since an array cannot grow while a view of it is left."""
        samples = np.asarray(self._samples).reshape(-1, WIDTH)
        return np.column_stack([samples[indexes], np.asarray(self._positions)[indexes]])
