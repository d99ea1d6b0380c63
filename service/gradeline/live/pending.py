"""Holds what a watch has found and heard, and the store does not hold yet."""

import random
from collections import deque
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from gradeline.alarms.alarm import Alarm
from gradeline.lines.over_short import HourLog
from gradeline.lines.views import ClosedRates
from gradeline.store.lines import Checkpoint
from gradeline.store.orders import Order
from gradeline_models.detection.results import HourBalance

_CHECKPOINT_S = 120.0
_PUT_OFF_S_A_LINE = 0.36  # at most; so a worker with 1,000 lines makes about three checkpoints a second, and not eight
_LONGEST_CHECKPOINT_S = 600.0  # a takeover has to go through all samples since the checkpoint
_ENDED_REMEMBERED = 20


class Commit(NamedTuple):
    """What one transaction stores for a line. Without `closed_rates`, it holds only alarms."""

    alarms: list[Alarm]
    closed_rates: ClosedRates | None = None
    checkpoint: Checkpoint | None = None
    hours: tuple[HourBalance, ...] = ()
    heard: tuple[tuple[Order, bool], ...] = ()


class Pending:
    """Gathers one line's next commit.

    Detection may go on while a commit is under way, so only what that commit held is forgotten after it.
    """

    def __init__(self, stored: Iterable[Alarm], saved: Checkpoint | None, now: float) -> None:
        self.open = {alarm.id: alarm for alarm in stored}  # stored or not
        self.unsaved: dict[str, Alarm] = {}
        self.ended: deque[Alarm] = deque(maxlen=_ENDED_REMEMBERED)  # an earlier copy of the database has them open
        self.raised_directly: dict[str, Alarm] = {}  # as receivers first heard of them, during an outage
        self.heard: list[tuple[Order, bool]] = []  # since the last checkpoint, each with whether it had an effect
        self.hour_log = HourLog()
        self.checkpoint_due = now + random.uniform(0, _CHECKPOINT_S)  # so that lines do not all write at once
        self._checkpoint_by = now + _LONGEST_CHECKPOINT_S
        self._newest = saved.time if saved else 0.0
        self._may_be_stored = [_digest(saved)] if saved else []  # a commit that fails may yet have been made

    def add(self, alarm: Alarm) -> None:
        self.unsaved[alarm.id] = self.open[alarm.id] = alarm
        if alarm.ended_at:
            self.note_ended(alarm)

    def note_ended(self, alarm: Alarm) -> None:
        self.open.pop(alarm.id, None)
        if not (self.ended and self.ended[-1].id == alarm.id):
            self.ended.append(alarm)

    def alarms(self) -> list[Alarm]:
        """Gives the versions to store. Receivers drop a second `alarm.raised`, so it must hold no news."""
        first = [alarm for alarm in self.raised_directly.values() if self.unsaved.get(alarm.id, alarm) is not alarm]
        return [*first, *self.unsaved.values()]

    def put_off_checkpoint(self, lines_watched: int) -> None:
        """Delays a checkpoint that only time has made due."""
        if self.checkpoint_due:
            room_s = max(self._checkpoint_by - self.checkpoint_due, 0)
            self.checkpoint_due += random.uniform(0, min(_PUT_OFF_S_A_LINE * lines_watched, room_s))

    def checkpoint_after_outage(self, now: float) -> None:
        """Makes one due. A line without news has a routine one, so that not all lines have to write at once."""
        self.checkpoint_due = now if self.checkpoint_due and not self.unsaved else 0.0
        self._checkpoint_by = now + _LONGEST_CHECKPOINT_S

    def with_checkpoint(self, checkpoint: Checkpoint | None, closed_rates: ClosedRates, now: float) -> Commit:
        self.checkpoint_due, self._checkpoint_by = now + _CHECKPOINT_S, now + _LONGEST_CHECKPOINT_S
        if checkpoint:
            self._newest = checkpoint.time
            self._may_be_stored.append(_digest(checkpoint))
        return Commit(self.alarms(), closed_rates, checkpoint, tuple(self.hour_log.hours.values()), tuple(self.heard))

    def note_stored(self, commit: Commit) -> None:
        for alarm in commit.alarms:
            self.raised_directly.pop(alarm.id, None)
            if self.unsaved.get(alarm.id) is alarm:
                del self.unsaved[alarm.id]
        del self.heard[: len(commit.heard)]
        if commit.checkpoint:
            del self._may_be_stored[:-1]
            if commit.hours == tuple(self.hour_log.hours.values()):
                self.hour_log.forget_stored()

    def is_ahead_of(self, saved: Checkpoint | None) -> bool:
        """Tells whether no other worker has taken the line further than this one had."""
        return saved is None or saved.time < self._newest or _digest(saved) in self._may_be_stored


def _digest(checkpoint: Checkpoint) -> bytes:
    return sha256(checkpoint.state).digest()
