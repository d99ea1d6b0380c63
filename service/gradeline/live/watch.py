"""Watches one line: feeds its frames to its monitor, and keeps the line's alarms and view."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from gradeline.alarms import life_cycle
from gradeline.alarms.alarm import Alarm
from gradeline.alarms.causes import CLOCKS, FAILURE, OVERPRESSURE, SILENCE, Cause
from gradeline.alarms.from_findings import with_hole
from gradeline.alarms.overpressure import OverpressureCheck, overpressure_summary
from gradeline.alarms.service_alarms import ServiceAlarms
from gradeline.lines.derived_tags import balance_tag
from gradeline.lines.views import ClosedRates, LineSnapshot, LineSummary, closed_rates_of, line_summary
from gradeline.live.framer import Framer
from gradeline.live.learned_state import LearnedState
from gradeline.live.pending import Commit, Pending
from gradeline.store.lines import Checkpoint
from gradeline.store.orders import Order
from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Floats
from gradeline_models.detection.notices import BLIND
from gradeline_models.detection.results import Finding, GradientLine, Status
from gradeline_models.units import HOUR_S

log = logging.getLogger(__name__)
_OLDEST_VIEW_S = 10.0  # each tick renews the view; without ticks it is renewed this often
_FRAMES_A_VIEW = 10
_RECOVERED_AFTER_S = 60.0


class Watch:
    """One line while this worker watches it. Times named `now` are the wall clock; all others are event time."""

    def __init__(
        self, learned: LearnedState, framer: Framer, saved: Checkpoint | None, stored: Sequence[Alarm], now: float
    ) -> None:
        self.line, self.learned, self.since = learned.line, learned, now
        self.framer = framer
        self.pending = Pending(stored, saved, now)
        self.closed_rates = ClosedRates()
        self.shows_signs = False  # of a loss that is yet to be raised, at the last tick
        self.refine_every_s = 0.0  # new estimates of a loss that are no news are stored no more often
        self.derived: list[Sample] = []  # balances and clock offsets, which are stored like readings
        self._service_alarms = ServiceAlarms(self.line, stored)
        self._defects = OverpressureCheck(self.line)
        self._logged_until = self._refined_until = -math.inf
        self._failed_at, self._is_failing = now, False
        self._open_numbers = {finding.number for finding in learned.monitor.findings}
        self.end_orphans(stored, now)
        self._renew_view(now)

    def resume(self, checkpointed_at: float, now: float) -> None:
        """Goes on from a checkpoint, up to whose time the monitor has seen the samples."""
        self.framer.skip(checkpointed_at)
        self._renew_view(now)

    def note_arrival(self, read_at: float) -> None:
        """Takes the time at which the samples that its framer has just been given were read."""
        self.framer.advance(read_at)
        self._watch_clocks(read_at)

    def step(self, now: float) -> None:
        """Detects on whatever has waited long enough for late samples."""
        if frames := self.framer.release(now, self.learned.monitor.next_tick_at):
            times, values = frames
            for first in range(0, len(times), _FRAMES_A_VIEW):  # in pieces, so that a backlog leaves a balance trend
                try:
                    self._detect(times[first : first + _FRAMES_A_VIEW], values[first : first + _FRAMES_A_VIEW], now)
                except Exception:
                    self.report_failure(now)
        self._watch_silence(now, has_frames=bool(frames and len(frames[0])))
        self._watch_clocks(now)
        if self._is_blind(now) != self.snapshot.is_blind or now - self.viewed_at > _OLDEST_VIEW_S:
            self._renew_view(now)

    def gradient(self) -> GradientLine | None:
        return None if SILENCE in self._service_alarms.open else self.learned.gradient_line()

    def commit(self, now: float) -> Commit | None:
        """Gives what should be stored now."""
        pending = self.pending
        if now >= pending.checkpoint_due:
            try:
                pending.hour_log.take(self.learned.monitor.hour_balances())
                until = self.framer.done_until
                checkpoint = None if until is None else Checkpoint(until, *self.learned.save())
                return pending.with_checkpoint(checkpoint, self.closed_rates, now)
            except Exception:  # the alarms must be stored all the same
                pending.checkpoint_due = now + _RECOVERED_AFTER_S
                self.report_failure(now)
        return Commit(pending.alarms()) if pending.unsaved else None

    def report_all(self) -> None:
        """Has every open alarm stored, since the store may not know them as they stand."""
        for alarm in [*self._service_alarms.open.values(), *self.learned.open_alarms()]:
            self.pending.add(self.pending.unsaved.get(alarm.id, alarm))

    def end_orphans(self, stored: Sequence[Alarm], now: float) -> None:
        """Ends the alarms that the monitor does not know. A loss stays open until somebody closes it."""
        self.note_stored_losses([alarm for alarm in stored if alarm.is_loss], now)
        known = {alarm.id for alarm in (*self.learned.open_alarms(), *self._service_alarms.open.values())}
        for alarm in stored:
            if alarm.id not in known and alarm.id not in self.pending.unsaved and not alarm.is_loss:
                self.pending.add(life_cycle.ended(alarm, now))

    def note_stored_losses(self, stored: Sequence[Alarm], now: float) -> None:
        """Ends the unfollowed one of two alarms for one loss, as two workers may raise in an outage."""
        for duplicate, followed in self.learned.match_stored_losses(stored):
            summary = f"{duplicate.summary} It goes on as alarm {followed.id}."
            self.pending.add(life_cycle.ended(duplicate.model_copy(update={"summary": summary}), now))

    def apply_order(self, order: Order) -> None:
        """Passes a dispatcher's order to the monitor, once. It is offered again until a checkpoint holds it."""
        if any(order == heard for heard, _ in self.pending.heard):
            return
        self._renew_view(self.viewed_at)
        before = self.closed_rates
        if order.alarm:
            self.pending.note_ended(order.alarm)
            self._service_alarms.forget(order.alarm.id)
            self.learned.dismiss(order.alarm.id, is_false=order.alarm.verdict == "false")
        else:
            self.learned.change_baseline(is_accepted=order.action == "baseline_accepted")
        self._renew_view(self.viewed_at)
        self.pending.heard.append((order, self.closed_rates != before))
        self.pending.checkpoint_due = 0.0

    def leave_out(self, tags: Collection[str]) -> None:
        """Goes on without just these instruments."""
        columns = frozenset(column for column, tag in enumerate(self.line.tags) if tag in tags)
        if columns != self.framer.out_of_service:
            self.framer.leave_out(columns)
            self.learned.leave_out(tags)
            if status := self._renew_view(self.viewed_at):
                self._end_shared_alarms(status, tags)

    def report_failure(self, now: float) -> None:
        """Logs the exception that is being handled, and raises an alarm for it."""
        if not self._is_failing:
            log.exception("line %s: the detector failed", self.line.name, extra={"line": self.line.name})
        self._failed_at, self._is_failing = now, True
        self._set(FAILURE, "Leaks may be missed: the detector has failed; see the service's log.", now)

    def _end_shared_alarms(self, status: Status, left_out: Collection[str]) -> None:
        """Ends an alarm that is silenced with its instrument but may stand for others too, so that those call anew."""
        if all(item.state in ("good", "out_of_service") or item.tag in left_out for item in status.instruments):
            return
        for finding in self.learned.monitor.findings:
            if finding.kind == "instrument" and finding.tag in left_out:
                alarm = self.learned.alarm_of(replace(finding, ended_at=status.time))
                self.learned.dismiss(alarm.id, is_false=False)
                self.pending.add(alarm)
                self.pending.checkpoint_due = 0.0

    def _detect(self, times: Floats, values: Floats, now: float) -> None:
        tick_due_at = self.learned.monitor.next_tick_at
        changed, monitor = self.learned.feed(times, values), self.learned.monitor
        for finding in changed:
            self._join_silence(finding)
        alarms = self._worth_storing([self.learned.alarm_of(finding) for finding in changed], times[-1])
        for alarm in alarms:  # first, so that no failure below can lose them
            self.pending.add(alarm)
        # An alarm opens or ends in one commit with the state that knows of it, so a restart cannot repeat it.
        if any(finding.ended_at or finding.number not in self._open_numbers for finding in changed):
            self._open_numbers, self.pending.checkpoint_due = {item.number for item in monitor.findings}, 0.0
        for alarm in alarms:
            self.pending.add(with_hole(alarm, monitor))
        if times[-1] - self._logged_until >= HOUR_S:  # a backlog may be longer than the monitor remembers
            self._logged_until = times[-1]
            self.pending.hour_log.take(monitor.hour_balances())
        if monitor.next_tick_at != tick_due_at:
            self.shows_signs = monitor.shows_signs
            self._watch_defects(now)
            self._renew_view(now)
            if moment := self.summary.time:
                self.derived.append(Sample(balance_tag(self.line), moment.timestamp(), self.summary.imbalance_m3h))
        if now - self._failed_at > _RECOVERED_AFTER_S:
            self._is_failing = False
            self._set(FAILURE, None, now)

    def _worth_storing(self, changed: list[Alarm], time: float) -> list[Alarm]:
        """Gives none if all only refine a loss and it is too soon for that. The monitor will refine it again."""
        if time - self._refined_until < self.refine_every_s and all(map(self._only_refines, changed)):
            return []
        self._refined_until = time if changed else self._refined_until
        return changed

    def _only_refines(self, alarm: Alarm) -> bool:
        last = self.pending.open.get(alarm.id)
        return bool(last and alarm.is_loss and not alarm.ended_at and not life_cycle.change_since(last, alarm))

    def _watch_silence(self, now: float, has_frames: bool) -> None:
        """Silence is judged here, by the wall clock, so that the monitor can still take a backlog afterwards.

        It ends only once the monitor has had frames again, and has said whether they leave a gap.
        """
        if silence := self.framer.silence(now):
            if now - self.since > self.framer.silent_after_s:
                self._set(SILENCE, silence, now)
        elif has_frames:
            self._set(SILENCE, None, now)

    def _join_silence(self, finding: Finding) -> None:
        """The monitor finds the gap that a silence has left. That is one cause, so the silence's alarm goes on."""
        silence = self._service_alarms.open.get(SILENCE)
        if not silence or finding.summary != BLIND or finding.number in self._open_numbers:
            return
        if finding.raised_at > silence.raised_at.timestamp() - self.framer.silent_after_s:  # else it is an older gap
            self._service_alarms.forget(silence.id)
            self.learned.continue_alarm(finding, silence)

    def _watch_clocks(self, now: float) -> None:
        clocks = self.framer.site_clocks
        if (changes := clocks.compare(now)) is not None:
            self.derived += changes
            if (summary := clocks.summary(self.framer.out_of_service)) or clocks.has_judged_all:
                self._set(CLOCKS, summary, now)

    def _watch_defects(self, now: float) -> None:
        if not self._defects:
            self._set(OVERPRESSURE, None, now)
        elif gradient := self.gradient():
            over = self._defects.update(gradient)
            self._set(OVERPRESSURE, overpressure_summary(over) if over else None, gradient.time)

    def _renew_view(self, now: float) -> Status | None:
        """Renews the line's view, and gives the status that it shows."""
        try:
            status = self.learned.status()
        except Exception:
            status = None
            self.report_failure(now)
        if status:
            rates = closed_rates_of(status.closed_losses)
            if [rate is None for rate in rates] != [rate is None for rate in self.closed_rates]:
                self.pending.checkpoint_due = 0.0  # any worker judges from the store whether there is a loss to accept
            self.closed_rates = rates
        framer, is_blind = self.framer, self._is_blind(now)
        self.snapshot: LineSnapshot = LineSnapshot(
            self.line, self.closed_rates, status, framer.heard_at, is_blind, framer.out_of_service
        )
        self.summary: LineSummary = line_summary(self.snapshot)
        self.summary_json: str = self.summary.model_dump_json()
        self.viewed_at: float = now
        return status

    def _is_blind(self, now: float) -> bool:
        return bool(self.framer.silence(now)) or FAILURE in self._service_alarms.open

    def _set(self, cause: Cause, summary: str | None, time: float) -> None:
        if alarm := self._service_alarms.set(cause, summary, time):
            self.pending.add(alarm)
