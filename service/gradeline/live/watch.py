"""One line in the running service: its aligner, its monitor, and what has yet to be stored."""

import logging
import math
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from threading import Lock

from gradeline.alarm import Alarm, alarm_from, with_hole
from gradeline.consequences.on_alarm import DefectWatch, overpressure_summary
from gradeline.live.clock import LineClock
from gradeline.live.conditions import FAILURE, OVERPRESSURE, SILENCE, Condition, Conditions
from gradeline.store import journal
from gradeline.views import LineDetail, line_detail
from gradeline_models.arrays import Floats
from gradeline_models.detection.monitor import Monitor
from gradeline_models.detection.results import GradientLine
from gradeline_models.errors import InputError
from gradeline_models.frames import Aligner
from gradeline_models.line import Line

log = logging.getLogger(__name__)
CHECKPOINT_S = 120.0
_SILENT_AFTER_S = 30.0
_VIEW_S = 5.0
_FRAMES_A_LOOK = 10
_RECOVERED_AFTER_S = 60.0
_DEAD_AFTER_S = 3600.0


class Watch:
    """Times named `now` are the wall clock; all others are event time."""

    def __init__(
        self, line: Line, state: bytes | None, stored: Sequence[Alarm], late_wait_s: float, now: float
    ) -> None:
        self.line, self.since = line, now
        self.unsaved: dict[str, Alarm] = {}
        self.dismissed: list[str] = []
        self.balances: list[tuple[float, float | None]] = []
        self.checkpoint_due = now + CHECKPOINT_S
        self._lock = Lock()  # the API asks for the gradient line from another thread
        self._aligner = Aligner(line)
        self._clock = LineClock(len(line.tags), line.scan_s, late_wait_s, now)
        self._conditions = Conditions(line, stored)
        self._defects = DefectWatch(line)
        self._out_of_service: frozenset[int] = frozenset()
        self._unconfirmed = set(range(len(line.tags)))
        self._viewed_until = -math.inf
        self._dead = (-math.inf, 0.0)  # until when nothing was usable, as long as `heard_at` stays the same
        self._failed_at = now
        self._monitor = self._restored(state, now)
        self._open_numbers = {finding.number for finding in self._monitor.findings}
        self._end_orphans(stored, now)
        self._look(now)

    def add(self, column: int, sample: Sequence[float]) -> bool:
        """False if the sample came too late to be used."""
        time, value, _, received_at, flags = sample
        self._aligner.held[column] = flags == journal.HELD
        if received_at > self.since:
            self._unconfirmed.discard(column)
        value = math.nan if column in self._out_of_service else self.line.instruments[column].to_si(value)
        if not math.isnan(value):
            in_time = self._aligner.add(column, time, value)
            self._clock.hear(column, time, received_at, in_time)
            return in_time
        if received_at - self._clock.heard_at < _DEAD_AFTER_S + 2 * self._silent_after_s:
            return self._aligner.add(column, time, value)
        # Bad readings do not move the clock, so on a dead line they would pile up, here and after the checkpoint.
        self._aligner.held[column], self._dead = False, (time - _DEAD_AFTER_S, self._clock.heard_at)
        return time > self._aligner.released

    def resume(self, checkpointed_at: float, now: float) -> None:
        """The monitor has seen the samples up to then. They only tell each tag's last value and its pace."""
        self._clock.learn_scan(self._aligner.release(checkpointed_at)[0])
        self._look(now)

    def step(self, now: float) -> None:
        """Detects on whatever has waited long enough for late samples."""
        # After a crash nothing marks the lost link, so a held value from before stands only until it is overdue.
        while self._unconfirmed and now - self.since > 2 * self._silent_after_s:
            self._aligner.held[self._unconfirmed.pop()] = False
        until = self._clock.advance(self._aligner.released, now)
        if until > self._aligner.released:
            times, values = self._aligner.release(until)
            self._clock.learn_scan(times)
            for first in range(0, len(times), _FRAMES_A_LOOK):  # in pieces, so that a backlog leaves a balance trend
                try:
                    self._detect(times[first : first + _FRAMES_A_LOOK], values[first : first + _FRAMES_A_LOOK], now)
                except Exception:
                    self._report_failure(now)
        self._watch_silence(now)
        if self.unsaved or now - self.viewed_at > 2 * _VIEW_S:
            self._look(now)

    def gradient(self) -> GradientLine | None:
        with self._lock:
            return None if SILENCE in self._conditions.open else self._monitor.gradient_line()

    def checkpoint(self) -> tuple[float, bytes] | None:
        released, (dead_until, heard_at) = self._aligner.released, self._dead
        time = max(released, dead_until) if heard_at == self._clock.heard_at else released
        return (time, self._monitor.save()) if math.isfinite(released) else None

    def dismiss(self, alarm: Alarm) -> None:
        """A dispatcher has closed it."""
        self._conditions.forget(alarm.id)
        with self._lock:
            for finding in self._monitor.findings:
                if alarm_from(self.line, finding).id == alarm.id:
                    self._monitor.dismiss(finding.number, alarm.verdict == "false")
        self.dismissed.append(alarm.id)
        self.checkpoint_due = 0.0

    def leave_out(self, tags: Collection[str]) -> None:
        columns = frozenset(column for column, tag in enumerate(self.line.tags) if tag in tags)
        for column in columns - self._out_of_service:
            self._aligner.held[column] = False
        if columns != self._out_of_service:
            self._out_of_service = columns
            self._look(self.viewed_at)

    @property
    def _silent_after_s(self) -> float:
        return max(_SILENT_AFTER_S, 3 * self._clock.scan_s)

    def _detect(self, times: Floats, values: Floats, now: float) -> None:
        with self._lock:
            changed = self._monitor.feed(times, values)
        alarms = [alarm_from(self.line, finding) for finding in changed]
        self.unsaved |= {alarm.id: alarm for alarm in alarms}  # first, so that no failure below can lose them
        for finding in changed:
            # An alarm opens or ends in one commit with the state that knows of it, so a restart cannot repeat it.
            if finding.ended_at or finding.number not in self._open_numbers:
                self._open_numbers, self.checkpoint_due = {item.number for item in self._monitor.findings}, 0.0
        self.unsaved |= {alarm.id: with_hole(alarm, self._monitor) for alarm in alarms}
        if times[-1] - self._viewed_until >= _VIEW_S:
            self._viewed_until = times[-1]
            self._watch_defects(now)
            self._look(now)
            if self.view.time:
                self.balances.append((self.view.time.timestamp(), self.view.imbalance_m3h))
        if now - self._failed_at > _RECOVERED_AFTER_S:
            self._set(FAILURE, None, now)

    def _silence(self, now: float) -> str | None:
        if now - self._clock.heard_at > self._silent_after_s:
            return "Leaks cannot be detected: no readings are arriving."
        if now - self._clock.waiting_since > self._silent_after_s:
            return "Leaks cannot be detected: most readings are dated behind the rest; check their clocks."
        return None

    def _watch_silence(self, now: float) -> None:
        """Silence is judged here, by the wall clock, so that the monitor can still take a backlog afterwards."""
        if not (silence := self._silence(now)) or now - self.since > self._silent_after_s:
            self._set(SILENCE, silence, now)

    def _watch_defects(self, now: float) -> None:
        if not self._defects:
            self._set(OVERPRESSURE, None, now)
        elif gradient := self.gradient():
            over = self._defects.update(gradient)
            self._set(OVERPRESSURE, overpressure_summary(over) if over else None, gradient.time)

    def _look(self, now: float) -> None:
        try:
            status = self._monitor.status()
        except Exception:
            status = None
            self._report_failure(now)
        is_blind = bool(self._silence(now)) or FAILURE in self._conditions.open
        self.view: LineDetail = line_detail(self.line, status, self._clock.heard_at, is_blind, self._out_of_service)
        self.summary_json: str = self.view.summary_json()
        self.viewed_at: float = now

    def _restored(self, state: bytes | None, now: float) -> Monitor:
        try:
            return Monitor.restore(self.line, state) if state else Monitor(self.line)
        except InputError as error:
            self._fail(f"The line is being learned anew, and a running leak would be missed: {error}.", now)
            return Monitor(self.line)

    def _end_orphans(self, stored: Sequence[Alarm], now: float) -> None:
        """Those that the monitor no longer knows. A loss stays open until somebody closes it."""
        known = {alarm_from(self.line, finding).id for finding in self._monitor.findings}
        known |= {alarm.id for alarm in self._conditions.open.values()}
        for alarm in stored:
            if alarm.id not in known and not alarm.is_loss:
                self.unsaved[alarm.id] = alarm.model_copy(update={"ended_at": datetime.fromtimestamp(now, UTC)})

    def _report_failure(self, now: float) -> None:
        if FAILURE not in self._conditions.open:
            log.exception("line %s: the detector failed", self.line.name)
        self._fail("Leaks may be missed: the detector has failed; see the service's log.", now)

    def _fail(self, summary: str, now: float) -> None:
        self._failed_at = now
        self._set(FAILURE, summary, now)

    def _set(self, condition: Condition, summary: str | None, time: float) -> None:
        if alarm := self._conditions.set(condition, summary, time):
            self.unsaved[alarm.id] = alarm
