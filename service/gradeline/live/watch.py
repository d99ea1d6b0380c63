"""One line in the running service: its aligner, its monitor, and what has yet to be stored."""

import logging
import math
import random
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from threading import Lock

from gradeline.alarm import Alarm, alarm_from, with_hole
from gradeline.consequences.on_alarm import DefectWatch, overpressure_summary
from gradeline.live.clock import LineClock
from gradeline.live.conditions import FAILURE, OVERPRESSURE, SILENCE, Condition, Conditions
from gradeline.over_short import HourLog
from gradeline.store import journal
from gradeline.store.orders import Order
from gradeline.views import ClosedRates, LineDetail, closed_rates_of, line_detail
from gradeline_models.arrays import Floats
from gradeline_models.detection.monitor import Monitor
from gradeline_models.detection.results import GradientLine, Status
from gradeline_models.errors import InputError
from gradeline_models.frames import Aligner
from gradeline_models.line import Line
from gradeline_models.units import HOUR_S

log = logging.getLogger(__name__)
_CHECKPOINT_S = 120.0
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
        self.heard: list[tuple[Order, bool]] = []  # since the last checkpoint, each with whether it had an effect
        self.hour_log = HourLog()
        self.closed_rates = ClosedRates()
        self.balances: list[tuple[float, float | None]] = []
        self._lock = Lock()  # the API asks for the gradient line from another thread
        self._aligner = Aligner(line)
        self._signals = {  # the newest time and value of each
            column: (-math.inf, math.nan) for column, item in enumerate(line.instruments) if item.is_signal
        }
        measurements = [column for column in range(len(line.tags)) if column not in self._signals]
        self._clock = LineClock(measurements, line.scan_s, late_wait_s, now)
        self._conditions = Conditions(line, stored)
        self._defects = DefectWatch(line)
        self._out_of_service: frozenset[int] = frozenset()
        self._unconfirmed = set(range(len(line.tags)))
        self._viewed_until = self._logged_until = -math.inf
        self._dead = (-math.inf, 0.0)  # until when nothing was usable, as long as `heard_at` stays the same
        self._failed_at = now
        self._monitor = self._restored(state, now)
        self._open_numbers = {finding.number for finding in self._monitor.findings}
        self._end_orphans(stored, now)
        self._look(now)
        self.checkpoint_due = now + random.uniform(0, _CHECKPOINT_S)  # so that lines do not all write at once

    def add(self, column: int, sample: Sequence[float]) -> bool:
        """False if the sample came too late to be used."""
        time, value, _, received_at, flags = sample
        if column in self._signals:
            return self._add_signal(column, time, self.line.instruments[column].to_si(value), received_at)
        self._aligner.held[column] = flags == journal.HELD
        if received_at > self.since:
            self._unconfirmed.discard(column)
        value = math.nan if column in self._out_of_service else self.line.instruments[column].to_si(value)
        if not math.isnan(value):
            in_time = self._aligner.add(column, time, value)
            self._clock.hear(column, time, received_at, in_time)
            return in_time
        if not self._is_dead(received_at):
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
        """Gives the event time and the monitor's state, and brings `hour_log` up to that state."""
        self.hour_log.take(self._monitor.hour_balances())
        released, (dead_until, heard_at) = self._aligner.released, self._dead
        time = max(released, dead_until) if heard_at == self._clock.heard_at else released
        return (time, self._monitor.save()) if math.isfinite(released) else None

    def note_checkpointed(self, now: float) -> None:
        """Forgets what was committed with a checkpoint."""
        self.heard.clear()
        self.hour_log.forget_stored()
        self.checkpoint_due = now + _CHECKPOINT_S

    def obey(self, order: Order) -> None:
        """Passes a dispatcher's order to the monitor, once. It is offered again until a checkpoint holds it."""
        if any(order == heard for heard, _ in self.heard):
            return
        self._look(self.viewed_at)
        before = self.closed_rates
        with self._lock:
            if order.alarm:
                self._dismiss(order.alarm)
            elif order.action == "baseline_accepted":
                self._monitor.accept_baseline()
            else:
                self._monitor.revoke_baseline()
        self._look(self.viewed_at)
        self.heard.append((order, self.closed_rates != before))
        self.checkpoint_due = 0.0

    def leave_out(self, tags: Collection[str]) -> None:
        """Goes on without just these instruments."""
        columns = frozenset(column for column, tag in enumerate(self.line.tags) if tag in tags)
        for column in columns - self._out_of_service:
            self._aligner.held[column] = False
        if columns != self._out_of_service:
            self._out_of_service = columns
            with self._lock:
                self._monitor.leave_out(tags)
            if status := self._look(self.viewed_at):
                self._end_shared_alarms(status, tags)

    @property
    def _silent_after_s(self) -> float:
        return max(_SILENT_AFTER_S, 3 * self._clock.scan_s)

    def _is_dead(self, now: float) -> bool:
        return now - self._clock.heard_at >= _DEAD_AFTER_S + 2 * self._silent_after_s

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

    def _dismiss(self, alarm: Alarm) -> None:
        self._conditions.forget(alarm.id)
        for finding in self._monitor.findings:
            if alarm_from(self.line, finding).id == alarm.id:
                self._monitor.dismiss(finding.number, alarm.verdict == "false")

    def _end_shared_alarms(self, status: Status, left_out: Collection[str]) -> None:
        """Ends an alarm that is silenced with its instrument but may stand for others too, so that those call anew."""
        if all(item.state in ("good", "out_of_service") or item.tag in left_out for item in status.instruments):
            return
        for finding in self._monitor.findings:
            if finding.kind == "instrument" and finding.tag in left_out:
                with self._lock:
                    self._monitor.dismiss(finding.number, false_alarm=False)
                alarm = alarm_from(self.line, replace(finding, ended_at=status.time))
                self.unsaved[alarm.id], self.checkpoint_due = alarm, 0.0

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
        if times[-1] - self._logged_until >= HOUR_S:  # a backlog may be longer than the monitor remembers
            self._logged_until = times[-1]
            self.hour_log.take(self._monitor.hour_balances())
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

    def _look(self, now: float) -> Status | None:
        """Renews the line's view, and gives the status that it shows."""
        try:
            status = self._monitor.status()
        except Exception:
            status = None
            self._report_failure(now)
        if status:
            rates = closed_rates_of(status.closed_losses)
            if [rate is None for rate in rates] != [rate is None for rate in self.closed_rates]:
                self.checkpoint_due = 0.0  # any worker judges from the store whether there is a loss to accept
            self.closed_rates = rates
        is_blind = bool(self._silence(now)) or FAILURE in self._conditions.open
        self.view: LineDetail = line_detail(
            self.line, self.closed_rates, status, self._clock.heard_at, is_blind, self._out_of_service
        )
        self.summary_json: str = self.view.summary_json()
        self.viewed_at: float = now
        return status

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
