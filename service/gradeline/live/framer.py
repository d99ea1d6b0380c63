"""Turns one line's arriving samples into frames, and tells when too few arrive."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gradeline.live.line_clock import LineClock
from gradeline.live.site_clocks import SiteClocks
from gradeline.store import journal
from gradeline_models.arrays import Floats
from gradeline_models.frames import Aligner
from gradeline_models.line import Line

_SILENT_AFTER_S = 30.0
_DEAD_AFTER_S = 3600.0


class FrameTiming(NamedTuple):
    """The keys of the service file on which frames depend."""

    late_wait_s: float = 0.0
    clock_tolerance_s: float = 0.0


class Framer:
    """Aligns one line's samples once the late ones have been waited for.

    Times named `now` are the wall clock; all others are event time.
    """

    def __init__(self, line: Line, timing: FrameTiming, offsets: Mapping[str, Floats], now: float) -> None:
        """`offsets` are the stored ones of its sites' clocks."""
        self.line, self.timing, self.since = line, timing, now
        self.site_clocks = SiteClocks(line, offsets, timing.late_wait_s, timing.clock_tolerance_s, now)
        self.out_of_service: frozenset[int] = frozenset()
        self._aligner = Aligner(line)
        self._held = self._aligner.held.data  # the same flags, and far quicker to set one by one
        self._to_si = [item.si_converter() for item in line.instruments]
        self._signals = {  # the newest time and value of each
            column: (-math.inf, math.nan) for column, item in enumerate(line.instruments) if item.is_signal
        }
        measurements = [column for column in range(len(line.tags)) if column not in self._signals]
        self._clock = LineClock(measurements, line.scan_s, timing.late_wait_s, now)
        self._unconfirmed = set(range(len(line.tags)))
        self._waited_until = -math.inf  # for late samples
        self._dead = (-math.inf, 0.0)  # until when nothing was usable, as long as `heard_at` stays the same

    @property
    def heard_at(self) -> float:
        return self._clock.heard_at

    @property
    def silent_after_s(self) -> float:
        return max(_SILENT_AFTER_S, 3 * self._clock.scan_s)

    @property
    def done_until(self) -> float | None:
        """The time up to which no sample is needed any more. None before the first frame."""
        released, (dead_until, heard_at) = self._aligner.released, self._dead
        if not math.isfinite(released):
            return None
        return max(released, dead_until) if heard_at == self._clock.heard_at else released

    def release_due(self, needed_at: float) -> float:
        """When frames up to this time will have waited long enough, going by the samples so far."""
        if self._waited_until > self._aligner.released and not self._waited_until < needed_at:
            return -math.inf  # they have already
        return self._clock.due(needed_at)

    def add(self, column: int, sample: Sequence[float]) -> bool:
        """Takes one row of the journal. False if the sample came too late to be used."""
        _, value, _, received_at, flags = sample
        time = self.site_clocks.take(column, sample)
        if column in self._signals:
            return self._add_signal(column, time, self._to_si[column](value), received_at)
        self._held[column] = flags == journal.HELD
        if self._unconfirmed and received_at > self.since:
            self._unconfirmed.discard(column)
        value = math.nan if column in self.out_of_service else self._to_si[column](value)
        if not math.isnan(value):
            in_time = self._aligner.add(column, time, value)
            self._clock.hear(column, time, received_at, in_time)
            return in_time
        if not self._is_dead(received_at):
            return self._aligner.add(column, time, value)
        # Bad readings do not move the clock, so on a dead line they would pile up, here and after the checkpoint.
        self._held[column], self._dead = False, (time - _DEAD_AFTER_S, self._clock.heard_at)
        return time > self._aligner.released

    def skip(self, until: float) -> None:
        """Takes the samples up to then only for each tag's last value and its pace."""
        self._waited_until = max(self._waited_until, until)
        self._clock.learn_scan(self._aligner.release(until)[0])

    def advance(self, now: float) -> None:
        """Starts the wait for the late samples of a time that the line has just reached, and ends earlier waits."""
        self._waited_until = self._clock.advance(self._waited_until, now)

    def release(self, now: float, needed_at: float) -> tuple[Floats, Floats] | None:
        """Gives the frames that have waited long enough for late samples.

        While more are on their way, those before `needed_at` are kept back, since several cost little more than one.
        """
        # After a crash nothing marks the lost link, so a held value from before stands only until it is overdue.
        while self._unconfirmed and now - self.since > 2 * self.silent_after_s:
            self._held[self._unconfirmed.pop()] = False
        self.advance(now)
        until = self._waited_until
        if until <= self._aligner.released or (until < needed_at and self._clock.is_waiting):
            return None
        times, values = self._aligner.release(until)
        self._clock.learn_scan(times)
        return times, values

    def leave_out(self, columns: frozenset[int]) -> None:
        for column in columns - self.out_of_service:
            self._held[column] = False
        self.out_of_service = columns

    def silence(self, now: float) -> str | None:
        """Says why no frames are being made, if none are."""
        if now - self._clock.heard_at > self.silent_after_s:
            return "Leaks cannot be detected: no readings are arriving."
        if now - self._clock.waiting_since > self.silent_after_s:
            return "Leaks cannot be detected: most readings are dated behind the rest; check their clocks."
        return None

    def _is_dead(self, now: float) -> bool:
        return now - self._clock.heard_at >= _DEAD_AFTER_S + 2 * self.silent_after_s

    def _add_signal(self, column: int, time: float, value: float, received_at: float) -> bool:
        """Takes it even while out of service, since it may not be sent again on its return."""
        newest, last = self._signals[column]
        if time <= newest:
            return self._aligner.add(column, time, value)
        self._signals[column] = time, value
        is_restated = value == last or (math.isnan(value) and math.isnan(last))
        if is_restated and self._is_dead(received_at):  # no frame comes to take them, so they would pile up
            return time > self._aligner.released
        return self._aligner.add(column, time, value)
