"""Decides how far a line's event time has come."""

import math
from collections import deque

_MINORITY_WAIT_S = 5.0  # how long a few tags wait for the rest before they move the clock alone


class LineClock:
    """It reads the time that half the live tags have reached: one wrong clock neither stalls nor hurries it."""

    def __init__(self, columns: int, late_wait_s: float, now: float) -> None:
        self.heard_at = 0.0
        self._late_wait_s, self._moved_at = late_wait_s, now
        self._newest = [-math.inf] * columns
        self._reached = -math.inf
        self._arrivals: deque[tuple[float, float]] = deque()

    def hear(self, column: int, time: float, received_at: float) -> None:
        if received_at > self.heard_at:
            self.heard_at = received_at
        if time > self._newest[column]:
            self._newest[column] = time

    def advance(self, released: float, now: float) -> float:
        """The event time up to which late samples have been waited for."""
        ahead = [time for time in self._newest if time > released]
        if ahead and (2 * len(ahead) >= len(self._newest) or now - self._moved_at > _MINORITY_WAIT_S):
            reached = sorted(ahead)[(len(ahead) - 1) // 2]
            if reached > self._reached:
                self._reached = reached
                self._arrivals.append((now, reached))
        while self._arrivals and now - self._arrivals[0][0] >= self._late_wait_s:
            released, self._moved_at = self._arrivals.popleft()[1], now
        return released
