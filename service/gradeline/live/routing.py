"""Sorts the samples of a commit by the lines that they go to."""

from collections.abc import Iterator, Sequence
from itertools import chain, count, pairwise, repeat
from typing import NamedTuple

import numpy as np

from gradeline.live.watch import Watch
from gradeline.store.journal import TIME
from gradeline_models.arrays import Floats, Ints

_MOST_COLUMNS = 1 << 20  # a slot is one column of one watch: the watch's number times this, plus the column


class LineSamples(NamedTuple):
    """One line's rows of the journal, in the order of their arrival."""

    columns: Ints
    rows: Floats
    newest: float  # of their times


class Routes:
    """Knows which lines have each tag. It works on arrays, since going to a line for each sample is far slower."""

    def __init__(self) -> None:
        self._slots: dict[str, tuple[int, ...]] = {}  # by tag
        self._watches: dict[int, Watch] = {}  # by number
        self._numbers = count()

    def add(self, watch: Watch) -> None:
        self._watches[number := next(self._numbers)] = watch
        for column, tag in enumerate(watch.line.tags):
            self._slots[tag] = (*self._slots.get(tag, ()), number * _MOST_COLUMNS + column)

    def remove(self, watch: Watch) -> None:
        for tag in watch.line.tags:
            slots = self._slots[tag]
            self._slots[tag] = tuple(slot for slot in slots if self._watches[slot // _MOST_COLUMNS] is not watch)
        self._watches = {number: each for number, each in self._watches.items() if each is not watch}

    def targets(self, tag: str) -> list[tuple[Watch, int]]:
        """Gives the watches that have a tag, oldest first, each with the tag's column."""
        return [(self._watches[slot // _MOST_COLUMNS], slot % _MOST_COLUMNS) for slot in self._slots.get(tag, ())]

    def by_line(self, tags: Sequence[str], samples: Floats) -> Iterator[tuple[Watch, LineSamples]]:
        """Gives each watch with its part of these samples."""
        slots = list(map(self._slots.get, tags, repeat(())))
        numbers, columns = np.divmod(np.fromiter(chain.from_iterable(slots), np.int64), _MOST_COLUMNS)
        if not len(numbers):
            return
        order = np.argsort(numbers, kind="stable")
        numbers, columns, rows = numbers[order], columns[order], samples.repeat(list(map(len, slots)), axis=0)[order]
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        newest, extents = np.maximum.reduceat(rows[:, TIME], firsts).tolist(), pairwise([*firsts.tolist(), len(rows)])
        for number, time, (first, end) in zip(numbers[firsts].tolist(), newest, extents, strict=True):
            yield self._watches[number], LineSamples(columns[first:end], rows[first:end], time)
