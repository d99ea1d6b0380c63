"""Keeps a line's samples until they are needed, and knows when the line next has something to do."""

import math
from typing import NamedTuple

from gradeline.live.routing import LineSamples
from gradeline.live.sample_outcomes import IsRepeat

LONGEST_IDLE_S = 1.5  # silence and clocks are judged this often when nothing arrives
_LONGEST_KEPT_S = 7.0  # a tick and the usual wait; a line's view must be renewed whatever its samples' times


class Arrival(NamedTuple):
    """A line's samples of one commit."""

    read_at: float
    samples: LineSamples
    is_repeat: IsRepeat


class Inbox:
    """Lets a line take up several seconds of samples at once, which costs less than taking each scan alone.

    No alarm is delayed: a sample cannot be used until late ones have been waited for, nor before the next tick.
    """

    __slots__ = ("_late_wait_s", "_latest_step_at", "_next_tick_at", "arrivals", "due_at")

    def __init__(self, late_wait_s: float) -> None:
        self.arrivals: list[Arrival] = []
        self.due_at = self._latest_step_at = 0.0  # arrivals may put the first off, but not beyond the second
        self._late_wait_s, self._next_tick_at = late_wait_s, math.nan

    def add(self, arrival: Arrival) -> None:
        self.arrivals.append(arrival)
        self._latest_step_at = min(self._latest_step_at, arrival.read_at + _LONGEST_KEPT_S)
        if not arrival.samples.newest < self._next_tick_at:
            self._latest_step_at = min(self._latest_step_at, arrival.read_at + self._late_wait_s)
        self.due_at = min(self._latest_step_at, arrival.read_at + min(self._late_wait_s, LONGEST_IDLE_S))

    def hurry(self) -> None:
        """Makes the line due at once, and until it rests again."""
        self.due_at = self._latest_step_at = 0.0

    def rest(self, now: float, latest_step_at: float, next_tick_at: float) -> None:
        """Notes a step. `next_tick_at` is the event time from which samples bring the line a tick."""
        self._latest_step_at, self._next_tick_at = latest_step_at, next_tick_at
        self.due_at = min(latest_step_at, now + LONGEST_IDLE_S)
