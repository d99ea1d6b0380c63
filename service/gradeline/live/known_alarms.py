"""Keeps the alarms that stand and the messages that wait in memory, so that they outlast the database."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from gradeline.alarms.alarm import Alarm
from gradeline.store import alarm_queries, outbox
from gradeline.store.alarm_queries import RECENT_S
from gradeline.store.database import Database


class KnownAlarms:
    """A copy of the store's standing alarms and undelivered messages."""

    def __init__(self, database: Database) -> None:
        self.by_id: dict[str, Alarm] = {}
        self.waiting: Sequence[Any] = ()  # rows of the outbox
        self._database = database
        self._change, self._read_at = -1, 0.0
        self._parsed: dict[str, Alarm] = {}  # by document, since few change from one reading to the next

    def refresh(self) -> None:
        """Reads them again, if any alarm has changed.

        Alarms are read first, so each one's first message has either been delivered or is among those waiting.
        """
        now, change, by_id = time.time(), self._database.counter("alarms"), self.by_id
        if is_due := change != self._change or abs(now - self._read_at) > RECENT_S:
            self._parsed = {
                document: self._parsed.get(document) or Alarm.model_validate_json(document)
                for document in alarm_queries.active_or_changed(self._database, now - RECENT_S)
            }
            by_id = {alarm.id: alarm for alarm in self._parsed.values()}
        if is_due or self.waiting:
            self.waiting = outbox.undelivered(self._database)
        if is_due:
            self.by_id, self._change, self._read_at = by_id, change, now

    def open_losses(self) -> dict[str, list[Alarm]]:
        by_line = defaultdict(list)
        for alarm in self.by_id.values():
            if alarm.is_loss and not alarm.ended_at:
                by_line[alarm.line].append(alarm)
        return by_line
