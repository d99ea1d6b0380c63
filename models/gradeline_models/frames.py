"""Aligns samples in event time into the frames that a monitor takes."""

import heapq
import math

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.line import Line

_HOLD_SCANS = 3.5


class Aligner:
    """Samples that share a time make one frame; others are gathered to about one frame a scan.

    A tag keeps its last value for a few of its own usual intervals, or for as long as it is marked `held`.
    """

    def __init__(self, line: Line, released: float = -math.inf) -> None:
        columns = len(line.tags)
        self.released = released  # no frame at or before this time can change any more
        self.held = [False] * columns
        self._scan_s = line.scan_s
        self._waiting: list[tuple[float, int, float]] = []
        self._value, self._time = [math.nan] * columns, [-math.inf] * columns
        self._interval = [math.inf] * columns
        self._framed = released

    def add(self, column: int, time: float, value: float) -> bool:
        """`value` is SI, or NaN if the reading is bad. False if it came too late for its frame."""
        if time > self.released:
            heapq.heappush(self._waiting, (time, column, value))
            return True
        if self.held[column] and time > self._time[column]:  # an old change that still stands
            self._value[column], self._time[column] = value, time
        return False

    def release(self, until: float) -> tuple[Floats, Floats]:
        """The frames up to this time."""
        times, rows, waiting = [], [], self._waiting
        while waiting and waiting[0][0] <= until:
            now, fresh = waiting[0][0], set()
            while waiting and waiting[0][0] == now:
                _, column, value = heapq.heappop(waiting)
                if column not in fresh:
                    self._take(column, now, value)
                    fresh.add(column)
            scan_s = self._scan_s or min(self._interval)
            if 2 * len(fresh) > len(self._value) or now - self._framed >= 0.9 * scan_s:
                self._framed = now
                times.append(now)
                rows.append(self._frame(now))
        self.released = max(self.released, until)
        return np.array(times), np.array(rows).reshape(len(times), len(self._value))

    def _take(self, column: int, now: float, value: float) -> None:
        gap, usual = now - self._time[column], self._interval[column]
        # A first gap may be days long, and an outage says nothing of the scan.
        self._interval[column] = gap if usual >= 100 * gap else usual + 0.1 * (min(gap, 5 * usual) - usual)
        self._value[column], self._time[column] = value, now

    def _frame(self, now: float) -> list[float]:
        return [
            value
            if held or now - time <= _HOLD_SCANS * (interval if interval < math.inf else self._scan_s or 0)
            else math.nan
            for value, time, interval, held in zip(self._value, self._time, self._interval, self.held, strict=True)
        ]
