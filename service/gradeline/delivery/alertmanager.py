"""Keeps an Alertmanager cluster told of the alarms that stand. It forgets whatever is not repeated."""

import logging
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from gradeline.alarms.alarm import Alarm
from gradeline.settings.addresses import revealed
from gradeline.settings.receivers import Alertmanager
from gradeline.store import alarm_queries
from gradeline.store.alarm_queries import RECENT_S
from gradeline.store.database import Database
from gradeline_adapters.webhooks import open_client, send_alerts

log = logging.getLogger(__name__)
_REPEAT_S = 30.0
_RETRY_S = 5.0
_FIRING = ("unacknowledged", "acknowledged")
_ANNOTATIONS = {
    "kind",
    "summary",
    "state",
    "tag",
    "km",
    "km_low",
    "km_high",
    "rate_m3h",
    "volume_m3",
    "latitude",
    "longitude",
    "rupture",
    "methods",
    "disproved",
    "period",
}


class AlertmanagerDelivery:
    """Sends one cluster its alerts when they change, and repeats them."""

    def __init__(self, settings: Alertmanager, database: Database) -> None:
        self.settings, self._database = settings, database
        self._client = open_client(settings.ca)
        self._change, self._due_at = -1, 0.0
        self._firing: dict[str, bool] = {}  # by alarm, whether it is a rupture: that news must not wait
        self._problem = ""

    def status(self) -> tuple[int, str]:
        return len(self._firing) if self._problem else 0, self._problem

    def deliver(self) -> None:
        now, change = time.time(), self._database.counter("alarms")
        if change != self._change or now >= self._due_at:
            documents = alarm_queries.active_or_changed(self._database, now - RECENT_S)
            self.send([Alarm.model_validate_json(document) for document in documents])
            self._change = change

    def send(self, known: Iterable[Alarm]) -> None:
        """Sends those that stand or have just changed, if there is news or it is time to repeat them."""
        now, alarms = time.time(), [alarm for alarm in known if self.settings.takes(alarm)]
        firing = {alarm.id: alarm.rupture for alarm in alarms if _fires(alarm)}
        if firing == self._firing and now < self._due_at:
            return
        alerts = [_alert(alarm, now) for alarm in alarms]
        answers = [send_alerts(self._client, revealed(url), alerts) for url in self.settings.urls]
        problem = "; ".join(f"URL {n}: {a.result}" for n, a in enumerate(answers, 1) if not a.is_taken)
        if problem != self._problem:
            level, news = (logging.WARNING, problem) if problem else (logging.INFO, "it takes alerts again")
            log.log(level, "alertmanager %s: %s", self.settings.name, news)
        self._problem, self._firing, self._due_at = problem, firing, now + (_RETRY_S if problem else _REPEAT_S)


def _fires(alarm: Alarm) -> bool:
    return alarm.state in _FIRING


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _alert(alarm: Alarm, now: float) -> dict[str, Any]:
    """Labels are an alert's identity, so they hold nothing that may change, such as leak or tap."""
    name, severity = ("Loss", "critical") if alarm.is_loss else (alarm.kind.title(), "warning")
    return {
        "labels": {"alertname": f"Gradeline{name}", "severity": severity, "line": alarm.line, "alarm_id": alarm.id},
        "annotations": {
            key: _text(value) for key, value in alarm.model_dump(include=_ANNOTATIONS, exclude_none=True).items()
        },
        "startsAt": min(alarm.raised_at, datetime.fromtimestamp(now, UTC)).isoformat(),
        "endsAt": datetime.fromtimestamp(now + 4 * _REPEAT_S * _fires(alarm), UTC).isoformat(),
    }
