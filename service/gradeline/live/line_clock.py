"""Decides how far a line's event time has come."""

import math
from array import array
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise

_MINORITY_WAIT_S = 5.0  # how long a few tags wait for the rest before they move the clock alone
_LIVE_FOR_SCANS = 2.5
_LONGEST_HOLD_S = 300.0  # tags further behind are not waited for
_SLOWEST_SCAN_S = 6 * 3600.0


class LineClock:
    """Reads the time that half the live tags have reached: one wrong clock neither stalls nor hurries it.

    Its `columns` are those of the measurements. A signal reports only when it changes, so it has no say.
    """

    def __init__(self, columns: Sequence[int], scan_s: float | None, late_wait_s: float, now: float) -> None:
        self.heard_at = 0.0  # when a sample last came in time
        self.waiting_since = now  # since when some tags have been ahead of the rest
        self.scan_s = scan_s or 0.0
        self._frames: deque[float] | None = None if scan_s else deque(maxlen=4)
        self._late_wait_s = late_wait_s
        self._measurements, size = len(columns), max(columns, default=0) + 1
        self._newest, self._newest_at = array("d", [-math.inf]) * size, array("d", [0.0]) * size
        self._reached = -math.inf
        self._arrivals: deque[tuple[float, float]] = deque()

    @property
    def is_waiting(self) -> bool:
        """Whether late samples are being waited for."""
        return bool(self._arrivals)

    def due(self, time: float) -> float:
        """When the wait for the late samples of this time ends. Infinite until the line has reached it."""
        return next((at + self._late_wait_s for at, reached in self._arrivals if not reached < time), math.inf)

    def hear(self, column: int, time: float, received_at: float, in_time: bool) -> None:
        if in_time and received_at > self.heard_at:
            self.heard_at = received_at
        if time > self._newest[column]:
            self._newest[column], self._newest_at[column] = time, received_at

    def learn_scan(self, frame_times: Iterable[float]) -> None:
        """Learns the scan interval from the frames, unless the line states it.

        One long gap is an outage, and only several in a row are a slow scan.
        """
        if self._frames is not None:
            self._frames.extend(frame_times)
            if len(self._frames) > 2:
                self.scan_s = float(min(_SLOWEST_SCAN_S, *(last - first for first, last in pairwise(self._frames))))

    def advance(self, released: float, now: float) -> float:
        """Gives the event time up to which late samples have been waited for."""
        ahead = [time for time in self._newest if time > released]
        if not ahead:
            self.waiting_since = now
        elif 2 * len(ahead) >= self._measurements or (
            now - self.waiting_since > _MINORITY_WAIT_S and len(ahead) >= self._awaited(released, now)
        ):
            self.waiting_since, reached = now, sorted(ahead)[(len(ahead) - 1) // 2]
            if reached > self._reached:
                self._reached = reached
                self._arrivals.append((now, reached))
        while self._arrivals and now - self._arrivals[0][0] >= self._late_wait_s:
            released = self._arrivals.popleft()[1]
        return released

    def _awaited(self, released: float, now: float) -> int:
        """Live tags that have yet to pass this time. Late ones count, or once overtaken they would stay late."""
        live_since = now - max(_MINORITY_WAIT_S, _LIVE_FOR_SCANS * self.scan_s)
        return sum(
            0 <= released - time < _LONGEST_HOLD_S and heard_at > live_since
            for time, heard_at in zip(self._newest, self._newest_at, strict=True)
        )
