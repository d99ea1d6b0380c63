"""Goes on detecting and alarming from memory while the database fails or hangs."""

import logging
import math
import time

from gradeline.alarms import life_cycle, routing
from gradeline.alarms.alarm import Alarm
from gradeline.alarms.periods import Period, marked
from gradeline.delivery.escalation import Escalation
from gradeline.delivery.receivers import Receivers
from gradeline.live.audit_queue import AuditQueue
from gradeline.live.inbox import LONGEST_IDLE_S
from gradeline.live.known_alarms import KnownAlarms
from gradeline.live.known_periods import KnownPeriods
from gradeline.live.progress import Progress
from gradeline.live.watch import Watch
from gradeline.live.watches import Watches
from gradeline.store import outbox

log = logging.getLogger(__name__)
_READ_BACK_WITHIN_S = 5.0  # after an outage, its alarms have been stored and are among the known ones


class Fallback:
    """Feeds the watches and sends their alarms while the engine cannot.

    It never touches the database. The engine stores what the watches have found once it can.
    """

    def __init__(
        self,
        watches: Watches,
        engine: Progress,
        known: KnownAlarms,
        periods: KnownPeriods,
        receivers: Receivers,
        escalation: Escalation,
        audit_queue: AuditQueue,
    ) -> None:
        self.since: float | None = None  # of the present outage
        self._watches, self._intake, self._engine = watches, watches.intake, engine
        self._known, self._periods, self._receivers, self._audit_queue = known, periods, receivers, audit_queue
        self._escalation = escalation
        self._announced: dict[str, Alarm] = {}  # in this outage, as receivers last heard them
        self._newest: dict[str, Alarm] = {}
        self._last_outage: tuple[float, dict[str, Alarm]] = 0.0, {}  # its end, and its newest alarms
        self._resent: set[str] = set()  # ids of messages
        self._stepped_at: dict[str, float] = {}  # by line
        self._engine_renewals = 0

    def alarms(self) -> list[Alarm]:
        """Gives the alarms that stand or have just changed, stored or not."""
        newest, (ended_at, of_last_outage) = self._newest, self._last_outage
        unread = of_last_outage if time.time() - ended_at < _READ_BACK_WITHIN_S else {}
        return list((self._known.by_id | unread | newest).values())

    def cycle(self) -> None:
        with self._watches.lock:  # first, since an engine that is detecting is not stalled
            now, began = time.time(), time.monotonic()
            cannot_store = self._intake.progress.is_stalled(now)
            if not (cannot_store or self._engine.is_stalled(now)):
                self._end(now)
                return
            self._begin(now)
            for batch in self._intake.take_unread():
                self._watches.take_unstored(batch.tags, batch.rows, now)
            self._resend_waiting()
            periods = self._periods.running()
            for name, watch in self._watches.by_name.items():
                if self._is_due(watch, now):
                    self._stepped_at[name] = now
                    self._watches.step(watch, now)
                    self._announce(watch, periods.get(name))
            self._watches.submit_derived(now)
            self._escalate()
        if cannot_store:
            self._intake.hold()
        self._receivers.direct_alarms = self.alarms()
        self._share_time_with_engine(time.monotonic() - began)

    def _share_time_with_engine(self, cycle_s: float) -> None:
        """An engine that is catching up gets half the time, or on a busy worker it would never take over again."""
        renewals, self._engine_renewals = self._engine_renewals, self._engine.renewals
        if renewals != self._engine_renewals:
            time.sleep(cycle_s)

    def _is_due(self, watch: Watch, now: float) -> bool:
        """Stepping every line in every cycle would leave the engine no time to take over again."""
        idle_s = abs(now - self._stepped_at.get(watch.line.name, -math.inf))
        return idle_s >= LONGEST_IDLE_S or now >= watch.framer.release_due(watch.learned.monitor.next_tick_at)

    def _begin(self, now: float) -> None:
        if self.since is None:
            self.since = now
            note = "The database is not working. Detection goes on from memory, and alarms are sent directly."
            self._audit_queue.add("database_lost", note)

    def _end(self, now: float) -> None:
        if self.since is not None:
            note = f"The database is working again, after {now - self.since:.0f} s of detection from memory."
            self._audit_queue.add("database_recovered", note, level=logging.INFO)
            self._last_outage = now, self._newest  # or in SCADA a leak would seem to end, and come again
            self.since, self._announced, self._newest, self._resent = None, {}, {}, set()
            self._stepped_at.clear()
            self._intake.forget_detected()
            self._receivers.end_direct_delivery()

    def _resend_waiting(self) -> None:
        """Messages that were stored but not delivered would otherwise wait for the database."""
        for message in self._known.waiting:
            if message.id not in self._resent and message.line in self._watches.by_name:
                self._resent.add(message.id)
                self._receivers.send_directly(message.receiver, message.id, message.alarm_id, message.body)

    def _announce(self, watch: Watch, running: Period | None) -> None:
        pending = watch.pending
        for found in (pending.open | pending.unsaved).values():
            stored = self._known.by_id.get(found.id)
            heard = self._announced.get(found.id) or stored
            if heard is None:
                heard = marked(found, running)
                pending.raised_directly.setdefault(found.id, heard)
                self._send("raised", heard)
                if heard.ended_at:
                    self._send("ended", heard)
            if not (heard.ended_at or (stored and stored.ended_at)):
                alarm, news = life_cycle.refined(heard, heard, found, running)
                for action, _ in news:
                    self._send(action, alarm)
                self._newest = self._newest | {found.id: alarm}

    def _send(self, action: str, alarm: Alarm) -> None:
        before = self._announced.get(alarm.id) or self._known.by_id.get(alarm.id)
        if action == "unsuppressed" or not (before and before.state == "unacknowledged"):
            self._escalation.note_calling(alarm.id)
        self._announced[alarm.id], self._newest = alarm, self._newest | {alarm.id: alarm}
        log.warning("line %s: alarm %s %s, and not yet stored: %s", alarm.line, alarm.id, action, alarm.summary)
        if not alarm.out_of_service:
            escalated_to = self._escalation.receivers_of(alarm.id)
            for receiver, event in routing.messages_for(self._receivers.queued, action, alarm, escalated_to):
                self._queue(receiver, event, alarm)

    def _escalate(self) -> None:
        ours = [alarm for alarm in self.alarms() if alarm.line in self._watches.by_name]
        for alarm, receiver in self._escalation.from_memory(ours):
            self._queue(receiver, outbox.ESCALATED, alarm)

    def _queue(self, receiver: str, event: str, alarm: Alarm) -> None:
        message_id = outbox.message_id(receiver, event, alarm)
        self._receivers.send_directly(receiver, message_id, alarm.id, outbox.body_of(event, alarm))
